"""One problem for all fields of a kind, so that each process builds and compiles it once."""

from typing import Any

import numpy as np

from svddp.model import Problem
from svddp.systems import Scenario

_problems: dict[tuple[Any, ...], Problem] = {}


def shared_problem(
    scenario: Scenario, task: str, margin: float = 0.0
) -> tuple[Problem, dict[str, Any]]:
    """The problem for the `task` "plan" or "mpc", and the parameters that make it `scenario`'s."""
    horizon = scenario.plan_horizon if task == "plan" else scenario.mpc and scenario.mpc.horizon
    key = scenario.system, task, horizon, scenario.dt, len(scenario.obstacles)
    if key not in _problems:
        _problems[key] = scenario.plan_problem() if task == "plan" else scenario.mpc_problem()
    grown = scenario.obstacles + margin * np.eye(scenario.obstacles.shape[1])[-1]
    return _problems[key], {"goal": scenario.goal} | ({"obstacles": grown} if len(grown) else {})
