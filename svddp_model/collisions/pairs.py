"""The gap between a sphere and an obstacle or another sphere, and the search for the least gaps.

A search only names pairs. Their gaps are then one smooth expression in the posture and the pair's
numbers, which CasADi differentiates. The search here tries every pair, in NumPy or JAX;
`c/collisions/near_pairs.h` finds the same ones, and tries only those that are near.

A sphere that moves by `h` between two checks counts as having the radius `sqrt(r^2 + h^2 / 4)`.
If that is clear at both, the sphere itself is clear all along the straight line between them,
however thin the obstacle.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from svddp.model.collisions.sphere_model import SphereModel
from svddp.model.geometry import scene
from svddp.model.robots.rigid_body import Posture
from svddp.model.robots.tree import WORLD
from svddp.model.support.aliases import (
    NumPyOrJaxArray,
)

# The 1 / 4 above, and some more because a sphere moves on an arc.
SWEPT_SHARE = 0.3
# Keeps the slope finite for a point at rest.
_TINY = 1e-14
# A pair's numbers: two spheres as (body, offset, radius), and an obstacle's row.
SPHERE_SIZE = 5
PAIR_SIZE = 2 * SPHERE_SIZE + scene.COLUMNS
NO_PAIR = -1
# Pairs of spheres are tried this many at a time, which bounds the memory.
_CHUNK = 512

# Like `jax.lax.fori_loop`.
Loop = Callable[[int, Any, Callable[[Any, Any], Any], Any], Any]


class Nearest(NamedTuple):
    """The pairs of least gap, in order along the last axis. Places left over hold NO_PAIR.

    Attributes:
        first: A sphere's index.
        second: That of an obstacle, or of another sphere.
    """

    gaps: NumPyOrJaxArray
    first: NumPyOrJaxArray
    second: NumPyOrJaxArray


class Spheres(NamedTuple):
    """Their centres, and how far they move between two checks; both of shape (..., spheres, 3)."""

    centres: NumPyOrJaxArray
    moves: NumPyOrJaxArray


def gap(model: SphereModel, q: ca.SX, step: ca.SX, margin: ca.SX, pair: ca.SX) -> ca.SX:
    """In metres, for the symbols `q`, when checks are `step` apart in them."""
    first, second, obstacle = ca.vertsplit(pair, [0, SPHERE_SIZE, 2 * SPHERE_SIZE, PAIR_SIZE])

    def on(body: int, sphere: ca.SX) -> ca.SX:
        return (sphere[0] == body) * ca.vertcat(sphere[1:4], 1)

    bodies = range(WORLD, len(model.tree.bodies))
    apart = Posture(model.tree, q).weighted_sum({i: on(i, first) - on(i, second) for i in bodies})
    radius = first[4] + second[4] + obstacle[scene.GROWTH] + margin
    swept = ca.sqrt(radius**2 + SWEPT_SHARE * ca.sumsqr(ca.jtimes(apart, q, step)) + _TINY)
    return scene.core_distance(apart, obstacle) - swept


def sphere_table(model: SphereModel) -> np.ndarray:
    """A row for each sphere, as it stands in a pair."""
    return np.column_stack([model.bodies, model.offsets, model.radii])


def pair_numbers(
    xp: ModuleType,
    model: SphereModel,
    first: NumPyOrJaxArray,
    second: NumPyOrJaxArray,
    obstacles: NumPyOrJaxArray | None,
) -> NumPyOrJaxArray:
    """What `gap` reads, along a new last axis. With no table of `obstacles`, both are spheres."""
    spheres = xp.asarray(sphere_table(model))

    def repeated(row: NumPyOrJaxArray) -> NumPyOrJaxArray:
        return xp.broadcast_to(xp.asarray(row), (*first.shape, len(row)))

    if obstacles is None:
        return xp.concatenate([spheres[first], spheres[second], repeated(scene.point_row())], -1)
    no_sphere = repeated([WORLD, 0.0, 0.0, 0.0, 0.0])
    return xp.concatenate([spheres[first], no_sphere, obstacles[second]], -1)


def python_loop(
    start: int, stop: NumPyOrJaxArray, body: Callable[[Any, Any], Any], carried: Any
) -> Any:
    for i in range(start, int(stop)):
        carried = body(i, carried)
    return carried


class Search(NamedTuple):
    """For the `size` least gaps below `reach`. `xp` is NumPy or like it."""

    model: SphereModel
    size: int
    reach: float
    xp: ModuleType = np
    loop: Loop = python_loop

    def among(
        self,
        spheres: Spheres,
        margin: NumPyOrJaxArray,
        obstacles: NumPyOrJaxArray,
        used: NumPyOrJaxArray,
    ) -> Nearest:
        """Between the spheres that move and the first `used` rows of `obstacles`."""
        xp = self.xp
        moving = np.flatnonzero(self.model.bodies != WORLD)
        centres, moves = (part[..., moving, :] for part in spheres)

        def add(index: NumPyOrJaxArray, found: Nearest) -> Nearest:
            row = obstacles[index]
            radii = self.model.radii[moving] + row[scene.GROWTH] + margin
            gaps = scene.core_distances(xp, centres, row) - self._swept(radii, moves)
            return self._merged(found, Nearest(gaps=gaps, first=moving, second=index))

        nearest: Nearest = self.loop(0, used, add, self._none(spheres))
        return nearest

    def within(self, spheres: Spheres) -> Nearest:
        """Between the robot's own spheres."""
        xp, pairs = self.xp, self.model.sphere_pairs
        if not len(pairs):
            return self._none(spheres)
        width = min(len(pairs), _CHUNK)
        chunks = np.pad(pairs, ((0, -len(pairs) % width), (0, 0))).reshape(-1, width, 2)
        radii = xp.asarray(self.model.radii[chunks].sum(-1))

        def add(index: NumPyOrJaxArray, found: Nearest) -> Nearest:
            first, second = xp.asarray(chunks)[index].T
            apart, moves = (part[..., first, :] - part[..., second, :] for part in spheres)
            gaps = xp.sqrt((apart**2).sum(-1)) - self._swept(radii[index], moves)
            gaps = xp.where(first == second, xp.inf, gaps)
            return self._merged(found, Nearest(gaps=gaps, first=first, second=second))

        nearest: Nearest = self.loop(0, len(chunks), add, self._none(spheres))
        return nearest

    def _swept(self, radii: NumPyOrJaxArray, moves: NumPyOrJaxArray) -> NumPyOrJaxArray:
        return self.xp.sqrt(radii**2 + SWEPT_SHARE * (moves**2).sum(-1))

    def _none(self, spheres: Spheres) -> Nearest:
        shape = (*spheres.centres.shape[:-2], self.size)
        nobody = self.xp.full(shape, NO_PAIR, dtype=int)
        gaps = self.xp.full(shape, self.reach, dtype=spheres.centres.dtype)
        return Nearest(gaps=gaps, first=nobody, second=nobody)

    def _merged(self, found: Nearest, more: Nearest) -> Nearest:
        xp = self.xp
        joined = [
            xp.concatenate([old, xp.broadcast_to(new, more.gaps.shape)], -1)
            for old, new in zip(found, more, strict=True)
        ]
        order = xp.argsort(joined[0], axis=-1, stable=True)[..., : self.size]
        return Nearest(*(xp.take_along_axis(part, order, -1) for part in joined))
