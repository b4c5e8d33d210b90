"""A user's own problems and solvers, named as "module:function" or "file.py:function"."""

import inspect
import re
import traceback
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from svddp.codegen.builds.cache import fingerprint
from svddp.experiments.runs import user_modules
from svddp.experiments.runs.user_files import module_name
from svddp.model import ModelError, Problem
from svddp.model.expressions.tape import Tape
from svddp.model.problem import graph_of
from svddp.model.support.checks import Array, one_of, whole_number
from svddp.model.support.errors import suggest
from svddp.model.variables import pack
from svddp.solvers import Solution

_ARGUMENTS = {
    "plan": ("controls", "states", "parameters"),
    "mpc": ("steps", "controls", "parameters", "until", "plant", "disturbance"),
}
_KEYS = tuple(dict.fromkeys([*_ARGUMENTS["plan"], *_ARGUMENTS["mpc"], "points"]))
_REFERENCE = re.compile(r"([^\W\d][\w.]*|.+\.py):[^\W\d]\w*")


class UserProblem(NamedTuple):
    """`arguments` are for `solve`, or in MPC for `simulate`, with `controls` as the first guess.

    `points` are for `animate`.
    """

    problem: Problem
    x0: Any
    arguments: dict[str, Any]
    name: str = ""
    points: Any = None


def is_reference(text: str) -> bool:
    """Whether `text` has the form "module:function" or "file.py:function"."""
    return _REFERENCE.fullmatch(text) is not None


def resolve(reference: str, folder: str) -> Any:
    """The function that `reference` names. Its module or file is looked for in `folder` too."""
    source, _, name = reference.rpartition(":")
    with _blamed(f"{reference} cannot be imported"):
        module = user_modules.load(module_name(source, folder))
    if not hasattr(module, name):
        own = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        cause = f"{source} has no {name!r}; {suggest(name, own)}"
        raise ModelError(f"{reference} cannot be imported: {cause}")
    return getattr(module, name)


def module_source(reference: str, folder: str) -> str:
    """The text of the module that `reference` names, and of the user's modules that it imports."""
    resolve(reference, folder)
    return "\0".join(user_modules.sources(module_name(reference.rpartition(":")[0], folder)))


def build_problem(reference: str, folder: str, task: str, steps: int | None = None) -> UserProblem:
    """What the function `reference` returns, checked for `task`. `steps` replaces its own."""
    function = resolve(reference, folder)
    with _blamed(reference):
        built = function()
    whole = isinstance(built, tuple) and len(built) in (2, 3) and isinstance(built[0], Problem)
    if not (whole and all(isinstance(extra, Mapping) for extra in built[2:])):
        raise ModelError(f"{reference} must return (problem, x0), or those and a dict of arguments")
    given = dict(*built[2:]) | ({} if steps is None else {"steps": steps})
    for name in given:
        one_of(f"{reference}: an argument", name, _KEYS)
    with _blamed(reference):
        start = pack("x0", built[1], graph_of(built[0]).states)
        arguments = _arguments_for(task, given, start)
    return UserProblem(
        problem=built[0],
        x0=built[1],
        arguments=arguments,
        name=reference,
        points=given.get("points"),
    )


def _arguments_for(task: str, given: dict[str, Any], start: Array) -> dict[str, Any]:
    """One function may serve both tasks: its plan is then that of the closed loop's first step."""
    arguments = {name: value for name, value in given.items() if name in _ARGUMENTS[task]}
    if task == "plan":
        if callable(arguments.get("parameters")):
            arguments["parameters"] = arguments["parameters"](0, start)
    elif "states" in given:
        raise ModelError("MPC takes its first guess as 'controls', not as 'states'")
    elif "steps" not in arguments:
        raise ModelError("it must give 'steps' among its arguments for MPC; svddp mpc has --steps")
    else:
        whole_number("steps", arguments["steps"], 1)
    return arguments


@contextmanager
def _blamed(what: str) -> Iterator[None]:
    """Turn an error in a user's code into one of ours, which names the line of theirs."""
    try:
        yield
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if user_modules.is_users_file(frame.filename)]
        place = f" ({theirs[-1].filename}, line {theirs[-1].lineno})" if theirs else ""
        kind = "" if isinstance(error, ModelError | ImportError) else f"{type(error).__name__}: "
        raise ModelError(f"{what}: {kind}{error}{place}") from error


def built_once(reference: str, folder: str, task: str, content: str) -> UserProblem:
    """The same, but kept while its code and the study's `problem_content` stay the same."""
    return _kept(reference, folder, task, (content, resolve(reference, folder)))


# A worker gets a study's runs scenario by scenario, and need not keep them all.
@lru_cache(maxsize=16)
def _kept(reference: str, folder: str, task: str, edition: Hashable) -> UserProblem:
    return build_problem(reference, folder, task)


def problem_content(reference: str, folder: str, task: str) -> str:
    """A text that changes with the problem's graph, its numbers and any code that it runs."""
    problem, x0, arguments, *_ = build_problem(reference, folder, task)
    graph, parameters = graph_of(problem), arguments.get("parameters")
    stages = graph.running, graph.terminal
    rows = [row for stage in stages for row in stage.rows]
    outputs = ca.vertcat(graph.step, *(stage.cost for stage in stages), *(r.residual for r in rows))
    tape = Tape.record([graph.x, graph.u, graph.fixed, graph.staged], [outputs])
    values = (
        [p.default for p in graph.parameters] if callable(parameters) else graph.values(parameters)
    )
    start = pack("x0", x0, graph.states)
    numbers = graph.horizon, values, start, graph.state_bounds, graph.control_bounds
    given = [arguments.get(name) for name in ("controls", "states", "steps")]
    kinds = len(graph.running.rows), [(row.equality, row.skips_start) for row in rows]
    runs_code = any(map(callable, [graph.step_function, *arguments.values()]))
    code = runs_code and module_source(reference, folder)
    return fingerprint(tape.nodes, tape.outputs, kinds, whole_text([numbers, given]), code)


def whole_text(value: Any) -> str:
    """All of `value`, where `str` would abbreviate arrays."""
    if isinstance(value, Solution):
        value = value.controls
    if isinstance(value, Mapping):
        value = [(str(key), entry) for key, entry in value.items()]
    if isinstance(value, list | tuple):
        return str([whole_text(entry) for entry in value])
    return str(np.asarray(value).tolist())
