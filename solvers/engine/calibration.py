"""Measuring a problem's own scales around the first guess, so that units do not matter."""

import jax
import jax.numpy as jnp
import numpy as np

from svddp.solvers.engine import descent, schedule
from svddp.solvers.engine.perturbation import MARGIN, follow
from svddp.solvers.engine.state import Scales, merit
from svddp.solvers.engine.task import Task
from svddp.solvers.exploration.rule import shares_of
from svddp.solvers.sweeps.barrier import Barrier
from svddp.solvers.sweeps.ddp import BackwardOptions, FeedbackPolicy, Rollout

_PROBES = 8
_PROBE_SIZE = 0.5


def calibrate(
    task: Task, guess: FeedbackPolicy, cost_scale: jax.Array | float = 0.0
) -> tuple[Scales, FeedbackPolicy]:
    """The scales, and the one-mode `guess` as a policy whose gains hold a trajectory near it.

    The cost's scale is `cost_scale` if that is above zero, and else the guess's cost. A control's
    is half its range, or less if a change that large would outweigh the cost. A row's is its
    typical residual under such changes.
    """
    kernels = task.sweeps.kernels
    off = Barrier.off(len(kernels.rows), kernels.nu)
    lower, upper = task.bounds
    half_range = jnp.where(upper > lower, (upper - lower) / 2, jnp.inf)
    sizes = jnp.concatenate([task.bounds, guess.controls[..., 0]])
    prior = jnp.where(jnp.isfinite(sizes), jnp.abs(sizes), 0).max(0)
    prior = jnp.where(
        jnp.isfinite(half_range), half_range, jnp.where(prior > 1e-6 * prior.max(), prior, 1)
    )

    base, at_guess = _finite_start(task, off, guess, prior)
    base_policy = guess._replace(states=base.states, controls=base.controls)

    def measure(turn: int, carry: tuple[Scales, jax.Array]) -> tuple[Scales, jax.Array]:
        scales = carry[0]
        blind = (turn == 0) & free
        # Only a range is a scale to trust here. The least damping gets past a free control.
        damping = descent.damping(task, scales, jnp.full(1, 1e-9))
        damping = jnp.where(jnp.isfinite(upper - lower)[:, None], damping, 1e-300)
        model = BackwardOptions(damping=damping, dynamics_curvature=jnp.zeros(1, bool))
        backward = task.sweeps.backward(task.values, off, base.states, base.controls, model, True)
        curvature = jnp.abs(jnp.diagonal(backward.control_hessian[..., 0], 0, 1, 2) - damping[:, 0])
        # A geometric mean, since a recursion that failed gives a few huge entries.
        felt = (curvature > 1e-3 * damping[:, 0]) & (curvature < jnp.inf)
        typical = jnp.exp(jnp.log(jnp.where(felt, curvature, 1)).sum(0) / felt.sum(0))
        affordable = jnp.sqrt(scales.cost / (task.horizon * typical))
        known = felt.any(0) & ~blind
        controls = jnp.minimum(_positive(jnp.where(known, affordable, 0), prior), half_range)
        sound = ~backward.failed & jnp.isfinite(backward.gains).all()
        gains = jnp.where(sound, backward.gains, 0)
        scales = scales._replace(controls=controls)
        if not kernels.rows:
            return scales, gains
        ceiling = jnp.where(blind, jnp.inf, base.cost[0] + 20 * scales.cost)
        probes, residuals = _probe(task, scales, off, base_policy._replace(gains=gains), ceiling)
        cost = jnp.where(blind, _cost_of_reaching(task, probes, residuals, at_guess), scales.cost)
        return Scales(cost, controls, _positive(_typical(task, residuals), 1)), gains

    # A guess that costs nothing, such as rest in a least-effort problem, takes one more pass.
    size = _positive(jnp.asarray(cost_scale), jnp.abs(base.cost[0]))
    free = size == 0
    scales = Scales(_positive(size, 1), prior, off.sharpness)
    scales, gains = jax.lax.fori_loop(0, 1 + free, measure, (scales, guess.gains))
    return scales, base_policy._replace(gains=gains)


def repeat(policy: FeedbackPolicy, modes: int) -> FeedbackPolicy:
    """A one-mode policy for `modes` modes."""
    arrays = policy._asdict().items()
    return policy._replace(
        **{k: jnp.repeat(a, modes, -1) for k, a in arrays if k not in ("limits", "reserve")}
    )


def _finite_start(
    task: Task, off: Barrier, guess: FeedbackPolicy, sizes: jax.Array
) -> tuple[Rollout, jax.Array]:
    """The guess's rollout and residuals or, if not finite, those of a constant change."""
    changes = np.array([0, 0.1, -0.1, 0.5, -0.5, 1, -1, 1.5])
    policy = repeat(guess, len(changes))
    policy = policy._replace(
        offset=policy.offset + sizes[:, None] * changes, step_size=jnp.ones(len(changes))
    )
    tried = task.sweeps.rollout(task.values, off, policy, True)
    finite = merit(tried[0]) < jnp.inf
    chosen = jnp.where(finite[0], 0, jnp.argmin(jnp.where(finite, tried[0].overshoot, jnp.inf)))
    result: tuple[Rollout, jax.Array] = jax.tree.map(lambda a: a[..., chosen, None], tried)
    return result


def _probe(
    task: Task, scales: Scales, off: Barrier, policy: FeedbackPolicy, ceiling: jax.Array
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
    return follow(task, off, probing, ceiling, residuals=True)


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


def _positive(value: jax.Array, otherwise: jax.Array | float) -> jax.Array:
    return jnp.where((value > 0) & (value < jnp.inf), value, otherwise)
