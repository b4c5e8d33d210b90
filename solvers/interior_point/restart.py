"""Starting a mode where it is (WB section 3.6): at first, and after each change of phase."""

import jax
import jax.numpy as jnp

from svddp.solvers.engine.state import select
from svddp.solvers.interior_point import line_search, restoration, scaling, termination
from svddp.solvers.primal_dual.problem import Problem
from svddp.solvers.primal_dual.state import State
from svddp.solvers.primal_dual.subproblem import cost_unit, subproblem
from svddp.solvers.sweeps.newton import Groups, per_entry

# A first multiplier is mu / s, up to this many times its scale.
_MOST_MULTIPLIER = 10.0
# With zero multipliers the Hessian misses all curvature of the dynamics, and the first step can
# throw a good plan away. So a mode whose first barrier is this small estimates them first,
# unless its steps are rollouts, which the line search sees in full.
_NEAR_AN_OPTIMUM = 1e-4
# A variable that is on its bound to rounding still gets a slack, of this share of its scale.
_LEAST_SLACK = 1e-16


def restart(problem: Problem, state: State) -> State:
    """Do what `state.start` asks of each mode."""
    start = state.start
    state = _with_variable_scales(problem, state)
    state = _pushed_inside(problem, state)
    present = subproblem(problem, state)
    cost, _, residuals = problem.sweeps.newton.evaluate(present, state.iterate, residuals=True)
    state = _with_row_scales(problem, state, cost, residuals)
    scale = per_entry(problem.kernels, problem.horizon, state.scales.rows)
    state = restoration.begin(problem, state, residuals, scale)
    state = _with_slacks_and_multipliers(problem, state, residuals)

    changed = start.restarts | start.rescales
    infeasibility = (jnp.abs(residuals + state.iterate.slacks) / scale).sum(0)
    done = jnp.zeros_like(changed)
    is_cold = start.restarts & ~start.is_warm & ~state.restoration.active
    is_exposed = (start.barrier <= _NEAR_AN_OPTIMUM) & ~start.single_shooting
    if far_start := problem.options.far_start:
        is_exposed &= ~far_start.uses_gauss_newton(state)
    estimates = start.estimates | is_cold & is_exposed
    return state._replace(
        start=start._replace(is_warm=done, restarts=done, rescales=done, estimates=estimates),
        line_search=select(changed, line_search.begin(infeasibility), state.line_search),
        progress=termination.cleared(state.progress, changed),
    )


def _with_variable_scales(problem: Problem, state: State) -> State:
    states, controls = scaling.variable_scales(problem, state.iterate)
    old = state.scales.rows
    new = jnp.concatenate([old[: len(problem.kernels.rows)], controls, controls, states])
    return state._replace(scales=state.scales._replace(rows=select(state.start.rescales, new, old)))


def _pushed_inside(problem: Problem, state: State) -> State:
    def inside(variables: jax.Array, bounds: jax.Array, scale: jax.Array) -> jax.Array:
        lower, upper = bounds[:, :, None]
        margin = state.start.push * jnp.minimum(scale, upper - lower)
        pushed = jnp.clip(variables, lower + margin, upper - margin)
        return jnp.where(state.start.restarts, pushed, variables)

    structure, iterate = problem.structure, state.iterate
    scales = Groups.of_rows(problem.kernels, state.scales.rows)
    later = inside(iterate.states[1:], structure.state_bounds, scales.gaps)
    controls = inside(
        iterate.controls, structure.control_bounds, scales.bounds[: problem.kernels.nu]
    )
    states = jnp.concatenate([iterate.states[:1], later])
    return state._replace(iterate=iterate._replace(states=states, controls=controls))


def _with_row_scales(
    problem: Problem, state: State, cost: jax.Array, residuals: jax.Array
) -> State:
    """A mode that goes on keeps its barrier in the user's units, but never above its first."""
    start, old = state.start, state.scales
    new = scaling.measured(problem, subproblem(problem, state), state.iterate, cost, residuals, old)
    kept = jnp.minimum(state.barrier * old.cost / new.cost, start.barrier)
    return state._replace(
        scales=select(start.rescales, new, old),
        barrier=jnp.where(start.rescales & ~start.restarts, kept, state.barrier),
    )


def _with_slacks_and_multipliers(problem: Problem, state: State, residuals: jax.Array) -> State:
    present, iterate, is_bound = (
        subproblem(problem, state),
        state.iterate,
        problem.structure.is_bound,
    )

    def by_entry(table: jax.Array) -> jax.Array:
        entries: jax.Array = per_entry(problem.kernels, problem.horizon, table)
        return entries

    # A bound's slack is the distance itself, so that no step can cross the bound.
    least = jnp.where(is_bound[:, None], _LEAST_SLACK, state.start.push) * state.scales.rows
    slacks = jnp.maximum(-residuals, by_entry(least))
    given = jnp.where(state.start.is_warm, iterate.multipliers, 0)

    def with_elastic_rows() -> tuple[jax.Array, jax.Array]:
        compliance = by_entry(present.compliance)
        is_elastic = by_entry(state.restoration.active & ~is_bound[:, None])
        elastic = _elastic_slack(residuals, present.barrier * compliance)
        of_equalities = jnp.where(
            is_elastic & ~problem.is_inequality, residuals / compliance, given
        )
        return jnp.where(is_elastic, elastic, slacks), of_equalities

    # An MPC step restarts once and iterates only a few times, so this is worth leaving out.
    slacks, given = jax.lax.cond(
        state.restoration.active.any(), with_elastic_rows, lambda: (slacks, given)
    )
    most = by_entry(_MOST_MULTIPLIER * cost_unit(state) / state.scales.rows)
    central = jnp.minimum(present.barrier / slacks, most)
    new = iterate._replace(
        slacks=jnp.where(problem.is_inequality, slacks, 0),
        multipliers=jnp.where(problem.is_inequality, jnp.maximum(central, given), given),
    )
    return state._replace(iterate=select(state.start.restarts, new, iterate))


def _elastic_slack(residual: jax.Array, give: jax.Array) -> jax.Array:
    """The s that minimises `(g + s)^2 / 2 - give log s`, without cancellation."""
    root = jnp.sqrt(residual**2 + 4 * give)
    return jnp.where(residual > 0, 2 * give / (root + residual), (root - residual) / 2)
