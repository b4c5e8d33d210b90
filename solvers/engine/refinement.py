"""After exploration: shrink the barrier, with multipliers, until the best modes are optima."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from svddp.solvers.backends import barrier
from svddp.solvers.engine import schedule
from svddp.solvers.engine.descent import MOST_DAMPING, Descent, descend
from svddp.solvers.engine.rounds import LAST_STIFFENING, rescored
from svddp.solvers.engine.state import Search, Swarm, Task, merit, standing

# At each level the weight falls and the parabola stiffens, by more while a violation stays.
SOFTENING, STIFFENING, EXTRA_STIFFENING, MOST_STIFFENING = 0.1, 3.0, 10.0, 1e12
# A round is this many iterations, or until this many leading modes have settled.
ROUND_ITERATIONS, CONTENDERS = 15, 3
# A level is solved to this share of what its barrier costs.
INNER = 0.03
# A round that saves less than this share of a violation's penalty will not remove it.
WEDGED = 1e-3
# A mode that can move no more while expecting this many tolerances is at a kink, not an optimum.
KINK = 1e4
RUNNING, CONVERGED, ITERATION_LIMIT, INFEASIBLE, NOT_FINITE, STALLED = range(6)


class Progress(NamedTuple):
    """Attributes:
    softening, stiffening: Factors on the first barrier; see `schedule.level`.
    shifts: The multipliers, as shifts of the barrier.
    violation: The best mode's at the last level, in units of the tolerance.
    iterations: Those spent on refining.
    """

    softening: Any
    stiffening: Any
    shifts: Any
    violation: Any
    iterations: Any
    outcome: Any


class Result(NamedTuple):
    """The modes with their controls inside the bounds, and each one's largest violation."""

    states: jax.Array
    controls: jax.Array
    cost: jax.Array
    violation: jax.Array


def begin(task: Task, search: Search) -> Progress:
    """Before the first round. The barrier starts as stiff as exploration leaves it."""
    shifts = jnp.zeros((task.sweeps.kernels.residual_count, len(search.swarm.damping)))
    stiffening = jnp.where((task.settings.rounds > 0) & (not task.published), LAST_STIFFENING, 1)
    return Progress(1.0, stiffening, shifts, jnp.inf, 0, RUNNING)


def refine(
    task: Task, search: Search, progress: Progress, pause: jax.Array
) -> tuple[Search, Progress]:
    """Go on until there is an outcome, or until the iteration count has passed `pause`."""
    return jax.lax.while_loop(
        lambda carry: (carry[1].outcome == RUNNING) & (carry[0].history.iterations < pause),
        lambda carry: _round(task, *carry),
        (search, progress),
    )


def finish(task: Task, search: Search) -> Result:
    level = schedule.level(task, search.scales)
    law = search.swarm.replay(task.bounds)
    rollout, residuals = task.sweeps.rollout(task.values, level.barrier, law, True)
    violation = _violations(task, residuals).max(0, initial=0)
    return Result(rollout.states, rollout.controls, rollout.cost, violation)


def _violations(task: Task, residuals: jax.Array) -> jax.Array:
    equality = schedule.per_residual(task, schedule.equalities(task))[:, None]
    return jnp.where(equality, jnp.abs(residuals), jnp.maximum(residuals, 0))


