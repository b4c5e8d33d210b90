"""Running relaxed-barrier DDP from the host: a start, exploration, and a fixed barrier."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.model.graph import Values
from svddp.solvers.compiling.compiled import random_key, seed_words
from svddp.solvers.engine import fixed_barrier, rounds, schedule
from svddp.solvers.engine.fixed_barrier import Outcome, Progress
from svddp.solvers.engine.state import (
    AS_STATED,
    EngineState,
    History,
    Overrides,
    Plan,
    Scales,
    Settings,
    Task,
)
from svddp.solvers.host.batches import blank_batch, plans_of, with_plans
from svddp.solvers.host.programs import task_inputs, with_task
from svddp.solvers.host.progress import Monitor
from svddp.solvers.host.time_slices import Clock, SliceRunner
from svddp.solvers.interface.guess import Guess
from svddp.solvers.results.report import Found
from svddp.solvers.results.solution import Status
from svddp.solvers.sweeps.ddp import Sweeps

_STATUS: dict[int, Status] = {
    Outcome.RUNNING: Status.ITERATION_LIMIT,
    Outcome.CONVERGED: Status.CONVERGED,
    Outcome.ITERATION_LIMIT: Status.ITERATION_LIMIT,
    Outcome.NOT_FINITE: Status.NOT_FINITE,
    Outcome.STALLED: Status.STALLED,
}
# The outcome of a state that has not been started.
_BLANK = -1


class Setup(NamedTuple):
    """A solver's options, applied to one problem. `rule` is from `as_tree`, and may be None."""

    sweeps: Sweeps
    settings: Settings
    modes: int
    rule: Any


class _Result(NamedTuple):
    """The modes with their controls inside the bounds, and each one's largest violation."""

    states: jax.Array
    controls: jax.Array
    cost: jax.Array
    violation: jax.Array


def history_room(iterations: float, is_short: bool) -> int:
    """Generous, so that most changes of the limits compile nothing.

    A run that `is_short` with any likely options gets less, since the history is copied each call.
    """
    return max(256 if is_short else 4096, 1 << int(iterations).bit_length())


def start(
    task: Task, _: None, guess: Guess, seed: Any, modes: int, room: int, *__: int
) -> EngineState:
    search = rounds.start(task, guess, random_key(seed), modes, room)
    return search._replace(key=jax.random.key_data(search.key))


def _advance(
    task: Task,
    rule: Any,
    first: tuple[Guess, Any],
    state: tuple[EngineState, Progress],
    last_round: Any,
    pause: Any,
    *sizes: int,
) -> tuple[tuple[EngineState, Progress], _Result]:
    """Start from the `first` guess and seed if `state` is blank, and go on until about `pause`."""

    def begin() -> tuple[EngineState, Progress]:
        return start(task, None, *first, *sizes), Progress(0, int(Outcome.RUNNING))

    search, progress = jax.lax.cond(state[1].outcome == _BLANK, begin, lambda: state)
    if rule is not None:
        search = search._replace(key=random_key(search.key))
        search = rounds.explore(task, search, rule, last_round, pause)
        search = search._replace(key=jax.random.key_data(search.key))
    *_, converges = sizes
    if converges:
        search, progress = fixed_barrier.converge(task, search, progress, pause)
    return (search, progress), _finish(task, search)


def _finish(task: Task, search: EngineState) -> _Result:
    barrier, policy = schedule.level(task, search.scales).barrier, search.batch.replay(task.bounds)
    rollout, residuals = task.sweeps.rollout(task.values, barrier, policy, True)
    equality = schedule.per_residual(task, schedule.equalities(task))[:, None]
    violation = jnp.where(equality, jnp.abs(residuals), jnp.maximum(residuals, 0)).max(0, initial=0)
    return _Result(rollout.states, rollout.controls, rollout.cost, violation)


@lru_cache(maxsize=8)
def _blank(horizon: int, nx: int, nu: int, rows: int, modes: int, room: int) -> Any:
    """A state with the shapes of a real one."""

    def zeros(*shape: int, dtype: type = float) -> Any:
        return np.zeros(shape, dtype)

    search = EngineState(
        batch=blank_batch(horizon, nx, nu, modes),
        scales=Scales(cost=zeros(), controls=zeros(nu), rows=zeros(rows), narrowing=zeros()),
        history=History(costs=zeros(room), iterations=zeros(dtype=int)),
        key=zeros(2, dtype=np.uint32),
        rounds=zeros(dtype=int),
    )
    return search, Progress(0, _BLANK)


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
        sweeps, settings, modes, rule = self._setup = setup
        self._converges = converges
        self._given = (
            task_inputs(sweeps, values, settings, overrides),
            rule,
            (guess, seed_words(seed)),
        )
        per_round = settings.iterations_per_round + settings.soft_iterations
        self._budget = int(settings.rounds * per_round + converges * settings.max_iterations)
        room, kernels = history_room(self._budget, is_short), sweeps.kernels
        sizes = modes, room, settings.jitter is not None, converges
        self._program = with_task(sweeps, _advance, rule, *sizes)
        shape = kernels.graph.horizon, kernels.nx, kernels.nu, len(kernels.rows)
        self._state = _blank(*shape, modes, room)

    @property
    def iterations(self) -> int:
        return int(self._state[0].history.iterations)

    @property
    def scales(self) -> Scales:
        """Those that the last run measured."""
        scales: Scales = self._state[0].scales
        return scales

    @property
    def plans(self) -> list[Plan]:
        """The modes, best first."""
        return plans_of(self._state[0].batch)

    def adopt(self, plans: Sequence[Plan], clock: Clock) -> None:
        """Start, and put `plans` in the places of the first modes."""
        if not plans:
            return
        self.run(clock, Monitor(False), last_round=0)
        search, progress = self._state
        batch = with_plans(search.batch, plans[: self._setup.modes])
        self._state = search._replace(batch=batch), progress

    def compile_jobs(self) -> list[Callable[[], object]]:
        """What is still to be compiled."""
        job = partial(self._program.prepare, *self._given, self._state, 0, 0)
        return [] if self._program.is_ready else [job]

    def run(
        self, clock: Clock, monitor: Monitor, last_round: int | None = None, spare: float = 0.0
    ) -> Found:
        """Go on to `last_round` or the end, or until only the share `spare` of the time is left."""
        sweeps, settings, modes, _ = self._setup
        last_round = int(settings.rounds) if last_round is None else last_round
        runner = SliceRunner(self._program, sweeps, modes, clock, spare)
        while True:
            done = self.iterations
            self._state, result = runner.run_slice(*self._given, self._state, last_round, done=done)
            search, progress = self._state
            history = search.history.costs[: self.iterations + 1]
            outcome, exploring = int(progress.outcome), int(search.rounds) < last_round
            phase = "exploring" if self._setup.rule is not None else "descending"
            monitor.log_costs(phase, history[done + 1 :])
            ended = outcome != Outcome.RUNNING if self._converges else not exploring
            if ended or runner.out_of_time:
                break
            monitor.show(phase, self.iterations, self._budget)
        return Found(
            states=result.states.transpose(2, 0, 1),
            controls=result.controls.transpose(2, 0, 1),
            gains=search.batch.gains.transpose(3, 0, 1, 2),
            cost=result.cost,
            violation=result.violation,
            status=_STATUS[outcome],
            cost_history=history.copy(),
        )
