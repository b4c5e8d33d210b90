"""Where a problem's constraints forbid a point, in the plane of two of its expressions.

Newton's method finds states that put the point on each node of a grid, and the constraints are
evaluated there. So the point may be an arm's tip as well as two states, in any language.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from svddp.experiments.display.curves import held
from svddp.experiments.display.motion import Motion
from svddp.experiments.plane.point_solver import NEWTON_STEPS, ROUNDS, PointSolver, on_rows
from svddp.experiments.plane.tracks import Limits, Point
from svddp.model.graph import CLOCK, Graph
from svddp.model.relations import Row
from svddp.model.support.checks import Array
from svddp.solvers.results.constraint_courses import ConstraintCourse, tightest_step

_FEWEST_PROBES, _MOST_PROBES = 32, 400
# The grid is as fine as about a second of evaluation allows.
_OPERATIONS, _FEWEST_NODES, _MOST_NODES = 3e8, 60, 240
_MOST_GRIDS = 32


class ResidualGrid(NamedTuple):
    """A residual on a grid: forbidden above 0, or off 0 if an equality.

    `reached` is false, and the residual NaN, where no state puts the point.
    """

    x: Array
    y: Array
    residual: Array
    equality: bool
    reached: np.ndarray


class Section(NamedTuple):
    """A constraint that depends on more than the point, and the step at which it is tightest.

    A waypoint holds at that step alone.
    """

    name: str
    rows: tuple[Row, ...]
    step: int
    is_waypoint: bool


class Plane:
    """The constraints of `motion` as its `point`, a column of two SX expressions, meets them.

    Attributes:
        fixed: The rows that depend on nothing but the point, by constraint.
        sections: The others that involve it, if the point is simply two states or controls.
    """

    def __init__(self, motion: Motion, point: ca.SX) -> None:
        self._symbols, self._table = _all_symbols(motion)
        self._point = _with_clock(motion, point)
        self._free = _unknowns(motion, self._point)
        self._z = self._symbols[self._free]
        is_linear = bool(self._free) and not ca.depends_on(self._jacobian(), self._z)
        self._solver = PointSolver(known=self._table[:, self._free], is_linear=is_linear)
        self.fixed: list[tuple[Row, ...]] = []
        self.sections: list[Section] = []
        known = {hash(symbol) for symbol in self._symbols.nonzeros()}
        if self._free and known.issuperset(map(hash, ca.symvar(self._point))):
            self._sort_constraints(motion)

    def fixed_grids(self, limits: Limits) -> list[ResidualGrid]:
        """The forbidden regions that are the same at every step."""
        return self._grids(self.fixed, limits, 0, _MOST_NODES)

    def section_grids(
        self, sections: Sequence[Section], limits: Limits, step: int
    ) -> list[ResidualGrid]:
        """The regions that `sections` forbid at `step`, on a grid that suits an animation."""
        return self._grids([section.rows for section in sections], limits, step, _MOST_NODES // 2)

    def _grids(
        self, groups: Sequence[Sequence[Row]], limits: Limits, step: int, most_nodes: int
    ) -> list[ResidualGrid]:
        """The residuals of `groups` of rows, with all that is not the point as it is at `step`."""
        if not groups:
            return []
        residuals, equalities = _merged(groups)
        function = ca.Function("residuals", [self._z], [self._frozen(residuals, step)])
        kinematics = ca.Function("point", [self._z], self._frozen_kinematics(step))
        work = function.n_instructions()
        if not self._solver.is_linear:
            work += 2 * NEWTON_STEPS * (kinematics.n_instructions() + 200)
        nodes = int(np.clip(np.sqrt(_OPERATIONS / work), _FEWEST_NODES, most_nodes))
        x, y = (np.linspace(*ends, nodes) for ends in limits)
        targets = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
        z = self._solver.solve_grid(kinematics, targets)
        (table,) = on_rows(function, np.nan_to_num(z))
        reached = np.isfinite(z).all(axis=1).reshape(nodes, nodes)
        residual_grids = np.where(reached, table.T.reshape(-1, nodes, nodes), np.nan)
        return [
            ResidualGrid(x=x, y=y, residual=grid, equality=equality, reached=reached)
            for grid, equality in zip(residual_grids, equalities, strict=True)
        ]

    def _sort_constraints(self, motion: Motion) -> None:
        """Fill `fixed` and `sections`."""
        graph = motion.graph
        assert graph is not None
        bounds = [*graph.state_bound_rows, *graph.control_bound_rows]
        courses = [c._replace(rows=_after_start(graph, c.rows)) for c in motion.constraints]
        rows = self._involving([*bounds, *(row for course in courses for row in course.rows)])
        if not rows or not len(self._table):
            return
        verdicts = zip(rows, self._on_point_alone(rows), strict=True)
        on_point_alone = {id(row) for row, is_alone in verdicts if is_alone}
        on_more = set(map(id, rows)) - on_point_alone
        for group in [*((row,) for row in bounds), *(course.rows for course in courses)]:
            if fixed := tuple(row for row in group if id(row) in on_point_alone):
                self.fixed.append(fixed)
        if self._solver.is_linear and len(self._free) == 2:
            for course in courses:
                self._add_section(motion, course, [r for r in course.rows if id(r) in on_more])

    def _add_section(self, motion: Motion, course: ConstraintCourse, rows: list[Row]) -> None:
        assert motion.graph is not None
        controls = motion.graph.u
        if not ca.depends_on(self._point, controls):
            # A limit on a control that is not shown forbids no place.
            rows = [row for row in rows if not ca.depends_on(row.residual, controls)]
        step = tightest_step(course)
        if rows and step < len(self._table):
            is_waypoint = course.worst.count() == 1 < len(motion.controls)
            self.sections.append(
                Section(name=course.name, rows=tuple(rows), step=step, is_waypoint=is_waypoint)
            )

    def _involving(self, rows: list[Row]) -> list[Row]:
        column = ca.vertcat(ca.SX(0, 1), *(row.residual for row in rows))
        involved = ca.which_depends(column, self._z, 1, True) if rows else []
        return [row for row, involves in zip(rows, involved, strict=True) if involves]

    def _on_point_alone(self, rows: list[Row]) -> list[bool]:
        """Whether each row keeps its value when another step's state is moved to the same point."""
        probes = self._probes()
        moved = self._same_points_from_other_steps(probes)
        reached = np.isfinite(moved).all(axis=1)
        if not reached.any():
            return [False] * len(rows)
        column = ca.densify(ca.vertcat(*(row.residual for row in rows)))
        residuals = ca.Function("residuals", [self._symbols], [column])
        (before,) = on_rows(residuals, probes[reached])
        (after,) = on_rows(residuals, moved[reached])
        tolerance = 1e-6 * np.abs(np.nan_to_num(before)).max(axis=0) + 1e-12
        same = np.isclose(after, before, rtol=0, atol=tolerance, equal_nan=True)
        return [bool(column.all()) for column in same.T]

    def _probes(self) -> Array:
        """Rows of the trajectory's table, evenly spaced, and repeated if there are few."""
        count = len(self._table)
        probes = self._table[np.linspace(0, count - 1, min(count, _MOST_PROBES)).astype(int)]
        return np.tile(probes, (math.ceil(_FEWEST_PROBES / len(probes)), 1))

    def _same_points_from_other_steps(self, probes: Array) -> Array:
        """`probes` shuffled, with unknowns that put the point back where it was, or else NaN."""
        kinematics = ca.Function("point", [self._symbols], [self._point, self._jacobian()])
        random = np.random.default_rng(0)
        moved = random.permutation(probes)

        def at(z: Array, places: np.ndarray) -> list[Array]:
            moved[places[:, None], self._free] = z
            return on_rows(kinematics, moved[places])

        # Far starts find the point's other poses, such as an elbow bent the other way.
        noise = random.normal(size=(len(moved), len(self._free)))
        start = moved[:, self._free] + 2 * self._solver.spread * noise
        targets, _ = on_rows(kinematics, probes)
        moved[:, self._free] = self._solver.reach(at, start, targets, ROUNDS * NEWTON_STEPS)
        return moved

    def _jacobian(self) -> ca.SX:
        return ca.densify(ca.vec(ca.jacobian(self._point, self._z)))

    def _frozen_kinematics(self, step: int) -> list[ca.SX]:
        return [self._frozen(self._point, step), self._frozen(self._jacobian(), step)]

    def _frozen(self, expression: ca.SX, step: int) -> ca.SX:
        """`expression` in the unknowns alone."""
        values = ca.SX(self._table[min(step, len(self._table) - 1)])
        values[self._free] = self._z
        return ca.densify(ca.substitute(expression, self._symbols, values))


