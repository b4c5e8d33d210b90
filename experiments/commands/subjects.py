"""What `plan` and `mpc` run: scenarios, and users' own problems."""

import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout

from svddp.experiments.runs.user_code import UserProblem, build_problem, is_reference
from svddp.model import ModelError
from svddp.systems import Scenario, load_scenario

Subject = Scenario | UserProblem


def load_subjects(names: Sequence[str], task: str, steps: int | None = None) -> list[Subject]:
    """Each of `names`, checked for `task`. `steps` replaces a user's own number of MPC steps."""
    return [_load(name, task, steps) for name in names]


def _load(name: str, task: str, steps: int | None) -> Subject:
    if name.endswith(".py"):
        raise ModelError(f"{name}: name the function that builds the problem, as in {name}:build")
    if os.path.isfile(name) or not is_reference(name):
        return load_scenario(name)
    # What a user's code prints must not spoil the table or the JSON.
    with redirect_stdout(sys.stderr):
        return build_problem(name, os.getcwd(), task, steps)
