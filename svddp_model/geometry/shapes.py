"""The shapes of obstacles, in numbers or symbols, and their signed distances."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import casadi as ca
import numpy as np

from svddp.model.support.aliases import (
    Expression,
)
from svddp.model.support.checks import Array, number_array
from svddp.model.support.errors import ModelError
from svddp.model.translation.symbols import is_symbolic

# Turns numbers or a problem's symbols into SX; the string names them in errors.
Convert = Callable[[Expression, str], ca.SX]
Distance = Callable[[ca.SX], ca.SX]
# Below this length a root's slope is replaced by a one-sided one.
_TINY = 1e-10


class PlacedShape(NamedTuple):
    """A shape in plain numbers. `size` is a `Primitive`'s, and a cylinder lies along z."""

    kind: Literal["sphere", "cylinder", "box"]
    centre: Array
    rotation: Array
    size: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Sphere:
    """A ball. Its numbers may be parameters.

    Attributes:
        centre: Its position in the world.
        radius: In metres.
    """

    centre: Expression
    radius: Expression

    def _distance(self, convert: Convert, label: str) -> Distance:
        centre = entries_of(convert, f"the centre of {label}", self.centre, 3)
        radius = sizes_of(convert, f"the radius of {label}", self.radius, 1)
        return lambda point: length(point - centre, (point - centre)[2]) - radius

    def _placed(self, label: str) -> PlacedShape:
        centre = _numbers(f"the centre of {label}", self.centre, 3)
        radius = _numbers(f"the radius of {label}", self.radius, 1, size=True).item()
        return PlacedShape(kind="sphere", centre=centre, rotation=np.eye(3), size=(radius,))


@dataclass(frozen=True, eq=False)
class Cylinder:
    """A cylinder. Its numbers may be parameters.

    Attributes:
        centre: The middle of its axis, in the world.
        radius: In metres.
        axis: The direction of its axis.
        half_length: How far it runs each way from `centre`. With None it has no ends.
    """

    centre: Expression
    radius: Expression
    axis: Expression = (0.0, 0.0, 1.0)
    half_length: Expression | None = None

    def _distance(self, convert: Convert, label: str) -> Distance:
        centre = entries_of(convert, f"the centre of {label}", self.centre, 3)
        radius = sizes_of(convert, f"the radius of {label}", self.radius, 1)
        axis = entries_of(convert, f"the axis of {label}", self.axis, 3)
        if axis.is_zero():
            raise ModelError(f"the axis of {label} is zero")
        axis = axis / ca.norm_2(axis)
        half = None
        if not self._endless:
            half = sizes_of(convert, f"the half_length of {label}", self.half_length, 1)

        def distance(point: ca.SX) -> ca.SX:
            along = ca.dot(point - centre, axis)
            across = point - centre - along * axis
            side = length(across, ca.if_else(axis[0] ** 2 < 0.5, across[0], across[1])) - radius
            if half is None:
                return side
            return corner_distance(ca.vertcat(side, absolute(along) - half))

        return distance

    def _placed(self, label: str) -> PlacedShape:
        centre = _numbers(f"the centre of {label}", self.centre, 3)
        radius = _numbers(f"the radius of {label}", self.radius, 1, size=True).item()
        axis = _numbers(f"the axis of {label}", self.axis, 3)
        if not axis.any():
            raise ModelError(f"the axis of {label} is zero")
        half = np.inf
        if not self._endless:
            half = _numbers(f"the half_length of {label}", self.half_length, 1, size=True).item()
        rotation = _frame_along(axis / math.hypot(*axis))
        return PlacedShape(kind="cylinder", centre=centre, rotation=rotation, size=(radius, half))

    @property
    def _endless(self) -> bool:
        half = self.half_length
        return half is None or (isinstance(half, float) and half == np.inf)


