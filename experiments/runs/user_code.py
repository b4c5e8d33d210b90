"""A user's own problems and solvers, which a study names as "module:function"."""

import re
import sys
from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from svddp.codegen.builds.cache import fingerprint
from svddp.experiments.runs import user_modules
from svddp.model import ModelError, Problem
from svddp.model.expressions.tape import Tape
from svddp.model.problem import graph_of
from svddp.model.support.checks import one_of, whole_number
from svddp.model.variables import pack
from svddp.solvers import Solution

_ARGUMENTS = {
    "plan": ("controls", "states", "parameters"),
    "mpc": ("steps", "controls", "parameters", "until", "plant", "disturbance"),
}


class UserProblem(NamedTuple):
    """`arguments` are for `solve`, or in MPC for `simulate`, with `controls` as the first guess."""

    problem: Problem
    x0: Any
    arguments: dict[str, Any]


def is_reference(text: str) -> bool:
    """Whether `text` has the form "module:function"."""
    return re.fullmatch(r"[^\W\d][\w.]*:[^\W\d]\w*", text) is not None


def resolve(reference: str, folder: str) -> Any:
    """The function that `reference` names. Its module is looked for in `folder` too."""
    module, _, name = reference.partition(":")
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        return getattr(user_modules.load(module), name)
    except (ImportError, AttributeError) as error:
        raise ModelError(f"{reference} cannot be imported: {error}") from None


def module_source(reference: str, folder: str) -> str:
    """The text of the module that `reference` names, and of the user's modules that it imports."""
    resolve(reference, folder)
    return "\0".join(user_modules.sources(reference.partition(":")[0]))


def build_problem(reference: str, folder: str, task: str) -> UserProblem:
    """What the function `reference` returns, checked for `task`."""
    built = resolve(reference, folder)()
    whole = isinstance(built, tuple) and len(built) in (2, 3) and isinstance(built[0], Problem)
    if not (whole and all(isinstance(extra, Mapping) for extra in built[2:])):
        raise ModelError(f"{reference} must return (problem, x0), or those and a dict of arguments")
    arguments = dict(*built[2:])
    for name in arguments:
        one_of(f"{reference}: an argument for the task {task!r}", name, _ARGUMENTS[task])
    if task == "mpc":
        if "steps" not in arguments:
            raise ModelError(f"{reference} must give 'steps' among its arguments for MPC")
        whole_number(f"{reference}: steps", arguments["steps"], 1)
    return UserProblem(built[0], built[1], arguments)


def built_once(reference: str, folder: str, task: str, content: str) -> UserProblem:
    """The same, but kept while its code and the study's `problem_content` stay the same."""
    return _kept(reference, folder, task, (content, resolve(reference, folder)))


# A worker gets a study's runs scenario by scenario, and need not keep them all.
@lru_cache(maxsize=16)
def _kept(reference: str, folder: str, task: str, edition: Hashable) -> UserProblem:
    return build_problem(reference, folder, task)


def problem_content(reference: str, folder: str, task: str) -> str:
    """A text that changes with the problem's graph, its numbers and any code that it runs."""
    problem, x0, arguments = build_problem(reference, folder, task)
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
