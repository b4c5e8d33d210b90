"""Running the compiled engine in slices, between which progress shows and Ctrl-C is heard."""

import time
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from svddp.model.graph import Values
from svddp.solvers.backends.compiled import random_key, seed_words
from svddp.solvers.backends.sweeps import Rollout, Sweeps
from svddp.solvers.engine import refinement, rounds
from svddp.solvers.engine.programs import task_inputs, with_task
from svddp.solvers.engine.progress import Meter
from svddp.solvers.engine.state import History, Scales, Search, Settings, Swarm, Task
from svddp.solvers.interface.guess import Guess
from svddp.solvers.results.report import Found
from svddp.solvers.results.solution import Status

_STATUS = {
    refinement.CONVERGED: Status.CONVERGED,
    refinement.ITERATION_LIMIT: Status.ITERATION_LIMIT,
    refinement.INFEASIBLE: Status.INFEASIBLE,
    refinement.NOT_FINITE: Status.NOT_FINITE,
    refinement.STALLED: Status.STALLED,
}
_SLICE_SECONDS = 0.2
_BLANK = -1


class Setup(NamedTuple):
    """A solver's options, applied to one problem. `rule` is from `as_tree`, and may be None."""

    sweeps: Sweeps
    settings: Settings
    modes: int
    rule: Any


def history_room(iterations: float) -> int:
    """Generous, so that most changes of the limits compile nothing."""
    return 64 if iterations < 64 else max(4096, 1 << int(iterations).bit_length())


def start(task: Task, _: None, guess: Guess, seed: Any, modes: int, room: int, *__: int) -> Search:
    search = rounds.start(task, guess, random_key(seed), modes, room)
    return search._replace(key=jax.random.key_data(search.key))


def _advance(
    task: Task, rule: Any, guess: Guess, seed: Any, state: Any, iterations: Any, *sizes: int
) -> Any:
    """Start if `state` is blank, then explore and refine for about `iterations` iterations."""

    def begin() -> tuple[Search, refinement.Progress]:
        search = start(task, None, guess, seed, *sizes)
        return search, refinement.begin(task, search)

    search, progress = jax.lax.cond(state[1].outcome == _BLANK, begin, lambda: state)
    pause = search.history.iterations + iterations
    if rule is not None:
        search = rounds.explore(task, search._replace(key=random_key(search.key)), rule, pause)
        search = search._replace(key=jax.random.key_data(search.key))
    search, progress = refinement.refine(task, search, progress, pause)
    return (search, progress), refinement.finish(task, search)


@lru_cache(maxsize=8)
def _blank(horizon: int, nx: int, nu: int, rows: int, residuals: int, modes: int, room: int) -> Any:
    """A state with the shapes of a real one."""

    def zeros(*shape: int, dtype: type = float) -> Any:
        return np.zeros(shape, dtype)

    each, flags, count = zeros(modes), zeros(modes, dtype=bool), zeros(dtype=int)
    rollout = Rollout(zeros(horizon + 1, nx, modes), zeros(horizon, nu, modes), each, each, each)
    swarm = Swarm(rollout, zeros(horizon, nu, nx, modes), each, each, each, flags, each, each)
    scales, key = Scales(zeros(), zeros(nu), zeros(rows), zeros()), zeros(2, dtype=np.uint32)
    search = Search(swarm, scales, History(zeros(room), count), key, count)
    return search, refinement.Progress(0.0, 0.0, zeros(residuals, modes), 0.0, 0, _BLANK)


class Driver:
    """One solve. `compile_seconds` is the part of it spent on compiling or loading."""

    def __init__(self, setup: Setup, values: Values) -> None:
        sweeps, settings, modes, self._rule = setup
        kernels = sweeps.kernels
        self._sweeps, self._settings = sweeps, settings
        self._inputs = task_inputs(sweeps, values, settings)
        self._per_round = int(settings.iterations_per_round + settings.soft_iterations)
        self._budget = int(settings.rounds) * self._per_round + int(settings.max_iterations)
        self._sizes = modes, history_room(max(self._budget, 64)), settings.jitter is not None
        self.compile_seconds = 0.0
        # A first guess at the time of one iteration; slices then follow the clock.
        work = max(modes, 8) * kernels.graph.horizon * kernels.operations
        self._iteration_seconds = work * (1e-10 if sweeps.name == "native" else 3e-9)

    def solve(self, guess: Guess, seed: int, meter: Meter) -> Found:
        kernels, rule = self._sweeps.kernels, self._rule
        shape = kernels.graph.horizon, kernels.nx, kernels.nu, len(kernels.rows)
        search, progress = _blank(*shape, kernels.residual_count, *self._sizes[:2])
        program = with_task(self._sweeps, _advance, rule, *self._sizes)
        given = self._inputs, rule, guess, seed_words(seed)
        self.compile_seconds = program.prepare(*given, (search, progress), 1)
        while True:
            count, began = (
                max(1, int(_SLICE_SECONDS / self._iteration_seconds)),
                time.perf_counter(),
            )
            (search, progress), result = program(*given, (search, progress), count)
            if progress.outcome != refinement.RUNNING:
                break
            self._iteration_seconds = (time.perf_counter() - began) / count
            phase = "exploring" if search.rounds < self._settings.rounds else "refining"
            meter.show(
                phase, int(search.rounds * self._per_round + progress.iterations), self._budget
            )

        states, controls, cost, violation = result
        gains, history = search.swarm.gains, search.history
        return Found(
            *(states.transpose(2, 0, 1), controls.transpose(2, 0, 1), gains.transpose(3, 0, 1, 2)),
            *(cost, violation, _STATUS[int(progress.outcome)]),
            history.costs[: history.iterations + 1].copy(),
        )