def _all_symbols(motion: Motion) -> tuple[ca.SX, Array]:
    """The graph's symbols, and a row of their values for each step until one is not finite."""
    assert motion.origin is not None
    graph, values, states, controls = motion.origin
    fixed = np.broadcast_to(values.fixed.T, (len(states), graph.fixed.numel()))
    table = np.hstack([states, held(controls, len(states)), values.staged, fixed])
    finite = np.logical_and.accumulate((np.abs(table) < 1e100).all(axis=1))
    return ca.vertcat(graph.x, graph.u, graph.staged, graph.fixed), table[finite]


def _with_clock(motion: Motion, point: ca.SX) -> ca.SX:
    """`point` with the graph's own symbol for the time, unless the solver chose the time."""
    assert motion.origin is not None
    graph = motion.origin.graph
    if graph.frees_time:
        return point
    return ca.substitute(point, graph.symbols.time, graph.staged[0])


def _unknowns(motion: Motion, point: ca.SX) -> list[int]:
    """The places, among all symbols, of the states, controls and time that move `point`."""
    graph = motion.graph
    assert graph is not None
    moving = ca.which_depends(point, ca.vertcat(graph.x, graph.u, graph.staged[0]), 1, False)
    # A constant that the solver chose, such as a link's length, stays as it is.
    constants = {place for places in graph.hidden.constants.values() for place in places}
    return [place for place, moves in enumerate(moving) if moves and place not in constants]


def _after_start(graph: Graph, rows: tuple[Row, ...]) -> tuple[Row, ...]:
    """`rows` in the states alone, where at step 0 hidden controls stand for what is chosen."""
    if not (rows and graph.hidden.choices):
        return rows
    first = graph.staged[CLOCK.index("first")]
    later = ca.substitute([row.residual for row in rows], [first], [ca.SX(0)])
    return tuple(row._replace(residual=own) for row, own in zip(rows, later, strict=True))


def _merged(groups: Sequence[Sequence[Row]]) -> tuple[ca.SX, list[bool]]:
    """The largest residual of each group's inequalities, then each equality's own."""
    equalities = [row.residual for group in groups for row in group if row.equality]
    parts = [[row.residual for row in group if not row.equality] for group in groups]
    if len(parts) > _MOST_GRIDS:
        parts = [[residual for part in parts for residual in part]]
    largest = [ca.mmax(ca.vertcat(*part)) for part in parts if part]
    return ca.vertcat(*largest, *equalities), [False] * len(largest) + [True] * len(equalities)


def plane_of(motion: Motion, point: Point) -> Plane:
    return Plane(motion, ca.vertcat(*map(motion.symbolic, point)))
