"""Expressions evaluated along a trajectory, by CasADi."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from svddp.model.graph import Graph, Values
from svddp.model.support.checks import Array
from svddp.model.support.errors import ModelError, suggest


def along(
    graph: Graph, values: Values, states: Array, controls: Array, expressions: Sequence[ca.SX]
) -> Array:
    """Expressions in the graph's symbols at steps 0..T, one row for each step.

    At step T, the controls are those of the step before.
    """
    column = ca.densify(ca.vertcat(ca.SX(0, 1), *expressions))
    if not column.numel():
        return np.zeros((len(states), 0))
    function = ca.Function("along", [graph.x, graph.u, graph.fixed, graph.staged], [column])
    held = np.vstack([controls, controls[-1:]])[: len(states)]
    result: Array = function.map(len(states))(
        states.T, held.T, values.fixed, values.staged.T
    ).full()
    return result.T


def sample(graph: Graph, values: Values, states: Array, controls: Array, expression: Any) -> Array:
    """A user's expression at each step where it has a value."""
    if isinstance(expression, str):
        named = {v.name: v.symbol for v in (*graph.states, *graph.controls, *graph.parameters)}
        if expression not in named:
            raise ModelError(f"nothing is named {expression!r}; {suggest(expression, named)}")
        expression = named[expression]
    converted = ca.densify(graph.symbols.convert(expression, "the sampled expression"))
    marks = ca.vertcat(graph.symbols.time, graph.duration_symbol, graph.rate_symbols)
    inputs = [graph.x, graph.u, graph.fixed, graph.staged, marks]
    function = ca.Function("sample", inputs, [ca.vec(converted)], {"allow_free": True})
    if function.has_free():
        raise ModelError(f"{function.get_free()[0]!r} was declared after this solution was found")

    times, count = graph.times(values, states), len(graph.control_names)
    before = controls[0, :count].copy()
    if values.staged[0, 3]:
        before[list(graph.remembered)] = states[0, len(graph.state_names) :][
            : len(graph.remembered)
        ]
    rates = np.diff(controls[:, :count], axis=0, prepend=before[None]) / np.diff(times)[:, None]
    acting = np.hstack([controls, rates])
    acting = np.vstack([acting, acting[-1:]]).T
    clock = np.vstack([times, np.full_like(times, times[-1] - times[0]), acting[-count:]])
    arguments = states.T, acting[:-count], values.fixed, values.staged.T, clock
    columns = function.map(len(states))(*arguments).full()

    rows = columns.T.reshape(len(states), *converted.shape[::-1]).swapaxes(1, 2)
    if ca.depends_on(ca.vec(converted), ca.vertcat(graph.u, graph.rate_symbols)):
        rows = rows[:-1]
    result: Array = rows.reshape(len(rows), *[n for n in converted.shape if n != 1])
    return result
