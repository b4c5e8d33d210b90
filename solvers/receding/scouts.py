"""The other modes, which look for a better route with a round of exploration spread over steps."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.solvers.backends.compiled import random_key
from svddp.solvers.engine import rounds, schedule
from svddp.solvers.engine.descent import descend
from svddp.solvers.engine.state import History, Scales, Search, Swarm, Task, merit, standing
from svddp.solvers.interface.guess import Guess, shifted
from svddp.solvers.receding.incumbent import Incumbent
from svddp.solvers.receding.warm_start import Challenger

# The barrier is stiff enough to bear the constraints' forces by itself.
STIFFENING = 5e4
ITERATIONS_PER_STEP = 4
# The scouts start afresh when the stake has left the cost that they were calibrated at by these.
_GROWTH, _SHRINKAGE = 1e2, 1e-4


class Scouts(NamedTuple):
    """Attributes:
    calibrated_at: The scale of the cost when `scales` were measured, or 0 if they never were.
    key: The words of the random key.
    iterations_left: Those of the present round. The next one begins at 0.
    """

    swarm: Swarm
    scales: Scales
    calibrated_at: Any
    key: Any
    iterations_left: Any


def carry_over(scouts: Scouts, start: jax.Array, shift: jax.Array) -> Scouts:
    """Each mode without the steps that have passed. Its next rollout begins at `start`."""
    return scouts._replace(swarm=shifted_swarm(scouts.swarm, start, shift))


def shifted_swarm(swarm: Swarm, start: jax.Array, shift: jax.Array) -> Swarm:
    rollout = swarm.rollout._replace(
        states=shifted(swarm.rollout.states, shift).at[0].set(start[:, None]),
        controls=shifted(swarm.rollout.controls, shift),
    )
    return swarm._replace(
        rollout=rollout,
        gains=shifted(swarm.gains, shift),
        damping=jnp.minimum(swarm.damping, 1),
        step_size=jnp.ones_like(swarm.step_size),
    )


def advance(
    task: Task, rule: Any, scouts: Scouts, plan: Incumbent, stake: jax.Array, is_urgent: jax.Array
) -> Scouts:
    """One step's share of a round, or all that is left of it if that `is_urgent`."""
    at = scouts.calibrated_at
    is_stale = (at == 0) | (stake > _GROWTH * at) | (stake > 0) & (stake < _SHRINKAGE * at)
    scouts = jax.lax.cond(
        is_stale, lambda: _spread_around(task, scouts, plan, stake), lambda: scouts
    )
    cost = jnp.where(stake > 0, stake, scouts.scales.cost)
    scouts = scouts._replace(scales=scouts.scales._replace(cost=cost))

    begins = scouts.iterations_left <= 0
    scouts = jax.lax.cond(begins, lambda: _explored(task, rule, scouts, plan), lambda: scouts)
    share = jnp.where(begins, 0, jnp.minimum(ITERATIONS_PER_STEP, scouts.iterations_left))
    return _descended(task, scouts, jnp.where(is_urgent, scouts.iterations_left, share))


def challenger(task: Task, scouts: Scouts, plan: Incumbent, margin: jax.Array) -> Challenger:
    """The best scout, which counts if it is about feasible and saves `margin` on `plan`."""
    rollout, allowance = scouts.swarm.rollout, firm_level(task, scouts.scales).allowance
    best = jnp.argmin(standing(rollout, allowance))
    is_sound = (merit(rollout)[best] < jnp.inf) & (rollout.overshoot[best] <= allowance)
    is_better = (rollout.cost[best] < plan.cost - margin) | ~plan.has_multipliers
    return Challenger(
        states=rollout.states[..., best],
        controls=rollout.controls[..., best],
        exists=is_sound & is_better,
    )


def firm_level(task: Task, scales: Scales) -> schedule.Level:
    return schedule.level(task, scales, stiffening(task))


def stiffening(task: Task) -> jax.Array:
    """A relaxation that the user chose stays as it is."""
    return jnp.where(jnp.isnan(task.settings.barrier_relaxation), STIFFENING, 1)


def _spread_around(task: Task, scouts: Scouts, plan: Incumbent, stake: jax.Array) -> Scouts:
    guess = Guess(controls=plan.controls, states=plan.states, gains=plan.gains)
    modes = len(scouts.swarm.damping)
    search = rounds.start(task, guess, random_key(scouts.key), modes, 1, cost_scale=stake)
    return Scouts(
        swarm=search.swarm,
        scales=search.scales._replace(narrowing=jnp.ones(())),
        calibrated_at=search.scales.cost,
        key=jax.random.key_data(search.key),
        iterations_left=jnp.zeros(()),
    )


def _explored(task: Task, rule: Any, scouts: Scouts, plan: Incumbent) -> Scouts:
    """The exploration step and the soft iterations, with `plan` in place of the worst mode."""
    search = Search(
        swarm=_joined_by(scouts.swarm, plan),
        scales=scouts.scales,
        history=History.counter(),
        key=random_key(scouts.key),
        rounds=jnp.zeros((), int),
    )
    only_soft = task._replace(settings=task.settings._replace(iterations_per_round=0.0))
    search = rounds.explore_once(only_soft, search, rule, stiffening(task))
    return scouts._replace(
        swarm=search.swarm,
        key=jax.random.key_data(search.key),
        iterations_left=task.settings.iterations_per_round,
    )


def _joined_by(swarm: Swarm, plan: Incumbent) -> Swarm:
    modes = np.arange(len(swarm.damping))
    is_worst = (modes == jnp.argmax(merit(swarm.rollout))) & ~plan.is_guess
    rollout = swarm.rollout._replace(
        states=jnp.where(is_worst, plan.states[..., None], swarm.rollout.states),
        controls=jnp.where(is_worst, plan.controls[..., None], swarm.rollout.controls),
    )
    # The interior point's gains are too stiff to be of use under the relaxed barrier.
    return swarm._replace(rollout=rollout, gains=jnp.where(is_worst, 0, swarm.gains))


def _descended(task: Task, scouts: Scouts, iterations: jax.Array) -> Scouts:
    scales, level = scouts.scales, firm_level(task, scouts.scales)
    descent = rounds.exploring_descent(task, scales, level)
    swarm = rounds.rescored(task, scales, level, scouts.swarm)
    swarm = descend(task, scales, descent, swarm, History.counter(), iterations.astype(int))[0]
    return scouts._replace(swarm=swarm, iterations_left=scouts.iterations_left - iterations)
