"""The interior point from the last plan and, if that ends infeasible, from the least violating."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from svddp.solvers.engine.state import select
from svddp.solvers.engine.task import Task
from svddp.solvers.primal_dual.problem import Problem
from svddp.solvers.primal_dual.state import Outcome
from svddp.solvers.receding import recovery, warm_start
from svddp.solvers.receding.active_plan import ActivePlan, Carried
from svddp.solvers.receding.warm_start import Alternative, Limits, Optimised

# The most iterations after the first step, and those that a run has to come near to feasible: fewer
# if the last step did not.
_MOST_ITERATIONS = 100.0
FEASIBLE_BY = 40.0
_FEASIBLE_AGAIN_BY = 10.0
# The work of a DDP iteration on eight modes, in iterations of the interior point.
DDP_WORK = 0.4


class _Attempts(NamedTuple):
    """The last result of the interior point, the best plan so far, and the work done."""

    made: jax.Array
    last: Optimised
    best: ActivePlan
    work: jax.Array


def optimise(
    task: Task,
    problem: Problem,
    carried: Carried,
    alternative: Alternative,
    budget: jax.Array,
    margin: jax.Array,
) -> tuple[ActivePlan, jax.Array]:
    """The best plan, and the work done. One loop holds both attempts, so they are traced once."""
    limits = _limits(task, carried.held, budget, margin)

    def recovered(attempts: _Attempts) -> tuple[Carried, ActivePlan, jax.Array]:
        each = (budget - attempts.work) / (DDP_WORK * recovery.LEVELS)
        each = jnp.clip(each, 1, recovery.MOST_ITERATIONS).astype(int)
        plan, iterations = recovery.least_violating(task, carried.shifted, attempts.last, each)
        best = select(plan.is_sound, plan, attempts.best)
        return (
            Carried(held=plan, shifted=plan, rolled_out=plan),
            best,
            attempts.work + DDP_WORK * iterations,
        )

    def attempt(attempts: _Attempts) -> _Attempts:
        is_first = attempts.made == 0
        starts, best, work = jax.lax.cond(
            is_first, lambda: (carried, attempts.best, attempts.work), lambda: recovered(attempts)
        )
        again = jnp.clip(budget - work, 0, _MOST_ITERATIONS)
        own = select(
            is_first, limits, limits._replace(iterations=again, feasible_by=FEASIBLE_BY / 2)
        )
        last = warm_start.optimise(problem, starts, alternative, own)
        is_better = is_first | last.plan.is_feasible(task) & ~_beats(task, best, last.plan, margin)
        best = select(is_better, last.plan, best)
        return _Attempts(
            made=attempts.made + 1, last=last, best=best, work=work + last.plan.iterations
        )

    def goes_on(attempts: _Attempts) -> jax.Array:
        may_recover = (attempts.made == 1) & (budget - attempts.work >= 1)
        again: jax.Array = (attempts.made == 0) | may_recover & ~attempts.best.is_feasible(task)
        return again

    plan, zero = carried.rolled_out, jnp.zeros(())
    blank = Optimised(plan=plan, cost_scale=zero, scales=jnp.zeros(len(problem.structure.is_gap)))
    first = _Attempts(made=zero, last=blank, best=plan, work=zero)
    attempts = jax.lax.while_loop(goes_on, attempt, first)
    # A step that was cut short may have nothing as good as the last plan.
    is_kept = plan.is_feasible(task) & ~attempts.best.is_feasible(task)
    kept = plan._replace(outcome=jnp.asarray(int(Outcome.RUNNING)))
    return select(is_kept & (attempts.work >= budget), kept, attempts.best), attempts.work


def _limits(task: Task, last: ActivePlan, budget: jax.Array, margin: jax.Array) -> Limits:
    """After a plan that was not feasible, half of a budget is kept for the recovery."""
    was_infeasible = ~last.is_guess & ~last.is_feasible(task)
    most = jnp.where(last.is_guess, task.settings.max_iterations, _MOST_ITERATIONS)
    most = jnp.minimum(most, task.settings.max_iterations)
    feasible_by = jnp.where(was_infeasible, _FEASIBLE_AGAIN_BY, FEASIBLE_BY)
    return Limits(
        iterations=jnp.minimum(most, jnp.maximum(jnp.where(was_infeasible, 0.5, 1) * budget, 1)),
        feasible_by=jnp.where(last.is_guess, _MOST_ITERATIONS, feasible_by),
        margin=margin,
    )


def _beats(task: Task, plan: ActivePlan, other: ActivePlan, margin: jax.Array) -> jax.Array:
    beats: jax.Array = plan.is_feasible(task) & (plan.cost < other.cost - margin)
    return beats & (other.outcome != Outcome.CONVERGED)
