"""One evaluation of any trajectory by CasADi, independent of the solver that found it."""

import casadi as ca
import numpy as np

from svddp.model.graph import Graph, Stage, Values
from svddp.model.support.checks import Array

_ROUNDING = 1e-12


def stage_functions(graph: Graph) -> tuple[ca.Function, ca.Function]:
    """Functions of `(x, u, fixed, staged)` that give the next state, cost and residuals.

    The first is mapped over steps 0..T-1. The second is for the end, and gives no next state.
    """

    def outputs(stage: Stage) -> list[ca.SX]:
        rows = ca.vertcat(ca.SX(0, 1), *[row.residual for row in stage.rows])
        return [stage.cost, ca.densify(rows)]

    def create() -> tuple[ca.Function, ca.Function]:
        symbols = [graph.x, graph.u, graph.fixed, graph.staged]
        running = ca.Function("running", symbols, [graph.step, *outputs(graph.running)])
        return running.map(graph.horizon), ca.Function("end", symbols, outputs(graph.terminal))

    return graph.derived("stage functions", create)


def evaluate(graph: Graph, values: Values, states: Array, controls: Array) -> tuple[float, float]:
    """The cost, and the largest violation of a constraint, a bound or the symbolic dynamics."""
    running, end = stage_functions(graph)
    fixed, staged = values
    following, costs, rows = (
        result.full() for result in running(states[:-1].T, controls.T, fixed, staged[:-1].T)
    )
    end_cost, end_rows = (r.full() for r in end(states[-1], controls[-1], fixed, staged[-1]))
    rows[~graph.judged_rows.T] = 0
    with np.errstate(invalid="ignore"):
        # Another order of the same arithmetic is no violation.
        gaps = np.abs(following.T - states[1:]) - _ROUNDING * np.maximum(np.abs(states).max(0), 1)
        excesses = [] if graph.step_function else [gaps]
        for stage, table in ((graph.running, rows), (graph.terminal, end_rows)):
            equality = np.array([row.equality for row in stage.rows], dtype=bool)[:, None]
            excesses.append(np.where(equality, np.abs(table), table))
        for bounds, table in ((graph.state_bounds, states[1:]), (graph.control_bounds, controls)):
            excesses += [bounds[0] - table, table - bounds[1]]
        violation = np.max([excess.max(initial=0) for excess in excesses])
        return float(costs.sum() + end_cost.sum()), float(violation)


def evaluate_modes(
    graph: Graph, values: Values, states: Array, controls: Array
) -> tuple[Array, Array]:
    """The cost and violation of each trajectory in the first axis."""
    judged = np.array(
        [evaluate(graph, values, *mode) for mode in zip(states, controls, strict=True)]
    )
    return judged[:, 0], judged[:, 1]
