"""DDP iterations under a barrier that stays as it is, until the best modes have converged.

The paper's algorithms end this way. A short run also finds a start for the interior point.
"""

from enum import IntEnum
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from svddp.solvers.engine import schedule
from svddp.solvers.engine.descent import MOST_DAMPING, DescentOptions, descend
from svddp.solvers.engine.rounds import rescored
from svddp.solvers.engine.state import EngineState, ModeBatch, merit, ranking_merit
from svddp.solvers.engine.task import Task
from svddp.solvers.sweeps.array_types import Count, Real

# Convergence is checked after this many iterations, or when this many leading modes have settled.
_ITERATIONS_PER_CHECK, _CONTENDERS = 15, 3
# A mode that can move no more while expecting this many tolerances is at a kink, not an optimum.
_KINK = 1e4
# A cost near zero is resolved as if it were this share of the cost's scale.
_LEAST_COST = 1e-4


class Outcome(IntEnum):
    """How the best mode ended."""

    RUNNING = 0
    CONVERGED = 1
    ITERATION_LIMIT = 2
    NOT_FINITE = 3
    STALLED = 4


class Progress(NamedTuple):
    """The iterations spent after exploring, and the `Outcome`."""

    iterations: Count
    outcome: Count


def converge(
    task: Task, state: EngineState, progress: Progress, pause: jax.Array
) -> tuple[EngineState, Progress]:
    """Go on until there is an outcome, or until the iteration count has passed `pause`."""

    def goes_on(carry: tuple[EngineState, Progress]) -> jax.Array:
        state, progress = carry
        return (progress.outcome == Outcome.RUNNING) & (state.history.iterations < pause)

    return jax.lax.while_loop(
        goes_on, lambda carry: _until_next_check(task, *carry), (state, progress)
    )


def _until_next_check(
    task: Task, state: EngineState, progress: Progress
) -> tuple[EngineState, Progress]:
    settings, scales = task.settings, state.scales
    # The barrier is as stiff as exploration leaves it.
    stiffening = jnp.where(settings.rounds > 0, task.variant.last_stiffening, 1)
    level = schedule.level(task, scales, stiffening)
    batch = rescored(task, scales, level, state.batch)
    options = DescentOptions(
        barrier=level.barrier,
        allowance=level.allowance,
        tolerance=_accuracy(task, state, batch, level),
        dynamics_curvature=settings.second_order,
    )
    left = settings.max_iterations - progress.iterations
    iterations = jnp.minimum(_ITERATIONS_PER_CHECK, left)
    batch, history = descend(
        task,
        scales,
        options,
        batch,
        state.history,
        iterations,
        partial(_leaders_have_settled, level=level),
    )
    spent = progress.iterations + history.iterations - state.history.iterations
    outcome = _outcome(task, state, batch, level, options.tolerance, spent)
    # A mode that gave up gets another try, under the next tolerance.
    batch = batch._replace(damping=jnp.where(batch.damping >= MOST_DAMPING, 1, batch.damping))
    return state._replace(batch=batch, history=history), Progress(iterations=spent, outcome=outcome)


def _outcome(
    task: Task,
    state: EngineState,
    batch: ModeBatch,
    level: schedule.BarrierLevel,
    tolerance: Real,
    spent: jax.Array,
) -> jax.Array:
    best = _best_sound_mode(batch, level)
    accuracy = _accuracy(task, state, batch, level)
    settled = batch.settled[best]
    # The tolerance was set from the cost before these iterations, which may have been far higher.
    accurate = settled & (tolerance <= 10 * accuracy)
    endings = {
        Outcome.NOT_FINITE: (merit(batch.rollout)[best] == jnp.inf)
        | (settled & batch.broken[best]),
        Outcome.STALLED: accurate & (batch.expected_decrease[best] > _KINK * accuracy),
        Outcome.CONVERGED: accurate,
        Outcome.ITERATION_LIMIT: spent >= task.settings.max_iterations,
    }
    return jnp.select(list(endings.values()), list(map(int, endings)), int(Outcome.RUNNING))


def _best_sound_mode(batch: ModeBatch, level: schedule.BarrierLevel) -> jax.Array:
    order = ranking_merit(batch.rollout, level.allowance)
    sound = jnp.where(batch.broken & batch.settled, jnp.inf, order)
    return jnp.argmin(jnp.where(sound.min() < jnp.inf, sound, order))


def _accuracy(
    task: Task, state: EngineState, batch: ModeBatch, level: schedule.BarrierLevel
) -> jax.Array:
    """The error of the best cost that `tolerance` allows."""
    size = jnp.abs(batch.rollout.cost[_best_sound_mode(batch, level)])
    accuracy: jax.Array = task.settings.tolerance * jnp.maximum(
        size, _LEAST_COST * state.scales.cost
    )
    return accuracy


def _leaders_have_settled(batch: ModeBatch, level: schedule.BarrierLevel) -> jax.Array:
    order = ranking_merit(batch.rollout, level.allowance)
    contends = ((order[:, None] < order).sum(0) < _CONTENDERS) & (order < jnp.inf)
    return (batch.settled | ~contends).all() & batch.settled.any()
