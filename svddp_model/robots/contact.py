"""Smooth contact with level ground, with friction."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass

import casadi as ca

from svddp.model.robots.rigid_body import Posture
from svddp.model.robots.robot import Robot
from svddp.model.robots.robot_in_problem import PointForce, moving_frame, point_velocity
from svddp.model.robots.spatial import constant
from svddp.model.support.checks import number_vector, positive_number


@dataclass(frozen=True)
class GroundContact:
    """Spheres that rest on the plane z = `height`. Pass it to `add_robot` among its `forces`.

    The forces act at each sphere's centre, so a sphere sticks or slides but does not roll.

    Attributes:
        spheres: For each frame that may touch, the radius of a sphere at its origin.
        stiffness: Of each contact, in N/m.
        damping_time: The contact's damping divided by its stiffness, in seconds.
        friction: Coulomb's coefficient.
        softness: The depth over which the force sets in, in metres.
        slip_speed: Below this speed, in m/s, friction is viscous.
        height: The z of the ground, in metres.
    """

    spheres: Mapping[str, float]
    _: KW_ONLY
    stiffness: float
    damping_time: float = 0.02
    friction: float = 1.0
    softness: float = 0.005
    slip_speed: float = 0.02
    height: float = 0.0

    def __post_init__(self) -> None:
        for name in ("stiffness", "softness", "slip_speed", "damping_time", "friction"):
            positive_number(name, getattr(self, name), or_zero=name in ("damping_time", "friction"))
        for frame, radius in self.spheres.items():
            positive_number(f"the radius at {frame!r}", radius, or_zero=True)
        number_vector("height", self.height, 1)

    def __call__(self, robot: Robot, posture: Posture, v: ca.SX, dt: float) -> Iterator[PointForce]:
        motions, lead = posture.motions(v), dt + self.damping_time
        for name, radius in self.spheres.items():
            frame = moving_frame(robot, name)
            point, up = constant(frame.placement.translation), posture.world[frame.body][0][2, :].T
            velocity = point_velocity(motions[frame.body], point)
            rising = ca.dot(up, velocity)
            # Looking ahead damps the contact, and lets a rising foot go without pulling on it.
            depth = self.height + radius - posture.position(frame)[2] - lead * rising
            scaled = depth / self.softness
            onset = ca.fmax(scaled, 0) + ca.log1p(ca.exp(-ca.fabs(scaled)))
            pressing = self.stiffness * self.softness * onset
            cushion = self.stiffness * lead * (1 + ca.tanh(scaled / 2)) / 2
            sliding = velocity - rising * up
            grip = self.friction * pressing / ca.sqrt(ca.sumsqr(sliding) + self.slip_speed**2)
            force = pressing * up - grip * sliding
            yield PointForce(frame.body, point, force, up, cushion, grip)
