"""Covering a solid with a few spheres that stand out of it by little.

Centres are chosen greedily among points inside the solid. The radii are then grown until every
triangle of the surface lies whole in one sphere, so the cover holds whatever the choice was.
"""

from typing import NamedTuple

import numpy as np

from svddp.model.geometry.distances import distances_between, nearest_distances
from svddp.model.geometry.solids import Primitive, Solid, surface_of
from svddp.model.support.checks import Array

# The tolerance is at least this share of a solid's size, which bounds the count of its spheres.
_FINEST = 1 / 50
# The choice of centres sees a sample of the surface, and leaves room for what lies between.
_SAMPLED_SHARE = 0.85
_MOST_CANDIDATES = 3000
_CHUNK = 2048


class Cover(NamedTuple):
    """Spheres that hold a solid. No point of them is farther from it than `error`."""

    centres: Array
    radii: Array
    error: float


def cover(solid: Solid, tolerance: float) -> Cover:
    """Spheres that stand out of `solid` by about `tolerance` at most."""
    if isinstance(solid, Primitive) and solid.kind == "sphere":
        return Cover(centres=np.zeros((1, 3)), radii=np.array(solid.size), error=0.0)
    if isinstance(solid, Primitive) and solid.kind == "capsule":
        return _capsule_cover(solid.size[0], solid.size[1], tolerance)
    mesh = surface_of(solid)
    corners = mesh.vertices[mesh.faces]
    return _triangle_cover(corners, max(tolerance, _finest_tolerance(corners)))


def _finest_tolerance(corners: Array) -> float:
    """A rod needs few spheres however long it is, so a solid's size is its broadest face's."""
    _, second, longest = np.sort(np.ptp(corners.reshape(-1, 3), axis=0))
    return float(max(_FINEST * np.sqrt(longest * second), _FINEST**2 * longest))


def _triangle_cover(corners: Array, tolerance: float) -> Cover:
    triangles = _subdivided(corners, longest_edge=tolerance)
    surface = _thinned(triangles.reshape(-1, 3), tolerance / 4)
    inner, depths = _inner_points(triangles, surface, tolerance)
    # Parts too thin to hold a centre are covered from their surface.
    outer = _thinned(surface, tolerance)
    candidates = np.vstack([inner, outer])
    depths = np.concatenate([depths, np.zeros(len(outer))])
    targets = np.vstack([_thinned(surface, tolerance / 2), inner])
    chosen = _greedy_cover(candidates, depths + _SAMPLED_SHARE * tolerance, targets)
    points = np.repeat(inner[:, None], 3, axis=1)
    return _grown(candidates[chosen], depths[chosen], np.vstack([triangles, points]))


def _capsule_cover(radius: float, half: float, tolerance: float) -> Cover:
    """A row of equal spheres, whose waists are as wide as the capsule."""
    widest_gap = 2 * np.sqrt((radius + tolerance) ** 2 - radius**2)
    gaps = int(np.ceil(2 * half / widest_gap))
    grown = float(np.hypot(radius, half / max(gaps, 1)))
    centres = np.outer(np.linspace(-half, half, gaps + 1), [0.0, 0.0, 1.0])
    return Cover(centres=centres, radii=np.full(gaps + 1, grown), error=grown - radius)


