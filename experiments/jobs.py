"""One run of a study: what it is, what identifies it, and how a worker carries it out."""

import importlib
import inspect
import json
import os
import platform
import re
import sys
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from typing import Any

import casadi as ca
import numpy as np

from svddp.codegen.cache import fingerprint
from svddp.experiments.closed_loop import run_closed_loop
from svddp.experiments.comparison import judged
from svddp.experiments.methods import METHODS, make_solver
from svddp.experiments.shared_problems import shared_problem
from svddp.model import ModelError, Problem
from svddp.model.problem import graph_of
from svddp.model.tape import Tape
from svddp.solvers import Solution, Solver
from svddp.systems import Scenario

TASKS = ("plan", "mpc")
# CasADi's symbolic operations are not safe across the threads of a Dask worker.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Job:
    """`scenario` and `method` may be a user's "module:function", looked for in `folder` too."""

    task: str
    scenario: Scenario | str
    method: str
    options: Mapping[str, Any]
    seed: int
    folder: str = field(default_factory=os.getcwd)

    def description(self) -> dict[str, Any]:
        name = self.scenario if isinstance(self.scenario, str) else self.scenario.name
        identity = {"task": self.task, "scenario": name, "method": self.method, "seed": self.seed}
        return identity | {"options": dict(self.options)}

    def solver(self) -> Solver:
        """The method with its options."""
        if self.method in METHODS or not is_reference(self.method):
            return make_solver(self.method, **self.options)
        solver = resolve(self.method, self.folder)(**self.options)
        if not isinstance(solver, Solver):
            raise ModelError(f"{self.method} must return a solver, not {solver!r:.60}")
        return solver


def is_reference(text: str) -> bool:
    """Whether `text` has the form "module:function"."""
    return re.fullmatch(r"[^\W\d][\w.]*:[^\W\d]\w*", text) is not None


def resolve(reference: str, folder: str) -> Any:
    """The function that `reference` names."""
    module, _, name = reference.partition(":")
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError) as error:
        raise ModelError(f"{reference} cannot be imported: {error}") from None


def keys(jobs: list[Job]) -> list[str]:
    """For each job, a key that changes with anything that its result depends on."""
    contents: dict[Any, str] = {}
    found = []
    for job in jobs:
        if job.scenario not in contents:
            _user_problem.cache_clear()
            contents[job.scenario] = _content(job)
        if job.method not in contents:
            own = is_reference(job.method)
            contents[job.method] = _source(resolve(job.method, job.folder)) if own else ""
        described = json.dumps(job.description(), sort_keys=True)
        parts = contents[job.scenario], contents[job.method], versions()["svddp"]
        found.append(fingerprint(described, *parts))
    return found


@cache
def versions() -> dict[str, str]:
    packages = {name: version(name) for name in ("svddp", "jax", "casadi", "numpy")}
    return packages | {"python": platform.python_version()}


def run(job: Job) -> dict[str, Any]:
    """The results of `job`. An error is a result too."""
    try:
        with _ONE_AT_A_TIME:
            results = _run_mpc(job) if job.task == "mpc" else _run_plan(job)
    except Exception as error:
        return failure(f"{type(error).__name__}: {error}")
    return results | {"error": None, "versions": versions()}


def failure(reason: str) -> dict[str, Any]:
    """The results of a job that gave none."""
    return {"success": False, "error": reason, "versions": versions()}


def plan(job: Job) -> Solution:
    """The solution of a planning job."""
    if isinstance(job.scenario, str):
        problem, x0, arguments = _user_problem(job.scenario, job.folder)
    else:
        problem, parameters = shared_problem(job.scenario, "plan")
        x0, arguments = (
            job.scenario.start,
            {"controls": job.scenario.rest, "parameters": parameters},
        )
    return job.solver().solve(problem, x0, **arguments, seed=job.seed)


def _run_plan(job: Job) -> dict[str, Any]:
    entry = judged(job.method, plan(job), job.solver().constraint_tolerance)
    return {
        **{name: getattr(entry, name) for name in ("success", "cost", "violation", "iterations")},
        "status": entry.solution.status,
        "message": entry.solution.message,
        "seconds": entry.solve_seconds,
        "compile_seconds": entry.compile_seconds,
        "cost_history": entry.solution.cost_history,
    }


def _run_mpc(job: Job) -> dict[str, Any]:
    assert isinstance(job.scenario, Scenario)
    solver, margin = controller(job)
    outcome = run_closed_loop(job.scenario, solver, margin, job.seed)
    return outcome.summary() | {"step_seconds": outcome.simulation.seconds.round(7)}


def controller(job: Job) -> tuple[Solver, float]:
    """The solver of an MPC job, and its option `margin`."""
    options = dict(job.options)
    margin = options.pop("margin", 0.0)
    return Job(job.task, job.scenario, job.method, options, job.seed, job.folder).solver(), margin


@cache
def _user_problem(reference: str, folder: str) -> tuple[Problem, Any, dict[str, Any]]:
    built = resolve(reference, folder)()
    if not (isinstance(built, tuple) and len(built) in (2, 3) and isinstance(built[0], Problem)):
        raise ModelError(
            f"{reference} must return (problem, x0), or those and a dict of arguments for solve"
        )
    return built[0], built[1], dict(*built[2:])


def _content(job: Job) -> str:
    if isinstance(job.scenario, Scenario):
        return _text(vars(job.scenario))
    problem, x0, arguments = _user_problem(job.scenario, job.folder)
    graph = graph_of(problem)
    values, stages = graph.values(arguments.get("parameters")), (graph.running, graph.terminal)
    rows = [row for stage in stages for row in stage.rows]
    outputs = ca.vertcat(graph.step, *(stage.cost for stage in stages), *(r.residual for r in rows))
    tape = Tape.record([graph.x, graph.u, graph.fixed, graph.staged], [outputs])
    numbers = values, graph.start(x0, values), graph.state_bounds, graph.control_bounds
    guess = [arguments.get(name) for name in ("controls", "states")]
    kinds = len(graph.running.rows), [(row.equality, row.skips_start) for row in rows]
    code = graph.step_function and _source(resolve(job.scenario, job.folder))
    return fingerprint(tape.nodes, tape.outputs, kinds, _text([numbers, guess]), code)


def _text(value: Any) -> str:
    """All of `value`, where `str` would abbreviate arrays."""
    if isinstance(value, Solution):
        value = value.controls
    if isinstance(value, Mapping):
        value = [(str(key), entry) for key, entry in value.items()]
    if isinstance(value, list | tuple):
        return str([_text(entry) for entry in value])
    return str(np.asarray(value).tolist())


def _source(function: Any) -> str:
    return inspect.getsource(sys.modules[function.__module__])
