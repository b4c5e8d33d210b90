"""A probabilistic roadmap over the positions, and its shortest paths round the obstacles.

It ignores the dynamics, so it suits robots that can set off in any direction, such as flyers.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from svddp.model.support.checks import Array
from svddp.solvers.routes import polylines
from svddp.solvers.routes.terrain import ALONG, Places, Terrain

# Each clear point is tried with this many others, and each blocked one for a gap with this many.
_NEIGHBOURS, _BRIDGES = 10, 6
# This share of the points lies round the reference, with a spread of this share of the reach.
_NEAR_SHARE, _NEAR_SPREAD = 0.5, 0.25
# Bounds are the sampling box if they lie within this many reaches of the reference.
_NEAR_BOUNDS = 20.0
# An edge where the body cannot turn at all counts as this much longer.
_TIGHTNESS = 1.0
# A path is not worth a mode if it is this many times longer than the shortest.
_LONGEST = 2.0
_START, _GOAL = 0, 1


class _Trees(NamedTuple):
    """The shortest paths from the start (row 0) and from the goal (row 1) to every node."""

    distances: Array
    parents: np.ndarray


def find_paths(
    terrain: Terrain, random: np.random.Generator, points: int, reach: float, most: int
) -> list[Array]:
    """At most `most` polylines of positions from the reference's start to its end, shortest first.

    Points are drawn up to `reach` times the reference's extent away from it.
    """
    drawn = terrain.places(_draw(terrain, random, points, reach))
    nodes = _nodes(drawn.joined(terrain.places(_in_gaps(terrain, drawn))))
    if len(nodes.room) <= _NEIGHBOURS:
        return []
    edges = _edges(terrain, nodes)
    trees = _Trees(*dijkstra(edges, False, [_START, _GOAL], return_predecessors=True))
    vias = _vias(trees)
    paths: list[Array] = []
    while len(vias) and len(paths) < most:
        paths.append(nodes.positions[_path_through(trees, vias[0])])
        vias = _hidden_from(terrain, nodes, vias[1:], paths[-1])
    return paths


def _draw(terrain: Terrain, random: np.random.Generator, points: int, reach: float) -> Array:
    path = terrain.reference_positions
    lower, upper = terrain.bounds[:, terrain.space.positions]
    margin = reach * (np.ptp(path, axis=0).max() or 1.0)
    if not terrain.space.attitudes and terrain.space.positions[0] in terrain.space.angles:
        margin = np.pi
    least, most = np.clip([path.min(0), path.max(0)], lower, upper)
    lower = np.where(lower > least - _NEAR_BOUNDS * margin, lower, least - margin)
    upper = np.where(upper < most + _NEAR_BOUNDS * margin, upper, most + margin)

    near = int(_NEAR_SHARE * points)
    lengths = polylines.arc_lengths(path)
    centres = polylines.interpolated(random.uniform(0, lengths[-1], near), lengths, path)
    round_path = random.normal(centres, _NEAR_SPREAD * margin)
    inside = ((round_path > lower) & (round_path < upper)).all(1)
    anywhere = random.uniform(lower, upper, (points - inside.sum(), len(lower)))
    return np.vstack([path[0], path[-1], round_path[inside], anywhere])


def _in_gaps(terrain: Terrain, drawn: Places) -> Array:
    """Clear positions between two neighbours that are not, which mark narrow passages."""
    blocked = drawn.take(drawn.room == 0)
    if len(blocked.room) <= _BRIDGES:
        return blocked.positions[:0]
    first, second = _pairs(blocked.positions, _BRIDGES)
    clear = terrain.clear_along(blocked.take(first), blocked.positions[second])
    bridges = clear.any(1)
    ends = blocked.positions[first[bridges]], blocked.positions[second[bridges]]
    middle = (clear[bridges] @ ALONG / clear[bridges].sum(1))[:, None]
    positions: Array = (1 - middle) * ends[0] + middle * ends[1]
    return positions


def _pairs(positions: Array, neighbours: int) -> tuple[np.ndarray, np.ndarray]:
    """Each position with its nearest others, and no pair twice."""
    count = len(positions)
    own = np.arange(count)[:, None]
    others = cKDTree(positions).query(positions, neighbours + 1)[1][:, 1:]
    codes = np.sort(np.minimum(own, others) * count + np.maximum(own, others), axis=None)
    first, second = np.divmod(codes[np.diff(codes, prepend=-1) != 0], count)
    return first, second


def _nodes(places: Places) -> Places:
    """The clear positions. A goal inside an obstacle gives way to the nearest that is not."""
    positions = places.positions
    clear = np.flatnonzero(places.room[2:] > 0) + 2
    goal = _GOAL
    if not places.room[_GOAL] and len(clear):
        goal = clear[polylines.nearest(positions[[_GOAL]], positions[clear])[0]]
    return places.take(np.concatenate([[_START, goal], clear[clear != goal]]))


def _edges(terrain: Terrain, nodes: Places) -> csr_array:
    count = len(nodes.room)
    first, second = _pairs(nodes.positions, _NEIGHBOURS)
    # The end with less room has the attitude that fits.
    swap = nodes.room[second] < nodes.room[first]
    tight = np.where(swap, second, first)
    other = np.where(swap, first, second)
    visible = terrain.sees(nodes.take(tight), nodes.positions[other])
    tight, other = tight[visible], other[visible]
    length = np.linalg.norm(nodes.positions[tight] - nodes.positions[other], axis=1)
    weight = length * (1 + _TIGHTNESS * (1 - nodes.room[tight]))
    return csr_array((weight, (tight, other)), shape=(count, count))


def _vias(trees: _Trees) -> np.ndarray:
    """The nodes whose shortest path from start to goal has no spur, by the length of that path.

    Such a node ends an edge that both trees share.
    """
    lengths = trees.distances.sum(0)
    before = trees.parents[_START]
    shares_edge = (before >= 0) & (trees.parents[_GOAL, before.clip(0)] == np.arange(len(before)))
    vias = np.flatnonzero(shares_edge & (lengths <= _LONGEST * lengths[_GOAL]))
    return vias[np.argsort(lengths[vias], kind="stable")]


def _path_through(trees: _Trees, via: int) -> list[int]:
    def to_root(parents: np.ndarray) -> list[int]:
        chain = [via]
        while parents[chain[-1]] >= 0:
            chain.append(parents[chain[-1]])
        return chain

    return to_root(trees.parents[_START])[::-1] + to_root(trees.parents[_GOAL])[1:]


def _hidden_from(terrain: Terrain, nodes: Places, vias: np.ndarray, path: Array) -> np.ndarray:
    """Those of `vias` that an obstacle parts from the nearest point of `path`."""
    places = nodes.take(vias)
    dense = polylines.resampled(path, 4 * len(path))
    hidden: np.ndarray = vias[
        ~terrain.sees(places, dense[polylines.nearest(places.positions, dense)])
    ]
    return hidden
