"""Keeping spheres on a robot clear of obstacles, by signed distances."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from svddp.model.problem import Problem, statement_of
from svddp.model.robots.rigid_body import Posture
from svddp.model.robots.robot import Robot, frame_of, tree_of
from svddp.model.robots.spatial import constant
from svddp.model.support.checks import number_array
from svddp.model.support.errors import ModelError
from svddp.model.translation.symbols import is_symbolic

# Turns numbers or a problem's symbols into SX; the string names them in errors.
Convert = Callable[[Any, str], ca.SX]
Distance = Callable[[ca.SX], ca.SX]
# Below this length a root's slope is replaced by a one-sided one.
_TINY = 1e-10


@dataclass(frozen=True, eq=False)
class Sphere:
    """A ball. Its numbers may be parameters."""

    centre: Any
    radius: Any

    def _distance(self, convert: Convert, label: str) -> Distance:
        centre = _entries(convert, f"the centre of {label}", self.centre, 3)
        radius = _sizes(convert, f"the radius of {label}", self.radius, 1)
        return lambda point: _length(point - centre, (point - centre)[2]) - radius


@dataclass(frozen=True, eq=False)
class Cylinder:
    """It runs `half_length` each way from `centre` along `axis`, or without end if that is None.

    Its numbers may be parameters.
    """

    centre: Any
    radius: Any
    axis: Any = (0.0, 0.0, 1.0)
    half_length: Any = None

    def _distance(self, convert: Convert, label: str) -> Distance:
        centre = _entries(convert, f"the centre of {label}", self.centre, 3)
        radius = _sizes(convert, f"the radius of {label}", self.radius, 1)
        axis = _entries(convert, f"the axis of {label}", self.axis, 3)
        if axis.is_zero():
            raise ModelError(f"the axis of {label} is zero")
        axis, half = axis / ca.norm_2(axis), self.half_length
        if half is None or (isinstance(half, float) and half == np.inf):
            half = None
        else:
            half = _sizes(convert, f"the half_length of {label}", half, 1)

        def distance(point: ca.SX) -> ca.SX:
            along = ca.dot(point - centre, axis)
            across = point - centre - along * axis
            side = _length(across, ca.if_else(axis[0] ** 2 < 0.5, across[0], across[1])) - radius
            return side if half is None else _corner(ca.vertcat(side, _size(along) - half))

        return distance


@dataclass(frozen=True, eq=False)
class Box:
    """The columns of the matrix `rotation` are the box's axes. Its numbers may be parameters."""

    centre: Any
    half_sizes: Any
    rotation: Any = None

    def _distance(self, convert: Convert, label: str) -> Distance:
        centre = _entries(convert, f"the centre of {label}", self.centre, 3)
        half = _sizes(convert, f"the half_sizes of {label}", self.half_sizes, 3)
        what = f"the rotation of {label}"
        turn = _converted(convert, what, np.eye(3) if self.rotation is None else self.rotation)
        if turn.shape != (3, 3):
            raise ModelError(f"{what} has shape {turn.shape}, but a 3 by 3 matrix is needed")
        if turn.is_constant() and float(ca.norm_fro(turn.T @ turn - ca.SX.eye(3))) > 1e-3:
            raise ModelError(f"{what} is not a rotation: its columns must be orthonormal")
        return lambda point: _corner(_size(turn.T @ (point - centre)) - half)


Shape = Sphere | Cylinder | Box


def keep_clear(
    problem: Problem,
    robot: Robot,
    q: Any,
    spheres: Mapping[str, Any],
    obstacles: Shape | Iterable[Shape],
    *,
    name: str = "clearance",
) -> None:
    """Keep every sphere out of every obstacle, at steps 1..T. A violation is a depth in metres.

    Args:
        spheres: For each frame's name, the radius of a sphere at its origin, or a list of
            (offset in the frame, radius).
    """
    convert = statement_of(problem).symbols.convert
    shapes = list(obstacles) if isinstance(obstacles, Iterable) else [obstacles]
    distances = []
    for i, shape in enumerate(shapes):
        if not isinstance(shape, Shape):
            raise ModelError(f"obstacle {i} must be a Sphere, Cylinder or Box, not {shape!r:.60}")
        distances.append(shape._distance(convert, f"obstacle {i}"))
    posture = Posture(tree_of(robot), _entries(convert, "q", q, robot.nq))
    for label, centre, radius in list(_placed(convert, robot, posture, spheres)):
        for i, distance in enumerate(distances):
            problem.constraint(distance(centre) >= radius, name=f"{name}: {label}, obstacle {i}")


def _placed(
    convert: Convert, robot: Robot, posture: Posture, spheres: Mapping[str, Any]
) -> Iterator[tuple[str, ca.SX, ca.SX]]:
    """Each sphere's name, centre in the world, and radius."""
    if not isinstance(spheres, Mapping) or not spheres:
        raise ModelError(f"spheres must map frame names to radii, not {spheres!r:.60}")
    for frame, given in spheres.items():
        body, placement = frame_of(robot, frame)
        # Spheres on one body share its pose, so a loop over their rows holds no kinematics.
        rotation, origin = posture.world[body]
        listed = given if isinstance(given, list | tuple) else [((0, 0, 0), given)]
        for i, pair in enumerate(listed):
            label = f"{frame} sphere {i}" if len(listed) > 1 else frame
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise ModelError(
                    f"spheres[{frame!r}] must be a radius or a list of (offset, radius), "
                    f"not {given!r:.60}"
                )
            offset = _entries(convert, f"the offset of {label}", pair[0], 3)
            local = constant(placement.rotation) @ offset + constant(placement.translation)
            radius = _sizes(convert, f"the radius of {label}", pair[1], 1)
            yield label, origin + rotation @ local, radius


def _length(vector: ca.SX, at_zero: ca.SX) -> ca.SX:
    """The norm. `at_zero` vanishes with `vector`, and lends it a slope there."""
    squared = ca.sumsqr(vector)
    return ca.if_else(squared > _TINY**2, ca.sqrt(ca.fmax(squared, _TINY**2)), at_zero)


def _size(value: ca.SX) -> ca.SX:
    """The absolute value, with a slope at zero, so that a wall's middle is no resting place."""
    return ca.if_else(value < 0, -value, value)


def _corner(excess: ca.SX) -> ca.SX:
    """The signed distance to the region where no entry of `excess` is positive."""
    return _length(ca.fmax(excess, 0), ca.mmax(excess))


def _holds_symbols(value: Any) -> bool:
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if isinstance(value, list | tuple):
        return any(map(_holds_symbols, value))
    return is_symbolic(value)


def _converted(convert: Convert, what: str, value: Any) -> ca.SX:
    return ca.densify(convert(value if _holds_symbols(value) else number_array(what, value), what))


def _entries(convert: Convert, what: str, value: Any, count: int) -> ca.SX:
    column = ca.vec(_converted(convert, what, value))
    if column.numel() != count:
        raise ModelError(f"{what} has {column.numel()} entries, not {count}")
    return column


def _sizes(convert: Convert, what: str, value: Any, count: int) -> ca.SX:
    column = _entries(convert, what, value, count)
    if any(entry.is_constant() and float(entry) < 0 for entry in column.nonzeros()):
        raise ModelError(f"{what} must be zero or more, not {value}")
    return column
