"""One run of a study: what it is, what identifies it, and how a worker carries it out."""

import json
import os
import platform
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from typing import Any

from svddp.codegen.builds.cache import fingerprint
from svddp.experiments.runs import user_code
from svddp.experiments.runs.closed_loop import run_closed_loop, run_user_loop
from svddp.experiments.runs.comparison import judged
from svddp.experiments.runs.methods import make_solver, split_margin
from svddp.experiments.runs.shared_problems import shared_problem
from svddp.experiments.studies.problem_content import problem_content, unabridged
from svddp.experiments.studies.result_log import Row
from svddp.model import ModelError
from svddp.solvers import Solution, Solver
from svddp.systems import Scenario

TASKS = ("plan", "mpc")
# CasADi's symbolic operations are not safe across the threads of a Dask worker.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Job:
    """`scenario` and `method` may be a user's "module:function", looked for in `folder` too.

    `content` is the `problem_content` of a user's scenario, if the study has built it already.
    """

    task: str
    scenario: Scenario | str
    method: str
    options: Mapping[str, Any]
    seed: int
    folder: str = field(default_factory=os.getcwd)
    content: str = ""

    def description(self) -> Row:
        name = self.scenario if isinstance(self.scenario, str) else self.scenario.name
        identity = {"task": self.task, "scenario": name, "method": self.method, "seed": self.seed}
        return identity | {"options": dict(self.options)}

    def solver(self) -> Solver:
        """The method with its options."""
        options = split_margin(self.options)[0] if self.task == "mpc" else self.options
        if not user_code.is_reference(self.method):
            return make_solver(self.method, **options)
        solver = user_code.resolve(self.method, self.folder)(**options)
        if not isinstance(solver, Solver):
            raise ModelError(f"{self.method} must return a solver, not {solver!r:.60}")
        return solver


def keys(jobs: list[Job]) -> list[str]:
    """For each job, a key that changes with anything that its result depends on."""
    contents: dict[Scenario | str, str] = {}
    found = []
    for job in jobs:
        if job.scenario not in contents:
            contents[job.scenario] = _scenario_content(job)
        if job.method not in contents:
            contents[job.method] = _method_content(job)
        described = json.dumps(job.description(), sort_keys=True)
        parts = contents[job.scenario], contents[job.method], versions()["svddp"]
        found.append(fingerprint(described, *parts))
    return found


@cache
def versions() -> dict[str, str]:
    packages = {name: version(name) for name in ("svddp", "jax", "casadi", "numpy")}
    return packages | {"python": platform.python_version()}


def run(job: Job) -> Row:
    """The results of `job`. An error is a result too."""
    try:
        with _ONE_AT_A_TIME:
            results = _run_mpc(job) if job.task == "mpc" else _run_plan(job)
    except Exception as error:
        return failure(f"{type(error).__name__}: {error}")
    return results | {"error": None, "versions": versions()}


def failure(reason: str) -> Row:
    """The results of a job that gave none."""
    return {"success": False, "error": reason, "versions": versions()}


def plan(job: Job) -> Solution:
    """The solution of a planning job."""
    scenario = job.scenario
    if isinstance(scenario, str):
        built = user_code.built_once(scenario, job.folder, job.task, job.content)
        return job.solver().solve(built.problem, built.x0, **built.arguments, seed=job.seed)
    problem, parameters = shared_problem(scenario, "plan")
    return job.solver().solve(
        problem, scenario.start, controls=scenario.rest, parameters=parameters, seed=job.seed
    )


def _run_plan(job: Job) -> Row:
    entry = judged(job.method, plan(job), job.solver().constraint_tolerance)
    return {
        "success": entry.success,
        "cost": entry.cost,
        "violation": entry.violation,
        "iterations": entry.iterations,
        "status": entry.solution.status,
        "message": entry.solution.message,
        "seconds": entry.solve_seconds,
        "compile_seconds": entry.compile_seconds,
        "cost_history": entry.solution.cost_history,
    }


def _run_mpc(job: Job) -> Row:
    if isinstance(job.scenario, str):
        built = user_code.built_once(job.scenario, job.folder, job.task, job.content)
        outcome = run_user_loop(built, job.solver(), job.seed)
    else:
        margin = split_margin(job.options)[1]
        outcome = run_closed_loop(job.scenario, job.solver(), margin, job.seed)
    return outcome.summary() | {"step_seconds": outcome.simulation.seconds.round(7)}


def _method_content(job: Job) -> str:
    """One of our own methods is identified by svddp's version."""
    is_users = user_code.is_reference(job.method)
    return user_code.module_source(job.method, job.folder) if is_users else ""


def _scenario_content(job: Job) -> str:
    if isinstance(job.scenario, Scenario):
        return unabridged(vars(job.scenario))
    return job.content or problem_content(job.scenario, job.folder, job.task)
