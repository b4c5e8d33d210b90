"""IPOPT and Fatrop on the very same problem, as baselines."""

import os
import threading
import time
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from svddp.model.graph import Graph, Values
from svddp.model.problem import Problem, graph_of
from svddp.model.support.checks import Array, positive_number, whole_number
from svddp.model.support.errors import ModelError
from svddp.model.trajectories.completion import completed, rollout, whole_states
from svddp.solvers.baselines import endings
from svddp.solvers.baselines.fatrop_worker import Worker
from svddp.solvers.baselines.nlp import Transcription
from svddp.solvers.differentiation.jax_function import DifferentiableSolve, Optimum
from svddp.solvers.interface.base import MAX_MODES, Planner, Request, Solver
from svddp.solvers.interface.guess import GivenPath, Guess, shifted
from svddp.solvers.results.evaluation import evaluate
from svddp.solvers.results.multipliers import Multipliers
from svddp.solvers.results.report import Found, ranking
from svddp.solvers.results.solution import Status

# A CasADi solver keeps the statistics of its last call only, and IPOPT's linear solver has global
# state. So threads take turns.
_ipopt_lock = threading.Lock()


def _renew_lock() -> None:
    """A forked child lacks the thread that may hold it."""
    global _ipopt_lock
    _ipopt_lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


class _Answer(NamedTuple):
    """What one call of the solver gave. `outputs` are those of `nlpsol`, by name."""

    outputs: Mapping[str, Array]
    ending: endings.Ending
    cost_history: Array
    note: str = ""


class _Mode(NamedTuple):
    """An answer as a trajectory, judged by our own evaluation."""

    states: Array
    controls: Array
    cost: float
    violation: float
    multipliers: Multipliers | None
    answer: _Answer


@dataclass(frozen=True, kw_only=True)
class _InteriorPoint(Solver):
    _runs_in_threads = False
    starts: int = 1
    spread: float = 0.5
    max_iterations: int = 3000
    max_seconds: float = 120.0
    tolerance: float = 1e-8
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("starts", self.starts, 1, MAX_MODES)
        whole_number("max_iterations", self.max_iterations, 0)
        positive_number("spread", self.spread, or_zero=True)
        positive_number("max_seconds", self.max_seconds)
        positive_number("tolerance", self.tolerance)
        object.__setattr__(self, "options", dict(self.options))

    @abstractmethod
    def _create(self, transcription: Transcription) -> Any:
        """What `_run` calls."""

    @abstractmethod
    def _run(self, solver: Any, arguments: dict) -> _Answer:
        """Solve once."""

    def _reserved(self, solver: Any) -> AbstractContextManager[float]:
        """Surrounds each `_run`, and gives the seconds that it took to get `solver` ready."""
        return nullcontext(0.0)

    def _casadi_options(self) -> dict[str, Any]:
        """Options of `nlpsol` itself, for a subclass that compiles its functions."""
        return {}

    def _built(self, graph: Graph) -> tuple[Transcription, Any]:
        transcription = graph.derived("transcription", lambda: Transcription(graph))
        key = type(self), self.max_iterations, self.max_seconds, self.tolerance, repr(self.options)
        return transcription, graph.derived(key, lambda: self._create(transcription))

    def to_jax(
        self, problem: Problem, *, controls: GivenPath = None, states: GivenPath = None
    ) -> Callable[..., Optimum]:
        return DifferentiableSolve(self, graph_of(problem), "auto", controls, states)

    def _planner(self, graph: Graph) -> Planner:
        return _Resolver(self, graph)

    def _find(self, request: Request) -> tuple[Found, str, float]:
        began = time.perf_counter()
        transcription, solver = self._built(request.graph)
        compiling = time.perf_counter() - began
        modes = []
        for guess in self._guesses(request):
            arguments = transcription.arguments(request.values, request.start, *guess)
            with self._reserved(solver) as starting:
                answer = self._run(solver, arguments)
            compiling += starting
            modes.append(_mode(request, transcription, answer, self.constraint_tolerance))
        return self._found(modes), "casadi", compiling

    def _found(self, modes: list[_Mode]) -> Found:
        cost = np.array([mode.cost for mode in modes])
        violation = np.array([mode.violation for mode in modes])
        best = modes[ranking(cost, violation, self.constraint_tolerance)[0]]
        ending = best.answer.ending
        if best.violation > self.constraint_tolerance:
            ending = ending.if_violated or ending
        note = best.answer.note
        if not ending.estimates and not np.isfinite(best.cost + best.violation):
            # `report` will speak of the NaN instead, which must not hide why the solver broke off.
            note = f"{ending.message} {note}".strip()
        return Found(
            states=np.array([mode.states for mode in modes]),
            controls=np.array([mode.controls for mode in modes]),
            gains=None,
            cost=cost,
            violation=violation,
            status=ending.status,
            cost_history=best.answer.cost_history,
            note=note,
            message=ending.message,
            multipliers=[mode.multipliers for mode in modes],
        )

    def _guesses(self, request: Request) -> Iterator[tuple[Array, Array]]:
        """The user's guess, then smooth random changes of its controls."""
        graph = request.graph
        guess = request.guess.for_rollout()
        lower, upper = graph.control_bounds
        size = np.maximum(np.abs(guess.controls).max(0), 1)
        scale = np.where(np.isfinite(upper - lower), (upper - lower) / 2, size)
        random = np.random.default_rng(request.seed)
        steps = np.linspace(0, 5, graph.horizon)
        for attempt in range(self.starts):
            controls = guess.controls
            if attempt:
                knots = random.normal(size=(len(scale), 6))
                noise = np.column_stack([np.interp(steps, np.arange(6), k) for k in knots])
                controls = np.clip(controls + self.spread * scale * noise, lower, upper)
                controls = completed(graph, request.values, request.start, controls, None)
            yield _first_states(request, controls, None if attempt else guess.states), controls