def _round(task: Task, search: Search, progress: Progress) -> tuple[Search, Progress]:
    settings, scales = task.settings, search.scales
    tightens = (settings.refine > 0) & (
        bool(task.sweeps.kernels.rows) | jnp.isfinite(task.bounds).any()
    )
    level = schedule.level(task, scales, progress.softening, progress.stiffening)
    limits = schedule.limits(task, scales)
    current = level.barrier._replace(shifts=progress.shifts)
    swarm = rescored(task, scales, level._replace(barrier=current), search.swarm)

    def leader(swarm: Swarm) -> jax.Array:
        order = standing(swarm.rollout, level.allowance)
        sound = jnp.where(swarm.broken & swarm.settled, jnp.inf, order)
        return jnp.argmin(jnp.where(sound.min() < jnp.inf, sound, order))

    def accuracy(swarm: Swarm) -> jax.Array:
        size = jnp.abs(swarm.rollout.cost[leader(swarm)])
        return settings.tolerance * jnp.maximum(size, 1e-4 * scales.cost)

    def finished(swarm: Swarm) -> jax.Array:
        order = standing(swarm.rollout, level.allowance)
        contends = ((order[:, None] < order).sum(0) < CONTENDERS) & (order < jnp.inf)
        return (swarm.settled | ~contends).all() & swarm.settled.any()

    # Each active inequality costs one weight, and no more than the controls can be active.
    gap = jnp.maximum(current.weight, current.bound_weight) * swarm.rollout.controls[..., 0].size
    wanted = accuracy(swarm)
    tolerance = jnp.where(tightens, jnp.maximum(INNER * gap, 0.1 * wanted), wanted)
    second = jnp.maximum(settings.refine * task.sweeps.curvature, settings.second_order)
    descent = Descent(current, level.allowance, tolerance, second, second * settings.refine)
    iterations = jnp.minimum(
        ROUND_ITERATIONS, settings.max_iterations.astype(int) - progress.iterations
    )
    before = swarm.rollout
    swarm, history = descend(task, scales, descent, swarm, search.history, iterations, finished)
    spent = progress.iterations + history.iterations - search.history.iterations
    best = leader(swarm)
    settled = swarm.settled[best]

    residuals = task.sweeps.rollout(task.values, current, swarm.replay(limits), True)[1]
    allowed = jnp.minimum(0.1 * settings.constraint_tolerance, 1e-8 * scales.rows)
    violations = _violations(task, residuals[:, best, None])[:, 0]
    # Inequalities aim a little inside, so any violation at all misses by more than is allowed.
    missed = violations / schedule.per_residual(task, allowed)
    inequality = schedule.per_residual(task, ~schedule.equalities(task))
    violation = (missed + inequality * (missed > 0)).max(initial=0)
    met = (violation <= 1) | (jnp.maximum(violation, progress.violation) <= 2)
    # A mode wedged in a violation creeps on without ever settling.
    saved = merit(before)[best] - merit(swarm.rollout)[best]
    wedged = (violation > 2) & (
        saved < WEDGED * current.weight * swarm.rollout.overshoot[best] ** 2
    )
    sharp = gap <= accuracy(swarm)
    stuck = (violation > 1) & (violation > 0.25 * progress.violation)
    accurate = jnp.where(tightens, sharp & met, wanted <= 10 * accuracy(swarm))
    outcome = jnp.select(
        [
            (merit(swarm.rollout)[best] == jnp.inf) | settled & swarm.broken[best],
            settled & accurate & (swarm.slope[best] > KINK * accuracy(swarm)),
            settled & accurate,
            (settled | wedged) & stuck & (progress.stiffening >= MOST_STIFFENING),
            spent >= settings.max_iterations,
        ],
        [NOT_FINITE, STALLED, CONVERGED, INFEASIBLE, ITERATION_LIMIT],
        RUNNING,
    )

    advance = (settled | wedged) & tightens
    softening = progress.softening * jnp.where(advance & ~sharp, SOFTENING, 1)
    growth = jnp.where(stuck, EXTRA_STIFFENING, jnp.where(sharp, 1, STIFFENING))
    stiffening = jnp.minimum(progress.stiffening * jnp.where(advance, growth, 1), MOST_STIFFENING)
    following = schedule.level(task, scales, softening, stiffening)
    shifts = _carry_multipliers(task, current, following.barrier, residuals, allowed)
    progress = Progress(
        softening,
        stiffening,
        jnp.where(advance, shifts, progress.shifts),
        jnp.where(advance, violation, progress.violation),
        spent,
        outcome,
    )
    damping = jnp.where(swarm.damping >= MOST_DAMPING, 1, swarm.damping)
    step_size = jnp.where(advance, 1, swarm.step_size)
    swarm = swarm._replace(damping=damping, step_size=step_size)
    return search._replace(swarm=swarm, history=history), progress


def _carry_multipliers(
    task: Task, old: barrier.Barrier, new: barrier.Barrier, residuals: jax.Array, inside: jax.Array
) -> jax.Array:
    """The shifts under which the `new` barrier bears the forces that the `old` one does."""
    equality, sharpness, ratio, margin = (
        schedule.per_residual(task, by_row)[:, None]
        for by_row in (
            schedule.equalities(task),
            old.sharpness,
            old.weight * old.sharpness / (new.weight * new.sharpness),
            inside * new.sharpness,
        )
    )
    assert old.shifts is not None
    force = ratio * barrier.slope(residuals * sharpness + old.shifts, equality)
    return barrier.shift_for(force, equality) + jnp.where(~equality & (force > 1), margin, 0)
