"""How near each of a user's constraints comes to its limit, step by step."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from svddp.model.relations import Row
from svddp.solvers.results.diagnosis import residuals
from svddp.solvers.results.solution import Origin


class ConstraintCourse(NamedTuple):
    """One constraint: its scalar `rows` along the path, if any, and their largest residual.

    `worst` has an entry for each of the steps 0..T, masked where the constraint does not apply.
    It is feasible up to 0, and an equality counts by its absolute value.
    """

    name: str
    terminal: bool
    rows: tuple[Row, ...]
    worst: np.ma.MaskedArray


def constraint_courses(origin: Origin) -> list[ConstraintCourse]:
    """The constraints in the order in which they were stated. Bounds are not among them."""
    graph = origin.graph
    rows, table = residuals(origin)
    columns = defaultdict(list)
    for row, column in zip(rows, table.T, strict=True):
        if row.place is not None:
            columns[row.place[0]].append(abs(column) if row.equality else column)
    path_rows = defaultdict(list)
    for row in graph.running.rows:
        if row.place is not None:
            path_rows[row.place[0]].append(row)
    return [
        ConstraintCourse(
            name=graph.constraints[number].key,
            terminal=graph.constraints[number].terminal,
            rows=tuple(path_rows[number]),
            worst=np.ma.max(np.ma.stack(columns[number]), axis=0),
        )
        for number in sorted(columns)
    ]


def tightest_step(course: ConstraintCourse) -> int:
    """The step with the largest residual, or the first at which that is NaN."""
    return int(np.argmax(course.worst.filled(-np.inf)))
