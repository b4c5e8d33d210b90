"""Expressions evaluated along a trajectory, by CasADi."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from svddp.model.graph import CLOCK, Graph, Values
from svddp.model.support.aliases import (
    Expression,
)
from svddp.model.support.checks import Array, number_array
from svddp.model.support.errors import ModelError, suggest
from svddp.model.variables import column, stacked

# A time this close to a step's, as a share of the duration, is that step's.
_SAME_TIME = 1e-12


class _Points(NamedTuple):
    """Where to evaluate, with a row for each point. `timing` is for `_timing_symbols`."""

    x: Array
    u: Array
    staged: Array
    timing: Array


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
    graph: Graph,
    values: Values,
    states: Array,
    controls: Array,
    expression: Expression | str,
    times: ArrayLike | None = None,
) -> Array:
    """A user's expression at each step where it has a value, or else at `times`."""
    converted = _converted(graph, expression, "the sampled expression")
    at_steps = _Points(
        x=states,
        u=np.vstack([controls, controls[-1:]]),
        staged=values.staged,
        timing=_timing_values(graph, values, states, controls),
    )
    if times is None:
        return _sample_at_steps(graph, values, converted, at_steps)
    asked = number_array("times", times)
    rows = _evaluated(graph, values, converted, _at_times(graph, values, at_steps, asked.ravel()))
    return rows.reshape((*asked.shape, *rows.shape[1:]))


def _sample_at_steps(graph: Graph, values: Values, expression: ca.SX, points: _Points) -> Array:
    """An expression of the controls has no value at step T."""
    if not ca.depends_on(ca.vec(expression), ca.vertcat(graph.u, graph.rate_symbols)):
        return _evaluated(graph, values, expression, points)
    after_jumps = points._replace(x=_at_starts(graph, values, points.x, points.u))
    return _evaluated(graph, values, expression, after_jumps)[:-1]


def _at_times(graph: Graph, values: Values, at_steps: _Points, times: Array) -> _Points:
    steps, shares = _located(at_steps.timing[:, 0], times)
    x, u = _inside(graph, values, at_steps.x, at_steps.u, steps, shares)
    timing = np.column_stack([times, at_steps.timing[steps, 1:]])
    return _Points(x=x, u=u, staged=values.staged[steps], timing=timing)


def constant_value(
    graph: Graph, values: Values, states: Array, controls: Array, expression: Expression | str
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


def _converted(graph: Graph, expression: Expression | str, what: str) -> ca.SX:
    if isinstance(expression, str):
        declared = [*graph.states, *graph.controls, *graph.parameters]
        named = {v.name: v.symbol for v in (*declared, *graph.algebraics, *graph.constants)}
        for variable in (*graph.states, *graph.controls, *graph.algebraics):
            named = dict(zip(variable.labels, variable.symbol.nonzeros(), strict=True)) | named
        if expression not in named:
            raise ModelError(f"nothing is named {expression!r}; {suggest(expression, named)}")
        expression = named[expression]
    return ca.densify(graph.symbols.convert(expression, what))


def _timing_symbols(graph: Graph) -> ca.SX:
    """The user's symbols for the time, the durations and the controls' rates."""
    durations = [phase.duration for phase in graph.phases]
    times = [graph.symbols.time, graph.duration_symbol, *durations]
    return column([*times, graph.rate_symbols])


def _timing_values(graph: Graph, values: Values, states: Array, controls: Array) -> Array:
    """One row for each of the steps 0..T."""
    times = graph.times(values, states)
    count = len(graph.control_names)
    before = controls[0, :count].copy()
    if values.staged[0, CLOCK.index("follows")]:
        previous = states[0, len(graph.state_names) :][: len(graph.remembered)]
        before[list(graph.remembered)] = previous
    rates = np.diff(controls[:, :count], axis=0, prepend=before[None]) / np.diff(times)[:, None]
    durations = [times[-1] - times[0], *(times[p.end] - times[p.start] for p in graph.phases)]
    constant = np.tile(durations, (len(times), 1))
    return np.column_stack([times, constant, np.vstack([rates, rates[-1:]])])


def _evaluated(graph: Graph, values: Values, expression: ca.SX, points: _Points) -> Array:
    x, u, staged, timing = points
    inputs = [graph.x, graph.u, graph.fixed, graph.staged, _timing_symbols(graph)]
    function = ca.Function("sample", inputs, [ca.vec(expression)], {"allow_free": True})
    if function.has_free():
        raise ModelError(f"{function.get_free()[0]!r} was declared after this solution was found")
    columns = np.zeros((expression.numel(), 0))
    if len(x):
        columns = function.map(len(x))(x.T, u.T, values.fixed, staged.T, timing.T).full()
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
    passed = times - grid[steps]
    lengths = np.append(np.diff(grid), np.inf)[steps]
    return steps, np.where(passed > margin, passed / lengths, 0)


def _inside(
    graph: Graph, values: Values, states: Array, held: Array, steps: np.ndarray, shares: Array
) -> tuple[Array, Array]:
    """`x` and `u` at those shares of those steps. At a step itself, `x` is the trajectory's."""

    def create() -> ca.Function:
        flow = graph.flow
        inputs = [graph.x, graph.u, graph.fixed, graph.staged]
        outputs = [ca.densify(flow.states_inside), ca.densify(flow.controls_inside)]
        return ca.Function("inside", [*inputs, flow.share], outputs)

    if not len(steps):
        return states[:0], held[:0]
    # Step T is the end of the step before, which matters to the algebraic unknowns.
    begun = steps.clip(max=graph.horizon - 1)
    passed = np.where(steps < graph.horizon, shares, 1)
    given = states[begun].T, held[begun].T, values.fixed, values.staged[begun].T, passed[None]
    x, u = (part.full().T for part in graph.derived("inside", create).map(len(steps))(*given))
    return np.where(shares[:, None] > 0, x, states[steps]), u
