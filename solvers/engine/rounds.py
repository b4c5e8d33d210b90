"""The multi-mode DDP engine: a start, then rounds of exploration."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from svddp.solvers.engine import schedule
from svddp.solvers.engine.calibration import calibrate, repeat
from svddp.solvers.engine.descent import DescentOptions, descend
from svddp.solvers.engine.perturbation import MARGIN, follow, perturb
from svddp.solvers.engine.state import (
    EngineState,
    History,
    ModeBatch,
    Scales,
    Task,
    merit,
    ranking_merit,
    select,
)
from svddp.solvers.exploration.rule import Exploration, shares_of, smooth_noise
from svddp.solvers.interface.guess import Guess
from svddp.solvers.sweeps.ddp import FeedbackPolicy

# As shares of the cost: a mode that saves less than this in an iteration is good enough to rank,
EXPLORING_TOLERANCE = 1e-4
# and one this close to the best that still saves more is left to finish.
PROMISING = 0.15
# A moved mode first runs under a barrier this much softer, which lets it slide off obstacles.
SOFT_STIFFENING = 0.005
# The barrier stiffens by this over the rounds, which exposes modes that cut between obstacles.
LAST_STIFFENING = 20.0
# If this share of the modes gain by cutting through constraints, the relaxation narrows.
CHEATING, NARROWING, MOST_NARROWING = 0.6, 5.0, 5.0**3


def start(
    task: Task, guess: Guess, key: jax.Array, modes: int, capacity: int, cost_scale: Any = 0.0
) -> EngineState:
    """The guess as mode 0, and the other modes spread around it. See `calibrate`."""
    horizon, nu = guess.controls.shape
    states, controls, gains = (
        jnp.asarray(array)[..., None] for array in (guess.states, guess.controls, guess.gains)
    )
    given = FeedbackPolicy(
        states, controls, 0 * controls, gains, jnp.zeros(1), task.bounds, jnp.zeros(())
    )
    scales, held = calibrate(task, given, cost_scale)
    policy = repeat(held, modes)
    wave = jnp.cos((1 + 2 * shares_of(horizon))[:, None] * np.arange(1, nu + 1))
    offset = task.settings.nudge * wave[None]
    if modes > 1:
        key, spread_key = jax.random.split(key)
        noise = smooth_noise(spread_key, (modes - 1, horizon, nu))
        if task.published:
            noise, policy = (
                jax.random.normal(spread_key, noise.shape),
                policy._replace(gains=0 * policy.gains),
            )
        offset = jnp.concatenate([offset, task.settings.spread * noise])
    policy = policy._replace(
        offset=jnp.moveaxis(scales.controls * offset, 0, -1),
        step_size=jnp.ones(modes),
        limits=schedule.limits(task, scales, MARGIN),
    )
    level = schedule.level(task, scales)
    rollout = follow(task, level.barrier, policy, task.settings.cost_limit * scales.cost)[0]
    best = jnp.argmin(ranking_merit(rollout, level.allowance))
    history = History(jnp.full(capacity, rollout.cost[best]), jnp.zeros((), int))
    return EngineState(
        ModeBatch.fresh(rollout, policy.gains), scales, history, key, jnp.zeros((), int)
    )


def explore(
    task: Task,
    search: EngineState,
    exploration: Exploration,
    last_round: jax.Array,
    pause: jax.Array,
) -> EngineState:
    """Go on until `last_round` is run, or until the iteration count has passed `pause`."""

    def once(search: EngineState) -> EngineState:
        if task.published:
            return explore_once(task, search, exploration)
        search = search._replace(scales=track_cost(task, search.batch, search.scales))
        share = search.rounds / jnp.maximum(task.settings.rounds - 1, 1)
        stiffening = LAST_STIFFENING**share
        search = explore_once(task, search, exploration, stiffening)
        return search._replace(scales=narrowed(task, search.batch, search.scales, stiffening))

    def unfinished(search: EngineState) -> jax.Array:
        return (search.rounds < last_round) & (search.history.iterations < pause)

    return jax.lax.while_loop(unfinished, once, search)


def explore_once(
    task: Task,
    search: EngineState,
    exploration: Exploration | None,
    stiffening: jax.Array | float = 1,
) -> EngineState:
    """One exploration step, then DDP iterations on every mode."""
    scales, settings = search.scales, task.settings
    level = schedule.level(task, scales, stiffening)
    before = rescored(task, scales, level, search.batch)
    merits = merit(before.rollout)
    best = jnp.argmin(ranking_merit(before.rollout, level.allowance))
    kept = jnp.arange(len(merits)) == best
    if not task.published:
        close = merits < merits[best] + PROMISING * scales.cost
        kept |= close & (before.saving > EXPLORING_TOLERANCE * scales.cost)
    key, step_key, jitter_key = jax.random.split(search.key, 3)
    moved = before
    if exploration is not None:
        moved = perturb(task, scales, level, before, exploration, step_key, best)

    def phase(firm: jax.Array, carry: tuple[ModeBatch, History]) -> tuple[ModeBatch, History]:
        relaxation = jnp.where(firm, settings.barrier_relaxation, jnp.nan)
        own = task._replace(settings=settings._replace(barrier_relaxation=relaxation))
        level = schedule.level(own, scales, jnp.where(firm, stiffening, SOFT_STIFFENING))
        if jitters:
            size = jnp.where(firm, 0, settings.jitter)
            level = schedule.jittered(task, scales, level, size, jitter_key, len(merits))
        batch = rescored(task, scales, level, select(kept, before, carry[0]))
        descent = exploring_descent(task, scales, level)
        iterations = jnp.where(firm, settings.iterations_per_round, settings.soft_iterations)
        held = jnp.where(firm, jnp.nan, before.rollout.cost[best])
        return descend(task, scales, descent, batch, carry[1], iterations.astype(int), shown=held)

    softens = exploration is not None and bool(task.sweeps.kernels.rows)
    jitters = softens and settings.jitter is not None
    first = 1 - softens * (settings.soft_iterations > 0)
    batch, history = jax.lax.fori_loop(first, 2, phase, (moved, search.history))
    return EngineState(batch, scales, history, key, search.rounds + 1)


def exploring_descent(task: Task, scales: Scales, level: schedule.BarrierLevel) -> DescentOptions:
    """Under the barrier of `level`, until a mode is good enough to rank."""
    return DescentOptions(
        barrier=level.barrier,
        allowance=level.allowance,
        tolerance=EXPLORING_TOLERANCE * scales.cost,
        dynamics_curvature=task.settings.second_order,
    )


def rescored(
    task: Task, scales: Scales, level: schedule.BarrierLevel, batch: ModeBatch
) -> ModeBatch:
    """The same trajectories under the barrier of `level`."""
    policy = batch.replay(schedule.limits(task, scales))
    return batch._replace(rollout=task.sweeps.rollout(task.values, level.barrier, policy)[0])


def narrowed(task: Task, batch: ModeBatch, scales: Scales, stiffening: jax.Array) -> Scales:
    """A wall that is thin beside its rows' scale lets modes in, and they never come out."""
    rollout = batch.rollout
    violates = rollout.overshoot > schedule.level(task, scales, stiffening).allowance
    cheats = violates & (rollout.cost < jnp.where(violates, jnp.inf, rollout.cost).min())
    narrows = (cheats.mean(dtype=float) >= CHEATING) & (task.settings.refine > 0)
    narrowing = scales.narrowing * jnp.where(narrows, NARROWING, 1)
    return scales._replace(narrowing=jnp.minimum(narrowing, MOST_NARROWING))


def track_cost(task: Task, batch: ModeBatch, scales: Scales) -> Scales:
    """Let the cost's scale follow the best cost, slowly, as that may pass through zero."""
    best = jnp.argmin(ranking_merit(batch.rollout, schedule.level(task, scales).allowance))
    size = jnp.clip(jnp.abs(batch.rollout.cost[best]), scales.cost / 10, scales.cost * 10)
    return scales._replace(cost=jnp.where(size > 1e-100, size, scales.cost))
