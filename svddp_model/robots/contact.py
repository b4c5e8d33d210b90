"""Smooth contact with level ground, with friction."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import casadi as ca

from svddp.model.robots.rigid_body import Posture
from svddp.model.robots.robot import Result, Robot, of_motion
from svddp.model.robots.robot_in_problem import PointForce, moving_frame, point_velocity
from svddp.model.robots.spatial import constant
from svddp.model.support.aliases import Expression
from svddp.model.support.checks import flag, number_vector, positive_number


class _Touch(NamedTuple):
    """The `point` at which the ground acts on a sphere. Vectors are in the frame of its `body`.

    Attributes:
        gap: The sphere's height above the ground.
        rising, sliding: The point's speed along `up`, and its velocity across that.
    """

    body: int
    point: ca.SX
    up: ca.SX
    gap: ca.SX
    rising: ca.SX
    sliding: ca.SX


@dataclass(frozen=True)
class GroundContact:
    """Spheres that rest on the plane z = `height`. Pass it to `add_robot` among its `forces`.

    Attributes:
        spheres: For each frame that may touch, the radius of a sphere at its origin.
        stiffness: Of each contact, in N/m.
        damping_time: The contact's damping divided by its stiffness, in seconds.
        friction: Coulomb's coefficient.
        softness: The depth over which the force sets in, in metres.
        slip_speed: Below this speed, in m/s, friction is viscous.
        height: The z of the ground, in metres.
        rolling: Whether the forces act at each sphere's lowest point, so that it can roll.
            Otherwise they act at its centre.
    """

    spheres: Mapping[str, float]
    _: KW_ONLY
    stiffness: float
    damping_time: float = 0.02
    friction: float = 1.0
    softness: float = 0.005
    slip_speed: float = 0.02
    height: float = 0.0
    rolling: bool = False

    def __post_init__(self) -> None:
        for name in ("stiffness", "softness", "slip_speed", "damping_time", "friction"):
            positive_number(name, getattr(self, name), or_zero=name in ("damping_time", "friction"))
        for frame, radius in self.spheres.items():
            positive_number(f"the radius at {frame!r}", radius, or_zero=True)
        number_vector("height", self.height, 1)
        flag("rolling", self.rolling)

    def __call__(self, robot: Robot, posture: Posture, v: ca.SX, dt: float) -> Iterator[PointForce]:
        lead = dt + self.damping_time
        for touch in self._touches(robot, posture, v):
            # Looking ahead damps the contact, and lets a rising foot go without pulling on it.
            depth = -(touch.gap + lead * touch.rising) / self.softness
            onset = ca.fmax(depth, 0) + ca.log1p(ca.exp(-ca.fabs(depth)))
            pressing = self.stiffness * self.softness * onset
            speed = ca.sqrt(ca.sumsqr(touch.sliding) + self.slip_speed**2)
            grip = self.friction * pressing / speed
            yield PointForce(
                body=touch.body,
                point=touch.point,
                force=pressing * touch.up - grip * touch.sliding,
                axis=touch.up,
                along=self.stiffness * lead * (1 + ca.tanh(depth / 2)) / 2,
                across=grip,
            )

    def slip(self, robot: Robot, q: Expression, v: Expression, *, within: float = 0.02) -> Result:
        """A cost that makes feet step and not skate: the sum of their squared sliding speeds.

        A sphere on the ground counts once. Its weight fades as it rises, to a quarter at the
        height `within`, in metres. `q` and `v` are CasADi symbols or numbers.
        """
        positive_number("within", within)

        def build(posture: Posture, v: ca.SX) -> ca.SX:
            total = ca.SX(0)
            for touch in self._touches(robot, posture, v):
                total += (1 - ca.tanh(touch.gap / within)) * ca.sumsqr(touch.sliding)
            return total

        key = "slip", tuple(self.spheres.items()), float(self.height), self.rolling, within
        return of_motion(robot, key, build, q, v)

    def _touches(self, robot: Robot, posture: Posture, v: ca.SX) -> Iterator[_Touch]:
        motions = posture.motions(v)
        for name, radius in self.spheres.items():
            frame = moving_frame(robot, name)
            up = posture.world[frame.body][0][2, :].T
            centre = constant(frame.placement.translation)
            point = centre - radius * up if self.rolling else centre
            velocity = point_velocity(motions[frame.body], point)
            rising = ca.dot(up, velocity)
            yield _Touch(
                body=frame.body,
                point=point,
                up=up,
                gap=posture.position(frame)[2] - radius - self.height,
                rising=rising,
                sliding=velocity - rising * up,
            )
