"""The cost, violation and roughness of a closed-loop run, from its states and controls alone."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from svddp.model import Problem
from svddp.model.graph import CLOCK, Graph
from svddp.model.problem import graph_of
from svddp.model.relations import Row
from svddp.model.support.checks import Array
from svddp.model.trajectories.completion import applied
from svddp.model.trajectories.slacks import penalised
from svddp.solvers import Simulation
from svddp.solvers.control.simulation import Parameters


def evaluate_run(
    problem: Problem, run: Simulation, parameters: Sequence[Parameters], *, with_state_bounds: bool
) -> tuple[float, float]:
    """The largest violation of a path constraint, and the running cost.

    There are `parameters` for each step. A soft constraint counts as the cost of its violation.
    """
    if not parameters:
        return 0.0, 0.0
    graph = graph_of(problem)
    running = penalised(graph).running
    rows = [*running.rows, *(graph.state_bound_rows if with_state_bounds else ())]

    def create() -> ca.Function:
        outputs = ca.densify(ca.vertcat(running.cost, *(row.residual for row in rows)))
        return ca.Function("judge", [graph.x, graph.u, graph.fixed, graph.staged], [outputs])

    stage = graph.derived(("judge", with_state_bounds), create)
    table = _along_run(stage, graph, run, parameters)
    return _largest_violation(rows, table[:, 1:]), float(table[:-1, 0].sum())


def roughness(problem: Problem, run: Simulation) -> float | None:
    """The RMS change of the bounded controls in one step, in halves of their range."""
    lower, upper = graph_of(problem).control_bounds[:, : run.controls.shape[1]]
    bounded = np.isfinite(upper - lower) & (lower < upper)
    changes = np.diff(run.controls, axis=0)[:, bounded] / ((upper - lower)[bounded] / 2)
    return float(np.sqrt(np.mean(changes**2))) if changes.size else None


def _along_run(
    stage: ca.Function, graph: Graph, run: Simulation, parameters: Sequence[Parameters]
) -> Array:
    """A row of `stage` for each state. The last has the parameters that the last step foresaw."""
    table = []
    for k, given in enumerate(parameters):
        values = graph.values(given, run.times[k], follows=k > 0)
        state = graph.start(run.states[k], values, run.controls[k - 1] if k else None)
        control = run.controls[k]
        if graph.hidden.controls:
            _, control = applied(graph, values, state, control)
        # Each plan began here, but the run began only at its first step.
        staged = values.staged[0].copy()
        staged[CLOCK.index("first")] = k == 0
        table.append(stage(state, control, values.fixed, staged).full().ravel())
    end = graph.start(run.states[-1], values, run.controls[-1])
    table.append(stage(end, control, values.fixed, values.staged[1]).full().ravel())
    return np.array(table)


def _largest_violation(rows: Sequence[Row], residuals: Array) -> float:
    """Nothing could change the first state, and there is no control at the last."""
    violations = np.where([row.equality for row in rows], np.abs(residuals), residuals)
    on_states = np.array([row.skips_start for row in rows], dtype=bool)
    violations[0, on_states] = 0
    violations[-1, ~on_states] = 0
    return float(violations.max(initial=0))
