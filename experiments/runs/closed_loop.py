"""One MPC run through a scenario or of a user's problem, and its judgement."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from svddp.experiments.runs.run_evaluation import evaluate_run, roughness
from svddp.experiments.runs.shared_problems import shared_problem
from svddp.experiments.runs.user_code import UserProblem
from svddp.model.support.aliases import NamedNumbers
from svddp.model.support.checks import Array
from svddp.solvers import MPC, FallbackWarning, InfeasibleWarning, Simulation, Solver, simulate
from svddp.solvers.control.simulation import Parameters
from svddp.systems import Scenario

# A controller that fails this many steps in a row has lost the robot, and the run ends.
_MOST_FAILURES = 20


class Outcome(NamedTuple):
    """A closed-loop run, and how it went.

    Attributes:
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
        return {
            "success": self.success,
            "reached": self.reached,
            "violation": self.violation,
            "cost": self.cost,
            "distance": self.distance,
            "roughness": self.roughness,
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
    run = _simulate(mpc, scenario.start, loop.steps, arrived, **arguments)
    true_parameters = [shared_problem(scenario, "mpc").parameters] * len(run.controls)
    violation, cost = evaluate_run(problem, run, true_parameters, with_state_bounds=False)
    reached = arrived(run.states[-1])
    return Outcome(
        simulation=run,
        success=reached and violation <= 0,
        reached=reached,
        violation=violation,
        cost=cost,
        distance=distance(run.states[-1]),
        roughness=roughness(problem, run),
    )


def run_user_loop(
    built: UserProblem, solver: Solver, seed: int, keep_plans: bool = False
) -> Outcome:
    """Without `until`, a run reaches its goal by lasting all its steps."""
    arguments = dict(built.arguments)
    steps = arguments.pop("steps", None)
    until = arguments.pop("until", None)
    given = arguments.pop("parameters", None)
    mpc = MPC(solver, built.problem, seed, controls=arguments.pop("controls", None))
    seen: list[Parameters] = []

    def parameters(step: int, x: Array) -> Parameters:
        seen.append(given(step, x) if callable(given) else given)
        return seen[-1]

    run = _simulate(
        mpc, built.x0, steps, until, parameters=parameters, keep_plans=keep_plans, **arguments
    )
    violation, cost = evaluate_run(built.problem, run, seen, with_state_bounds=True)
    reached = bool(until(run.states[-1].copy())) if until else len(run.controls) == steps
    success = reached and violation <= solver.constraint_tolerance
    return Outcome(
        simulation=run,
        success=success,
        reached=reached,
        violation=violation,
        cost=cost,
        distance=None,
        roughness=roughness(built.problem, run),
    )


def _simulate(
    mpc: MPC, x0: NamedNumbers, steps: int, until: Callable[[Array], bool] | None, **arguments: Any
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
