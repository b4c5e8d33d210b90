"""Measuring a problem's own scales around the first guess, so that units do not matter."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.solvers.engine import descent, schedule
from svddp.solvers.engine.perturbation import MARGIN, follow
from svddp.solvers.engine.state import Scales, merit
from svddp.solvers.engine.task import Task
from svddp.solvers.exploration.rule import shares_of
from svddp.solvers.sweeps.array_types import Real
from svddp.solvers.sweeps.barrier import Barrier
from svddp.solvers.sweeps.ddp import BackwardOptions, FeedbackPolicy, Rollout

# The rows are measured on this many rollouts, whose controls move by this share of their scales.
_PROBES = 8
_PROBE_SIZE = 0.5
# A probe is halved until it costs at most this many times the cost's scale more than the guess.
_MOST_PROBE_COST = 20
# The relative damping that gets a backward pass past a control that costs nothing.
_LEAST_DAMPING = 1e-9


class _Base(NamedTuple):
    """The finite trajectory around which the scales are measured.

    Attributes:
        control_sizes: The scales of controls on which the cost says nothing.
    """

    policy: FeedbackPolicy
    cost: jax.Array
    residuals: jax.Array
    control_sizes: jax.Array


def calibrate(
    task: Task, guess: FeedbackPolicy, cost_scale: Real = 0.0
) -> tuple[Scales, FeedbackPolicy]:
    """The scales, and the one-mode `guess` as a policy whose gains hold a trajectory near it.

    The cost's scale is `cost_scale` if that is above zero, and else the guess's cost. A control's
    is half its range, or less if a change that large would outweigh the cost. A row's is its
    typical residual under such changes.
    """
    base = _base(task, guess)
    size = _positive(jnp.asarray(cost_scale), jnp.abs(base.cost))
    # A guess that costs nothing, such as rest in a least-effort problem, takes one more pass.
    costs_nothing = size == 0

    def measure(index: int, carry: tuple[Scales, jax.Array]) -> tuple[Scales, jax.Array]:
        lacks_cost = costs_nothing & (index == 0)
        scales, gains = _with_control_scales(task, base, carry[0], lacks_cost)
        return _with_row_scales(task, base, scales, gains, lacks_cost), gains

    rows = jnp.ones(len(task.sweeps.kernels.rows))
    first = Scales(cost=_positive(size, 1), controls=base.control_sizes, rows=rows)
    scales, gains = jax.lax.fori_loop(0, 1 + costs_nothing, measure, (first, guess.gains))
    return scales, base.policy._replace(gains=gains)


def repeat(policy: FeedbackPolicy, modes: int) -> FeedbackPolicy:
    """A one-mode policy for `modes` modes."""
    return policy._replace(
        states=jnp.repeat(policy.states, modes, -1),
        controls=jnp.repeat(policy.controls, modes, -1),
        offset=jnp.repeat(policy.offset, modes, -1),
        gains=jnp.repeat(policy.gains, modes, -1),
        step_size=jnp.repeat(policy.step_size, modes, -1),
    )


def _base(task: Task, guess: FeedbackPolicy) -> _Base:
    sizes = _control_sizes(task, guess)
    rollout, residuals = _finite_start(task, guess, sizes)
    return _Base(
        policy=guess._replace(states=rollout.states, controls=rollout.controls),
        cost=rollout.cost[0],
        residuals=residuals,
        control_sizes=sizes,
    )


def _control_sizes(task: Task, guess: FeedbackPolicy) -> jax.Array:
    """Half of each control's range or, if that is open, the size of its bound or its guess."""
    known = jnp.concatenate([task.bounds, guess.controls[..., 0]])
    largest = jnp.where(jnp.isfinite(known), jnp.abs(known), 0).max(0)
    largest = jnp.where(largest > 1e-6 * largest.max(), largest, 1)
    half_range = _half_range(task)
    return jnp.where(jnp.isfinite(half_range), half_range, largest)


def _with_control_scales(
    task: Task, base: _Base, scales: Scales, lacks_cost: jax.Array
) -> tuple[Scales, jax.Array]:
    """From the curvature in one backward pass, whose gains are returned too."""
    lower, upper = task.bounds
    damping = descent.damping(task, scales, jnp.full(1, _LEAST_DAMPING))
    # Only a range is a scale to trust here.
    damping = jnp.where(jnp.isfinite(upper - lower)[:, None], damping, 1e-300)
    backward = task.sweeps.backward(
        task.values,
        _no_barrier(task),
        base.policy.states,
        base.policy.controls,
        BackwardOptions(damping=damping, dynamics_curvature=jnp.zeros(1, bool)),
        control_hessian=True,
    )
    curvature = _typical_curvature(backward.control_hessian[..., 0], damping[:, 0])
    affordable = jnp.where(lacks_cost, 0, jnp.sqrt(scales.cost / (task.horizon * curvature)))
    controls = jnp.minimum(_positive(affordable, base.control_sizes), _half_range(task))
    is_sound = ~backward.failed & jnp.isfinite(backward.gains).all()
    return scales._replace(controls=controls), jnp.where(is_sound, backward.gains, 0)


