"""Which of a solver's multipliers belong to each named constraint and bound."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from svddp.model.graph import Graph
from svddp.model.relations import Row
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
        adds: Whether it is one more part of the column before, such as a point inside a step.
    """

    running: int = _ZERO
    end: int = _ZERO
    sign: int = 1
    equality: bool = False
    adds: bool = False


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
    bounds = (*_state_bounds(graph), *_control_bounds(graph), *_hidden_bounds(graph))
    for key, table in (*_constraints(graph), *bounds):
        layout[key] = _joined(layout[key], table) if key in layout else table
    return layout


def _joined(left: Table, right: Table) -> Table:
    return Table(
        first=min(left.first, right.first),
        stop=max(left.stop, right.stop),
        columns=left.columns + right.columns,
    )


def _constraints(graph: Graph) -> Iterator[tuple[str, Table]]:
    running = _indices(graph.running.rows)
    end = _indices(graph.terminal.rows)
    equalities = {row.place for row in graph.running.rows + graph.terminal.rows if row.equality}
    for index, constraint in enumerate(graph.constraints):
        places = [(index, column) for column in range(constraint.columns)]
        columns = []
        for place in places:
            first, *others = running.get(place, [_ZERO])
            (last,) = end.get(place, [_ZERO])
            columns += _parts(Column(running=first, end=last, equality=place in equalities), others)
        # A path row on states alone is among the terminal rows too, for step T.
        reaches_end = not constraint.involves_control or any(p in end for p in places)
        first = graph.horizon if constraint.terminal else 0
        yield (
            constraint.key,
            Table(first=first, stop=graph.horizon + reaches_end, columns=tuple(columns)),
        )


def _indices(rows: Sequence[Row]) -> dict[tuple[int, int] | None, list[int]]:
    """Where the parts of each row are."""
    indices = defaultdict(list)
    for index, row in enumerate(rows):
        indices[row.place].append(index)
    return indices


def _parts(column: Column, others: Sequence[int]) -> list[Column]:
    """`column`, and those to be added to it from the running indices `others`."""
    return [column, *(column._replace(running=i, end=_ZERO, adds=True) for i in others)]


def _first_control(graph: Graph) -> int:
    """The running index of the first control."""
    return len(graph.running.rows) + graph.x.numel()


def _state_bounds(graph: Graph) -> Iterator[tuple[str, Table]]:
    """At step 0, those of a free start are the bounds of the control that chooses it."""
    path = len(graph.running.rows)
    terminal = len(graph.terminal.rows)
    choosers = {
        state: [_first_control(graph) + control]
        for choice in graph.hidden.choices
        for state, control in zip(choice.states, choice.controls, strict=True)
    }
    for key, sign, entries in _finite_bounds(graph.states):
        columns = []
        for i in entries:
            own = Column() if i is None else Column(running=path + i, end=terminal + i, sign=sign)
            columns += _parts(own, [] if i is None else choosers.get(i, []))
        yield key, Table(first=0, stop=graph.horizon + 1, columns=tuple(columns))


def _control_bounds(graph: Graph) -> Iterator[tuple[str, Table]]:
    own = np.arange(len(graph.control_names))
    yield from _bounds_of(graph, graph.controls, own[None], graph.horizon)


def _hidden_bounds(graph: Graph) -> Iterator[tuple[str, Table]]:
    """Those of algebraic unknowns, and of what is chosen at step 0."""
    hidden = graph.hidden
    own = len(graph.state_names)
    if hidden.collocation:
        yield from _bounds_of(graph, graph.algebraics, hidden.collocation.algebraic, graph.horizon)
    chosen = [(c.name, c.controls) for c in hidden.choices if c.states[0] >= own]
    for name, controls in chosen + [("duration", graph.durations[1])] * graph.frees_time:
        symbol, bounds = graph.u[controls], graph.control_bounds[:, controls]
        constant = Bounded(name=name, symbol=symbol, given=None, lower=bounds[0], upper=bounds[1])
        yield from _bounds_of(graph, [constant], np.array([controls]), steps=1)


def _bounds_of(
    graph: Graph, variables: Sequence[Bounded], controls: np.ndarray, steps: int
) -> Iterator[tuple[str, Table]]:
    """Each row of `controls` has an entry of `u` for each entry of the `variables`."""
    indices = (_first_control(graph) + controls).T.tolist()
    for key, sign, entries in _finite_bounds(variables):
        columns = []
        for i in entries:
            first, *others = [_ZERO] if i is None else indices[i]
            columns += _parts(Column(running=first, sign=sign), others)
        yield key, Table(first=0, stop=steps, columns=tuple(columns))


def _finite_bounds(variables: Sequence[Bounded]) -> Iterator[tuple[str, int, list[int | None]]]:
    """The key and sign of each bound, and the index of each entry, or None if it is infinite."""
    start = 0
    for variable in variables:
        for (side, sign), bound in zip(_SIDES, (variable.lower, variable.upper), strict=True):
            if np.isfinite(bound).any():
                entries = [start + i if np.isfinite(b) else None for i, b in enumerate(bound)]
                yield f"{side} bound of {variable.name}", sign, entries
        start += variable.size
