"""Texts that change whenever a problem does, so that no stale result is used for it."""

from collections.abc import Mapping

import casadi as ca
import numpy as np

from svddp.codegen.builds.cache import fingerprint
from svddp.experiments.runs.user_code import UserProblem, build_problem, module_source
from svddp.model.expressions.tape import Tape
from svddp.model.graph import Graph
from svddp.model.problem import graph_of
from svddp.model.variables import pack
from svddp.solvers import Solution


def problem_content(reference: str, folder: str, task: str) -> str:
    """A text that changes with the problem's graph, its numbers and any code that it runs."""
    built = build_problem(reference, folder, task)
    graph = graph_of(built.problem)
    rows = [*graph.running.rows, *graph.terminal.rows]
    residuals = [row.residual for row in rows]
    outputs = ca.vertcat(graph.step, graph.running.cost, graph.terminal.cost, *residuals)
    tape = Tape.record([graph.x, graph.u, graph.fixed, graph.staged], [outputs])
    kinds = len(graph.running.rows), [(row.equality, row.skips_start) for row in rows]
    runs_code = any(map(callable, [graph.step_function, *built.arguments.values()]))
    code = module_source(reference, folder) if runs_code else False
    return fingerprint(tape.nodes, tape.outputs, kinds, _numbers(built, graph), code)


def _numbers(built: UserProblem, graph: Graph) -> str:
    parameters = built.arguments.get("parameters")
    defaults = [parameter.default for parameter in graph.parameters]
    values = defaults if callable(parameters) else graph.values(parameters)
    start = pack("x0", built.x0, graph.states)
    of_problem = graph.horizon, values, start, graph.state_bounds, graph.control_bounds
    of_run = [built.arguments.get(name) for name in ("controls", "states", "steps")]
    return unabridged([of_problem, of_run])


def unabridged(value: object) -> str:
    """All of `value`, where `str` would abbreviate arrays."""
    if isinstance(value, Solution):
        value = value.controls
    if isinstance(value, Mapping):
        value = [(str(key), entry) for key, entry in value.items()]
    if isinstance(value, list | tuple):
        return str([unabridged(entry) for entry in value])
    return str(np.asarray(value).tolist())
