"""The least violating plan, for a state from which the constraints cannot hold.

The interior point's restoration phase drops the cost, so whatever the violation does not depend on
would drift. Here DDP keeps the cost, under a penalty on the squared violations that grows until it
outweighs it. On a feasible problem, that gives the interior point a new start.
"""

import jax
import jax.numpy as jnp
import numpy as np

from svddp.solvers.engine import schedule
from svddp.solvers.engine.calibration import repeat
from svddp.solvers.engine.descent import DescentOptions, descend
from svddp.solvers.engine.state import History, ModeBatch, Scales, merit
from svddp.solvers.engine.task import Task
from svddp.solvers.receding.active_plan import ActivePlan, Source, as_policy, from_batch
from svddp.solvers.receding.warm_start import Optimised
from svddp.solvers.sweeps.barrier import UNLIMITED, Barrier
from svddp.solvers.sweeps.ddp import FeedbackPolicy
from svddp.solvers.sweeps.newton import MODES, Groups

# In units of one stage's cost: what a violation as large as its row's scale costs at first, and the
# weight of the barrier beside it. At each level the first grows, and the second falls, by a factor.
_STIFFNESS = 1e2
_WEIGHT = 1e-4
_FACTOR = 100.0
LEVELS = 4
MOST_ITERATIONS = 15
# The controls start this share of their scale inside their bounds.
_MARGIN = 1e-3


def least_violating(
    task: Task, last: ActivePlan, failed: Optimised, iterations: jax.Array
) -> tuple[ActivePlan, jax.Array]:
    """The plan after at most `iterations` at each level, and the iterations taken in all."""
    scales = _scales(task, failed)
    policy = _starts(task, scales, last, failed.plan)
    rollout = task.sweeps.rollout(task.values, _barrier(task, scales, 0), policy)[0]

    def at_level(level: jax.Array, carry: tuple[ModeBatch, History]) -> tuple[ModeBatch, History]:
        batch, history = carry
        barrier = _barrier(task, scales, level)
        again = batch.replay(schedule.limits(task, scales))
        batch = ModeBatch.fresh(task.sweeps.rollout(task.values, barrier, again)[0], batch.gains)
        descent = DescentOptions(
            barrier=barrier,
            allowance=jnp.asarray(jnp.inf),
            tolerance=barrier.weight,
            dynamics_curvature=task.sweeps.curvature,
        )
        return descend(task, scales, descent, batch, history, iterations, _best_has_settled)

    batch, counter = jax.lax.fori_loop(
        0, LEVELS, at_level, (ModeBatch.fresh(rollout, policy.gains), History.counter())
    )
    best = jnp.argmin(merit(batch.rollout))
    return from_batch(task, batch, best, Source.PENALTY, like=last), counter.iterations


def _scales(task: Task, failed: Optimised) -> Scales:
    kernels = task.sweeps.kernels
    return Scales(
        cost=task.horizon * failed.cost_scale,
        controls=jnp.minimum(
            Groups.of_rows(kernels, failed.scales).bounds[: kernels.nu], _ranges(task)
        ),
        rows=failed.scales[: len(kernels.rows)],
    )


def _ranges(task: Task) -> jax.Array:
    lower, upper = task.bounds
    return jnp.where(upper > lower, upper - lower, jnp.inf)


def _barrier(task: Task, scales: Scales, level: jax.Array | int) -> Barrier:
    growth, stage_cost = _FACTOR ** (1.0 * level), scales.cost / task.horizon
    weight = _WEIGHT * stage_cost / growth
    lower, upper = task.bounds
    return Barrier(
        weight=weight,
        sharpness=jnp.sqrt(_STIFFNESS * growth * stage_cost / weight) / scales.rows,
        bound_weight=weight,
        bounds=jnp.where(lower < upper, task.bounds, UNLIMITED),
    )


def _starts(task: Task, scales: Scales, last: ActivePlan, failed: ActivePlan) -> FeedbackPolicy:
    """The last plan and the failed one, each with and without feedback, and at half strength."""
    limits = schedule.limits(task, scales, _MARGIN)
    lane = np.arange(MODES)
    of_last, of_failed = (repeat(as_policy(plan, limits), MODES) for plan in (last, failed))
    lower, upper = task.bounds
    middle = jnp.where(jnp.isfinite(upper - lower), (lower + upper) / 2, 0)[:, None]
    controls = jnp.where(lane % 2 == 0, of_last.controls, of_failed.controls)
    return of_last._replace(
        states=jnp.where(lane % 2 == 0, of_last.states, of_failed.states),
        controls=controls + (middle - controls) * np.array([0, 0, 0, 0, 0.5, 0.5, 1, 0.1]),
        gains=jnp.where(lane % 2 == 0, of_last.gains, of_failed.gains) * (lane < 2),
    )


def _best_has_settled(batch: ModeBatch) -> jax.Array:
    settled: jax.Array = batch.settled[jnp.argmin(merit(batch.rollout))]
    return settled
