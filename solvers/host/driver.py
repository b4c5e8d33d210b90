"""Running relaxed-barrier DDP from the host: a start, exploration, and a fixed barrier."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.model.graph import Values
from svddp.solvers.compiling.compiled import seed_words
from svddp.solvers.engine import fixed_barrier, rounds, schedule
from svddp.solvers.engine.fixed_barrier import Outcome, Progress
from svddp.solvers.engine.settings import AS_STATED, Overrides
from svddp.solvers.engine.state import EngineState, History, Plan, Scales
from svddp.solvers.engine.task import Task
from svddp.solvers.host.batches import blank_batch, plans_of, with_plans
from svddp.solvers.host.programs import Setup, task_inputs, task_program
from svddp.solvers.host.progress import Monitor
from svddp.solvers.host.time_slices import Clock, SliceRunner
from svddp.solvers.interface.guess import Guess
from svddp.solvers.results.report import Found
from svddp.solvers.results.solution import Status
from svddp.solvers.sweeps.array_types import Counts, Reals

_STATUS: dict[int, Status] = {
    Outcome.RUNNING: Status.ITERATION_LIMIT,
    Outcome.CONVERGED: Status.CONVERGED,
    Outcome.ITERATION_LIMIT: Status.ITERATION_LIMIT,
    Outcome.NOT_FINITE: Status.NOT_FINITE,
    Outcome.STALLED: Status.STALLED,
}
# The outcome of a state that has not been started.
_BLANK = -1


class _Result(NamedTuple):
    """The modes with their controls inside the bounds, and each one's largest violation."""

    states: Reals
    controls: Reals
    cost: Reals
    violation: Reals


def history_capacity(iterations: int, is_short: bool) -> int:
    """Generous, so that most changes of the limits compile nothing.

    A run that `is_short` with any likely options gets less, since the history is copied each call.
    """
    return max(256 if is_short else 4096, 1 << iterations.bit_length())


def _advance(
    task: Task,
    first: tuple[Guess, Counts],
    resumed: tuple[EngineState, Progress],
    last_round: jax.Array,
    pause: jax.Array,
    *,
    modes: int,
    capacity: int,
    converges: bool,
) -> tuple[tuple[EngineState, Progress], _Result]:
    """Start from the `first` guess and seed if `resumed` is blank, and go on to about `pause`."""

    def begin() -> tuple[EngineState, Progress]:
        progress = Progress(iterations=0, outcome=int(Outcome.RUNNING))
        return rounds.start(task, *first, modes, capacity), progress

    state, progress = jax.lax.cond(resumed[1].outcome == _BLANK, begin, lambda: resumed)
    if task.exploration is not None:
        state = rounds.explore(task, state, last_round, pause)
    if converges:
        state, progress = fixed_barrier.converge(task, state, progress, pause)
    return (state, progress), _finish(task, state)


def _finish(task: Task, state: EngineState) -> _Result:
    barrier = schedule.level(task, state.scales).barrier
    policy = state.batch.replay(task.bounds)
    rollout, residuals = task.sweeps.rollout(task.values, barrier, policy, residuals=True)
    equality = schedule.per_residual(task, schedule.equalities(task))[:, None]
    violation = jnp.where(equality, jnp.abs(residuals), jnp.maximum(residuals, 0)).max(0, initial=0)
    return _Result(
        states=rollout.states, controls=rollout.controls, cost=rollout.cost, violation=violation
    )


@lru_cache(maxsize=8)
def _blank(
    horizon: int, nx: int, nu: int, rows: int, modes: int, capacity: int
) -> tuple[EngineState, Progress]:
    """A state with the shapes of a real one."""

    def zeros(*shape: int, dtype: type = float) -> np.ndarray:
        return np.zeros(shape, dtype)

    state = EngineState(
        batch=blank_batch(horizon, nx, nu, modes),
        scales=Scales(cost=zeros(), controls=zeros(nu), rows=zeros(rows), narrowing=zeros()),
        history=History(costs=zeros(capacity), iterations=zeros(dtype=int)),
        key=zeros(2, dtype=np.uint32),
        rounds=zeros(dtype=int),
    )
    return state, Progress(iterations=0, outcome=_BLANK)


class Driver:
    """The modes of one solve. With `converges`, the fixed barrier follows the last round."""

    def __init__(
        self,
        setup: Setup,
        values: Values,
        guess: Guess,
        seed: int,
        converges: bool,
        overrides: Overrides = AS_STATED,
        is_short: bool = False,
    ) -> None:
        self._setup, self._converges = setup, converges
        self._given = task_inputs(setup, values, overrides), (guess, seed_words(seed))
        settings, kernels = setup.settings, setup.sweeps.kernels
        per_round = settings.iterations_per_round + settings.soft_iterations
        self._budget = int(settings.rounds * per_round + converges * settings.max_iterations)
        capacity = history_capacity(self._budget, is_short)
        self._program = task_program(
            setup, _advance, modes=setup.modes, capacity=capacity, converges=converges
        )
        shape = kernels.graph.horizon, kernels.nx, kernels.nu, len(kernels.rows)
        self._state, self._progress = _blank(*shape, setup.modes, capacity)

    @property
    def iterations(self) -> int:
        return int(self._state.history.iterations)

    @property
    def scales(self) -> Scales:
        """Those that the last run measured."""
        return self._state.scales

    @property
    def plans(self) -> list[Plan]:
        """The modes, best first."""
        return plans_of(self._state.batch)

    def adopt(self, plans: Sequence[Plan], clock: Clock) -> None:
        """Start, and put `plans` in the places of the first modes."""
        if not plans:
            return
        self.run(clock, Monitor(False), last_round=0)
        batch = with_plans(self._state.batch, plans[: self._setup.modes])
        self._state = self._state._replace(batch=batch)

    def compile_jobs(self) -> list[Callable[[], object]]:
        """What is still to be compiled."""
        job = partial(self._program.prepare, *self._given, (self._state, self._progress), 0, 0)
        return [] if self._program.is_ready else [job]

    def run(
        self, clock: Clock, monitor: Monitor, last_round: int | None = None, spare: float = 0.0
    ) -> Found:
        """Go on to `last_round` or the end, or until only the share `spare` of the time is left."""
        setup = self._setup
        last_round = int(setup.settings.rounds) if last_round is None else last_round
        runner = SliceRunner(self._program, setup.sweeps, setup.modes, clock, spare)
        phase = "descending" if setup.rule is None else "exploring"
        while True:
            done = self.iterations
            resumed = self._state, self._progress
            resumed, result = runner.run_slice(*self._given, resumed, last_round, done=done)
            self._state, self._progress = resumed
            monitor.log_costs(phase, self._costs[done + 1 :])
            if self._has_ended(last_round) or runner.out_of_time:
                return self._found(result)
            monitor.show(phase, self.iterations, self._budget)

    @property
    def _costs(self) -> Reals:
        return self._state.history.costs[: self.iterations + 1]

    def _has_ended(self, last_round: int) -> bool:
        if self._converges:
            return int(self._progress.outcome) != Outcome.RUNNING
        return int(self._state.rounds) >= last_round

    def _found(self, result: _Result) -> Found:
        return Found(
            states=result.states.transpose(2, 0, 1),
            controls=result.controls.transpose(2, 0, 1),
            gains=self._state.batch.gains.transpose(3, 0, 1, 2),
            cost=result.cost,
            violation=result.violation,
            status=_STATUS[int(self._progress.outcome)],
            cost_history=self._costs.copy(),
        )
