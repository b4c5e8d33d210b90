"""DDP iterations on all modes at once, each mode with its own line search and regularisation."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from svddp.solvers.engine import schedule
from svddp.solvers.engine.state import (
    RESERVE,
    History,
    ModeBatch,
    Scales,
    Task,
    merit,
    ranking_merit,
    select,
)
from svddp.solvers.sweeps.barrier import Barrier
from svddp.solvers.sweeps.ddp import (
    ArmijoRule,
    BackwardOptions,
    BackwardPass,
    FeedbackPolicy,
    Rollout,
)

# A step size shrinks by the first when refused, and grows by the second when accepted.
BACKTRACK, GROWTH = 0.35, 2.0
# The share of the expected saving that a step must achieve. Near a bound far more is expected.
SUFFICIENT = 1e-6
LEAST_DAMPING, FIRST_DAMPING, MOST_DAMPING = 1e-14, 1e-3, 1e10
# A step this short calls for more damping.
SHORT_STEP = 0.05
# Gauss-Newton steps to take after second derivatives made Q_uu indefinite.
PATIENCE = 3
_ROUNDING = 1e-14


class DescentOptions(NamedTuple):
    """What a run of iterations minimises, and how.

    Attributes:
        tolerance: A mode has converged when its model expects to save less than this.
        dynamics_curvature: Whether to use the dynamics' second derivatives.
    """

    barrier: Barrier
    allowance: jax.Array
    tolerance: jax.Array
    dynamics_curvature: jax.Array | float


def damping(task: Task, scales: Scales, relative: jax.Array) -> jax.Array:
    """A `relative` damping for each mode, in the units of each control; shape (nu, N)."""
    unit = scales.cost / (task.horizon * scales.controls**2)
    # A control with equal bounds must not move.
    unit = jnp.where(task.bounds[0] < task.bounds[1], unit, 1e40 * unit)
    return unit[:, None] * jnp.maximum(relative, LEAST_DAMPING)


def descend(
    task: Task,
    scales: Scales,
    descent: DescentOptions,
    batch: ModeBatch,
    history: History,
    iterations: jax.Array,
    finished: Callable[[ModeBatch], jax.Array] = lambda batch: batch.settled.all(),
    shown: jax.Array | float = jnp.nan,
) -> tuple[ModeBatch, History]:
    """Iterate until `finished`, at most `iterations` times.

    The history takes the best cost, or `shown` if that is a number.
    """
    last = history.iterations + iterations
    limits = schedule.limits(task, scales)

    def iterate(carry: tuple[ModeBatch, History]) -> tuple[ModeBatch, History]:
        batch = _iterate(task, scales, descent, limits, carry[0])
        best = jnp.argmin(ranking_merit(batch.rollout, descent.allowance))
        return batch, carry[1].append(jnp.where(jnp.isnan(shown), batch.rollout.cost[best], shown))

    return jax.lax.while_loop(
        lambda carry: (carry[1].iterations < last) & ~finished(carry[0]),
        iterate,
        (batch._replace(settled=jnp.zeros_like(batch.settled)), history),
    )


def _iterate(
    task: Task, scales: Scales, descent: DescentOptions, limits: jax.Array, batch: ModeBatch
) -> ModeBatch:
    old = batch.rollout
    exact = 1.0 * (batch.patience == 0)
    model = BackwardOptions(
        damping(task, scales, batch.damping), exact * descent.dynamics_curvature
    )
    backward = task.sweeps.backward(task.values, descent.barrier, old.states, old.controls, model)
    broken = ~jnp.isfinite(backward.decrease + merit(old))
    usable = ~broken & (backward.failed == 0)
    # Heavy damping shrinks the expected saving too, and must not pass for convergence.
    slope = jnp.where(broken, jnp.nan, backward.decrease * (1 + batch.damping))
    converged = usable & (slope <= descent.tolerance)
    policy = FeedbackPolicy(
        *(old.states, old.controls, backward.feedforward, backward.gains),
        *(batch.step_size, limits, jnp.asarray(RESERVE)),
    )
    armijo = _armijo_rule(old, backward, batch.step_size, usable, converged)
    new, size, accepted = task.sweeps.search(task.values, descent.barrier, policy, armijo)

    short = size < SHORT_STEP
    curved = (exact > 0) & (descent.dynamics_curvature > 0)
    retreat = curved & ~usable
    raised = jnp.maximum(batch.damping * 10, FIRST_DAMPING)
    lowered = jnp.where(batch.damping > 1e-4 * FIRST_DAMPING, batch.damping / 4, 0)
    relative = jnp.where(accepted & (size > 0.3) | converged, lowered, batch.damping)
    relative = jnp.where((~usable | short & ~converged) & ~retreat, raised, relative)
    following = jnp.where(accepted, jnp.minimum(size * GROWTH, 1), size * BACKTRACK)
    following = jnp.maximum(following, SHORT_STEP * BACKTRACK)
    return ModeBatch(
        Rollout(*new[:2], *select(accepted, new[2:], old[2:])),
        backward.gains,
        jnp.minimum(relative, MOST_DAMPING),
        jnp.where(usable & ~converged, following, batch.step_size),
        jnp.where(retreat, PATIENCE, jnp.maximum(batch.patience - accepted, 0)),
        converged | (relative >= MOST_DAMPING) | (merit(old) == jnp.inf),
        0.5 * batch.saving + 0.5 * jnp.where(accepted, merit(old) - merit(new), 0),
        slope,
    )


def _armijo_rule(
    old: Rollout,
    backward: BackwardPass,
    first_size: jax.Array,
    usable: jax.Array,
    converged: jax.Array,
) -> ArmijoRule:
    ceiling = merit(old) + _ROUNDING * (jnp.abs(old.cost) + jnp.abs(old.penalty))
    # Modes move in step, so a long search would hold up the rest: it goes on in the next iteration.
    smallest = first_size if len(first_size) > 1 else jnp.minimum(first_size, SHORT_STEP)
    return ArmijoRule(
        jnp.where(usable, ceiling, -jnp.inf),
        SUFFICIENT * backward.decrease,
        jnp.where(usable & ~converged, smallest * BACKTRACK, jnp.inf),
        jnp.full_like(ceiling, BACKTRACK),
    )
