"""A scene as a table of numbers with one row for each obstacle, and the distance to a row.

Every obstacle is a box or a cylinder, grown by a radius. A sphere is a box of no size.
`c/collisions/near_pairs.h` reads the same columns.
"""

from types import ModuleType

import casadi as ca
import numpy as np

from svddp.model.geometry.shapes import PlacedShape, absolute, corner_distance, length, shape_list
from svddp.model.support.aliases import (
    NumPyOrJaxArray,
)
from svddp.model.support.checks import Array

CENTRE = slice(0, 3)
AXES = slice(3, 12)
HALF_SIZES = slice(12, 15)
IS_ROUND = 15
GROWTH = 16
COLUMNS = 17
# In metres. Half of a cylinder without end, so that the table stays finite.
_ENDLESS = 1e9


def scene_table(shapes: object, noun: str = "obstacle") -> Array:
    """Errors call each shape by `noun` and its number."""
    listed = enumerate(shape_list(shapes, noun))
    return np.reshape([_row(shape._placed(f"{noun} {i}")) for i, shape in listed], (-1, COLUMNS))


def point_row() -> Array:
    """The origin, as an obstacle."""
    return _row(PlacedShape(kind="sphere", centre=np.zeros(3), rotation=np.eye(3), size=(0.0,)))


def _row(shape: PlacedShape) -> Array:
    row = np.zeros(COLUMNS)
    row[CENTRE] = shape.centre
    row[AXES] = shape.rotation.T.ravel()
    if shape.kind == "sphere":
        row[GROWTH] = shape.size[0]
    elif shape.kind == "box":
        row[HALF_SIZES] = shape.size
    else:
        radius, half_length = shape.size
        row[HALF_SIZES] = radius, _ENDLESS, min(half_length, _ENDLESS)
        row[IS_ROUND] = 1
    return row


def core_distances(
    xp: ModuleType, points: NumPyOrJaxArray, row: NumPyOrJaxArray
) -> NumPyOrJaxArray:
    """From `points`, shape (..., 3), to an obstacle before it grows. `xp` is NumPy or like it."""
    local = (points - row[CENTRE]) @ row[AXES].reshape(3, 3).T
    radial = xp.sqrt(local[..., 0] ** 2 + local[..., 1] ** 2)
    first = xp.where(row[IS_ROUND] > 0, radial, xp.abs(local[..., 0]))
    sizes = xp.stack([first, xp.abs(local[..., 1]), xp.abs(local[..., 2])], axis=-1)
    excess = sizes - row[HALF_SIZES]
    return xp.sqrt((xp.maximum(excess, 0) ** 2).sum(-1)) + xp.minimum(excess.max(-1), 0)


def core_distance(point: ca.SX, row: ca.SX) -> ca.SX:
    """The same in symbols, with a slope everywhere."""
    local = ca.reshape(row[AXES], 3, 3).T @ (point - row[CENTRE])
    first = ca.if_else(row[IS_ROUND], length(local[:2], local[0]), absolute(local[0]))
    return corner_distance(ca.vertcat(first, absolute(local[1:])) - row[HALF_SIZES])
