"""Model predictive control with any solver."""

import math
import os
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from svddp.model.graph import SYMBOLIC_LOCK, Graph, Values
from svddp.model.problem import Problem, graph_of
from svddp.model.support.aliases import NamedNumbers, ParameterValues
from svddp.model.support.checks import Array, positive_number, whole_number
from svddp.model.support.errors import ModelError
from svddp.model.variables import pack
from svddp.solvers.control.ddp_controller import Controller
from svddp.solvers.control.export import export_controller
from svddp.solvers.control.step_report import (
    FallbackWarning,
    InfeasibleWarning,
    StepReport,
    worst_constraint,
)
from svddp.solvers.interface.base import Planner, PlannerMemory, Request, Solver
from svddp.solvers.interface.guess import GivenPath, read_guess
from svddp.solvers.results import diagnosis
from svddp.solvers.results.report import Run, report
from svddp.solvers.results.solution import Solution, origin_of


class _Step(NamedTuple):
    memory: PlannerMemory
    values: Values
    start: Array
    seconds: float
    # None if the step failed.
    violation: float | None


class MPC:
    """A controller that plans again from each measurement, starting from its last plans.

    Args:
        controls: The first guess, as for `solve`.

    Attributes:
        solver: The solver that plans each step.
        problem: The problem of one step.
        time: The time of the next step, which `p.time` starts from.
        fell_back: Whether the last step failed, so that its control came from an older plan.
    """

    _good: _Step | None
    _last: _Step | None
    _plan: Solution | None
    _applied: Array | None
    # The steps taken since the good plan was made.
    _age: int

    def __init__(
        self, solver: Solver, problem: Problem, seed: int = 0, *, controls: GivenPath = None
    ):
        if not isinstance(solver, Solver):
            raise ModelError(f"MPC takes a solver such as SVDDP() first, not {solver!r:.80}")
        self.solver, self.problem, self._guess = solver, problem, controls
        self._seed = whole_number("seed", seed, 0, 2**64 - 1)
        self._graph: Graph | None = None
        self._compiled: Planner | None = None
        self.reset()
        self._current_graph()

    def __getstate__(self) -> dict[str, Any]:
        """The plans and the time. The copy builds its own graph and code."""
        state = vars(self) | {"_graph": None, "_compiled": None, "_plan": None}
        if self._graph is not graph_of(self.problem):
            state |= {"_good": None, "_last": None, "_applied": None, "_age": 0}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._graph = graph_of(self.problem)

    def reset(self, seed: int | None = None) -> None:
        """Forget all plans and the time, as if new. Compiled code is kept."""
        self._seed = self._seed if seed is None else whole_number("seed", seed, 0, 2**64 - 1)
        self.time, self.fell_back = 0.0, False
        self._forget()

    def warm_up(
        self, x: NamedNumbers | None = None, parameters: ParameterValues | None = None
    ) -> None:
        """Compile now, so that no step has to. This changes no later result."""
        graph = self._current_graph()
        values = graph.values(parameters)
        start = graph.start(np.zeros(len(graph.state_names)) if x is None else x, values)
        self._planner.advance(self._begin(graph, values, start), values, start, 0)

    def step(
        self,
        x: NamedNumbers,
        parameters: ParameterValues | None = None,
        *,
        max_seconds: float | None = None,
    ) -> Array:
        """The control to apply at the state `x`, inside its bounds.

        `parameters` replace the problem's defaults for this step only. Bad input raises an error
        and changes nothing. If the constraints cannot hold, the DDP family gives the least
        violating control, with an `InfeasibleWarning`. If planning fails, a `FallbackWarning` says
        why. `max_seconds` is a deadline for the DDP family, in place of the solver's own.
        """
        began = time.perf_counter()
        graph, advance = self._current_graph(), self._advance_by(began, max_seconds)
        values = graph.values(parameters, self.time, follows=self._applied is not None)
        start = graph.start(x, values, self._applied, "the measured state")
        memory = self._good.memory if self._good else self._begin(graph, values, start)
        memory, control = advance(memory, values, start, self._age)
        step = _Step(
            memory=memory,
            values=values,
            start=start,
            seconds=time.perf_counter() - began,
            violation=None if control is None else self._planner.violation(memory, values),
        )
        if control is None:
            control = self._fall_back(graph, step, start)
        else:
            self._warn_if_newly_infeasible(step)
            self._good, self._plan, self._age = step, None, 0
        control = control[: len(graph.control_names)]
        self._last, self.fell_back = step, step.violation is None
        self._applied, self._age = control.copy(), self._age + (self._good is not None)
        self.time = float(values.staged[1, 0])
        return control.copy()

    def feedback(self, x: NamedNumbers, elapsed: float = 0.0) -> Array:
        """The control for the state `x`, measured `elapsed` seconds after the last step.

        That step's control is corrected by the gain, and clipped to its bounds. Nothing is
        planned, and the controller does not change.
        """
        if self._good is None or self._last is None or self._applied is None:
            raise ModelError("feedback needs a plan: call step first")
        graph, plan = self._current_graph(), self.plan
        if plan is None:
            raise ModelError("the problem was edited, so there is no plan: call step first")
        length = self.time - self._last.values.staged[0, 0]
        share = min(positive_number("elapsed", elapsed, or_zero=True) / length, 1)
        t = min(self._age - 1, graph.horizon - 1)
        expected = self._last.start[: len(graph.state_names)]
        expected = expected + share * (plan.states[t + 1] - plan.states[t])
        deviation = pack("the measured state", x, graph.states) - expected
        return _inside_bounds(graph, self._applied + np.nan_to_num(plan.gains[t] @ deviation))

    def export(self, folder: str | os.PathLike[str], *, name: str = "controller") -> None:
        """Write this controller, as it is before its first step, as C that needs no Python.

        The folder gets `controller.h`, `controller.c`, `example.c` and `CMakeLists.txt`. Another
        `name` replaces the word in the files' and functions' names.
        """
        export_controller(self.solver, self._current_graph(), self._guess, folder, name)

    @property
    def report(self) -> StepReport | None:
        """The last step's `StepReport`, or None before the first."""
        step = self._last
        if step is None:
            return None
        violation, constraint, at = step.violation, None, None
        # Only a step that went wrong is worth a whole solution.
        if violation is None or self._is_infeasible(step):
            solution = self._solution(step)
            violation = solution.violation if violation is None else violation
            if not violation <= self.solver.constraint_tolerance:
                constraint, at = worst_constraint(solution)
        return StepReport(
            feasible=step.violation is not None and violation <= self.solver.constraint_tolerance,
            violation=violation,
            constraint=constraint,
            step=at,
            fell_back=step.violation is None,
            seconds=step.seconds,
        )

    @property
    def plan(self) -> Solution | None:
        """The plan that is being followed, with all its modes, or None before there is one."""
        if self._plan is None and self._good is not None:
            self._plan = self._solution(self._good)
        return self._plan

    @property
    def gains(self) -> Array | None:
        """The plan's feedback gains, shape (T, nu, nx)."""
        return self.plan.gains if self.plan else None

    @property
    def _planner(self) -> Planner:
        """A copy of a controller makes it when it is first needed."""
        if self._compiled is None:
            assert self._graph is not None
            self._compiled = self.solver._planner(self._graph)
        return self._compiled

    def _advance_by(self, began: float, max_seconds: float | None) -> Callable[..., Any]:
        planner = self._planner
        if isinstance(planner, Controller):
            given = max_seconds is not None
            seconds = positive_number("max_seconds", max_seconds) if given else planner.max_seconds
            return partial(planner.advance, deadline=began + (seconds or math.inf))
        if max_seconds is not None:
            raise ModelError(
                "only the DDP family with refine=True takes a deadline for one step. Ipopt and "
                "Fatrop have max_seconds of their own, and the other solvers do a fixed amount"
            )
        return planner.advance

    def _is_infeasible(self, step: _Step | None) -> bool:
        violation = step.violation if step else None
        return violation is not None and violation > self.solver.constraint_tolerance

    def _warn_if_newly_infeasible(self, step: _Step) -> None:
        if self._is_infeasible(step) and not self._is_infeasible(self._good):
            plan = self._solution(step)
            with SYMBOLIC_LOCK:
                cause = diagnosis.worst_violation(origin_of(plan), plan.violation)
            _warn(
                f"The MPC plan at time {self.time:.6g} is not feasible: {cause}. mpc.report tells "
                "of the steps that follow.",
                InfeasibleWarning,
            )

    def _forget(self) -> None:
        self._good = self._last = self._plan = self._applied = None
        self._age = 0

    def _current_graph(self) -> Graph:
        graph = graph_of(self.problem)
        if graph is not self._graph:
            _require_receding(graph)
            self._compiled, self._graph = self.solver._planner(graph), graph
            self._forget()
        return graph

    def _begin(self, graph: Graph, values: Values, start: Array) -> PlannerMemory:
        guess = read_guess(graph, values, start, self._guess, None)
        request = Request(
            graph=graph,
            values=values,
            start=start,
            guess=guess,
            seed=self._seed,
            at_rest=self._guess is None,
        )
        return self._planner.begin(request)

    def _solution(self, step: _Step) -> Solution:
        assert self._graph is not None
        found = self._planner.found(step.memory, step.values)
        run = Run(
            solver=type(self.solver).__name__,
            backend=self._planner.backend,
            solve_seconds=step.seconds,
            compile_seconds=0.0,
        )
        return report(self._graph, step.values, found, self.solver.constraint_tolerance, run)

    def _fall_back(self, graph: Graph, failed: _Step, start: Array) -> Array:
        plan, source = self.plan, "the first guess, as there is no good plan yet"
        if plan is None:
            control = read_guess(graph, failed.values, start, self._guess, None).controls[0]
        else:
            t, source = min(self._age, graph.horizon - 1), "the last good plan"
            deviation = start[: len(graph.state_names)] - plan.states[t]
            control = plan.controls[t] + np.nan_to_num(plan.gains[t] @ deviation)
        cause = self._solution(failed).message
        _warn(f"An MPC step failed, so its control comes from {source}. {cause}", FallbackWarning)
        return _inside_bounds(graph, control)


def _warn(message: str, kind: type[Warning]) -> None:
    # Python would remember every different text, and say each only once.
    warnings.warn_explicit(message, kind, "svddp.solvers.MPC.step", 0)


def _inside_bounds(graph: Graph, control: Array) -> Array:
    clipped: Array = np.clip(control, *graph.control_bounds[:, : len(control)])
    return clipped


def _require_receding(graph: Graph) -> None:
    """Refuse what makes sense for one plan, but not for a horizon that moves on."""
    if graph.frees_time:
        raise ModelError("MPC needs a fixed step length, but the problem has free_time")
    if graph.phases:
        raise ModelError(
            f"MPC cannot follow phases, such as {graph.phases[0].name!r}: its horizon moves on, so "
            "the next phase would never begin. Switch terms by p.time or by a per-step parameter"
        )
    for choice in graph.hidden.choices:
        if choice.guess is None:
            raise ModelError(
                f"MPC starts from the measured state, but {choice.name!r} has free_start"
            )
        raise ModelError(
            f"MPC would choose the variable {choice.name!r} anew at each step, though it is a "
            "constant: choose it by one solve, and make it a parameter"
        )