def _typical_curvature(control_hessian: jax.Array, damping: jax.Array) -> jax.Array:
    """The diagonal of Q_uu less the damping, over the steps; infinite where there is none.

    It is a geometric mean, since a recursion that failed gives a few huge entries.
    """
    curvature = jnp.abs(jnp.diagonal(control_hessian, 0, 1, 2) - damping)
    counts = (curvature > 1e-3 * damping) & (curvature < jnp.inf)
    mean = jnp.exp(jnp.log(jnp.where(counts, curvature, 1)).sum(0) / counts.sum(0))
    return jnp.where(counts.any(0), mean, jnp.inf)


def _with_row_scales(
    task: Task, base: _Base, scales: Scales, gains: jax.Array, lacks_cost: jax.Array
) -> Scales:
    """From the probes, which also give the cost's scale if the guess `lacks_cost`."""
    if not task.sweeps.kernels.rows:
        return scales
    ceiling = jnp.where(lacks_cost, jnp.inf, base.cost + _MOST_PROBE_COST * scales.cost)
    probes, residuals = _probe(task, scales, base.policy._replace(gains=gains), ceiling)
    cost_of_reaching = _cost_of_reaching(task, probes, residuals, base.residuals)
    return scales._replace(
        cost=jnp.where(lacks_cost, cost_of_reaching, scales.cost),
        rows=_positive(_typical(task, residuals), 1),
    )


def _half_range(task: Task) -> jax.Array:
    """It is infinite for a control that cannot move, too."""
    lower, upper = task.bounds
    return jnp.where(upper > lower, (upper - lower) / 2, jnp.inf)


def _no_barrier(task: Task) -> Barrier:
    return Barrier.off(len(task.sweeps.kernels.rows), task.sweeps.kernels.nu)


def _finite_start(task: Task, guess: FeedbackPolicy, sizes: jax.Array) -> tuple[Rollout, jax.Array]:
    """The guess's rollout and residuals or, if not finite, those of a constant change."""
    changes = np.array([0, 0.1, -0.1, 0.5, -0.5, 1, -1, 1.5])
    policy = repeat(guess, len(changes))
    policy = policy._replace(
        offset=policy.offset + sizes[:, None] * changes, step_size=jnp.ones(len(changes))
    )
    rollouts, residuals = task.sweeps.rollout(
        task.values, _no_barrier(task), policy, residuals=True
    )
    finite = merit(rollouts) < jnp.inf
    chosen = jnp.where(finite[0], 0, jnp.argmin(jnp.where(finite, rollouts.overshoot, jnp.inf)))
    return jax.tree.map(lambda array: array[..., chosen, None], (rollouts, residuals))


def _probe(
    task: Task, scales: Scales, policy: FeedbackPolicy, ceiling: jax.Array
) -> tuple[Rollout, jax.Array]:
    """Rollouts under slow waves on the controls, the same for every seed."""
    horizon, nu = policy.controls.shape[:2]
    random = np.random.default_rng(0)
    phase = random.uniform(0, 2 * np.pi, (nu, _PROBES))
    waves = jnp.cos(phase + np.pi * shares_of(horizon)[:, None, None] * (np.arange(_PROBES) % 4))
    probing = repeat(policy, _PROBES)._replace(
        offset=_PROBE_SIZE * scales.controls[:, None] * waves,
        step_size=jnp.ones(_PROBES),
        limits=schedule.limits(task, scales, MARGIN),
    )
    return follow(task, _no_barrier(task), probing, ceiling, residuals=True)


def _typical(task: Task, residuals: jax.Array) -> jax.Array:
    """Each row's mean absolute residual, over steps and modes."""
    rows = len(task.sweeps.kernels.running.rows)
    size = jnp.where(jnp.isfinite(residuals), jnp.abs(residuals), 0).mean(1)
    along = size[: task.horizon * rows].reshape(task.horizon, rows).mean(0)
    return jnp.concatenate([along, size[task.horizon * rows :]])


def _cost_of_reaching(
    task: Task, probes: Rollout, residuals: jax.Array, at_guess: jax.Array
) -> jax.Array:
    """The probes' cost, were they scaled until they move the rows as far as those are violated."""
    equality = schedule.per_residual(task, schedule.equalities(task))[:, None]
    violation = _typical(task, jnp.where(equality, at_guess, jnp.maximum(at_guess, 0)))
    moved = _typical(task, residuals - at_guess)
    growth = _positive(jnp.where(moved > 0, violation / moved, 0).max(), 1)
    bounded = jnp.isfinite(task.bounds).all()
    growth = jnp.where(bounded, jnp.minimum(growth, 1 / _PROBE_SIZE), growth)
    return _positive(jnp.abs(probes.cost).mean() * growth**2, 1)


def _positive(value: jax.Array, otherwise: Real) -> jax.Array:
    return jnp.where((value > 0) & (value < jnp.inf), value, otherwise)
