"""A roadmap in a ball round the robot, small enough to be searched inside one step.

It does for MPC what `routes/roadmap.py` does for a solve. Its shape is fixed, so that it can be
traced and exported: only its centre and its radius change.
"""

from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.spatial import KDTree

from svddp.solvers.receding.cost_map import CostMap
from svddp.solvers.sweeps.array_types import Reals

# The points of a path, which are evenly spaced.
POINTS = 64
_NODES, _NEIGHBOURS = 1024, 10
# Where an edge is checked, as shares of its length.
_CHECKS = (1 / 3, 2 / 3)


class Path(NamedTuple):
    """Attributes:
    points: Shape (d, POINTS), from the robot on.
    spacing: The distance from one to the next.
    """

    points: Reals
    spacing: Reals


class _Ball(NamedTuple):
    """Shapes (d, nodes) and twice (neighbours, nodes). The radius is 1, and node 0 the centre."""

    nodes: np.ndarray
    neighbours: np.ndarray
    lengths: np.ndarray


def path_to_cheapest(cost_map: CostMap, centre: jax.Array, radius: jax.Array) -> Path:
    """The shortest path to the cheapest node that can be reached, which may be the centre."""
    ball = _ball(len(centre))
    nodes = centre[:, None] + radius * ball.nodes
    lengths = jnp.where(_free_edges(cost_map, ball, nodes), ball.lengths, jnp.inf)
    distances = _distances(ball, lengths)
    value = cost_map.value(nodes)
    target = jnp.argmin(jnp.where((distances < jnp.inf) & jnp.isfinite(value), value, jnp.inf))
    passed = _traced_back(ball, lengths, distances, target)
    points = _evenly_spaced(nodes[:, passed], distances[passed])
    return Path(points=points, spacing=radius * distances[target] / (POINTS - 1))


@cache
def _ball(size: int) -> _Ball:
    """Points of Roberts' sequence, which cover a space more evenly than random ones."""
    ratio = 2.0
    for _ in range(50):
        ratio = (1 + ratio) ** (1 / (size + 1))
    count = _NODES * 2 ** min(size, 7)
    cube = 2 * ((0.5 + np.arange(count)[:, None] * ratio ** -np.arange(1.0, size + 1)) % 1) - 1
    nodes = cube[np.argsort(np.linalg.norm(cube, axis=1))[:_NODES]]
    nodes /= np.linalg.norm(nodes[-1])
    lengths, neighbours = KDTree(nodes).query(nodes, _NEIGHBOURS + 1)
    return _Ball(nodes=nodes.T, neighbours=neighbours[:, 1:].T, lengths=lengths[:, 1:].T)


def _free_edges(cost_map: CostMap, ball: _Ball, nodes: jax.Array) -> jax.Array:
    """Whether each node can be reached from each of its neighbours."""
    is_free, neighbours = cost_map.is_free(nodes), jnp.asarray(ball.neighbours)

    # One neighbour at a time, which keeps an exported controller's memory small.
    def check(index: jax.Array, edges: jax.Array) -> jax.Array:
        offsets, free = nodes[:, neighbours[index]] - nodes, is_free
        for share in _CHECKS:
            free &= cost_map.is_free(nodes + share * offsets)
        return edges.at[index].set(free)

    edges: jax.Array = jax.lax.fori_loop(0, _NEIGHBOURS, check, jnp.zeros(neighbours.shape, bool))
    return edges


def _distances(ball: _Ball, lengths: jax.Array) -> jax.Array:
    """From the centre, by Bellman and Ford's method, over at most `POINTS` - 1 edges."""

    def relax(carry: tuple[jax.Array, jax.Array, jax.Array]) -> Any:
        old, _, edges = carry
        through = old[ball.neighbours.ravel()].reshape(lengths.shape) + lengths
        new = jnp.minimum(old, through.min(0))
        return new, (new < old).any(), edges + 1

    first = jnp.where(np.arange(_NODES) == 0, 0.0, jnp.inf), jnp.asarray(True), jnp.zeros(())
    found: jax.Array = jax.lax.while_loop(lambda c: c[1] & (c[2] < POINTS - 1), relax, first)[0]
    return found


def _traced_back(
    ball: _Ball, lengths: jax.Array, distances: jax.Array, target: jax.Array
) -> jax.Array:
    """The nodes from the centre, which is repeated to fill the array, to `target`."""
    neighbours = jnp.asarray(ball.neighbours)

    def step_back(index: jax.Array, passed: jax.Array) -> jax.Array:
        node = passed[POINTS - 1 - index]
        before = neighbours[:, node]
        nearest = before[jnp.argmin(distances[before] + lengths[:, node])]
        return passed.at[POINTS - 2 - index].set(jnp.where(node == 0, 0, nearest))

    passed: jax.Array = jax.lax.fori_loop(0, POINTS - 1, step_back, jnp.full(POINTS, target))
    return passed


def _evenly_spaced(corners: jax.Array, distances: jax.Array) -> jax.Array:
    """Each point is the first corner plus the share that it has covered of each edge."""
    wanted = distances[-1] * np.linspace(0, 1, POINTS)
    edges = jnp.maximum(distances[1:] - distances[:-1], 1e-12)
    covered = jnp.clip((wanted - distances[:-1, None]) / edges[:, None], 0, 1)
    points: jax.Array = corners[:, :1] + (corners[:, 1:] - corners[:, :-1]) @ covered
    return points
