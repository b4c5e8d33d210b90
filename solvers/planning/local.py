"""Running the interior point on a portfolio, from the host."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from svddp.codegen.routines.kernels import Kernels
from svddp.model.contacts.standing import has_legs
from svddp.model.graph import Values
from svddp.model.support.checks import Array
from svddp.solvers.backends.selection import can_afford_curvature, sweeps_for
from svddp.solvers.host.programs import program
from svddp.solvers.host.time_slices import SliceRunner
from svddp.solvers.interior_point import run
from svddp.solvers.planning import legged
from svddp.solvers.planning.candidates import Candidate
from svddp.solvers.planning.job import Job
from svddp.solvers.planning.multipliers import to_entries, to_multipliers
from svddp.solvers.planning.portfolio import ModeStart, from_guess
from svddp.solvers.primal_dual.problem import Options, Problem, Structure, structure_of
from svddp.solvers.primal_dual.state import LOG_SIZE, Log, Outcome, Start, State, Stopping
from svddp.solvers.results.solution import Status
from svddp.solvers.sweeps.ddp import Sweeps
from svddp.solvers.sweeps.newton import MODES, Iterate

STATUS_OF = {
    Outcome.RUNNING: Status.ITERATION_LIMIT,
    Outcome.CONVERGED: Status.CONVERGED,
    Outcome.INFEASIBLE: Status.INFEASIBLE,
    Outcome.NOT_FINITE: Status.NOT_FINITE,
    Outcome.STALLED: Status.STALLED,
}
_GAUSS_NEWTON_ITERATIONS = 150
# Modes get as long to beat a known optimum as if that had taken this many iterations.
_KNOWN_ITERATIONS = 60.0


class Limits(NamedTuple):
    """When a run ends, other than by converging.

    Attributes:
        known_cost: That of an optimum that is known already, and that the modes have to beat.
        known_from: The iteration from which they have to.
        feasible_by: The iteration from which only modes that were nearly feasible are waited for.
    """

    iterations: int
    known_cost: float = np.inf
    known_from: int = 0
    feasible_by: float = np.inf


class LocalRun(NamedTuple):
    """Attributes:
    starts: Each mode as it was given, or rolled out.
    ends: Each mode as it ended.
    costs: Each mode's cost before each iteration, shape (iterations, N).
    """

    starts: list[Candidate]
    ends: list[Candidate]
    costs: Array

    def history_of(self, plan: Candidate) -> Array:
        """The cost after each iteration of the mode that ended as `plan`, or else of the first."""
        mode = next((i for i, end in enumerate(self.ends) if end.states is plan.states), 0)
        return np.append(self.costs[:, mode], self.ends[mode].cost)[1:]


class InteriorPoint:
    """The interior point on the problem of one solve."""

    def __init__(self, job: Job) -> None:
        self._request, self._sweeps, self._backend = job.request, job.setup.sweeps, job.backend
        self._clock, self._monitor = job.clock, job.monitor
        kernels, settings, request = job.setup.sweeps.kernels, job.setup.settings, job.request
        self._structure = structure_of(kernels)
        options = Options(
            tolerance=settings.tolerance,
            constraint_tolerance=settings.constraint_tolerance,
            far_start=legged.FAR_START if has_legs(request.graph) else None,
        )
        self._inputs = kernels.data.extend(request.values), self._structure, options

    def compile_jobs(self) -> list[Callable[[], object]]:
        """What is still to be compiled."""
        compiled = program(self._sweeps, _advance)
        if compiled.is_ready:
            return []
        state = self._first_state(from_guess(self._request, descended=None), Limits(iterations=0))
        return [partial(compiled.prepare, self._inputs, state, 0)]

    def solve(self, mode_starts: Sequence[ModeStart], limits: Limits) -> LocalRun:
        """Run until the best mode has converged.

        A large model gets its second derivatives only when Gauss-Newton has proved too slow.
        """
        first = self._first_state(mode_starts, limits)
        graph, max_iterations = self._request.graph, limits.iterations
        has_no_choice = self._sweeps.curvature or not can_afford_curvature(self._sweeps.kernels)
        if has_no_choice or max_iterations <= _GAUSS_NEWTON_ITERATIONS:
            return self._run(first, max_iterations)
        tried = self._run(first, _GAUSS_NEWTON_ITERATIONS)
        is_over = (
            len(tried.costs) < _GAUSS_NEWTON_ITERATIONS
            and min(limits.known_cost, limits.feasible_by) < np.inf
        )
        if is_over or any(end.converged for end in tried.ends) or self._clock.seconds_left <= 0:
            return tried
        with self._clock.compiling():
            self._sweeps = sweeps_for(graph, self._backend, second_order=True)
        exact = self._run(first, max_iterations - len(tried.costs))
        return exact._replace(costs=np.concatenate([tried.costs, exact.costs]))

    def _run(self, state: State, max_iterations: int) -> LocalRun:
        runner = SliceRunner(program(self._sweeps, _advance), self._sweeps, MODES, self._clock)
        starts, logs = None, []
        while True:
            done = int(state.iterations)
            most = min(done + LOG_SIZE, max_iterations)
            state, report = runner.run_slice(self._inputs, state, done=done, most=most)
            starts = starts or report.before
            logs.append(state.log[np.arange(done, state.iterations) % LOG_SIZE])
            self._write_log(state, logs[-1])
            if report.is_over or state.iterations >= max_iterations or runner.out_of_time:
                break
            self._monitor.show("refining", int(state.iterations), max_iterations)
        return LocalRun(
            starts=[_candidate(starts, state, mode) for mode in range(MODES)],
            ends=[self._end(report.after, state, mode) for mode in range(MODES)],
            costs=np.concatenate(logs)[:, Log._fields.index("cost")],
        )

    def _first_state(self, mode_starts: Sequence[ModeStart], limits: Limits) -> State:
        kernels = self._sweeps.kernels
        return run.first_state(
            kernels,
            _first_iterate(kernels, mode_starts),
            _start(kernels, mode_starts),
            _stopping(mode_starts, limits),
        )

    def _end(self, plans: run.Plans, state: State, mode: int) -> Candidate:
        ended = _candidate(plans, state, mode)._replace(
            status=STATUS_OF[Outcome(state.outcome[mode])]
        )
        # Those of the restoration phase belong to another problem.
        if state.restoration.active[mode] or not state.iterations:
            return ended
        entries = state.iterate.multipliers[:, mode]
        return ended._replace(multipliers=partial(to_multipliers, self._sweeps.kernels, entries))

    def _write_log(self, state: State, lines: Array) -> None:
        """Of the mode that leads after these iterations."""
        if not self._monitor.logs:
            return
        # Modes that have converged come first, and then those that are nearest to it.
        nearness = np.where(state.running, state.barrier, np.inf)
        nearness[state.outcome == Outcome.CONVERGED] = 0
        mode = int(np.lexsort((state.stopping.cost, nearness))[0])
        for line in (Log(*numbers) for numbers in lines[..., mode]):
            phase = "restoring" if line.restoring else "refining"
            self._monitor.log_iteration(
                phase, mode, line.cost, line.violation, line.barrier, line.step_size
            )


def _first_iterate(kernels: Kernels, modes: Sequence[ModeStart]) -> Iterate:
    entries = len(structure_of(kernels).kinds)
    multipliers = np.zeros((entries, MODES))
    for lane, mode in enumerate(modes):
        if mode.multipliers is not None:
            multipliers[:, lane] = to_entries(kernels, mode.multipliers)
    return Iterate(
        states=np.stack([mode.states for mode in modes], axis=-1),
        controls=np.stack([mode.controls for mode in modes], axis=-1),
        slacks=np.zeros((entries, MODES)),
        multipliers=multipliers,
    )


def _start(kernels: Kernels, modes: Sequence[ModeStart]) -> Start:
    anchored = np.zeros((kernels.nx + kernels.nu, MODES), bool)
    for lane, mode in enumerate(modes):
        if mode.anchored:
            anchored[list(mode.anchored), lane] = True
    push = np.array([mode.push for mode in modes])
    everywhere = np.ones(MODES, bool)
    return Start(
        barrier=np.array([mode.barrier for mode in modes]),
        first_push=push,
        push=push,
        rolls_out=np.array([mode.rolls_out for mode in modes]),
        anchored=anchored,
        holds_duration=np.array([mode.holds_duration for mode in modes]),
        single_shooting=np.array([mode.single_shooting for mode in modes]),
        is_warm=np.array([mode.multipliers is not None for mode in modes]),
        restarts=everywhere,
        rescales=everywhere,
        estimates=~everywhere,
    )


def _stopping(modes: Sequence[ModeStart], limits: Limits) -> Stopping:
    return Stopping(
        decides=np.array([mode.decides for mode in modes]),
        cost=np.full(MODES, -np.inf),
        is_feasible=np.zeros(MODES, bool),
        is_wanted=np.array([mode.is_wanted for mode in modes]),
        feasible_cost=np.full(MODES, np.inf),
        first_finish=_KNOWN_ITERATIONS if limits.known_cost < np.inf else np.inf,
        known_from=float(limits.known_from),
        known_cost=float(limits.known_cost),
        feasible_by=float(limits.feasible_by),
    )


def _advance(
    sweeps: Sweeps, inputs: tuple[Values, Structure, Options], state: State, pause: jax.Array
) -> tuple[State, run.Report]:
    return run.advance(Problem(sweeps, *inputs), state, pause)


def _candidate(plans: run.Plans, state: State, mode: int) -> Candidate:
    return Candidate(
        states=plans.states[..., mode],
        controls=plans.controls[..., mode],
        gains=state.gains[..., mode],
        cost=float(plans.cost[mode]),
        violation=float(plans.violation[mode]),
        status=Status.ITERATION_LIMIT,
    )
