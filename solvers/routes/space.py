"""Which states a route runs through, as read from the problem's graph."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import casadi as ca
import numpy as np

from svddp.codegen.routines.kernels import Kernels
from svddp.model.graph import Graph
from svddp.model.relations import Row

# A state is an angle if a whole turn changes nothing at this many random points.
_TRIALS = 3
# Convexity is tried on this many random chords, with lengths from the first size to the second.
_CHORDS, _SIZES = 48, (0.1, 1e4)


class Space(NamedTuple):
    """States are listed by their index.

    Attributes:
        seen: Those that the obstacles depend on.
        angles: Those that the obstacles and the dynamics depend on only periodically.
        wound: The angles whose whole turns count in a cost or at the end.
        obstacles_move: Whether the obstacles depend on the time or the step.
        earlier_copies: For each hidden state that holds a seen one a step earlier, that one.
    """

    seen: list[int]
    angles: list[int]
    wound: list[int]
    obstacles_move: bool
    earlier_copies: dict[int, int]

    @property
    def lengths(self) -> list[int]:
        """The seen states that are not angles."""
        return [i for i in self.seen if i not in self.angles]

    @property
    def positions(self) -> list[int]:
        """The lengths; for an arm, which has none, its seen angles."""
        return self.lengths or self.seen

    @property
    def attitudes(self) -> list[int]:
        """The seen angles of a body that has a position."""
        return [i for i in self.seen if i not in self.positions]


def space_of(graph: Graph) -> Space:
    return graph.derived("route space", lambda: _read_space(graph))


def obstacle_rows(graph: Graph) -> list[int]:
    """The path inequalities on states alone that are not convex, and so may have ways round."""

    def find() -> list[int]:
        rows = graph.running.plain_rows
        on_states = [i for i, row in enumerate(rows) if row.skips_start and not row.equality]
        tried = [rows[i] for i in on_states]
        concave = _is_concave_somewhere(graph, tried) if tried else np.zeros(0, bool)
        # The rows of `avoid_collisions` come last.
        return [*compress(on_states, concave), *range(len(rows), len(graph.running.rows))]

    return graph.derived("obstacle rows", find)


def is_obstacle(kernels: Kernels) -> np.ndarray:
    """For each of the kernels' rows, the terminal ones too, whether it belongs to an obstacle."""
    graph = kernels.graph
    places = {graph.running.rows[i].place for i in obstacle_rows(graph)}
    return np.array([row.place in places for row in kernels.rows], dtype=bool)


def _residuals(rows: list[Row]) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *[row.residual for row in rows])


def _is_concave_somewhere(graph: Graph, rows: list[Row]) -> np.ndarray:
    """Whether the middle of some chord lies above its ends."""
    others = ca.vertcat(graph.u, graph.fixed, graph.staged)
    function = ca.Function("rows", [graph.x, others], [_residuals(rows)])
    random = np.random.default_rng(0)
    own = len(graph.state_names)
    ends = random.normal(size=(2, graph.x.numel(), _CHORDS)) * np.geomspace(*_SIZES, _CHORDS)
    ends[:, own:] = 1
    rest = random.uniform(0.2, 1, others.numel())
    first, middle, last = (function(x, rest).full() for x in (ends[0], ends.mean(0), ends[1]))
    with np.errstate(all="ignore"):
        above = middle - (first + last) / 2 > 1e-9 * (np.abs(first) + np.abs(last))
    concave: np.ndarray = above.any(1)
    return concave


def _obstacles(graph: Graph) -> ca.SX:
    """Rows that search a scene are flat without one, so the robot's poses stand for them."""
    plain, searched = graph.running.plain_rows, graph.running.searched
    rows = [plain[i] for i in obstacle_rows(graph) if i < len(plain)]
    return ca.vertcat(_residuals(rows), *(each.form.poses(each.inputs) for each in searched))


def _earlier_copies(graph: Graph) -> dict[int, int]:
    places = {hash(entry): i for i, entry in enumerate(graph.x.nonzeros())}
    return {
        places[hash(before)]: places[hash(now)]
        for each in graph.running.searched
        for before, now in zip(*map(ca.SX.nonzeros, each.form.postures(each.inputs)), strict=True)
        if hash(now) in places
    }


def _read_space(graph: Graph) -> Space:
    own = range(len(graph.state_names))
    obstacles = _obstacles(graph)
    motion = ca.SX(0, 1) if graph.step_function else (graph.step - graph.x)[: len(own)]
    effects = ca.vertcat(motion, obstacles)
    changing = _changed_by_shift(graph, effects, own, 1.0)
    angles = sorted(set(changing) - set(_changed_by_shift(graph, effects, changing, 2 * np.pi)))
    ends = ca.fabs(_residuals(list(graph.terminal.rows)))
    goal = ca.vertcat(graph.running.cost, graph.terminal.cost, ends)
    return Space(
        seen=[i for i in own if ca.depends_on(obstacles, graph.x[i])],
        angles=angles,
        wound=_changed_by_shift(graph, goal, angles, 2 * np.pi),
        obstacles_move=bool(ca.depends_on(obstacles, graph.staged)),
        earlier_copies=_earlier_copies(graph),
    )


def _changed_by_shift(
    graph: Graph, expression: ca.SX, states: Sequence[int], shift: float
) -> list[int]:
    """The `states` whose shift changes it. Evaluation sees through sums and any integrator."""
    others = ca.vertcat(graph.u, graph.fixed, graph.staged)
    function = ca.Function("effects", [graph.x, others], [expression])
    random = np.random.default_rng(0)
    points = random.uniform(0.2, 1, (graph.x.numel(), _TRIALS))
    rest = random.uniform(0.2, 1, (others.numel(), _TRIALS))
    before = function(points, rest).full()

    def changes(state: int) -> bool:
        moved = points.copy()
        moved[state] += shift
        after = function(moved, rest).full()
        return not np.allclose(after, before, rtol=1e-8, atol=1e-11, equal_nan=True)

    return [state for state in states if changes(state)]
