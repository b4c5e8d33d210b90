"""An optimum and its gradients, on the host and in float64."""

from typing import NamedTuple

import numpy as np

from svddp.model.graph import Graph, Values
from svddp.model.support.checks import Array
from svddp.model.trajectories.completion import settled
from svddp.solvers.backends.selection import sweeps_for
from svddp.solvers.differentiation import kkt
from svddp.solvers.differentiation.kkt import Point, Pull
from svddp.solvers.differentiation.lagrangian import Gradient, Lagrangian
from svddp.solvers.host.programs import program
from svddp.solvers.planning.multipliers import to_entries
from svddp.solvers.primal_dual.problem import structure_of
from svddp.solvers.results.solution import Solution, origin_of


class Plan(NamedTuple):
    """The user's states, controls and cost, or a loss's gradient with respect to them."""

    states: Array
    controls: Array
    cost: float


class Sensitivity:
    """For the optima of one graph."""

    def __init__(self, graph: Graph, backend: str) -> None:
        self._graph, self._sweeps = graph, sweeps_for(graph, backend, second_order=True)
        kernels = self._sweeps.kernels
        self._structure = structure_of(kernels)
        self._lagrangian = graph.derived("Lagrangian", lambda: Lagrangian(kernels))

    def blank_point(self) -> Point:
        kernels, horizon = self._sweeps.kernels, self._graph.horizon
        return Point(
            states=np.zeros((horizon + 1, kernels.nx)),
            controls=np.zeros((horizon, kernels.nu)),
            multipliers=np.zeros(len(self._structure.kinds)),
        )

    def polished(self, solution: Solution) -> tuple[Plan, Point]:
        """A solution that has converged, to the last digits, and the point to differentiate at."""
        graph, kernels, origin = self._graph, self._sweeps.kernels, origin_of(solution)
        point = self.blank_point()._replace(states=origin.states, controls=origin.controls)
        # A problem with no constraints is solved without multipliers.
        if solution._multipliers is not None:
            point = point._replace(multipliers=to_entries(kernels, solution._multipliers.raw))
        values = kernels.data.extend(origin.values)
        point, cost = program(self._sweeps, kkt.polish)(values, self._structure, point)
        states, controls = point.states, np.clip(point.controls, *graph.control_bounds)
        if graph.hidden.choices:
            states = settled(graph, origin.values, states, controls)[0]
        nx, nu = len(graph.state_names), len(graph.control_names)
        return Plan(states=states[:, :nx], controls=controls[:, :nu], cost=float(cost)), point

    def gradient(self, values: Values, point: Point, of_plan: Plan) -> Gradient:
        """Of a loss whose gradient with respect to the plan is `of_plan`."""
        pull, adjoint = self._pull(of_plan), self.blank_point()
        if pull.states.any() or pull.controls.any():
            extended = self._sweeps.kernels.data.extend(values)
            adjoint = program(self._sweeps, kkt.adjoint)(extended, self._structure, point, pull)
        found = self._lagrangian.gradient(values, point, adjoint, of_plan.cost)
        start = found.start + pull.states[0]
        for kept, source in self._graph.hidden.initials.items():
            start[source] += start[kept]
        return found._replace(start=start[: len(self._graph.state_names)])

    def _pull(self, of_plan: Plan) -> Pull:
        states, controls, _ = self.blank_point()
        states[:, : of_plan.states.shape[1]] = of_plan.states
        controls[:, : of_plan.controls.shape[1]] = of_plan.controls
        # A free start is chosen by a hidden control, and `x0` is only its guess.
        for choice in self._graph.hidden.choices:
            controls[0, choice.controls] = states[0, choice.states]
            states[0, choice.states] = 0
        return Pull(states=states, controls=controls)
