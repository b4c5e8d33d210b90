"""A user's own problems and solvers, named as "module:function" or "file.py:function"."""

import inspect
import re
import traceback
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

from svddp.experiments.runs import user_modules
from svddp.experiments.runs.user_files import module_name
from svddp.model import ModelError, Problem
from svddp.model.problem import graph_of
from svddp.model.support.aliases import Expression, NamedNumbers
from svddp.model.support.checks import Array, one_of, whole_number
from svddp.model.support.errors import suggest
from svddp.model.variables import pack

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
    x0: NamedNumbers
    arguments: dict[str, Any]
    name: str = ""
    points: Expression | None = None


def is_reference(text: str) -> bool:
    """Whether `text` has the form "module:function" or "file.py:function"."""
    return _REFERENCE.fullmatch(text) is not None


def resolve(reference: str, folder: str) -> Callable[..., object]:
    """The function that `reference` names. Its module or file is looked for in `folder` too."""
    source, _, name = reference.rpartition(":")
    with _in_users_code(f"{reference} cannot be imported"):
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
    with _in_users_code(reference):
        built = function()
    problem, x0, given = _unpacked(reference, built)
    if steps is not None:
        given["steps"] = steps
    for name in given:
        one_of(f"{reference}: an argument", name, _KEYS)
    with _in_users_code(reference):
        start = pack("x0", x0, graph_of(problem).states)
        arguments = _arguments_for(task, given, start)
    return UserProblem(
        problem=problem, x0=x0, arguments=arguments, name=reference, points=given.get("points")
    )


def _unpacked(reference: str, built: object) -> tuple[Problem, NamedNumbers, dict[str, Any]]:
    match built:
        case tuple((Problem() as problem, x0)):
            return problem, x0, {}
        case tuple((Problem() as problem, x0, Mapping() as arguments)):
            return problem, x0, dict(arguments)
    raise ModelError(f"{reference} must return (problem, x0), or those and a dict of arguments")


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
def _in_users_code(what: str) -> Iterator[None]:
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
    """`build_problem`, but kept while its code and the study's `problem_content` stay the same."""
    return _kept(reference, folder, task, (content, resolve(reference, folder)))


# A worker gets a study's runs scenario by scenario, and need not keep them all.
@lru_cache(maxsize=16)
def _kept(reference: str, folder: str, task: str, edition: Hashable) -> UserProblem:
    """`edition` is only a part of the cache's key."""
    return build_problem(reference, folder, task)
