"""A tree of rolled-out controls, grown towards the cells of a grid that it has visited least.

Its routes obey the dynamics, so it suits vehicles that cannot turn on the spot. All nodes of a level
share their time, and so see moving obstacles where they are.
"""

from typing import NamedTuple

import numpy as np

from svddp.model.graph import Graph
from svddp.model.support.checks import Array
from svddp.solvers.routes import paths
from svddp.solvers.routes.probe import LANES, Probe
from svddp.solvers.routes.space import space_of
from svddp.solvers.routes.terrain import Route

# A branch is this share of the horizon, and the tree grows to this many levels.
_BRANCHES, _LEVELS = 30, 60
# Controls are drawn over this many times their range and clipped, so that many lie on a bound.
_OVERDRAW = 2.0
_ANGLE_CELL = 2 * np.pi / 12
_TABLE_SIZE = 2**18


class _Level(NamedTuple):
    """The nodes at one time, with the node before each and the controls that led from it."""

    states: Array
    parents: np.ndarray
    controls: Array


class Tree:
    """Grown from the start of the `reference`, towards its end."""

    def __init__(self, graph: Graph, probe: Probe, reference: Route) -> None:
        self._graph, self._probe, self._reference = graph, probe, reference
        self._steps = max(1, round(graph.horizon / _BRANCHES))
        space = space_of(graph)
        self._places = [i for i in space.seen if i not in space.angles]
        self._angles = space.angles
        self._levels = [_Level(reference.states[:1], np.zeros(1, int), reference.controls[:1])]
        self._cell = 0.0

    def grow(self, random: np.random.Generator, width: int) -> None:
        """Keep at most `width` nodes in each level."""
        visits = np.zeros((2, _TABLE_SIZE))
        for _ in range(_LEVELS):
            children = self._children(random, width)
            if not len(children.states):
                return
            cells = self._cells(children.states)
            kept = _least_visited(cells, visits, random)[:width]
            for table, cell in zip(visits, cells, strict=True):
                np.add.at(table, cell[kept], 1)
            self._levels.append(_Level(*(array[kept] for array in children)))

    def _children(self, random: np.random.Generator, width: int) -> _Level:
        nodes = self._levels[-1].states
        parents = np.arange(width) % len(nodes)
        states = np.broadcast_to(nodes[parents, :, None], (width, nodes.shape[1], LANES))
        controls = self._random_controls(random, width)
        first_step = (len(self._levels) - 1) * self._steps
        ends = self._probe.roll_out(first_step, self._steps, states, controls)
        group, lane = np.nonzero((ends.worst <= 0) & np.isfinite(ends.cost + ends.states.sum(1)))
        children = ends.states[group, :, lane]
        moves = np.abs(children - nodes[parents[group]])[:, self._places]
        if len(self._levels) <= 3:
            self._cell = max(self._cell, moves.max(initial=0))
        return _Level(states=children, parents=parents[group], controls=controls[group, :, lane])

    def _random_controls(self, random: np.random.Generator, width: int) -> Array:
        used = self._reference.controls
        size = 2 * np.abs(used).max(0)
        lower, upper = self._graph.control_bounds
        lower = np.where(np.isfinite(lower), lower, np.minimum(upper, 0) - size)[:, None]
        upper = np.where(np.isfinite(upper), upper, np.maximum(lower[:, 0], 0) + size)[:, None]
        shares = (0.5 + _OVERDRAW * (random.random((width, len(size), LANES)) - 0.5)).clip(0, 1)
        controls: Array = lower + shares * (upper - lower)
        if self._graph.frees_time:
            controls[:, -1] = used[0, -1]
        return controls

    def _coordinates(self, states: Array) -> tuple[Array, Array]:
        return states[:, self._places] / (self._cell or 1), states[:, self._angles] / _ANGLE_CELL

    def _cells(self, states: Array) -> tuple[np.ndarray, np.ndarray]:
        places, angles = self._coordinates(states)
        whole = np.floor(np.hstack([places, angles % 12])).astype(np.int64)
        primes = 1_000_003 ** np.arange(1, whole.shape[1] + 1) % 2_147_483_647
        coarse = whole[:, : places.shape[1]] @ primes[: places.shape[1]]
        return whole @ primes % _TABLE_SIZE, coarse % _TABLE_SIZE

    def routes(self, most: int) -> list[Route]:
        """Those that end nearest to the goal and soonest, and that differ."""
        goal_place, goal_angles = self._coordinates(self._reference.states[-1:])
        found = []
        for depth, level in enumerate(self._levels[1:], 1):
            places, angles = self._coordinates(level.states)
            turn = (angles - goal_angles + 6) % 12 - 6
            miss = np.sqrt(((places - goal_place) ** 2).sum(1) + (turn**2).sum(1) / 4)
            for node in np.argsort(miss)[:4]:
                found.append((miss[node] + 0.1 * depth, depth, node, miss[node]))
        found.sort()
        routes: list[Route] = []
        for score, depth, node, miss in found[:60]:
            route = self._route(depth, node)
            own = np.hstack(self._coordinates(route.states))
            if all(np.abs(own - np.hstack(self._coordinates(r.states))).max() > 3 for r in routes):
                routes.append(route)
                if __import__("os").environ.get("TR"):
                    print(f"     tree {depth} miss {miss:.1f}")
            if len(routes) == most:
                break
        return routes

    def _route(self, depth: int, node: int) -> Route:
        states, controls = [], []
        for level in self._levels[depth::-1]:
            states.append(level.states[node])
            controls.append(level.controls[node])
            node = level.parents[node]
        horizon = self._graph.horizon
        held = np.array(controls[-2::-1])[np.arange(horizon) * depth // horizon]
        return Route(states=paths.resampled(np.array(states[::-1]), horizon + 1), controls=held)


def _least_visited(
    cells: tuple[np.ndarray, np.ndarray], visits: Array, random: np.random.Generator
) -> np.ndarray:
    """The children in order. Each counts those before it in its cell as visits too."""
    fine, coarse = cells
    order = random.permutation(len(fine))
    order = order[np.argsort(fine[order], kind="stable")]
    is_first = np.diff(fine[order], prepend=-1) != 0
    rank = np.arange(len(order)) - np.flatnonzero(is_first)[np.cumsum(is_first) - 1]
    crowding = (1 + visits[0, fine[order]] + rank) * (4 + visits[1, coarse[order]])
    ranked: np.ndarray = order[np.argsort(crowding + random.random(len(order)))]
    return ranked
