"""The paper's algorithms and our default ones, each put together from its parts.

docs/algorithms.md gives the reason for each of our additions.
"""

import math

import jax
import jax.numpy as jnp

from svddp.solvers.engine import schedule
from svddp.solvers.engine.rounds import EXPLORING_TOLERANCE
from svddp.solvers.engine.settings import Settings
from svddp.solvers.engine.state import ModeBatch, Scales, best_mode, merit
from svddp.solvers.engine.task import Task, Variant
from svddp.solvers.exploration.path_stein import SteinOnPaths
from svddp.solvers.exploration.rule import Exploration, smooth_noise
from svddp.solvers.exploration.stein import SteinNewton, SteinNewtonWithRedraws, SteinOptions
from svddp.solvers.sweeps.array_types import Real

# A mode within this share of the best cost that still improves is left to finish.
_PROMISING = 0.15
# If this share of the modes gain by cutting through constraints, the relaxation narrows.
_CUTTING_SHARE = 0.6
_NARROWING, _MOST_NARROWING = 5.0, 5.0**3
# With the kernel on controls, a mode that costs this share more than the best is drawn again.
_REDRAW_ABOVE = 0.3


def _without_additions(settings: Settings) -> Settings:
    return settings._replace(refine=False, soft_iterations=0, cost_limit=math.inf)


def _same_scales(task: Task, batch: ModeBatch, scales: Scales, _: Real) -> Scales:
    return scales


def _only_the_best(batch: ModeBatch, scales: Scales, best: jax.Array) -> jax.Array:
    return jnp.arange(batch.modes) == best


def _stein_as_published(options: SteinOptions) -> Exploration:
    return SteinNewton(
        feedback=options.feedback, step_size=options.step_size, direction=options.direction
    )


PUBLISHED = Variant(
    name="published",
    relaxed_bounds=True,
    restricted=_without_additions,
    nudge=0.0,
    first_noise=jax.random.normal,
    first_gains=jnp.zeros_like,
    rescaled=_same_scales,
    kept_modes=_only_the_best,
    last_stiffening=1.0,
    narrowed=_same_scales,
    stein_rule=_stein_as_published,
)


def _following_best_cost(task: Task, batch: ModeBatch, scales: Scales, least: Real) -> Scales:
    """The cost's scale follows the best cost slowly, since that may pass through zero."""
    best = best_mode(batch.rollout, schedule.level(task, scales).allowance)
    size = jnp.clip(jnp.abs(batch.rollout.cost[best]), scales.cost / 10, scales.cost * 10)
    size = jnp.where(size > 1e-100, size, scales.cost)
    return scales._replace(cost=jnp.maximum(size, least))


def _best_and_promising(batch: ModeBatch, scales: Scales, best: jax.Array) -> jax.Array:
    """A better route needs more than one round to show."""
    merits = merit(batch.rollout)
    is_close = merits < merits[best] + _PROMISING * scales.cost
    improves = batch.mean_decrease > EXPLORING_TOLERANCE * scales.cost
    return _only_the_best(batch, scales, best) | (is_close & improves)


def _narrowed_if_cut(task: Task, batch: ModeBatch, scales: Scales, stiffening: Real) -> Scales:
    """A wall that is thin beside its rows' scale lets modes in, and they never come out."""
    rollout = batch.rollout
    violates = rollout.overshoot > schedule.level(task, scales, stiffening).allowance
    cuts = violates & (rollout.cost < jnp.where(violates, jnp.inf, rollout.cost).min())
    narrows = (cuts.mean(dtype=float) >= _CUTTING_SHARE) & task.settings.refine
    narrowing = scales.narrowing * jnp.where(narrows, _NARROWING, 1)
    return scales._replace(narrowing=jnp.minimum(narrowing, _MOST_NARROWING))


def _stein_with_redraws(options: SteinOptions) -> Exploration:
    if options.positions and options.step_size:
        return SteinOnPaths(
            feedback=options.feedback,
            step_size=options.step_size,
            # A mode that was pushed to another route is costly at first, and needs its time.
            redraws=options.redraws(default_above=math.inf),
            positions=options.positions,
        )
    return SteinNewtonWithRedraws(
        feedback=options.feedback,
        step_size=options.step_size,
        redraws=options.redraws(default_above=_REDRAW_ABOVE),
        direction=options.direction,
    )


DEFAULT = Variant(
    name="default",
    relaxed_bounds=False,
    restricted=lambda settings: settings,
    nudge=1e-3,
    first_noise=smooth_noise,
    first_gains=lambda gains: gains,
    rescaled=_following_best_cost,
    kept_modes=_best_and_promising,
    # This exposes modes that cut between overlapping obstacles.
    last_stiffening=20.0,
    narrowed=_narrowed_if_cut,
    stein_rule=_stein_with_redraws,
)
