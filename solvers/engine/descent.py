"""DDP iterations on all modes at once, each mode with its own line search and regularisation."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from svddp.solvers.engine import schedule
from svddp.solvers.engine.settings import OptionalNumber
from svddp.solvers.engine.state import (
    RESERVE,
    History,
    ModeBatch,
    Scales,
    best_mode,
    merit,
)
from svddp.solvers.engine.task import Task
from svddp.solvers.sweeps.array_types import Count, Flag, Real
from svddp.solvers.sweeps.barrier import Barrier
from svddp.solvers.sweeps.ddp import (
    ArmijoRule,
    BackwardOptions,
    BackwardPass,
    FeedbackPolicy,
    Rollout,
    Trial,
)

# A step size shrinks by the first when refused, and grows by the second when accepted.
BACKTRACK, GROWTH = 0.35, 2.0
# The share of the expected saving that a step must achieve. Near a bound far more is expected.
SUFFICIENT = 1e-6
LEAST_DAMPING = 1e-14
FIRST_DAMPING = 1e-3
MOST_DAMPING = 1e10
# A step shorter than the first calls for more damping, and one longer than the second for less.
SHORT_STEP, LONG_STEP = 0.05, 0.3
# Gauss-Newton steps to take after second derivatives made Q_uu indefinite.
GAUSS_NEWTON_STEPS = 3
_ROUNDING = 1e-14


class DescentOptions(NamedTuple):
    """What a run of iterations minimises, and how.

    Attributes:
        allowance: The overshoot up to which a mode ranks as feasible.
        tolerance: A mode has converged when its model expects to save less than this.
        dynamics_curvature: Whether to use the dynamics' second derivatives.
    """

    barrier: Barrier
    allowance: Real
    tolerance: Real
    dynamics_curvature: Flag


def damping(task: Task, scales: Scales, relative: jax.Array) -> jax.Array:
    """A `relative` damping for each mode, in the units of each control; shape (nu, N)."""
    unit = scales.cost / (task.horizon * scales.controls**2)
    # A control with equal bounds must not move.
    unit = jnp.where(task.bounds[0] < task.bounds[1], unit, 1e40 * unit)
    return unit[:, None] * jnp.maximum(relative, LEAST_DAMPING)


def descend(
    task: Task,
    scales: Scales,
    options: DescentOptions,
    batch: ModeBatch,
    history: History,
    iterations: Count,
    finished: Callable[[ModeBatch], jax.Array] = lambda batch: batch.settled.all(),
    recorded_cost: OptionalNumber | None = None,
) -> tuple[ModeBatch, History]:
    """Iterate until `finished`, at most `iterations` times.

    The history takes the best cost, or `recorded_cost` if that is given.
    """
    last = history.iterations + iterations
    limits = schedule.limits(task, scales)

    def iterate(carry: tuple[ModeBatch, History]) -> tuple[ModeBatch, History]:
        batch, history = carry
        batch = _iterate(task, scales, options, limits, batch)
        cost = batch.rollout.cost[best_mode(batch.rollout, options.allowance)]
        return batch, history.append(cost if recorded_cost is None else recorded_cost.or_else(cost))

    def goes_on(carry: tuple[ModeBatch, History]) -> jax.Array:
        batch, history = carry
        return (history.iterations < last) & ~finished(batch)

    batch = batch._replace(settled=jnp.zeros_like(batch.settled))
    return jax.lax.while_loop(goes_on, iterate, (batch, history))


class _Model(NamedTuple):
    """A backward pass, and what it says of each mode.

    Attributes:
        usable: Whether it is finite, and every Q_uu positive definite.
        retreats: Whether it is not, but may be without the dynamics' second derivatives.
    """

    backward: BackwardPass
    expected_decrease: jax.Array
    broken: jax.Array
    usable: jax.Array
    retreats: jax.Array
    converged: jax.Array


def _iterate(
    task: Task, scales: Scales, options: DescentOptions, limits: jax.Array, batch: ModeBatch
) -> ModeBatch:
    """One iteration of DDP (section A.2), on the cost with the relaxed barrier (eq. C.4)."""
    model = _backward_pass(task, scales, options, batch)
    trial = _line_search(task, options, limits, batch, model)
    relative = _next_damping(batch.damping, model, trial)
    before = merit(batch.rollout)
    decrease = jnp.where(trial.accepted, before - merit(trial.rollout), 0)
    steps_left = jnp.maximum(batch.gauss_newton_steps - trial.accepted, 0)
    return ModeBatch(
        rollout=_accepted_or_old(trial, batch.rollout),
        gains=model.backward.gains,
        damping=jnp.minimum(relative, MOST_DAMPING),
        step_size=_next_step_size(batch.step_size, model, trial),
        gauss_newton_steps=jnp.where(model.retreats, GAUSS_NEWTON_STEPS, steps_left),
        settled=model.converged | (relative >= MOST_DAMPING) | (before == jnp.inf),
        broken=model.broken,
        mean_decrease=0.5 * batch.mean_decrease + 0.5 * decrease,
        expected_decrease=model.expected_decrease,
    )


def _backward_pass(task: Task, scales: Scales, options: DescentOptions, batch: ModeBatch) -> _Model:
    """The Riccati recursion of eqs. A.9 to A.13."""
    old = batch.rollout
    is_curved = (batch.gauss_newton_steps == 0) & options.dynamics_curvature
    wanted = BackwardOptions(
        damping=damping(task, scales, batch.damping), dynamics_curvature=is_curved
    )
    backward = task.sweeps.backward(task.values, options.barrier, old.states, old.controls, wanted)
    broken = ~jnp.isfinite(backward.decrease + merit(old))
    usable = ~broken & ~backward.failed
    # Heavy damping shrinks the expected decrease too, and must not pass for convergence.
    expected_decrease = backward.decrease * (1 + batch.damping)
    return _Model(
        backward=backward,
        expected_decrease=expected_decrease,
        broken=broken,
        usable=usable,
        retreats=is_curved & ~usable,
        converged=usable & (expected_decrease <= options.tolerance),
    )


def _line_search(
    task: Task, options: DescentOptions, limits: jax.Array, batch: ModeBatch, model: _Model
) -> Trial:
    """The forward pass under the policy of eq. A.10, with backtracking on its feedforward term."""
    policy = FeedbackPolicy(
        states=batch.rollout.states,
        controls=batch.rollout.controls,
        offset=model.backward.feedforward,
        gains=model.backward.gains,
        step_size=batch.step_size,
        limits=limits,
        reserve=jnp.asarray(RESERVE),
    )
    return task.sweeps.search(task.values, options.barrier, policy, _armijo_rule(batch, model))


def _armijo_rule(batch: ModeBatch, model: _Model) -> ArmijoRule:
    old = batch.rollout
    ceiling = merit(old) + _ROUNDING * (jnp.abs(old.cost) + jnp.abs(old.penalty))
    # Modes move in step, so a long search would hold up the rest: it goes on in the next iteration.
    smallest = batch.step_size if batch.modes > 1 else jnp.minimum(batch.step_size, SHORT_STEP)
    return ArmijoRule(
        ceiling=jnp.where(model.usable, ceiling, -jnp.inf),
        saving=SUFFICIENT * model.backward.decrease,
        smallest=jnp.where(model.usable & ~model.converged, smallest * BACKTRACK, jnp.inf),
        shrink=jnp.full_like(ceiling, BACKTRACK),
    )


def _accepted_or_old(trial: Trial, old: Rollout) -> Rollout:
    """The search has put back the states and controls of a mode that accepted no step."""
    new, accepted = trial.rollout, trial.accepted
    return new._replace(
        cost=jnp.where(accepted, new.cost, old.cost),
        penalty=jnp.where(accepted, new.penalty, old.penalty),
        overshoot=jnp.where(accepted, new.overshoot, old.overshoot),
    )


def _next_damping(old: jax.Array, model: _Model, trial: Trial) -> jax.Array:
    """Levenberg and Marquardt's rule: less after a long step, and more after a short or no step."""
    raised = jnp.maximum(old * 10, FIRST_DAMPING)
    lowered = jnp.where(old > 1e-4 * FIRST_DAMPING, old / 4, 0)
    went_well = (trial.accepted & (trial.size > LONG_STEP)) | model.converged
    went_badly = ~model.usable | ((trial.size < SHORT_STEP) & ~model.converged)
    return jnp.where(went_badly & ~model.retreats, raised, jnp.where(went_well, lowered, old))


def _next_step_size(old: jax.Array, model: _Model, trial: Trial) -> jax.Array:
    size = jnp.where(trial.accepted, jnp.minimum(trial.size * GROWTH, 1), trial.size * BACKTRACK)
    size = jnp.maximum(size, SHORT_STEP * BACKTRACK)
    return jnp.where(model.usable & ~model.converged, size, old)