@dataclass(frozen=True, eq=False)
class Box:
    """A box. Its numbers may be parameters.

    Attributes:
        centre: Its position in the world.
        half_sizes: Half its length along each of its axes.
        rotation: A 3 by 3 matrix whose columns are its axes. By default they are the world's.
    """

    centre: Expression
    half_sizes: Expression
    rotation: Expression | None = None

    def _distance(self, convert: Convert, label: str) -> Distance:
        centre = entries_of(convert, f"the centre of {label}", self.centre, 3)
        half = sizes_of(convert, f"the half_sizes of {label}", self.half_sizes, 3)
        what = f"the rotation of {label}"
        rotation = _converted(convert, what, np.eye(3) if self.rotation is None else self.rotation)
        _require_three_by_three(what, rotation.shape)
        if (
            rotation.is_constant()
            and float(ca.norm_fro(rotation.T @ rotation - ca.SX.eye(3))) > 1e-3
        ):
            raise ModelError(f"{what} is not a rotation: its columns must be orthonormal")
        return lambda point: corner_distance(absolute(rotation.T @ (point - centre)) - half)

    def _placed(self, label: str) -> PlacedShape:
        centre = _numbers(f"the centre of {label}", self.centre, 3)
        half = _numbers(f"the half_sizes of {label}", self.half_sizes, 3, size=True)
        rotation = np.eye(3)
        if self.rotation is not None:
            rotation = rotation_matrix(f"the rotation of {label}", self.rotation)
        return PlacedShape(kind="box", centre=centre, rotation=rotation, size=tuple(half.tolist()))


Shape = Sphere | Cylinder | Box


def shape_list(shapes: object, noun: str) -> list[Shape]:
    """One shape or several, as a list. Errors call each by `noun` and its number."""
    listed: list[Shape] = []
    for i, shape in enumerate(shapes if isinstance(shapes, Iterable) else [shapes]):
        if not isinstance(shape, Shape):
            raise ModelError(f"{noun} {i} must be a Sphere, Cylinder or Box, not {shape!r:.60}")
        listed.append(shape)
    return listed


def rotation_matrix(what: str, value: Expression) -> Array:
    """`value`, with the rounding of its entries taken out."""
    rotation = number_array(what, value)
    _require_three_by_three(what, rotation.shape)
    excess = rotation.T @ rotation - np.eye(3)
    if np.linalg.norm(excess) > 1e-3:
        raise ModelError(f"{what} is not a rotation: its columns must be orthonormal")
    return rotation - rotation @ excess / 2


def _require_three_by_three(what: str, shape: tuple[int, ...]) -> None:
    if shape != (3, 3):
        raise ModelError(f"{what} has shape {shape}, but a 3 by 3 matrix is needed")


def length(vector: ca.SX, at_zero: ca.SX) -> ca.SX:
    """The norm. `at_zero` vanishes with `vector`, and lends it a slope there."""
    squared = ca.sumsqr(vector)
    return ca.if_else(squared > _TINY**2, ca.sqrt(ca.fmax(squared, _TINY**2)), at_zero)


def absolute(value: ca.SX) -> ca.SX:
    """The absolute value, with a slope at zero, so that a wall's middle is no resting place."""
    return ca.if_else(value < 0, -value, value)


def corner_distance(excess: ca.SX) -> ca.SX:
    """The signed distance to the region where no entry of `excess` is positive."""
    return length(ca.fmax(excess, 0), ca.mmax(excess))


def _holds_symbols(value: Expression) -> bool:
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if isinstance(value, list | tuple):
        return any(map(_holds_symbols, value))
    return is_symbolic(value)


def _converted(convert: Convert, what: str, value: Expression) -> ca.SX:
    return ca.densify(convert(value if _holds_symbols(value) else number_array(what, value), what))


def entries_of(convert: Convert, what: str, value: Expression, count: int) -> ca.SX:
    column = ca.vec(_converted(convert, what, value))
    if column.numel() != count:
        raise ModelError(f"{what} has {column.numel()} entries, not {count}")
    return column


def sizes_of(convert: Convert, what: str, value: Expression, count: int) -> ca.SX:
    column = entries_of(convert, what, value, count)
    if any(entry.is_constant() and float(entry) < 0 for entry in column.nonzeros()):
        raise ModelError(f"{what} must be zero or more, not {value}")
    return column


def _numbers(what: str, value: Expression, count: int, *, size: bool = False) -> Array:
    numbers = number_array(what, value).ravel()
    if numbers.size != count:
        raise ModelError(f"{what} has {numbers.size} entries, not {count}")
    if size and numbers.min() < 0:
        raise ModelError(f"{what} must be zero or more, not {value}")
    return numbers


def _frame_along(axis: Array) -> Array:
    """A rotation whose last column is the unit vector `axis`, with no case that divides by 0."""
    x, y, z = axis.tolist()
    sign = 1.0 if z >= 0 else -1.0
    k = -1 / (sign + z)
    first = [1 + sign * k * x * x, sign * k * x * y, -sign * x]
    return np.array([first, [k * x * y, sign + k * y * y, -y], [x, y, z]]).T
