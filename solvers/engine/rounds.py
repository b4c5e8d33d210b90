"""Algorithm 1: draw the first modes, and then alternate exploration with DDP iterations.

The maximum-entropy algorithms (section A.4) are the same loop with another exploration rule.
"""

import jax
import jax.numpy as jnp
import numpy as np

from svddp.solvers.compiling.compiled import random_key
from svddp.solvers.engine import schedule
from svddp.solvers.engine.calibration import calibrate, repeat
from svddp.solvers.engine.descent import DescentOptions, descend
from svddp.solvers.engine.perturbation import MARGIN, follow, perturb
from svddp.solvers.engine.settings import OptionalNumber
from svddp.solvers.engine.state import EngineState, History, ModeBatch, Scales, best_mode, select
from svddp.solvers.engine.task import Task
from svddp.solvers.exploration.rule import shares_of
from svddp.solvers.interface.guess import Guess
from svddp.solvers.sweeps.array_types import Counts, Real
from svddp.solvers.sweeps.ddp import FeedbackPolicy

# A mode that saves less than this share of the cost in an iteration is good enough to rank.
EXPLORING_TOLERANCE = 1e-4
# A moved mode first runs under a barrier this much softer, which lets it slide off obstacles.
SOFT_STIFFENING = 0.005
# The two phases of a round's iterations.
_SOFT, _FIRM = 0, 1


def start(
    task: Task, guess: Guess, seed: Counts, modes: int, capacity: int, cost_scale: Real = 0.0
) -> EngineState:
    """The head of Algorithm 1: the guess is mode 0, and the others are drawn around it.

    `seed` holds the words of a random key, and the history has room for `capacity` costs.
    See `calibrate` for `cost_scale`.
    """
    scales, around_guess = calibrate(task, _as_policy(task, guess), cost_scale)
    policy, key = _first_policies(task, scales, around_guess, random_key(seed), modes)
    level = schedule.level(task, scales)
    rollout = follow(task, level.barrier, policy, task.settings.cost_limit * scales.cost)[0]
    best_cost = rollout.cost[best_mode(rollout, level.allowance)]
    return EngineState(
        batch=ModeBatch.fresh(rollout, policy.gains),
        scales=scales,
        history=History(costs=jnp.full(capacity, best_cost), iterations=jnp.zeros((), int)),
        key=jax.random.key_data(key),
        rounds=jnp.zeros((), int),
    )


def explore(task: Task, state: EngineState, last_round: jax.Array, pause: jax.Array) -> EngineState:
    """The loop of Algorithm 1, up to `last_round` or until the iteration count passes `pause`."""
    variant = task.variant

    def next_round(state: EngineState) -> EngineState:
        share = state.rounds / jnp.maximum(task.settings.rounds - 1, 1)
        stiffening = variant.last_stiffening**share
        state = state._replace(scales=variant.rescaled(task, state.batch, state.scales, 0.0))
        state = run_round(task, state, stiffening)
        return state._replace(scales=variant.narrowed(task, state.batch, state.scales, stiffening))

    def unfinished(state: EngineState) -> jax.Array:
        return (state.rounds < last_round) & (state.history.iterations < pause)

    return jax.lax.while_loop(unfinished, next_round, state)


def run_round(task: Task, state: EngineState, stiffening: Real) -> EngineState:
    """Find the best mode, move the others, and run DDP: the paper's m iterations."""
    key, step_key, jitter_key = jax.random.split(random_key(state.key), 3)
    level = schedule.level(task, state.scales, stiffening)
    before = rescored(task, state.scales, level, state.batch)
    best = best_mode(before.rollout, level.allowance)
    moved = perturb(task, state.scales, level.barrier, before, step_key, best)
    state = _iterated(task, state._replace(batch=before), moved, best, stiffening, jitter_key)
    return state._replace(key=jax.random.key_data(key), rounds=state.rounds + 1)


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


