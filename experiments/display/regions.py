"""Where a problem's constraints forbid a point, in the plane of two of its expressions.

Newton's method finds states that put the point on each node of a grid, and the constraints are
evaluated there. So the point may be an arm's tip as well as two states, in any language.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from svddp.experiments.display.motion import Motion, held
from svddp.model.graph import CLOCK, Graph
from svddp.model.relations import Row
from svddp.model.support.checks import Array
from svddp.solvers.results.constraint_courses import tightest_step

Limits = tuple[tuple[float, float], tuple[float, float]]
# The point and its Jacobian, from rows of unknowns and their places in the batch.
_Kinematics = Callable[[Array, Any], Sequence[Array]]

_NEWTON_STEPS = 12
# Nodes that Newton's method missed start again this often, from the nearest that it reached.
_ROUNDS = 4
_MOST_PROBES = 400
# The grid is as fine as about a second of evaluation allows.
_OPERATIONS, _FEWEST_NODES, _MOST_NODES = 3e8, 60, 240
_MOST_FIELDS = 32


class Field(NamedTuple):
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
        self._linear = bool(self._free) and not ca.depends_on(self._jacobian(), self._z)
        self.fixed: list[tuple[Row, ...]] = []
        self.sections: list[Section] = []
        known = {hash(symbol) for symbol in self._symbols.nonzeros()}
        if self._free and known.issuperset(map(hash, ca.symvar(self._point))):
            self._sort_constraints(motion)

    def fixed_fields(self, limits: Limits) -> list[Field]:
        """The forbidden regions that are the same at every step."""
        return self._fields(self.fixed, limits, 0, _MOST_NODES)

    def section_fields(self, sections: Sequence[Section], limits: Limits, step: int) -> list[Field]:
        """The regions that `sections` forbid at `step`, on a grid that suits an animation."""
        return self._fields([section.rows for section in sections], limits, step, _MOST_NODES // 2)

    def _fields(
        self, groups: Sequence[Sequence[Row]], limits: Limits, step: int, most_nodes: int
    ) -> list[Field]:
        """The residuals of `groups` of rows, with all that is not the point as it is at `step`."""
        if not groups:
            return []
        residuals, equalities = _merged(groups)
        function = ca.Function("residuals", [self._z], [self._frozen(residuals, step)])
        kinematics = ca.Function("point", [self._z], self._frozen_kinematics(step))
        work = function.n_instructions()
        work += 0 if self._linear else 2 * _NEWTON_STEPS * (kinematics.n_instructions() + 200)
        nodes = int(np.clip(np.sqrt(_OPERATIONS / work), _FEWEST_NODES, most_nodes))
        x, y = (np.linspace(*ends, nodes) for ends in limits)
        targets = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
        z = self._solve_grid(kinematics, targets)
        (table,) = _call(function, np.nan_to_num(z))
        reached = np.isfinite(z).all(axis=1).reshape(nodes, nodes)
        grids = np.where(reached, table.T.reshape(-1, nodes, nodes), np.nan)
        return [
            Field(x=x, y=y, residual=grid, equality=equality, reached=reached)
            for grid, equality in zip(grids, equalities, strict=True)
        ]

    def _sort_constraints(self, motion: Motion) -> None:
        graph = motion.graph
        assert graph is not None
        bounds = [*graph.state_bound_rows, *graph.control_bound_rows]
        courses = [c._replace(rows=_after_start(graph, c.rows)) for c in motion.constraints]
        rows = self._involving([*bounds, *(row for course in courses for row in course.rows)])
        if not rows or not len(self._table):
            return
        alone = dict(zip(map(id, rows), self._on_point_alone(rows), strict=True))
        groups = [*((row,) for row in bounds), *(course.rows for course in courses)]
        fixed = (tuple(row for row in group if alone.get(id(row))) for group in groups)
        self.fixed = list(filter(None, fixed))
        if not (self._linear and len(self._free) == 2):
            return
        acting = ca.depends_on(self._point, graph.u)
        for course in courses:
            others = [row for row in course.rows if not alone.get(id(row), True)]
            # A limit on a control that is not shown forbids no place.
            shown = tuple(
                row for row in others if acting or not ca.depends_on(row.residual, graph.u)
            )
            step = tightest_step(course)
            if shown and step < len(self._table):
                is_waypoint = course.worst.count() == 1 < len(motion.controls)
                self.sections.append(
                    Section(name=course.name, rows=shown, step=step, is_waypoint=is_waypoint)
                )

    def _involving(self, rows: list[Row]) -> list[Row]:
        column = ca.vertcat(ca.SX(0, 1), *(row.residual for row in rows))
        involved = ca.which_depends(column, self._z, 1, True) if rows else []
        return [row for row, involves in zip(rows, involved, strict=True) if involves]

    def _on_point_alone(self, rows: list[Row]) -> list[bool]:
        """Whether each row keeps its value when another step's state is moved to the same point."""
        count = len(self._table)
        table = self._table[np.linspace(0, count - 1, min(count, _MOST_PROBES)).astype(int)]
        table = np.tile(table, (-(-32 // len(table)), 1))
        kinematics = ca.Function("point", [self._symbols], [self._point, self._jacobian()])
        column = ca.densify(ca.vertcat(*(row.residual for row in rows)))
        residuals = ca.Function("residuals", [self._symbols], [column])
        random = np.random.default_rng(0)
        moved = random.permutation(table)

        def at(z: Array, places: Any) -> list[Array]:
            moved[np.ix_(places, self._free)] = z
            return _call(kinematics, moved[places])

        # Far starts find the point's other poses, such as an elbow bent the other way.
        noise = random.normal(size=(len(moved), len(self._free)))
        start = moved[:, self._free] + 2 * self._spread() * noise
        z = self._reach(at, start, _call(kinematics, table)[0], _ROUNDS * _NEWTON_STEPS)
        reached = np.isfinite(z).all(axis=1)
        if not reached.any():
            return [False] * len(rows)
        moved[:, self._free] = z
        (before,), (after,) = _call(residuals, table[reached]), _call(residuals, moved[reached])
        tolerance = 1e-6 * np.abs(np.nan_to_num(before)).max(axis=0) + 1e-12
        same = np.isclose(after, before, rtol=0, atol=tolerance, equal_nan=True)
        return [bool(column.all()) for column in same.T]

    def _reach(self, kinematics: _Kinematics, z: Array, targets: Array, steps: int) -> Array:
        """Unknowns near `z` that put the point on each of `targets`, or NaN where none is found."""
        z, found = z.copy(), np.full_like(z, np.nan)
        places = np.arange(len(z))
        tolerance = 1e-10 * np.abs(targets).max(axis=0) + 1e-13
        for _ in range(steps):
            point, jacobian = kinematics(z[places], places)
            miss = targets[places] - point
            arrived = (np.abs(miss) <= tolerance).all(axis=1)
            found[places[arrived]] = z[places[arrived]]
            going = ~arrived & np.isfinite(jacobian).all(axis=1) & np.isfinite(miss).all(axis=1)
            places = places[going]
            if not len(places):
                break
            z[places] += self._newton_step(jacobian[going], miss[going])
        return found

    def _newton_step(self, jacobian: Array, miss: Array) -> Array:
        """The shortest step that closes `miss` to first order, kept short if that is not exact."""
        transposed = jacobian.reshape(len(miss), -1, 2)
        gram = transposed.mT @ transposed
        gram += np.eye(2) * (1e-12 * gram + 1e-100)
        step = (transposed @ np.linalg.solve(gram, miss[..., None]))[..., 0]
        length = np.abs(step / self._spread()).max(axis=1, keepdims=True)
        shortened: Array = step if self._linear else step / np.maximum(2 * length, 1)
        return shortened

    def _solve_grid(self, kinematics: ca.Function, targets: Array) -> Array:
        """The unknowns at each of `targets`, spreading out from those on the trajectory."""
        from scipy.spatial import KDTree

        known = self._table[:, self._free]
        points, jacobians = _call(kinematics, known)
        if self._linear and np.linalg.matrix_rank(jacobians[0].reshape(-1, 2)) == 2:
            inverse = np.linalg.pinv(jacobians[0].reshape(-1, 2))
            exact: Array = known[0] + (targets - points[0]) @ inverse
            return exact
        z = np.full((len(targets), len(self._free)), np.nan)
        for _ in range(_ROUNDS):
            missed = np.isnan(z).any(axis=1)
            if not missed.any():
                break
            starts = np.vstack([known, z[~missed]])
            tree = KDTree(np.vstack([np.nan_to_num(points), targets[~missed]]))
            start = starts[tree.query(targets[missed])[1]]
            z[missed] = self._reach(
                lambda z, _: _call(kinematics, z), start, targets[missed], _NEWTON_STEPS
            )
        return z

    def _spread(self) -> Array:
        """The range of each unknown on the trajectory, and at least about a radian."""
        spread: Array = np.maximum(np.ptp(self._table[:, self._free], axis=0), 1)
        return spread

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
    if len(parts) > _MOST_FIELDS:
        parts = [[residual for part in parts for residual in part]]
    largest = [ca.mmax(ca.vertcat(*part)) for part in parts if part]
    return ca.vertcat(*largest, *equalities), [False] * len(largest) + [True] * len(equalities)


def _call(function: ca.Function, rows: Array) -> list[Array]:
    """Each dense output of `function`, with a row for each of `rows`."""
    # Buffers spare the copies into and out of CasADi's matrices, which take longer than the call.
    buffer, evaluate = function.map(len(rows)).buffer()
    inputs = np.ascontiguousarray(rows, dtype=float)
    outputs = [np.zeros((len(rows), function.nnz_out(i))) for i in range(function.n_out())]
    buffer.set_arg(0, inputs.data)
    for i, output in enumerate(outputs):
        buffer.set_res(i, output.data)
    evaluate()
    return outputs
