"""Running the compiled engine in slices, between which progress shows and Ctrl-C is heard."""

import time
from typing import Any

import jax
import numpy as np

from svddp.model.graph import Values
from svddp.solvers import engine, refinement
from svddp.solvers.compiled import as_tree, random_key, seed_words, task_inputs, with_task
from svddp.solvers.exploration import Exploration
from svddp.solvers.guess import Guess
from svddp.solvers.progress import Meter
from svddp.solvers.report import Found
from svddp.solvers.solution import Status
from svddp.solvers.state import Search, Settings, Task
from svddp.solvers.sweeps import Sweeps

_STATUS = {
    refinement.CONVERGED: Status.CONVERGED,
    refinement.ITERATION_LIMIT: Status.ITERATION_LIMIT,
    refinement.INFEASIBLE: Status.INFEASIBLE,
    refinement.NOT_FINITE: Status.NOT_FINITE,
}
_SLICE_SECONDS = 0.2
# Room for this many iterations, so that most changes of the limits compile nothing.
LEAST_HISTORY = 4096


def start(
    task: Task, _: None, guess: Guess, seed: Any, modes: int, room: int, *rest: int
) -> Search:
    search = engine.start(task, guess, random_key(seed), modes, room)
    return search._replace(key=jax.random.key_data(search.key))


def _explore(task: Task, rule: Exploration, search: Search, rounds: Any, *_: int) -> Search:
    search = engine.explore(task, search._replace(key=random_key(search.key)), rule, rounds)
    return search._replace(key=jax.random.key_data(search.key))


def _refine(task: Task, _: None, search: Search, progress: Any, pause: Any, *sizes: int) -> Any:
    fresh = progress.last_iteration < 0
    progress = jax.lax.cond(fresh, lambda: refinement.begin(task, search), lambda: progress)
    search, progress = refinement.refine(task, search, progress, pause)
    return search, progress, refinement.finish(task, search)


class Driver:
    """One solve. `compile_seconds` grows whenever a part of the engine has to be compiled."""

    def __init__(self, sweeps: Sweeps, values: Values, settings: Settings, modes: int) -> None:
        kernels = sweeps.kernels
        self._sweeps, self._settings = sweeps, settings
        self._inputs = task_inputs(sweeps, values, settings)
        self._per_round = int(settings.iterations_per_round + settings.soft_iterations)
        self._budget = int(settings.rounds) * self._per_round + int(settings.max_iterations)
        self._sizes = (
            modes,
            max(LEAST_HISTORY, 1 << self._budget.bit_length()),
            settings.jitter is not None,
        )
        self.compile_seconds = 0.0
        # A first guess at the time of one iteration; slices then follow the clock.
        work = modes * kernels.graph.horizon * kernels.operations
        self._iteration_seconds = work * (1e-10 if sweeps.name == "native" else 3e-9)

    def solve(
        self, guess: Guess, seed: int, exploration: Exploration | None, meter: Meter
    ) -> Found:
        search = self._call(start, None, guess, seed_words(seed))
        rule, per_round = as_tree(exploration), self._per_round
        done, rounds = 0, int(self._settings.rounds)
        while done < rounds:
            count = min(rounds - done, max(1, self._slice() // per_round))
            done += count
            search = self._call(
                _explore, rule, search, np.int64(done), iterations=count * per_round
            )
            meter.show("exploring", done * per_round, self._budget)

        shifts = np.zeros((self._sweeps.kernels.residual_count, self._sizes[0]))
        progress = refinement.Progress(*np.zeros(2), shifts, np.float64(0), *np.full(2, -1))
        while True:
            count = self._slice()
            pause = np.int64(int(search.history.iterations) + count)
            search, progress, result = self._call(
                _refine, None, search, progress, pause, iterations=count
            )
            if int(progress.outcome) != refinement.RUNNING:
                break
            left = int(progress.last_iteration - search.history.iterations)
            meter.show("refining", self._budget - left, self._budget)

        states, controls, cost, violation, gains = (
            np.moveaxis(np.asarray(array), -1, 0) for array in (*result, search.swarm.gains)
        )
        history = np.asarray(search.history.costs)[: int(search.history.iterations) + 1].copy()
        return Found(
            states, controls, gains, cost, violation, _STATUS[int(progress.outcome)], history
        )

    def _slice(self) -> int:
        return max(1, int(_SLICE_SECONDS / self._iteration_seconds))

    def _call(self, function: Any, rule: Any, *arguments: Any, iterations: int = 0) -> Any:
        program = with_task(self._sweeps, function, rule, *self._sizes)
        self.compile_seconds += program.prepare(self._inputs, rule, *arguments)
        began = time.perf_counter()
        result = program(self._inputs, rule, *arguments)
        if iterations:
            jax.block_until_ready(jax.tree.leaves(result)[0])
            self._iteration_seconds = (time.perf_counter() - began) / iterations
        return result
