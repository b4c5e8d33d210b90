"""A tree of rolled-out controls, grown towards the cells of a grid that it has visited least.

Its routes obey the dynamics, so it suits vehicles that cannot turn on the spot. All nodes of a
level share their time, and so see moving obstacles where they are.
"""

from typing import NamedTuple

import numpy as np

from svddp.model.support.checks import Array
from svddp.solvers.routes import polylines
from svddp.solvers.routes.grid import Grid
from svddp.solvers.routes.probe import LANES
from svddp.solvers.routes.terrain import Route, Terrain

# The horizon is this many branches long. Random controls waste time, so the tree grows further.
_BRANCHES, _MOST_LEVELS = 30, 60
# A cell is as large as the longest move in this many levels of a small tree.
_PILOT_LEVELS, _PILOT_WIDTH = 5, 16
# Controls are drawn over this many times their range and clipped, so that many lie on a bound.
_OVERDRAW = 2.0
# A level keeps this share of its width even if that takes violations, as a tight spot may need.
_LEAST_SHARE = 0.125
# Once a node is this many cells from the goal, the tree grows for this many more levels.
_AT_GOAL, _MORE_LEVELS = 0.7, 5
# Routes are ranked by their miss in cells, with these for each level and for a goal out of sight.
# Those that are worse than the best by the last number are dropped.
_PER_LEVEL = 0.1
_OUT_OF_SIGHT = 10.0
_WORSE = 3.0
# Each level offers this many ends, this many in all are traced, and routes differ by these cells.
_ENDS_PER_LEVEL = 4
_MOST_TRACED = 40
_APART = 3.0


class _Level(NamedTuple):
    """The nodes at one time, with the node before each and the controls that led from it."""

    states: Array
    parents: np.ndarray
    controls: Array


def find_routes(
    terrain: Terrain, random: np.random.Generator, width: int, most: int
) -> list[Route]:
    """At most `most` routes towards the reference's end, from `width` nodes in each level."""
    grid = Grid(terrain.space, _cell_size(terrain, random), goal=terrain.reference.states[-1])
    levels = _grow(terrain, grid, random, width)
    routes: list[Route] = []
    for depth, node in _best_ends(terrain, grid, levels)[:_MOST_TRACED]:
        route = _traced(terrain, levels[: depth + 1], node)
        if all(grid.separation(route.states, other.states) > _APART for other in routes):
            routes.append(route)
        if len(routes) == most:
            break
    return routes


def _root(terrain: Terrain) -> _Level:
    states, controls = terrain.reference
    return _Level(states=states[:1], parents=np.zeros(1, int), controls=controls[:1])


def _branch_steps(terrain: Terrain) -> int:
    return max(1, round(terrain.graph.horizon / _BRANCHES))


def _cell_size(terrain: Terrain, random: np.random.Generator) -> float:
    level, longest = _root(terrain), 0.0
    for depth in range(_PILOT_LEVELS):
        children = _children(terrain, level, depth, random, _PILOT_WIDTH)
        if not len(children.states):
            break
        moves = np.abs(children.states - level.states[children.parents])
        longest = max(longest, moves[:, terrain.space.lengths].max(initial=0))
        level = _taken(children, random.permutation(len(children.states)))
    return longest or 1.0


def _grow(terrain: Terrain, grid: Grid, random: np.random.Generator, width: int) -> list[_Level]:
    levels, last = [_root(terrain)], _MOST_LEVELS
    while len(levels) <= last and not terrain.probe.out_of_time:
        children = _children(terrain, levels[-1], len(levels) - 1, random, width)
        if not len(children.states):
            break
        misses = grid.misses(children.states)
        levels.append(_taken(children, grid.visit(children.states, misses, width, random)))
        if misses.min() < _AT_GOAL:
            last = min(last, len(levels) + _MORE_LEVELS)
    return levels


def _taken(level: _Level, nodes: np.ndarray) -> _Level:
    return _Level(*(array[nodes] for array in level))


def _children(
    terrain: Terrain, level: _Level, depth: int, random: np.random.Generator, width: int
) -> _Level:
    """The ends of `LANES` branches from each of `width` nodes, but for those that collide."""
    parents = np.arange(width) % len(level.states)
    steps = _branch_steps(terrain)
    states = np.broadcast_to(level.states[parents, :, None], (width, level.states.shape[1], LANES))
    controls = _random_controls(terrain, random, width)
    ends = terrain.probe.roll_out(depth * steps, steps, states, controls)
    with np.errstate(all="ignore"):
        finite = np.isfinite(ends.states.sum(1)) & (ends.worst < np.inf)
    worst = np.where(finite, ends.worst, np.inf)
    least = int(_LEAST_SHARE * width)
    allowed = max(0, np.partition(worst, least, axis=None)[least])
    group, lane = np.nonzero(finite & (worst <= allowed))
    return _Level(
        states=ends.states[group, :, lane],
        parents=parents[group],
        controls=controls[group, :, lane],
    )


def _random_controls(terrain: Terrain, random: np.random.Generator, width: int) -> Array:
    """A control with no bound reaches twice as far as in the reference."""
    used = terrain.reference.controls
    size = 2 * np.abs(used).max(0)
    lower, upper = terrain.graph.control_bounds
    lower = np.where(np.isfinite(lower), lower, np.minimum(upper, 0) - size)
    upper = np.where(np.isfinite(upper), upper, np.maximum(lower, 0) + size)
    shares = (0.5 + _OVERDRAW * (random.random((width, len(size), LANES)) - 0.5)).clip(0, 1)
    controls: Array = lower[:, None] + shares * (upper - lower)[:, None]
    if terrain.graph.frees_time:
        controls[:, -1] = used[0, -1]
    return controls


def _best_ends(terrain: Terrain, grid: Grid, levels: list[_Level]) -> list[tuple[int, int]]:
    """Depths and nodes. The node nearest to the goal often lies in the trap, behind a wall."""
    ends = [
        (depth, int(node))
        for depth, level in enumerate(levels[1:], 1)
        for node in np.argsort(grid.misses(level.states))[:_ENDS_PER_LEVEL]
    ]
    if not ends:
        return []
    states = np.array([levels[depth].states[node] for depth, node in ends])
    places = terrain.places(states[:, terrain.space.positions])
    sees_goal = terrain.sees(places, terrain.reference_positions[-1])
    scores = grid.misses(states) + _PER_LEVEL * np.array(ends)[:, 0] + _OUT_OF_SIGHT * ~sees_goal
    order = np.argsort(scores, kind="stable")
    return [ends[i] for i in order if scores[i] < scores.min() + _WORSE]


def _traced(terrain: Terrain, levels: list[_Level], node: int) -> Route:
    """The path to a node of the last level, spread over the horizon."""
    states, controls = [], []
    for level in reversed(levels):
        states.append(level.states[node])
        controls.append(level.controls[node])
        node = level.parents[node]
    graph, depth = terrain.graph, len(levels) - 1
    route = Route(
        states=polylines.resampled(np.array(states[::-1]), graph.horizon + 1),
        controls=np.array(controls[-2::-1])[np.arange(graph.horizon) * depth // graph.horizon],
    )
    if graph.free_time:
        duration = route.controls[0, -1] * depth * _branch_steps(terrain) / graph.horizon
        route.controls[:, -1] = route.states[:, -1] = np.clip(duration, *graph.free_time)
    return route
