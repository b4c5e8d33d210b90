"""Rotations, placements and rigid-body inertias, in numbers or in symbols."""

from dataclasses import dataclass, field

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from svddp.model.checks import Array


@dataclass(frozen=True, eq=False)
class Placement:
    """A frame within its parent: a point `p` in it lies at `rotation @ p + translation` there."""

    rotation: Array = field(default_factory=lambda: np.eye(3))
    translation: Array = field(default_factory=lambda: np.zeros(3))

    @classmethod
    def at(cls, *translation: float) -> "Placement":
        return cls(translation=np.array(translation, dtype=float))

    def __matmul__(self, inner: "Placement") -> "Placement":
        return Placement(self.rotation @ inner.rotation, self.apply(inner.translation))

    def apply(self, point: ArrayLike) -> Array:
        return self.rotation @ np.asarray(point, dtype=float) + self.translation


@dataclass(frozen=True, eq=False)
class Inertia:
    """Mass, mass times its centre, and the rotational inertia about the frame's origin."""

    mass: float = 0.0
    moment: Array = field(default_factory=lambda: np.zeros(3))
    rotational: Array = field(default_factory=lambda: np.zeros((3, 3)))

    def __add__(self, other: "Inertia") -> "Inertia":
        return Inertia(
            self.mass + other.mass, self.moment + other.moment, self.rotational + other.rotational
        )

    def placed(self, placement: Placement) -> "Inertia":
        """The same body, seen from the frame that `placement` lies in."""
        turn, shift = placement.rotation, placement.translation
        moment = turn @ self.moment
        mixed = np.outer(moment + self.mass * shift / 2, shift)
        rotational = (
            turn @ self.rotational @ turn.T + 2 * np.trace(mixed) * np.eye(3) - mixed - mixed.T
        )
        return Inertia(self.mass, moment + self.mass * shift, rotational)


def capsule_inertia(start: ArrayLike, end: ArrayLike, radius: float, density: float) -> Inertia:
    """A solid capsule, or a sphere if its ends coincide."""
    along = np.subtract(end, start, dtype=float)
    length = np.linalg.norm(along)
    tube, ball = density * np.pi * radius**2 * np.array([length, 4 * radius / 3])
    axial = (tube / 2 + 0.4 * ball) * radius**2
    across = tube * (radius**2 / 4 + length**2 / 12)
    across += ball * (0.4 * radius**2 + length**2 / 4 + 3 * length * radius / 8)
    rotational = across * np.eye(3) + (axial - across) * np.outer(along, along) / (length**2 or 1)
    return Inertia(tube + ball, rotational=rotational).placed(Placement.at(*(start + along / 2)))


def constant(array: ArrayLike) -> ca.SX:
    """Numbers as SX. Rounding error around 0 and 1 is dropped, so that CasADi can simplify."""
    numbers = np.array(array, dtype=float)
    whole = np.round(numbers)
    size = np.abs(numbers).max(initial=0)
    return ca.SX(ca.DM(np.where(np.abs(numbers - whole) <= 4e-16 * size, whole, numbers)))


def axis_rotation(axis: ArrayLike, angle: ca.SX) -> ca.SX:
    """The rotation by `angle` about the unit vector `axis`."""
    along = np.outer(axis, axis)
    turning = ca.skew(constant(axis))
    return constant(along) + ca.cos(angle) * constant(np.eye(3) - along) + ca.sin(angle) * turning


def quaternion_rotation(quaternion: ca.SX) -> ca.SX:
    """The rotation of a quaternion (w, x, y, z) of any length."""
    turning = ca.skew(quaternion[1:])
    return ca.SX.eye(3) + 2 / ca.sumsqr(quaternion) * (quaternion[0] * turning + turning @ turning)


def quaternion_rate(quaternion: ca.SX, spin: ca.SX) -> ca.SX:
    """The time derivative of a quaternion, for an angular velocity in the body's frame."""
    vector = quaternion[1:]
    return ca.vertcat(-ca.dot(vector, spin), quaternion[0] * spin + ca.cross(vector, spin)) / 2
