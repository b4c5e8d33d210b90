"""How near the optimality conditions are, and the barrier that follows from it (WB section 2.1)."""

import jax
import jax.numpy as jnp

from svddp.solvers.primal_dual.problem import Problem
from svddp.solvers.primal_dual.state import State
from svddp.solvers.sweeps.newton import Linearisation, StepSummary

# A barrier problem is solved when its error is within this many times mu (kappa_epsilon).
_SOLVED = 10.0
# The next mu is the smaller of this share of mu, and mu to this power (WB 7).
_SHARE, _POWER = 0.2, 1.5
_MOST_DECREASES = 3
# Multipliers whose mean passes this loosen the dual tolerance in proportion (s_max).
_LARGE_MULTIPLIER = 100.0
# A cost is not resolved below this share of its scale, so that an optimum of zero can be reached.
_LEAST_COST = 1e-6
# The violation of an optimum, in its scale and as a share of `constraint_tolerance`. What is left
# of the tolerance is for closing the gaps.
_FEASIBLE, _TOLERANCE_SHARE = 1e-8, 1e-2
_ROUNDING = 1e-14
# Errors that have not fallen for this many iterations are noise.
_AT_NOISE = 2


def accuracy(problem: Problem, state: State, cost: jax.Array) -> jax.Array:
    """The error of the cost that `tolerance` allows, in the user's units.

    A cost counts only as far as the variables can change it, so that a constant loosens nothing.
    """
    scale = state.scales.cost
    size = jnp.clip(jnp.abs(cost), _LEAST_COST * scale, (problem.horizon + 1) * scale)
    allowed: jax.Array = problem.options.tolerance * jnp.maximum(size, problem.options.least_cost)
    return allowed


def least_barrier(problem: Problem, state: State, cost: jax.Array) -> jax.Array:
    """Each active inequality costs one mu, and no more can be active than there are controls."""
    controls = problem.horizon * problem.kernels.nu
    least: jax.Array = accuracy(problem, state, cost) / (controls * state.scales.cost)
    return least


def error(problem: Problem, state: State, model: Linearisation, barrier: jax.Array) -> jax.Array:
    """E_mu of WB 5."""
    errors, unit = model.errors, state.scales.cost
    complementarity = jnp.maximum(
        errors.most_product - barrier * unit, barrier * unit - errors.least_product
    )
    dual = jnp.maximum(errors.dual, complementarity) / _dual_unit(problem, state, model)
    return jnp.maximum(dual, errors.primal)


def lowered_barrier(problem: Problem, state: State, model: Linearisation) -> jax.Array:
    """mu, lowered for as long as the present point solves its barrier problem."""
    barrier, least = state.barrier, least_barrier(problem, state, model.merit.cost)
    may_fall = state.running & ~state.restoration.active
    if far_start := problem.options.far_start:
        early = jnp.maximum(far_start.barrier(state, problem.structure.inequalities), least)
        barrier = jnp.where(may_fall, jnp.minimum(early, barrier), barrier)
    for _ in range(_MOST_DECREASES):
        lower = jnp.maximum(jnp.minimum(_SHARE * barrier, barrier**_POWER), least)
        solved = error(problem, state, model, barrier) <= _SOLVED * barrier
        barrier = jnp.where(may_fall & solved, jnp.minimum(lower, barrier), barrier)
    result: jax.Array = barrier
    return result


def is_optimal(
    problem: Problem, state: State, model: Linearisation, summary: StepSummary
) -> jax.Array:
    """Whether the point is feasible, complementary and stationary.

    It is stationary when the Lagrangian's gradient is small, and a Newton step would change the
    cost by less than its accuracy. Gauss-Newton converges only linearly, so it gets more room.
    """
    errors, cost, tolerance = model.errors, model.merit.cost, problem.options.tolerance
    least = least_barrier(problem, state, cost)
    complementary = errors.most_product <= 3 * least * state.scales.cost
    dual = errors.dual / _dual_unit(problem, state, model)
    small = dual <= tolerance ** (0.75 if problem.sweeps.curvature else 0.5)
    settled = jnp.abs(summary.slope) <= accuracy(problem, state, cost) + _ROUNDING * errors.force
    feasible = _is_feasible(problem, state, model, least)
    # The step that estimates multipliers is no Newton step, and its gains would be wrong.
    regular = ~state.restoration.active & ~state.start.estimates
    optimal: jax.Array = regular & feasible & complementary & small & settled
    return optimal


def _is_feasible(
    problem: Problem, state: State, model: Linearisation, barrier: jax.Array
) -> jax.Array:
    errors, options = model.errors, problem.options
    within = errors.violation <= _TOLERANCE_SHARE * options.constraint_tolerance
    within &= errors.primal <= jnp.maximum(_FEASIBLE, options.tolerance)
    # An active slack is about as large as the barrier. While the errors still fall, they are
    # brought below that, so that the plan lies on the safe side of its inequalities.
    inside = (errors.primal <= barrier / 10) | (state.progress.idle >= _AT_NOISE)
    feasible: jax.Array = within & inside | (errors.primal <= _ROUNDING)
    return feasible


def _dual_unit(problem: Problem, state: State, model: Linearisation) -> jax.Array:
    """The cost's scale times s_d of WB 6."""
    mean_force = model.errors.force / problem.structure.constraints
    return jnp.maximum(state.scales.cost, mean_force / _LARGE_MULTIPLIER)
