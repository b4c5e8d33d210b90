"""The slacks of soft constraints: their least values, and the penalties that they stand for."""

from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from svddp.model.graph import CLOCK, Graph, Stage, Term, Values
from svddp.model.relations import Row
from svddp.model.stepping.hidden import Slack
from svddp.model.support.checks import Array
from svddp.model.trajectories.sampling import along
from svddp.model.variables import column


class _Residuals(NamedTuple):
    """Of one soft row with no slack: at steps 0..T, and the largest inside each step."""

    at_steps: Array
    inside: Array
    equality: bool


def with_least_slacks(
    graph: Graph, values: Values, states: Array, controls: Array
) -> tuple[Array, Array]:
    """The trajectory with each slack equal to the violation that it has to cover."""
    if not graph.hidden.slacks:
        return states, controls
    states = states.copy()
    controls = controls.copy()
    in_states, in_controls = slack_entries(graph)
    states[:, in_states] = controls[:, in_controls] = 0
    residuals = _soft_residuals(graph, values, states, controls)
    for slack in graph.hidden.slacks:
        at_steps, inside, equality = residuals[slack.place]
        if slack.state is None:
            _cover(controls, slack.own, at_steps[:-1], inside, equality)
            continue
        states[1:, slack.state] = _cover(controls, slack.ahead, at_steps[1:], inside, equality)
        if slack.own:
            _cover(controls[:1], slack.own, at_steps[:1], np.zeros(1), equality)
    return states, controls


def penalised(graph: Graph) -> Graph:
    """`graph` with each soft row as the cost of its violation, for solvers that need no slopes.

    The slacks stay among its states and controls, but have no effect.
    """
    if not graph.hidden.slacks:
        return graph
    return graph.derived("penalised", lambda: _with_penalties(graph))


def _with_penalties(graph: Graph) -> Graph:
    in_states, in_controls = slack_entries(graph)
    slacks = column([graph.x[in_states, 0], graph.u[in_controls, 0]])
    by_place: dict[tuple[int, int] | None, Slack] = {
        slack.place: slack for slack in graph.hidden.slacks
    }

    def without_slacks(stage: Stage) -> Stage:
        soft = [row for row in stage.rows if row.soft]
        costs = [*stage.costs, *(_penalty(graph, row, by_place[row.place]) for row in soft)]
        paid = ca.substitute(column([cost for _, cost in costs]), slacks, 0 * slacks).nonzeros()
        return Stage(
            costs=tuple(Term(name, cost) for (name, _), cost in zip(costs, paid, strict=True)),
            rows=tuple(row for row in stage.rows if not row.soft),
        )

    return replace(
        graph, running=without_slacks(graph.running), terminal=without_slacks(graph.terminal)
    )


def _penalty(graph: Graph, row: Row, slack: Slack) -> Term:
    violation = ca.fabs(row.residual) if row.equality else ca.fmax(row.residual, 0)
    if row.skips_start:
        violation = ca.if_else(graph.staged[CLOCK.index("first")], 0, violation)
    return Term(f"the violation of {row.name}", slack.weight * violation)


def slack_entries(graph: Graph) -> tuple[list[int], list[int]]:
    """Their indices in `x` and in `u`."""
    slacks = graph.hidden.slacks
    states = [slack.state for slack in slacks if slack.state is not None]
    return states, [control for slack in slacks for control in slack.own + slack.ahead]


def _soft_residuals(
    graph: Graph, values: Values, states: Array, controls: Array
) -> dict[tuple[int, int] | None, _Residuals]:
    """For each soft row, by its place."""
    running = [row for row in graph.running.rows if row.soft]
    end = [row for row in graph.terminal.rows if row.soft]
    residuals = [row.residual for row in running + end]
    # What is not finite shows in the row itself, which is where a message should point.
    table = np.nan_to_num(along(graph, values, states, controls, residuals), posinf=0, neginf=0)
    steps = graph.horizon
    by_place = {
        row.place: _Residuals(
            at_steps=np.zeros(steps + 1), inside=np.zeros(steps), equality=row.equality
        )
        for row in running + end
    }
    for index, (row, numbers) in enumerate(zip(running + end, table.T, strict=True)):
        at_steps, inside, _ = by_place[row.place]
        if index >= len(running):
            at_steps[-1] = numbers[-1]
        elif row.part:
            np.maximum(inside, numbers[:-1], out=inside)
        else:
            at_steps[:-1] = numbers[:-1]
    return by_place


def _cover(
    controls: Array, slack: list[int], residuals: Array, inside: Array, equality: bool
) -> Array:
    """Set the `slack` controls, and return how far they give way."""
    given: Array = residuals if equality else np.maximum(residuals, inside)
    for control, sign in zip(slack, (1, -1), strict=False):
        controls[:, control] = np.maximum(sign * given, 0)
    return given