def _first_states(request: Request, controls: Array, guessed: Array | None) -> Array:
    """The `guessed` states, and the controls' rollout for the others if that is finite."""
    graph, values, start = request.graph, request.values, request.start
    states = rollout(graph, values, start, controls)[0]
    if not np.isfinite(states).all():
        states = np.tile(start, (graph.horizon + 1, 1))
    if guessed is not None:
        np.copyto(states[1:, : guessed.shape[1]], guessed[1:], where=~np.isnan(guessed[1:]))
    return states if graph.hidden.is_empty else whole_states(graph, values, start, controls, states)


def _mode(
    request: Request, transcription: Transcription, answer: _Answer, tolerance: float
) -> _Mode:
    graph, values, outputs = request.graph, request.values, answer.outputs
    states, controls = transcription.trajectory(outputs["x"])
    controls = np.clip(controls, *graph.control_bounds)
    states[0] = request.start
    cost, violation = evaluate(graph, values, states, controls)
    status = answer.ending.status
    # Short of convergence the states need not be those that the controls give. A feasible stall
    # keeps its own, as unstable dynamics would blow rounding up into a violation.
    if status is not Status.CONVERGED and not (status is Status.STALLED and violation <= tolerance):
        simulated, solved = rollout(graph, values, request.start, controls)
        if np.isfinite(simulated).all():
            states, controls = simulated, solved
            cost, violation = evaluate(graph, values, states, controls)
    multipliers = None
    if answer.ending.estimates:
        multipliers = transcription.multipliers(outputs["lam_g"], outputs["lam_x"])
    return _Mode(
        states=states,
        controls=controls,
        cost=cost,
        violation=violation,
        multipliers=multipliers,
        answer=answer,
    )


class _Memory(NamedTuple):
    """The plan to start from, the last seed that was used, and the last solve's modes."""

    plan: Guess
    seed: int
    found: Found | None = None


class _Resolver:
    """MPC by a whole solve at each step, from the last plan. See `Planner`."""

    backend = "casadi"

    def __init__(self, solver: _InteriorPoint, graph: Graph) -> None:
        self._solver, self._graph = solver, graph
        solver._built(graph)

    def begin(self, request: Request) -> _Memory:
        return _Memory(plan=request.guess.for_rollout(), seed=request.seed)

    def advance(
        self, memory: _Memory, values: Values, start: Array, shift: int
    ) -> tuple[_Memory, Array | None]:
        controls, states = memory.plan.controls, memory.plan.states
        guess = Guess(
            controls=shifted(controls, shift),
            states=None if states is None else shifted(states, shift),
        )
        request = Request(
            graph=self._graph, values=values, start=start, guess=guess, seed=memory.seed + 1
        )
        found = self._solver._find(request)[0]
        tolerance = self._solver.constraint_tolerance
        best = ranking(found.cost, found.violation, tolerance)[0]
        good = found.violation[best] <= tolerance and np.isfinite(found.cost[best])
        # A solver that had to be stopped hands back its guess, and no cost of its own.
        good &= np.isfinite(found.cost_history[-1])
        plan = Guess(controls=found.controls[best], states=found.states[best])
        memory = _Memory(plan=plan, seed=request.seed, found=found)
        return memory, plan.controls[0] if good else None

    def violation(self, memory: _Memory, values: Values) -> float:
        assert memory.found is not None
        return float(np.nanmin(memory.found.violation))

    def found(self, memory: _Memory, values: Values) -> Found:
        assert memory.found is not None
        return memory.found