def _as_policy(task: Task, guess: Guess) -> FeedbackPolicy:
    controls = jnp.asarray(guess.controls)[..., None]
    return FeedbackPolicy(
        states=jnp.asarray(guess.states)[..., None],
        controls=controls,
        offset=jnp.zeros_like(controls),
        gains=jnp.asarray(guess.gains)[..., None],
        step_size=jnp.zeros(1),
        limits=task.bounds,
        reserve=jnp.zeros(()),
    )


def _first_policies(
    task: Task, scales: Scales, around_guess: FeedbackPolicy, key: jax.Array, modes: int
) -> tuple[FeedbackPolicy, jax.Array]:
    """The guess with a nudge for mode 0 and with noise for the others, and the next key."""
    horizon, nu, _ = around_guess.controls.shape
    policy = repeat(around_guess, modes)
    wave = jnp.cos((1 + 2 * shares_of(horizon))[:, None] * np.arange(1, nu + 1))
    offset = task.settings.nudge * wave[None]
    if modes > 1:
        key, noise_key = jax.random.split(key)
        noise = task.variant.first_noise(noise_key, (modes - 1, horizon, nu))
        offset = jnp.concatenate([offset, task.settings.spread * noise])
        policy = policy._replace(gains=task.variant.first_gains(policy.gains))
    policy = policy._replace(
        offset=jnp.moveaxis(scales.controls * offset, 0, -1),
        step_size=jnp.ones(modes),
        limits=schedule.limits(task, scales, MARGIN),
    )
    return policy, key


def _iterated(
    task: Task,
    state: EngineState,
    moved: ModeBatch,
    best: jax.Array,
    stiffening: Real,
    jitter_key: jax.Array,
) -> EngineState:
    """DDP from the `moved` modes: any soft iterations, and then those under the round's barrier.

    The kept modes begin each phase as they are in `state`. One loop holds both phases, so that DDP
    is traced once.
    """
    settings, scales, before = task.settings, state.scales, state.batch
    kept = task.variant.kept_modes(before, scales, best)

    def run_phase(phase: jax.Array, carry: tuple[ModeBatch, History]) -> tuple[ModeBatch, History]:
        batch, history = carry
        is_soft = phase == _SOFT
        level = _level_of_phase(task, scales, is_soft, stiffening, jitter_key, before.modes)
        batch = rescored(task, scales, level, select(kept, before, batch))
        iterations = jnp.where(is_soft, settings.soft_iterations, settings.iterations_per_round)
        # A cost under the soft barrier would flatter the history.
        recorded = OptionalNumber(is_given=is_soft, value=before.rollout.cost[best])
        options = exploring_descent(task, scales, level)
        return descend(task, scales, options, batch, history, iterations, recorded_cost=recorded)

    first = jnp.where(_can_soften(task) & (settings.soft_iterations > 0), _SOFT, _FIRM)
    batch, history = jax.lax.fori_loop(first, _FIRM + 1, run_phase, (moved, state.history))
    return state._replace(batch=batch, history=history)


def _can_soften(task: Task) -> bool:
    return task.exploration is not None and bool(task.sweeps.kernels.rows)


def _level_of_phase(
    task: Task, scales: Scales, is_soft: jax.Array, stiffening: Real, key: jax.Array, modes: int
) -> schedule.BarrierLevel:
    """The soft barrier ignores a relaxation that the user chose, and has any jitter."""
    settings = task.settings
    relaxation = settings.barrier_relaxation
    relaxation = relaxation._replace(is_given=relaxation.is_given & ~is_soft)
    task = task._replace(settings=settings._replace(barrier_relaxation=relaxation))
    level = schedule.level(task, scales, jnp.where(is_soft, SOFT_STIFFENING, stiffening))
    if settings.jitter is None or not _can_soften(task):
        return level
    size = jnp.where(is_soft, settings.jitter, 0)
    return schedule.jittered(task, scales, level, size, key, modes)
