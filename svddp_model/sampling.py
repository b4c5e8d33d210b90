"""Expressions evaluated along a trajectory, by CasADi."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from svddp.model.graph import CLOCK, Graph, Values
from svddp.model.support.checks import Array, number_array
from svddp.model.support.errors import ModelError, suggest
from svddp.model.variables import column, stacked

# A time this close to a step's, as a share of the duration, is that step's.
_SAME_TIME = 1e-12


def along(
    graph: Graph, values: Values, states: Array, controls: Array, expressions: Sequence[ca.SX]
) -> Array:
    """Expressions in the graph's symbols at steps 0..T, one row for each step.

    At step T, the controls are those of the step before.
    """
    entries = column(expressions)
    if not entries.numel():
        return np.zeros((len(states), 0))
    function = ca.Function("along", [graph.x, graph.u, graph.fixed, graph.staged], [entries])
    held = np.vstack([controls, controls[-1:]])[: len(states)]
    result: Array = function.map(len(states))(
        states.T, held.T, values.fixed, values.staged.T
    ).full()
    return result.T


def sample(
    graph: Graph, values: Values, states: Array, controls: Array, expression: Any, times: Any = None
) -> Array:
    """A user's expression at each step where it has a value, or else at `times`."""
    converted = _converted(graph, expression, "the sampled expression")
    marks = _mark_values(graph, values, states, controls)
    held = np.vstack([controls, controls[-1:]])
    if times is None:
        acts = ca.depends_on(ca.vec(converted), ca.vertcat(graph.u, graph.rate_symbols))
        begun = _at_starts(graph, values, states, held) if acts else states
        rows = _evaluated(graph, converted, (begun, held, values.fixed, values.staged, marks))
        return rows[:-1] if acts else rows
    asked = number_array("times", times)
    steps, shares = _located(marks[:, 0], asked.ravel())
    x, u = _inside(graph, values, states, held, steps, shares)
    marks = np.column_stack([asked.ravel(), marks[steps, 1:]])
    rows = _evaluated(graph, converted, (x, u, values.fixed, values.staged[steps], marks))
    return rows.reshape((*asked.shape, *rows.shape[1:]))


def constant_value(
    graph: Graph, values: Values, states: Array, controls: Array, expression: Any
) -> Array:
    """A user's expression that has one value for the whole trajectory."""
    converted = _converted(graph, expression, "the expression for value")
    per_step = stacked([parameter for parameter in graph.parameters if parameter.per_step])
    changing = [stacked(graph.states), graph.u, graph.rate_symbols, graph.symbols.time, per_step]
    if ca.depends_on(ca.vec(converted), column(changing)):
        raise ModelError(
            f"{expression!s:.80} changes from step to step, so it has no single value: use sample"
        )
    return np.asarray(sample(graph, values, states, controls, converted)[-1])


def _converted(graph: Graph, expression: Any, what: str) -> ca.SX:
    if isinstance(expression, str):
        declared = [*graph.states, *graph.controls, *graph.parameters]
        named = {v.name: v.symbol for v in (*declared, *graph.algebraics, *graph.constants)}
        for variable in (*graph.states, *graph.controls, *graph.algebraics):
            named = dict(zip(variable.labels, variable.symbol.nonzeros(), strict=True)) | named
        if expression not in named:
            raise ModelError(f"nothing is named {expression!r}; {suggest(expression, named)}")
        expression = named[expression]
    return ca.densify(graph.symbols.convert(expression, what))


def _marks(graph: Graph) -> ca.SX:
    """What users write with, beside the graph's own symbols."""
    durations = [phase.duration for phase in graph.phases]
    times = [graph.symbols.time, graph.duration_symbol, *durations]
    return column([*times, graph.rate_symbols])


def _mark_values(graph: Graph, values: Values, states: Array, controls: Array) -> Array:
    """One row for each of the steps 0..T."""
    times, count = graph.times(values, states), len(graph.control_names)
    before = controls[0, :count].copy()
    if values.staged[0, CLOCK.index("follows")]:
        previous = states[0, len(graph.state_names) :][: len(graph.remembered)]
        before[list(graph.remembered)] = previous
    rates = np.diff(controls[:, :count], axis=0, prepend=before[None]) / np.diff(times)[:, None]
    durations = [times[-1] - times[0], *(times[p.end] - times[p.start] for p in graph.phases)]
    constant = np.tile(durations, (len(times), 1))
    return np.column_stack([times, constant, np.vstack([rates, rates[-1:]])])


def _evaluated(graph: Graph, expression: ca.SX, numbers: tuple[Array, ...]) -> Array:
    """`numbers` are those of `x`, `u`, `fixed`, `staged` and the marks, with points as rows."""
    x, u, fixed, staged, marks = numbers
    inputs = [graph.x, graph.u, graph.fixed, graph.staged, _marks(graph)]
    function = ca.Function("sample", inputs, [ca.vec(expression)], {"allow_free": True})
    if function.has_free():
        raise ModelError(f"{function.get_free()[0]!r} was declared after this solution was found")
    columns = np.zeros((expression.numel(), 0))
    if len(x):
        columns = function.map(len(x))(x.T, u.T, fixed, staged.T, marks.T).full()
    rows = columns.T.reshape(len(x), *expression.shape[::-1]).swapaxes(1, 2)
    return rows.reshape(len(x), *[n for n in expression.shape if n != 1])


def _at_starts(graph: Graph, values: Values, states: Array, held: Array) -> Array:
    """The states that each step starts from, which are those that go with its controls."""
    if not graph.phases:
        return states
    return along(graph, values, states, held[:-1], [graph.flow.start])


def _located(grid: Array, times: Array) -> tuple[np.ndarray, Array]:
    """The step that each of `times` lies in, and the share of it that has passed."""
    margin = _SAME_TIME * max(grid[-1] - grid[0], abs(grid[-1]))
    outside = (times < grid[0] - margin) | (times > grid[-1] + margin)
    if outside.any():
        raise ModelError(
            f"the time {times[outside][0]:g} is outside this solution, which runs from "
            f"{grid[0]:g} to {grid[-1]:g}"
        )
    steps = np.searchsorted(grid, times + margin, side="right") - 1
    passed, lengths = times - grid[steps], np.append(np.diff(grid), np.inf)[steps]
    return steps, np.where(passed > margin, passed / lengths, 0)


def _inside(
    graph: Graph, values: Values, states: Array, held: Array, steps: np.ndarray, shares: Array
) -> tuple[Array, Array]:
    """`x` and `u` at those shares of those steps. At a step itself, `x` is the trajectory's."""

    def create() -> ca.Function:
        flow, inputs = graph.flow, [graph.x, graph.u, graph.fixed, graph.staged]
        outputs = [ca.densify(flow.states_inside), ca.densify(flow.controls_inside)]
        return ca.Function("inside", [*inputs, flow.share], outputs)

    if not len(steps):
        return states[:0], held[:0]
    # Step T is the end of the step before, which matters to the algebraic unknowns.
    begun, passed = steps.clip(max=graph.horizon - 1), np.where(steps < graph.horizon, shares, 1)
    given = states[begun].T, held[begun].T, values.fixed, values.staged[begun].T, passed[None]
    x, u = (part.full().T for part in graph.derived("inside", create).map(len(steps))(*given))
    return np.where(shares[:, None] > 0, x, states[steps]), u