def _nlpsol(plugin: str, transcription: Transcription, options: dict[str, Any]) -> ca.Function:
    quiet = {"print_time": False, "show_eval_warnings": False, "error_on_fail": False}
    try:
        return ca.nlpsol(
            plugin, plugin, transcription.program, quiet | {"calc_lam_p": False} | options
        )
    except RuntimeError as error:
        cause = endings.cause_of(str(error))
        raise ModelError(
            f"{plugin} refused its options: {cause}. It was given {options[plugin]}"
        ) from None


@dataclass(frozen=True, kw_only=True)
class Ipopt(_InteriorPoint):
    """IPOPT by multiple shooting, with exact Hessians, an expanded graph and real bounds.

    Attributes:
        starts: How many first guesses to solve from: yours, then random ones. Each gives a mode.
        spread: The size of the random changes, in halves of each control's range.
        max_iterations: The limit for each start.
        max_seconds: The limit for each start.
        tolerance: The solver's own `tol`.
        options: More options, by the solver's own names.
    """

    def _create(self, transcription: Transcription) -> ca.Function:
        options = {
            "print_level": 0,
            "sb": "yes",
            "max_iter": self.max_iterations,
            "max_wall_time": self.max_seconds,
            "tol": self.tolerance,
            # By default IPOPT widens each bound by 1e-8 of its size, too much in millimetres.
            "bound_relax_factor": 0.0,
        }
        return _nlpsol(
            "ipopt", transcription, self._casadi_options() | {"ipopt": options | dict(self.options)}
        )

    def _run(self, solver: ca.Function, arguments: dict) -> _Answer:
        with _ipopt_lock:
            result = solver(**arguments)
            statistics = solver.stats()
        said = statistics["return_status"]
        if said == "NonIpopt_Exception_Thrown":
            raise KeyboardInterrupt
        history = statistics.get("iterations", {}).get("obj") or [float(result["f"])]
        return _Answer(
            outputs={name: result[name].full() for name in ("x", "lam_g", "lam_x")},
            ending=endings.ipopt_ending(said, self.options),
            cost_history=np.array(history),
            note=f"IPOPT said {said}.",
        )


@dataclass(frozen=True, kw_only=True)
class Fatrop(_InteriorPoint):
    """Fatrop, the structure-exploiting solver inside CasADi, with the options of `Ipopt`.

    It runs in a child process, which is stopped after `max_seconds`.
    """

    max_iterations: int = 1000
    max_seconds: float = 20.0

    def _create(self, transcription: Transcription) -> Worker:
        options = {"print_level": 0, "max_iter": self.max_iterations, "tol": self.tolerance}
        structure = {"structure_detection": "manual", "equality": transcription.equality}
        chosen = structure | transcription.sizes | {"fatrop": options | dict(self.options)}
        return Worker(_nlpsol("fatrop", transcription, self._casadi_options() | chosen))

    def _reserved(self, solver: Worker) -> AbstractContextManager[float]:
        return solver.reserved()

    def _run(self, solver: Worker, arguments: dict) -> _Answer:
        try:
            outputs, statistics = solver.call(arguments, self.max_seconds)
        except TimeoutError:
            return _unanswered(arguments, endings.fatrop_timeout(self.max_seconds))
        except ChildProcessError as error:
            return _unanswered(arguments, endings.fatrop_error(str(error), self.options))
        said = endings.fatrop_said(statistics, self.options.get("max_iter", self.max_iterations))
        return _Answer(
            outputs=outputs,
            ending=endings.fatrop_ending(said, self.options),
            # Fatrop keeps no history of its costs.
            cost_history=np.append(np.full(statistics["iter_count"], np.nan), outputs["f"]),
            note=f"Fatrop said {said}.",
        )


def _unanswered(arguments: dict, ending: endings.Ending) -> _Answer:
    """The guess, with no cost of the solver's own."""
    return _Answer(outputs={"x": arguments["x0"]}, ending=ending, cost_history=np.full(1, np.nan))
