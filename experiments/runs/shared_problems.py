"""One problem for all fields of a kind, so that each process builds and compiles it once."""

from collections.abc import Hashable
from typing import NamedTuple

from svddp.model import Problem
from svddp.model.support.checks import Array
from svddp.systems import Scenario

_problems: dict[Hashable, Problem] = {}


class SharedProblem(NamedTuple):
    """A problem, and the parameters that make it one scenario's."""

    problem: Problem
    parameters: dict[str, Array]


def shared_problem(scenario: Scenario, task: str, margin: float = 0.0) -> SharedProblem:
    """For the `task` "plan" or "mpc", with the obstacles' radii grown by `margin`."""
    parameters = {"goal": scenario.goal}
    if len(scenario.obstacles):
        parameters["obstacles"] = scenario.obstacles.astype(float)
        parameters["obstacles"][:, -1] += margin
    return SharedProblem(problem=_problem(scenario, task), parameters=parameters)


def _problem(scenario: Scenario, task: str) -> Problem:
    mpc_horizon = scenario.mpc.horizon if scenario.mpc else None
    horizon = scenario.plan_horizon if task == "plan" else mpc_horizon
    key = scenario.system, task, horizon, scenario.dt, len(scenario.obstacles)
    if key not in _problems:
        _problems[key] = scenario.plan_problem() if task == "plan" else scenario.mpc_problem()
    return _problems[key]
