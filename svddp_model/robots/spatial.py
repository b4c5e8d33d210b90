"""Rotations, placements and rigid-body inertias, in numbers or in symbols."""

from dataclasses import dataclass, field

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from svddp.model.support.checks import Array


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
            mass=self.mass + other.mass,
            moment=self.moment + other.moment,
            rotational=self.rotational + other.rotational,
        )

    def placed(self, placement: Placement) -> "Inertia":
        """The same body, seen from the frame that `placement` lies in."""
        turn, shift = placement.rotation, placement.translation
        moment = turn @ self.moment
        mixed = np.outer(moment + self.mass * shift / 2, shift)
        rotational = (
            turn @ self.rotational @ turn.T + 2 * np.trace(mixed) * np.eye(3) - mixed - mixed.T
        )
        return Inertia(mass=self.mass, moment=moment + self.mass * shift, rotational=rotational)


def capsule_inertia(start: ArrayLike, end: ArrayLike, radius: float, density: float) -> Inertia:
    """A solid capsule, or a sphere if its ends coincide."""
    along, middle = np.subtract(end, start, dtype=float), np.add(start, end) / 2
    length = float(np.linalg.norm(along))
    tube, ball = density * np.pi * radius**2 * np.array([length, 4 * radius / 3])
    axial = (tube / 2 + 0.4 * ball) * radius**2
    across = tube * (radius**2 / 4 + length**2 / 12)
    across += ball * (0.4 * radius**2 + length**2 / 4 + 3 * length * radius / 8)
    rotational = across * np.eye(3) + (axial - across) * np.outer(along, along) / (length**2 or 1)
    return Inertia(tube + ball, rotational=rotational).placed(Placement.at(*middle))


def constant(array: ArrayLike) -> ca.SX:
    """Numbers as SX. Rounding error around 0 and 1 is dropped, so that CasADi can simplify."""
    numbers = np.array(array, dtype=float)
    whole = np.round(numbers)
    size = np.abs(numbers).max(initial=0)
    return ca.SX(ca.DM(np.where(np.abs(numbers - whole) <= 4e-16 * size, whole, numbers)))


def axis_rotation(axis: Array, angle: ca.SX) -> ca.SX:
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


def quaternion_product(first: ca.SX, second: ca.SX) -> ca.SX:
    """The rotation `first`, followed in its own frame by `second`."""
    a, b = first[1:], second[1:]
    vector = first[0] * b + second[0] * a + ca.cross(a, b)
    return ca.vertcat(first[0] * second[0] - ca.dot(a, b), vector)


def rotation_vector(quaternion: ca.SX) -> ca.SX:
    """The axis times the angle, which is at most pi, of a quaternion of any length."""
    w, squared = quaternion[0], ca.sumsqr(quaternion[1:])
    sine, ratio = ca.sqrt(squared), squared / w**2
    exact = ca.atan2(sine, ca.fabs(w)) / ca.copysign(sine, w)
    # The series of atan(x) / x keeps the derivatives finite at no rotation.
    series = (1 - ratio * (1 / 3 - ratio * (1 / 5 - ratio / 7))) / w
    return 2 * ca.if_else(squared < 1e-4 * w**2, series, exact) * quaternion[1:]


def rpy_rotation(roll: float, pitch: float, yaw: float) -> Array:
    """The rotation by three angles about the fixed x, y and z axes, in that order."""
    (cr, cp, cy), (sr, sp, sy) = np.cos([roll, pitch, yaw]), np.sin([roll, pitch, yaw])
    about_x = np.array([[1, 0, 0], [0, cr, -sr], [0, sr, cr]])
    about_y = np.array([[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]])
    about_z = np.array([[cy, -sy, 0], [sy, cy, 0], [0, 0, 1]])
    return about_z @ about_y @ about_x


def rotation_quaternion(rotation: Array) -> Array:
    """The unit quaternion (w, x, y, z) of a rotation matrix."""
    trace, skew = np.trace(rotation), (rotation - rotation.T)[[2, 0, 1], [1, 2, 0]]
    # Four times the quaternion's outer product, whose largest row is the most accurate.
    products = np.empty((4, 4))
    products[0] = products[:, 0] = [1 + trace, *skew]
    products[1:, 1:] = rotation + rotation.T + (1 - trace) * np.eye(3)
    row = products[products.diagonal().argmax()]
    return row / np.linalg.norm(row)
