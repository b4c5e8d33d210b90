"""MPC as in the paper, with no interior point: shift all modes, explore once and iterate."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.model.graph import Values
from svddp.model.support.checks import Array
from svddp.solvers.compiling.compiled import random_key, seed_words
from svddp.solvers.engine import rounds, schedule
from svddp.solvers.engine.state import EngineState, History, Task, merit, ranking_merit
from svddp.solvers.host import driver
from svddp.solvers.host.programs import task_inputs, with_task
from svddp.solvers.interface.base import Request
from svddp.solvers.receding import explorers
from svddp.solvers.results.evaluation import evaluate, evaluate_modes
from svddp.solvers.results.report import Found
from svddp.solvers.results.solution import Status

# Near the goal the cost vanishes, but the barrier must not: a share of the largest cost seen.
_LEAST_COST = 1e-3


class _Memory(NamedTuple):
    # A `EngineState`, of NumPy arrays between steps.
    search: Any
    largest_cost: Any
    best: Any


def _step(task: Task, rule: Any, memory: _Memory, start: Any, shift: Any, *_: int) -> Any:
    search = memory.search
    scales, batch = search.scales, search.batch
    if not task.published:
        size = rounds.track_cost(task, batch, scales).cost
        scales = scales._replace(cost=jnp.maximum(size, _LEAST_COST * memory.largest_cost))
    batch = explorers.shifted_batch(batch, start, shift)
    history = History(
        search.history.costs.at[0].set(batch.rollout.cost[memory.best]), jnp.zeros((), int)
    )
    search = EngineState(batch, scales, history, random_key(search.key), search.rounds)
    stiffening = explorers.stiffening(task)
    search = rounds.explore_once(task, search, rule, stiffening)

    rollout, allowance = search.batch.rollout, schedule.level(task, scales, stiffening).allowance
    best = jnp.argmin(ranking_merit(rollout, allowance))
    good = (merit(rollout)[best] < jnp.inf) & ~search.batch.broken[best]
    control = jnp.where(good, jnp.clip(rollout.controls[0, :, best], *task.bounds), jnp.nan)
    search = search._replace(key=jax.random.key_data(search.key))
    return _Memory(
        search, jnp.maximum(memory.largest_cost, jnp.abs(rollout.cost[best])), best
    ), control


class RelaxedController:
    """See `Planner`."""

    def __init__(self, setup: driver.Setup) -> None:
        self._sweeps, settings, modes, self._rule = setup
        self.backend = setup.sweeps.name
        iterations = settings.iterations_per_round + settings.soft_iterations
        history = driver.history_room(iterations, is_short=True)
        self._settings, self._sizes = (
            settings._replace(refine=0.0),
            (modes, history, settings.jitter is not None),
        )

    def begin(self, request: Request) -> _Memory:
        nudged = request.at_rest and not self._sweeps.kernels.relaxed_bounds
        inputs = task_inputs(self._sweeps, request.values, self._settings.for_guess(nudged))
        guess, seed = request.guess.complete(request.start), seed_words(request.seed)
        search = with_task(self._sweeps, driver.start, None, *self._sizes)(
            inputs, None, guess, seed
        )
        return _Memory(search, 0.0, np.int64(0))

    def advance(
        self, memory: _Memory, values: Values, start: Array, shift: int
    ) -> tuple[_Memory, Array | None]:
        inputs = task_inputs(self._sweeps, values, self._settings)
        step = with_task(self._sweeps, _step, self._rule, *self._sizes)
        memory, control = step(inputs, self._rule, memory, start, shift)
        return memory, control if np.isfinite(control).all() else None

    def violation(self, memory: _Memory, values: Values) -> float:
        states, controls = (array[..., memory.best] for array in memory.search.batch.rollout[:2])
        return evaluate(self._sweeps.kernels.graph, values, states, controls)[1]

    def found(self, memory: _Memory, values: Values) -> Found:
        graph, (batch, _, history, *_) = self._sweeps.kernels.graph, memory.search
        states, controls, gains = (np.moveaxis(a, -1, 0) for a in (*batch.rollout[:2], batch.gains))
        best = int(memory.best)
        status = Status.CONVERGED if batch.settled[best] else Status.ITERATION_LIMIT
        status = Status.NOT_FINITE if np.isnan(batch.slope[best]) else status
        judged = evaluate_modes(graph, values, states, controls)
        costs = history.costs[: history.iterations + 1]
        return Found(states, controls, gains, *judged, status, costs, first=best)
