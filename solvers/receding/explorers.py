"""The other modes, which look for a better route with a round of exploration spread over steps."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.solvers.engine import rounds, schedule
from svddp.solvers.engine.descent import descend
from svddp.solvers.engine.state import EngineState, History, ModeBatch, Scales, best_mode, merit
from svddp.solvers.engine.task import Task
from svddp.solvers.interface.guess import Guess, shifted
from svddp.solvers.receding.active_plan import ActivePlan
from svddp.solvers.receding.warm_start import Alternative
from svddp.solvers.sweeps.array_types import Counts, Reals

# The barrier is stiff enough to bear the constraints' forces by itself.
STIFFENING = 5e4
ITERATIONS_PER_STEP = 4
# The explorers start afresh when the cost's scale has changed by these factors since calibration.
_GROWTH, _SHRINKAGE = 1e2, 1e-4


class Explorers(NamedTuple):
    """Attributes:
    calibrated_at: The scale of the cost when `scales` were measured, or 0 if they never were.
    key: The words of the random key.
    iterations_left: Those of the present round. The next one begins at 0.
    """

    batch: ModeBatch
    scales: Scales
    calibrated_at: Reals
    key: Counts
    iterations_left: Counts


def carry_over(explorers: Explorers, start: jax.Array, shift: jax.Array) -> Explorers:
    """Each mode without the steps that have passed. Its next rollout begins at `start`."""
    return explorers._replace(batch=shifted_batch(explorers.batch, start, shift))


def shifted_batch(batch: ModeBatch, start: jax.Array, shift: jax.Array) -> ModeBatch:
    rollout = batch.rollout._replace(
        states=shifted(batch.rollout.states, shift).at[0].set(start[:, None]),
        controls=shifted(batch.rollout.controls, shift),
    )
    return batch._replace(
        rollout=rollout,
        gains=shifted(batch.gains, shift),
        damping=jnp.minimum(batch.damping, 1),
        step_size=jnp.ones_like(batch.step_size),
    )


def advance(
    task: Task,
    explorers: Explorers,
    plan: ActivePlan,
    cost_scale: jax.Array,
    is_urgent: jax.Array,
) -> Explorers:
    """One step's share of a round, or all that is left of it if that `is_urgent`."""
    at = explorers.calibrated_at
    is_stale = (
        (at == 0) | (cost_scale > _GROWTH * at) | (cost_scale > 0) & (cost_scale < _SHRINKAGE * at)
    )
    explorers = jax.lax.cond(
        is_stale, lambda: _spread_around(task, explorers, plan, cost_scale), lambda: explorers
    )
    cost = jnp.where(cost_scale > 0, cost_scale, explorers.scales.cost)
    explorers = explorers._replace(scales=explorers.scales._replace(cost=cost))

    begins = explorers.iterations_left <= 0
    explorers = jax.lax.cond(begins, lambda: _explored(task, explorers, plan), lambda: explorers)
    share = jnp.where(begins, 0, jnp.minimum(ITERATIONS_PER_STEP, explorers.iterations_left))
    return _descended(task, explorers, jnp.where(is_urgent, explorers.iterations_left, share))


def alternative(
    task: Task, explorers: Explorers, plan: ActivePlan, margin: jax.Array
) -> Alternative:
    """The best explorer, which counts if it is about feasible and saves `margin` on `plan`."""
    rollout, allowance = explorers.batch.rollout, firm_level(task, explorers.scales).allowance
    best = best_mode(rollout, allowance)
    is_sound = (merit(rollout)[best] < jnp.inf) & (rollout.overshoot[best] <= allowance)
    is_better = (rollout.cost[best] < plan.cost - margin) | ~plan.has_multipliers
    return Alternative(
        states=rollout.states[..., best],
        controls=rollout.controls[..., best],
        exists=is_sound & is_better,
    )


def firm_level(task: Task, scales: Scales) -> schedule.BarrierLevel:
    return schedule.level(task, scales, stiffening(task))


def stiffening(task: Task) -> jax.Array:
    """A relaxation that the user chose stays as it is."""
    return jnp.where(task.settings.barrier_relaxation.is_given, 1, STIFFENING)


def _spread_around(
    task: Task, explorers: Explorers, plan: ActivePlan, cost_scale: jax.Array
) -> Explorers:
    guess = Guess(controls=plan.controls, states=plan.states, gains=plan.gains)
    modes = explorers.batch.modes
    state = rounds.start(task, guess, explorers.key, modes, capacity=1, cost_scale=cost_scale)
    return Explorers(
        batch=state.batch,
        scales=state.scales._replace(narrowing=jnp.ones(())),
        calibrated_at=state.scales.cost,
        key=state.key,
        iterations_left=jnp.zeros((), int),
    )


def _explored(task: Task, explorers: Explorers, plan: ActivePlan) -> Explorers:
    """The exploration step and the soft iterations, with `plan` in place of the worst mode."""
    state = EngineState(
        batch=_joined_by(explorers.batch, plan),
        scales=explorers.scales,
        history=History.counter(),
        key=explorers.key,
        rounds=jnp.zeros((), int),
    )
    only_soft = task._replace(settings=task.settings._replace(iterations_per_round=0))
    state = rounds.run_round(only_soft, state, stiffening(task))
    return explorers._replace(
        batch=state.batch,
        key=state.key,
        iterations_left=task.settings.iterations_per_round,
    )


def _joined_by(batch: ModeBatch, plan: ActivePlan) -> ModeBatch:
    modes = np.arange(batch.modes)
    is_worst = (modes == jnp.argmax(merit(batch.rollout))) & ~plan.is_guess
    rollout = batch.rollout._replace(
        states=jnp.where(is_worst, plan.states[..., None], batch.rollout.states),
        controls=jnp.where(is_worst, plan.controls[..., None], batch.rollout.controls),
    )
    # The interior point's gains are too stiff to be of use under the relaxed barrier.
    return batch._replace(rollout=rollout, gains=jnp.where(is_worst, 0, batch.gains))


def _descended(task: Task, explorers: Explorers, iterations: jax.Array) -> Explorers:
    scales, level = explorers.scales, firm_level(task, explorers.scales)
    descent = rounds.exploring_descent(task, scales, level)
    batch = rounds.rescored(task, scales, level, explorers.batch)
    batch = descend(task, scales, descent, batch, History.counter(), iterations)[0]
    return explorers._replace(batch=batch, iterations_left=explorers.iterations_left - iterations)
