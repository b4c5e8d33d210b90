"""Many solves of one problem, on all cores."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from svddp.model.problem import Problem, graph_of
from svddp.model.support.aliases import NamedNumbers, ParameterValues
from svddp.model.support.errors import ModelError
from svddp.model.variables import by_name
from svddp.solvers.interface.base import Solver
from svddp.solvers.interface.guess import GivenPath
from svddp.solvers.results.solution import Solution


def solve_batch(
    solver: Solver,
    problem: Problem,
    x0: NamedNumbers | Sequence[NamedNumbers],
    *,
    controls: GivenPath | Sequence[GivenPath] = None,
    states: GivenPath | Sequence[GivenPath] = None,
    parameters: ParameterValues | Sequence[ParameterValues] | None = None,
    seed: int | Sequence[int] = 0,
) -> list[Solution]:
    """Solve `problem` many times with one compile. Each result is what `solve` would give.

    Args:
        x0: One start, or one for each solve: an array of shape (B, nx) or a list.
        controls: One first guess, or an array of shape (B, T, nu) or a list of solutions.
        states: One first guess as states or waypoints, or one for each solve.
        parameters: One dict, or a list of them. In one dict, a value with an extra first axis
            holds one value for each solve.
        seed: One seed, or a list.
    """
    shared: dict[str, Any] = {
        "x0": x0,
        "controls": controls,
        "states": states,
        "parameters": parameters,
        "seed": seed,
    }
    batches = _batches(problem, **shared)

    def prepare(i: int) -> Callable[[], Solution]:
        own = {name: batch[i] for name, batch in batches.items()}
        try:
            return solver._prepare(problem, **shared | own)
        except ModelError as error:
            raise ModelError(f"solve {i} of the batch: {error}") from None

    # Every input is checked before any work is done.
    return _run(solver, [prepare(i) for i in range(_common_length(batches))])


def _batches(
    problem: Problem, x0: Any, controls: Any, states: Any, parameters: Any, seed: Any
) -> dict[str, Sequence[Any]]:
    """Those of the arguments that hold one value for each solve."""
    nx = len(graph_of(problem).state_names)
    batches = {
        "x0": x0 if _is_batch(x0, 1) or _is_column(x0, nx) else None,
        "controls": controls if _is_batch(controls, 2) else None,
        "states": states if _is_batch(states, 2) else None,
        "parameters": _parameter_batch(problem, parameters),
        "seed": seed if _is_batch(seed, 0) else None,
    }
    return {name: batch for name, batch in batches.items() if batch is not None}


def _common_length(batches: Mapping[str, Sequence[Any]]) -> int:
    sizes = {name: len(batch) for name, batch in batches.items()}
    if len(set(sizes.values())) > 1:
        listed = ", ".join(f"{size} of {name}" for name, size in sizes.items())
        raise ModelError(f"the batches differ in length: {listed}")
    return max(sizes.values(), default=1)


def _run(solver: Solver, jobs: Sequence[Callable[[], Solution]]) -> list[Solution]:
    """The first solve runs alone, and compiles for the rest."""
    solutions = [job() for job in jobs[:1]]
    if not solver._runs_in_threads:
        return solutions + [job() for job in jobs[1:]]
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        return solutions + list(pool.map(lambda job: job(), jobs[1:]))
    finally:
        pool.shutdown(cancel_futures=True)


def _is_batch(value: Any, axes: int) -> bool:
    """Whether `value` has more than `axes` axes, or lists dicts or solutions."""
    if isinstance(value, range):
        return True
    if isinstance(value, list | tuple):
        first = value[0] if value else {}
        return isinstance(first, Mapping | Solution) or axes == 0 or _is_batch(first, axes - 1)
    return bool(getattr(value, "ndim", 0) > axes)


def _is_column(x0: Any, states: int) -> bool:
    return states == 1 and not isinstance(x0, Mapping) and np.ndim(x0) == 1


def _parameter_batch(problem: Problem, parameters: Any) -> Sequence[Any] | None:
    if parameters is None or not isinstance(parameters, Mapping):
        return parameters
    graph, varying = graph_of(problem), {}
    for key, value in parameters.items():
        (name,) = by_name("parameters", {key: value}, graph.parameters)
        parameter = next(p for p in graph.parameters if p.name == name)
        try:
            parameter.pack(value, graph.horizon)
        except ModelError:
            if not _is_batch(value, 0):
                raise
            varying[key] = value
    counts = {len(value) for value in varying.values()}
    if len(counts) > 1:
        raise ModelError(f"the parameters' batches differ in length: {sorted(counts)}")
    if not varying:
        return None
    return [{**parameters, **{k: v[i] for k, v in varying.items()}} for i in range(counts.pop())]
