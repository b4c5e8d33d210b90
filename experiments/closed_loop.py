"""One MPC run through a scenario, judged against the true obstacles."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from svddp.experiments.shared_problems import shared_problem
from svddp.model.checks import Array, positive_number
from svddp.model.problem import graph_of
from svddp.model.sampling import along
from svddp.solvers import MPC, FallbackWarning, Simulation, Solver, simulate
from svddp.systems import Scenario

# A controller that fails this many steps in a row has lost the robot, and the run ends.
_MOST_FAILURES = 20


class Outcome(NamedTuple):
    """Attributes:
    reached: Whether the robot came within the goal's radius in time.
    violation: The largest `radius^2 - distance^2` on the way, or 0.
    cost: The running cost of the steps taken.
    distance: From the goal, at the end.
    roughness: The RMS change of the controls in one step, in halves of their range.
    """

    simulation: Simulation
    reached: bool
    violation: float
    cost: float
    distance: float
    roughness: float

    @property
    def success(self) -> bool:
        return self.reached and self.violation <= 0

    def summary(self) -> dict[str, Any]:
        """Plain numbers for a row of results."""
        seconds = self.simulation.seconds
        return dict(zip(self._fields[1:], self[1:], strict=True)) | {
            "success": self.success,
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
    watch: Callable[[MPC], None] | None = None,
) -> Outcome:
    """The solver sees obstacles grown by `margin`. `watch` sees the controller at each state."""
    margin = positive_number("margin", margin, or_zero=True)
    problem, parameters = shared_problem(scenario, "mpc", margin)
    loop, robot = scenario.mpc, scenario.robot
    assert loop is not None
    mpc = MPC(solver, problem, seed, controls=scenario.rest)

    def distance(x: Array) -> float:
        return float(np.linalg.norm(robot.position(x[None])[0] - scenario.goal))

    failures = 0

    def ended(x: Array) -> bool:
        nonlocal failures
        failures = failures + 1 if mpc.fell_back else 0
        if watch is not None:
            watch(mpc)
        return distance(x) <= loop.goal_radius or failures >= _MOST_FAILURES

    with warnings.catch_warnings():
        # They are counted instead.
        warnings.simplefilter("ignore", FallbackWarning)
        run = simulate(
            mpc, scenario.start, loop.steps, plant=plant, parameters=parameters, until=ended
        )
    left = distance(run.states[-1])
    return Outcome(
        run, left <= loop.goal_radius, *_judge(scenario, run), left, _roughness(mpc, run)
    )


def _judge(scenario: Scenario, run: Simulation) -> tuple[float, float]:
    problem, parameters = shared_problem(scenario, "mpc", 0.0)
    graph = graph_of(problem)
    values = graph.values(parameters)
    values = values._replace(staged=values.staged[np.zeros(len(run.states), dtype=int)])
    controls = run.controls if len(run.controls) else np.zeros((1, graph.u.numel()))
    rows = [row.residual for row in graph.running.rows]
    table = along(graph, values, run.states, controls, [graph.running.cost, *rows])
    return float(table[:, 1:].max(initial=0)), float(table[:-1, 0].sum())


def _roughness(mpc: MPC, run: Simulation) -> float:
    lower, upper = graph_of(mpc.problem).control_bounds
    changes = np.diff(run.controls, axis=0) / ((upper - lower) / 2)
    return float(np.sqrt(np.mean(changes**2))) if changes.size else 0.0
