"""Which of a solver's multipliers belong to each named constraint and bound."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from svddp.model.graph import Graph
from svddp.model.relations import Row
from svddp.model.support.checks import Array
from svddp.model.variables import Bounded

# The index of a zero that follows the solver's multipliers.
_ZERO = -1
_SIDES = (("lower", -1), ("upper", 1))


class Column(NamedTuple):
    """Where the multipliers of one scalar constraint are. By default they are zero.

    Attributes:
        running: At steps 0..T-1, the index among path rows, then states, then controls.
        end: At step T, the index among terminal rows, then states.
        sign: -1 for a lower bound, which is the negative part of a signed multiplier.
        equality: Whether it may be negative.
    """

    running: int = _ZERO
    end: int = _ZERO
    sign: int = 1
    equality: bool = False


class Table(NamedTuple):
    """The multipliers under one name: these columns, at the steps `first` to `stop - 1`."""

    first: int
    stop: int
    columns: tuple[Column, ...]


Layout = dict[str, Table]


def layout_of(graph: Graph) -> Layout:
    """The table for each name: constraints as they were stated, then bounds."""
    return graph.derived("multiplier layout", lambda: _layout(graph))


def _layout(graph: Graph) -> Layout:
    layout: Layout = {}
    for key, table in (*_constraints(graph), *_state_bounds(graph), *_control_bounds(graph)):
        layout[key] = _joined(layout[key], table) if key in layout else table
    return layout


def _joined(left: Table, right: Table) -> Table:
    return Table(
        first=min(left.first, right.first),
        stop=max(left.stop, right.stop),
        columns=left.columns + right.columns,
    )


def _constraints(graph: Graph) -> Iterator[tuple[str, Table]]:
    running, end = _indices(graph.running.rows), _indices(graph.terminal.rows)
    equalities = {row.place for row in graph.running.rows + graph.terminal.rows if row.equality}
    for index, constraint in enumerate(graph.constraints):
        places = [(index, column) for column in range(constraint.columns)]
        columns = tuple(
            Column(running=running.get(p, _ZERO), end=end.get(p, _ZERO), equality=p in equalities)
            for p in places
        )
        # A path row on states alone is among the terminal rows too, for step T.
        reaches_end = not constraint.involves_control or any(p in end for p in places)
        first = graph.horizon if constraint.terminal else 0
        yield constraint.key, Table(first=first, stop=graph.horizon + reaches_end, columns=columns)


def _indices(rows: Sequence[Row]) -> dict[tuple[int, int] | None, int]:
    return {row.place: index for index, row in enumerate(rows)}


def _state_bounds(graph: Graph) -> Iterator[tuple[str, Table]]:
    path, terminal = len(graph.running.rows), len(graph.terminal.rows)
    for key, sign, entries in _finite_bounds(graph.states, graph.state_bounds):
        columns = tuple(
            Column() if i is None else Column(running=path + i, end=terminal + i, sign=sign)
            for i in entries
        )
        yield key, Table(first=0, stop=graph.horizon + 1, columns=columns)


def _control_bounds(graph: Graph) -> Iterator[tuple[str, Table]]:
    offset = len(graph.running.rows) + graph.state_bounds.shape[1]
    for key, sign, entries in _finite_bounds(graph.controls, graph.control_bounds):
        columns = tuple(
            Column() if i is None else Column(running=offset + i, sign=sign) for i in entries
        )
        yield key, Table(first=0, stop=graph.horizon, columns=columns)
    # The duration is the hidden control, which acts at step 0 only.
    for (side, sign), limit in zip(_SIDES, graph.free_time or (), strict=False):
        if np.isfinite(limit):
            column = Column(running=offset + len(graph.control_names), sign=sign)
            yield f"{side} bound of duration", Table(first=0, stop=1, columns=(column,))


def _finite_bounds(
    variables: Sequence[Bounded], bounds: Array
) -> Iterator[tuple[str, int, list[int | None]]]:
    """The key and sign of each bound, and the index of each entry, or None if it is infinite."""
    start = 0
    for variable in variables:
        indices = range(start, start + variable.size)
        for (side, sign), finite in zip(_SIDES, np.isfinite(bounds), strict=True):
            if finite[indices].any():
                entries = [i if finite[i] else None for i in indices]
                yield f"{side} bound of {variable.name}", sign, entries
        start += variable.size