def _subdivided(triangles: Array, longest_edge: float) -> Array:
    """The same surface, with each triangle halved until no edge is longer than this."""
    finished = []
    while len(triangles):
        edges = np.linalg.norm(np.roll(triangles, -1, axis=1) - triangles, axis=2)
        small = edges.max(axis=1) <= longest_edge
        finished.append(triangles[small])
        order = (edges[~small].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(triangles[~small], order[..., None], axis=1).swapaxes(0, 1)
        middle = (a + b) / 2
        triangles = np.vstack([np.stack([a, middle, c], axis=1), np.stack([middle, b, c], axis=1)])
    return np.vstack(finished)


def _cells(points: Array, pitch: float) -> np.ndarray:
    """For each point, the number of the cube of a grid that holds it."""
    index = ((points - points.min(axis=0)) / pitch).astype(np.int64)
    return np.ravel_multi_index(tuple(index.T), tuple(index.max(axis=0) + 1))


def _thinned(points: Array, pitch: float) -> Array:
    return points[np.unique(_cells(points, pitch), return_index=True)[1]]


def _inner_points(triangles: Array, surface: Array, tolerance: float) -> tuple[Array, Array]:
    """Points of a grid that lie inside, and how deep."""
    low = surface.min(axis=0)
    high = surface.max(axis=0)
    volume = np.prod(np.maximum(high - low, tolerance))
    pitch = max(tolerance / 2, (volume / _MOST_CANDIDATES) ** (1 / 3))
    # An odd count puts points on the middle planes, where the best centres often are.
    counts = 2 * np.ceil((high - low) / (2 * pitch)).astype(int) + 1
    axes = [np.linspace(*ends) for ends in zip(low, high, counts, strict=True)]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    distances = nearest_distances(grid, surface)
    # The nearest point of the surface may lie between the sampled ones.
    depths = np.sqrt(np.maximum(distances**2 - (tolerance / 2) ** 2, 0.0))
    grid, depths = grid[depths > 0], depths[depths > 0]
    inside = np.abs(_winding_numbers(triangles, grid, tolerance)) > 0.5
    return grid[inside], depths[inside]


def _winding_numbers(triangles: Array, points: Array, pitch: float) -> Array:
    """1 inside and 0 outside, even where the surface has holes. Near triangles are merged."""
    a, b, c = triangles.swapaxes(0, 1)
    middles, areas = (a + b + c) / 3, np.cross(b - a, c - a) / 2
    # The two faces of a thin wall must not cancel, so only triangles that face alike merge.
    facing = (areas > 0) @ np.array([1, 2, 4])
    group = np.unique(8 * _cells(middles, pitch) + facing, return_inverse=True)[1]
    weights = np.linalg.norm(areas, axis=1) + 1e-300

    def summed(values: Array) -> Array:
        return np.column_stack([np.bincount(group, column) for column in values.T])

    middles = summed(middles * weights[:, None]) / summed(weights[:, None])
    areas = summed(areas)
    flux = (middles * areas).sum(axis=1) - points @ areas.T
    distances = np.maximum(distances_between(points, middles), pitch / 4)
    return (flux / (distances * distances * distances)).sum(axis=1) / (4 * np.pi)


def _greedy_cover(centres: Array, radii: Array, targets: Array) -> list[int]:
    """Spheres in the order of how many new targets each holds, until none holds any."""
    chunks = range(0, len(targets), _CHUNK)
    holds = np.vstack(
        [distances_between(targets[i : i + _CHUNK], centres) <= radii for i in chunks]
    )
    gains = holds.sum(axis=0)
    left = np.ones(len(targets), dtype=bool)
    chosen = []
    while gains.max() > 0:
        chosen.append(int(gains.argmax()))
        taken = left & holds[:, chosen[-1]]
        gains -= holds[taken].sum(axis=0)
        left &= ~taken
    return _without_spares(chosen, holds)


def _without_spares(chosen: list[int], holds: np.ndarray) -> list[int]:
    """`chosen`, less the spheres whose targets later choices all took over."""
    holders = holds[:, chosen].sum(axis=1)
    kept = []
    for sphere in reversed(chosen):
        if (holders[holds[:, sphere]] > 1).all():
            holders -= holds[:, sphere]
        else:
            kept.append(sphere)
    return kept[::-1]


def _grown(centres: Array, depths: Array, triangles: Array) -> Cover:
    """Give each triangle to the sphere that stands out least when it holds it."""
    radii = np.zeros(len(centres))
    for start in range(0, len(triangles), _CHUNK):
        corners = triangles[start : start + _CHUNK].swapaxes(0, 1)
        needed = np.maximum.reduce([distances_between(corner, centres) for corner in corners])
        owners = (needed - depths).argmin(axis=1)
        np.maximum.at(radii, owners, needed[np.arange(len(owners)), owners])
    used = radii > 0
    error = float(np.max(radii - depths, initial=0.0))
    return Cover(centres=centres[used], radii=radii[used], error=error)
