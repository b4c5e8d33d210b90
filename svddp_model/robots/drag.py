"""The drag of a still fluid on slender links."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from svddp.model.robots.rigid_body import Posture
from svddp.model.robots.robot import Robot
from svddp.model.robots.robot_in_problem import PointForce, moving_frame, point_velocity
from svddp.model.robots.spatial import constant
from svddp.model.support.checks import number_vector, positive_number
from svddp.model.support.errors import ModelError

# Gauss's two points on [0, 1] integrate viscous drag and its moment exactly.
_POINTS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_STILL = 1e-3


@dataclass(frozen=True)
class FluidDrag:
    """Drag on rods. Pass it to `add_robot` among its `forces`.

    Each metre of a rod that moves at `s` along itself and `w` across feels
    `-along * s - (across + quadratic * |w|) * w`.

    Attributes:
        rods: For each frame, the two ends of a rod in it.
        across: The coefficient of linear drag across a rod, for each metre of it.
        along: The same along a rod.
        quadratic: The coefficient of quadratic drag across a rod, for each metre of it.
    """

    rods: Mapping[str, tuple[ArrayLike, ArrayLike]]
    _: KW_ONLY
    across: float
    along: float = 0.0
    quadratic: float = 0.0

    def __post_init__(self) -> None:
        for name in ("across", "along", "quadratic"):
            positive_number(name, getattr(self, name), or_zero=True)

    def __call__(self, robot: Robot, posture: Posture, v: ca.SX, dt: float) -> Iterator[PointForce]:
        motions = posture.motions(v)
        for name, ends in self.rods.items():
            body, placement = moving_frame(robot, name)
            start, end = (placement.apply(number_vector(f"an end of {name!r}", e, 3)) for e in ends)
            length = float(np.linalg.norm(end - start))
            if not length:
                raise ModelError(f"the two ends of the rod in {name!r} coincide")
            axis = constant((end - start) / length)
            for share in _POINTS:
                point = constant(start + share * (end - start))
                velocity = point_velocity(motions[body], point)
                lengthwise = ca.dot(axis, velocity) * axis
                speed = ca.sqrt(ca.sumsqr(velocity - lengthwise) + _STILL**2)
                along = length / 2 * self.along
                across = length / 2 * (self.across + self.quadratic * speed)
                force = -along * lengthwise - across * (velocity - lengthwise)
                yield PointForce(
                    body=body, point=point, force=force, axis=axis, along=along, across=across
                )
