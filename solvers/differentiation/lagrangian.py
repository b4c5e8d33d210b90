"""From the adjoint to the gradient with respect to the start and the parameters.

Let F(w, p) = 0 be the optimality conditions, with the multipliers among w, and d the adjoint: the
step of w if the cost gained a loss's gradient as a linear term. That loss then changes with p as
d' F(w, p) does, which is the Lagrangian's derivative along d. The cost changes as the Lagrangian.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from svddp.codegen.routines.kernels import Kernels
from svddp.model.graph import Graph, Values
from svddp.model.relations import Row
from svddp.model.support.checks import Array
from svddp.model.variables import column
from svddp.solvers.differentiation.kkt import Point
from svddp.solvers.sweeps.newton import Groups


class Gradient(NamedTuple):
    """With respect to `x` at step 0, and to the graph's `Values`."""

    start: Array
    values: Values


class Lagrangian:
    """Its derivatives are built once, and evaluated by CasADi."""

    def __init__(self, kernels: Kernels) -> None:
        graph = kernels.graph
        self._kernels, parameters = kernels, ca.vertcat(graph.fixed, graph.staged)
        z = ca.vertcat(graph.x, graph.u)
        given, along = _stage(graph, z, graph.running.cost, kernels.running.rows, graph.step)
        self._running = _gradient(given, along, parameters).map(graph.horizon)
        self._first = _gradient(given, along, graph.x)
        given, along = _stage(
            graph, graph.x, graph.terminal.cost, kernels.terminal.rows, ca.SX(0, 1)
        )
        self._terminal = _gradient(given, along, parameters)
        self._lengths = _gradient(parameters, graph.dt, parameters).map(graph.horizon)

    def gradient(self, values: Values, point: Point, adjoint: Point, of_cost: float) -> Gradient:
        """`of_cost` is the loss's derivative with respect to the optimal cost."""
        steps, count = len(point.controls), len(values.fixed)
        parameters = np.hstack([np.broadcast_to(values.fixed, (steps + 1, count)), values.staged])
        (running, terminal), (running_step, terminal_step) = map(self._by_stage, (point, adjoint))
        running = np.hstack([parameters[:-1], np.full((steps, 1), of_cost), running, running_step])
        terminal = np.concatenate([parameters[-1], [of_cost], terminal, terminal_step])
        by_step = np.vstack([_call(self._running, running), _call(self._terminal, terminal)])
        # A step's length moves the time of every later step.
        later = np.cumsum(by_step[:0:-1, count])[::-1]
        if later.any():
            by_step[:-1] += later[:, None] * _call(self._lengths, parameters[:-1])
        return Gradient(
            start=_call(self._first, running[0])[0],
            values=Values(fixed=by_step[:, :count].sum(0), staged=by_step[:, count:]),
        )

    def _by_stage(self, point: Point) -> tuple[Array, Array]:
        groups = Groups.of_entries(self._kernels, point.multipliers)
        running = np.hstack([point.states[:-1], point.controls, groups.running, groups.gaps])
        return running, np.concatenate([point.states[-1], groups.terminal])


def _stage(
    graph: Graph, z: ca.SX, cost: ca.SX, rows: list[Row], step: ca.SX
) -> tuple[ca.SX, ca.SX]:
    """All that a stage is given, and its part of the loss's change."""
    constraints = column([*(row.residual for row in rows), step])
    multipliers, of_cost = ca.SX.sym("y", constraints.numel()), ca.SX.sym("weight")
    point = ca.vertcat(z, multipliers)
    adjoint = ca.SX.sym("adjoint", point.numel())
    lagrangian = cost + ca.dot(multipliers, constraints)
    along = of_cost * lagrangian + ca.jtimes(lagrangian, point, adjoint)
    return ca.vertcat(graph.fixed, graph.staged, of_cost, point, adjoint), along


def _gradient(given: ca.SX, scalar: ca.SX, wanted: ca.SX) -> ca.Function:
    return ca.Function("gradient", [given], [ca.densify(ca.gradient(scalar, wanted))])


def _call(function: ca.Function, rows: Array) -> Array:
    """A row of results for each row given. CasADi's own conversions would take longer than this."""
    given, results = np.ascontiguousarray(rows), np.empty(function.size_out(0)[::-1])
    buffer, evaluate = function.buffer()
    buffer.set_arg(0, given.data)
    buffer.set_res(0, results.data)
    evaluate()
    return results
