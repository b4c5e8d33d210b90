"""The barrier's weight and relaxation, from the problem's scales or from the user."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.solvers.engine.state import Scales
from svddp.solvers.engine.task import Task
from svddp.solvers.sweeps.array_types import Real
from svddp.solvers.sweeps.barrier import UNLIMITED, Barrier

# The weights of all residuals together, as a share of the cost. More, and far obstacles repel.
TOTAL_WEIGHT = 0.3
# The same without exploration, where being pushed away from obstacles only traps a mode sooner.
LOCAL_WEIGHT = 0.03
# The same for the barrier that keeps the controls inside their bounds.
BOUND_WEIGHT = 1e-3
# The cost of a violation as large as the row's scale, in units of the cost.
INEQUALITY_STIFFNESS = 1e3
EQUALITY_STIFFNESS = 1e2
# A violation that would take a multiplier this many times the typical one counts as infeasible.
ALLOWED_MULTIPLIER = 3.0


class BarrierLevel(NamedTuple):
    """A barrier with no shifts, and the overshoot that counts as feasible under it."""

    barrier: Barrier
    allowance: jax.Array


def equalities(task: Task) -> np.ndarray:
    """Which rows are equalities."""
    return np.array([row.equality for row in task.sweeps.kernels.rows], dtype=bool)


def level(task: Task, scales: Scales, stiffening: Real = 1) -> BarrierLevel:
    """The relaxed barrier of eq. C.3, with its parabola times `stiffening`."""
    weight = _weight(task, scales)
    lower, upper = task.bounds
    barrier = Barrier(
        weight=weight,
        sharpness=_sharpness(task, scales, weight) * (jnp.sqrt(stiffening) * task.enforced),
        bound_weight=BOUND_WEIGHT * scales.cost / (task.horizon * task.sweeps.kernels.nu),
        bounds=jnp.where(lower < upper, task.hard_bounds, UNLIMITED),
        springs=task.springs,
    )
    return BarrierLevel(barrier=barrier, allowance=_allowance(task, scales, weight, stiffening))


def _weight(task: Task, scales: Scales) -> jax.Array:
    """mu."""
    total = jnp.where(task.settings.rounds > 0, TOTAL_WEIGHT, LOCAL_WEIGHT)
    residuals = jnp.maximum(task.sweeps.kernels.residual_count(task.horizon), task.horizon)
    return task.settings.barrier_weight.or_else(total * scales.cost / residuals)


def _sharpness(task: Task, scales: Scales, weight: jax.Array) -> jax.Array:
    """1 / delta, for each row."""
    stiffness = jnp.where(equalities(task), EQUALITY_STIFFNESS, INEQUALITY_STIFFNESS)
    own = jnp.sqrt(stiffness * scales.cost / weight) * scales.narrowing / scales.rows
    relaxation = task.settings.barrier_relaxation
    return jnp.where(relaxation.is_given, 1 / relaxation.value, own)


def _allowance(task: Task, scales: Scales, weight: jax.Array, stiffening: Real) -> jax.Array:
    """A little overshoot counts as feasible only if the interior point will remove it."""
    if equalities(task).any():
        # An equality is never met exactly under a penalty, so only the merit ranks the modes.
        return jnp.asarray(jnp.inf)
    typical = jnp.sqrt(scales.cost / (INEQUALITY_STIFFNESS * stiffening * weight))
    return jnp.where(task.settings.refine, ALLOWED_MULTIPLIER * typical, 0)


def jittered(
    task: Task, scales: Scales, level: BarrierLevel, size: jax.Array, key: jax.Array, modes: int
) -> BarrierLevel:
    """`level` with each inequality but the bounds moved at random, differently for each mode."""
    kernels = task.sweeps.kernels
    bounds = set(map(id, kernels.graph.state_bound_rows))
    is_moved = np.array([id(row) not in bounds and not row.equality for row in kernels.rows])
    deviation = size * is_moved * scales.rows * level.barrier.sharpness
    moves = deviation * jax.random.normal(key, (modes, len(is_moved)))
    shifts = jax.vmap(lambda by_row: per_residual(task, by_row), out_axes=1)(moves)
    return level._replace(barrier=level.barrier._replace(shifts=shifts))


def limits(task: Task, scales: Scales, margin: float = 0.0) -> jax.Array:
    """What rollouts clip the controls to: `margin` of each control's scale inside its bounds."""
    lower, upper = task.bounds
    least, most = task.hard_bounds
    inside = jnp.stack([least + margin * scales.controls, most - margin * scales.controls])
    return jnp.where(lower == upper, lower, inside)


def per_residual(task: Task, by_row: jax.Array | np.ndarray) -> jax.Array:
    """One entry for each row, repeated over the steps as residuals are stored."""
    rows = len(task.sweeps.kernels.running.rows)
    return jnp.concatenate([jnp.tile(by_row[:rows], task.horizon), by_row[rows:]])
