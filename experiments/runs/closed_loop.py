"""One MPC run through a scenario or of a user's problem, and its judgement."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from svddp.experiments.runs.shared_problems import shared_problem
from svddp.experiments.runs.user_code import UserProblem
from svddp.model.graph import CLOCK
from svddp.model.problem import graph_of
from svddp.model.support.checks import Array
from svddp.model.trajectories.completion import applied
from svddp.model.trajectories.slacks import penalised
from svddp.solvers import MPC, FallbackWarning, InfeasibleWarning, Simulation, Solver, simulate
from svddp.solvers.control.simulation import Parameters
from svddp.systems import Scenario

# A controller that fails this many steps in a row has lost the robot, and the run ends.
_MOST_FAILURES = 20
_FIRST = CLOCK.index("first")


class Outcome(NamedTuple):
    """Attributes:
    success: Whether it reached, and violated nothing.
    reached: Whether the robot came to its goal in time.
    violation: The largest on the way, or 0. For an obstacle it is `radius^2 - distance^2`.
    cost: The running cost of the steps taken.
    distance: From a scenario's goal, at the end.
    roughness: The RMS change of the bounded controls in one step, in halves of their range.
    """

    simulation: Simulation
    success: bool
    reached: bool
    violation: float
    cost: float
    distance: float | None
    roughness: float | None

    def summary(self) -> dict[str, Any]:
        """Plain numbers for a row of results."""
        seconds = self.simulation.seconds
        return dict(zip(self._fields[1:], self[1:], strict=True)) | {
            "steps": len(seconds),
            "seconds": float(seconds.sum()),
            "fallbacks": int(self.simulation.fell_back.sum()),
        }


def run_closed_loop(
    scenario: Scenario,
    solver: Solver,
    margin: float,
    seed: int,
    plant: Callable[[Array, Array], Array] | None = None,
    keep_plans: bool = False,
) -> Outcome:
    """The solver sees obstacles grown by `margin`."""
    problem, parameters = shared_problem(scenario, "mpc", margin)
    loop, robot = scenario.mpc, scenario.robot
    assert loop is not None
    mpc = MPC(solver, problem, seed, controls=scenario.rest)

    def distance(x: Array) -> float:
        return float(np.linalg.norm(robot.position(x[None])[0] - scenario.goal))

    def arrived(x: Array) -> bool:
        return distance(x) <= loop.goal_radius

    arguments = {"plant": plant, "parameters": parameters, "keep_plans": keep_plans}
    run = _drive(mpc, scenario.start, loop.steps, arrived, **arguments)
    true_parameters = shared_problem(scenario, "mpc")[1]
    violation, cost = _judge(mpc, run, False, [true_parameters] * len(run.controls))
    left = distance(run.states[-1])
    reached = left <= loop.goal_radius
    return Outcome(
        run, reached and violation <= 0, reached, violation, cost, left, _roughness(mpc, run)
    )


def run_user_loop(
    built: UserProblem, solver: Solver, seed: int, keep_plans: bool = False
) -> Outcome:
    """Without `until`, a run reaches its goal by lasting all its steps."""
    arguments = dict(built.arguments)
    steps, until, given = (arguments.pop(name, None) for name in ("steps", "until", "parameters"))
    mpc = MPC(solver, built.problem, seed, controls=arguments.pop("controls", None))
    seen: list[Parameters] = []

    def parameters(step: int, x: Array) -> Parameters:
        seen.append(given(step, x) if callable(given) else given)
        return seen[-1]

    run = _drive(
        mpc, built.x0, steps, until, parameters=parameters, keep_plans=keep_plans, **arguments
    )
    taken, end = len(run.controls), run.states[-1]
    violation, cost = _judge(mpc, run, True, seen)
    reached = bool(until(end.copy())) if until else taken == steps
    success = reached and violation <= solver.constraint_tolerance
    return Outcome(run, success, reached, violation, cost, None, _roughness(mpc, run))


def _drive(
    mpc: MPC, x0: Any, steps: int, until: Callable[[Array], bool] | None, **arguments: Any
) -> Simulation:
    failures = 0

    def ended(x: Array) -> bool:
        nonlocal failures
        failures = failures + 1 if mpc.fell_back else 0
        return bool(until and until(x)) or failures >= _MOST_FAILURES

    with warnings.catch_warnings():
        # Failures are counted instead, and the run's own violation is reported.
        warnings.simplefilter("ignore", FallbackWarning)
        warnings.simplefilter("ignore", InfeasibleWarning)
        return simulate(mpc, x0, steps, until=ended, **arguments)


def _judge(
    mpc: MPC, run: Simulation, bounds: bool, parameters: list[Parameters]
) -> tuple[float, float]:
    """The largest violation of a path constraint, and of state `bounds`; and the running cost.

    There are `parameters` for each step. The last state is judged as the last step foresaw it.
    """
    if not parameters:
        return 0.0, 0.0
    graph = graph_of(mpc.problem)
    # A soft row counts as the cost of its violation.
    priced = penalised(graph)
    rows = [*priced.running.rows, *graph.state_bound_rows * bounds]

    def create() -> ca.Function:
        outputs = ca.densify(ca.vertcat(priced.running.cost, *(row.residual for row in rows)))
        return ca.Function("judge", [graph.x, graph.u, graph.fixed, graph.staged], [outputs])

    stage = graph.derived(("judge", bounds), create)
    table = []
    for k, given in enumerate(parameters):
        values = graph.values(given, run.times[k], follows=k > 0)
        state = graph.start(run.states[k], values, run.controls[k - 1] if k else None)
        control = run.controls[k]
        if graph.hidden.controls:
            control = applied(graph, values, state, control)[1]
        # Each plan began here, but the run began only at its first step.
        staged = np.where(np.arange(values.staged.shape[1]) == _FIRST, k == 0, values.staged[0])
        table.append(stage(state, control, values.fixed, staged).full().ravel())
    # There is no control at the last state, and the rows that need one are left out below.
    end = graph.start(run.states[-1], values, run.controls[-1])
    table.append(stage(end, control, values.fixed, values.staged[1]).full().ravel())
    costs, residuals = np.split(np.array(table), [1], axis=1)
    excess = np.where([row.equality for row in rows], np.abs(residuals), residuals)
    on_states = np.array([row.skips_start for row in rows], dtype=bool)
    excess[0, on_states] = excess[-1, ~on_states] = 0
    return float(excess.max(initial=0)), float(costs[:-1].sum())


def _roughness(mpc: MPC, run: Simulation) -> float | None:
    lower, upper = graph_of(mpc.problem).control_bounds[:, : run.controls.shape[1]]
    bounded = np.isfinite(upper - lower) & (lower < upper)
    changes = np.diff(run.controls, axis=0)[:, bounded] / ((upper - lower)[bounded] / 2)
    return float(np.sqrt(np.mean(changes**2))) if changes.size else None
