"""How near each of a user's constraints comes to its limit, step by step."""

from collections import defaultdict
from typing import NamedTuple

import casadi as ca
import numpy as np

from svddp.model.dynamics import OF_DYNAMICS
from svddp.model.relations import Constraint, Row
from svddp.model.trajectories.slacks import slack_entries
from svddp.solvers.results.diagnosis import residuals
from svddp.solvers.results.solution import Origin


class ConstraintCourse(NamedTuple):
    """One constraint: its scalar `rows` along the path, if any, and their largest residual.

    `worst` has an entry for each of the steps 0..T, masked where the constraint does not apply.
    It is feasible up to 0, and an equality counts by its absolute value. A soft constraint is
    as the user stated it, without its slack, and its name says that it is soft.
    """

    name: str
    terminal: bool
    rows: tuple[Row, ...]
    worst: np.ma.MaskedArray


def constraint_courses(origin: Origin) -> list[ConstraintCourse]:
    """The constraints in the order in which they were stated.

    Bounds are not among them, nor the equations of an implicit step.
    """
    graph = origin.graph
    in_states, in_controls = slack_entries(graph)
    states = origin.states.copy()
    controls = origin.controls.copy()
    states[:, in_states] = controls[:, in_controls] = 0
    rows, table = residuals(origin._replace(states=states, controls=controls))
    columns = defaultdict(list)
    for row, column in zip(rows, table.T, strict=True):
        if row.place is not None and row.place[0] != OF_DYNAMICS:
            columns[row.place[0]].append(abs(column) if row.equality else column)
    path_rows = defaultdict(list)
    slacks = ca.vertcat(graph.x[in_states, 0], graph.u[in_controls, 0])
    for row in graph.running.rows:
        if row.place is not None and not row.part:
            stated = ca.substitute(row.residual, slacks, 0 * slacks) if row.soft else row.residual
            path_rows[row.place[0]].append(row._replace(residual=stated))
    return [
        ConstraintCourse(
            name=_name(graph.constraints[number]),
            terminal=graph.constraints[number].terminal,
            rows=tuple(path_rows[number]),
            worst=np.ma.max(np.ma.stack(columns[number]), axis=0),
        )
        for number in sorted(columns)
    ]


def tightest_step(course: ConstraintCourse) -> int:
    """The step with the largest residual, or the first at which that is NaN."""
    return int(np.argmax(course.worst.filled(-np.inf)))


def _name(constraint: Constraint) -> str:
    return constraint.key if constraint.soft is None else f"{constraint.key} (soft)"
