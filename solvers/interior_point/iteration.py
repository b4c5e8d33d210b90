"""The loop of the interior-point method (WB's Algorithm A), on all modes at once."""

import jax
import jax.numpy as jnp

from svddp.solvers.interior_point import (
    direction,
    duration,
    line_search,
    optimality,
    restoration,
    scaling,
    termination,
)
from svddp.solvers.interior_point.direction import Direction
from svddp.solvers.interior_point.line_search import Accepted
from svddp.solvers.interior_point.restart import restart
from svddp.solvers.primal_dual.problem import Problem
from svddp.solvers.primal_dual.state import LOG_SIZE, UNBOUNDED, Log, Outcome, State
from svddp.solvers.primal_dual.subproblem import cost_unit, present_barrier, subproblem
from svddp.solvers.sweeps.newton import Linearisation, Subproblem

# This many short steps in a row, far from feasible, will not get there.
_JAMMED = 5


def run(problem: Problem, state: State, pause: jax.Array) -> State:
    """Iterate until the run is over, or until the iteration count has reached `pause`."""

    def goes_on(state: State) -> jax.Array:
        return ~termination.is_over(state) & (state.iterations < pause)

    def needs_no_restart(state: State) -> jax.Array:
        return goes_on(state) & ~(state.start.restarts | state.start.rescales).any()

    def until_a_restart(state: State) -> State:
        state = restart(problem, state)
        return jax.lax.while_loop(needs_no_restart, lambda s: iterate(problem, s), state)

    return jax.lax.while_loop(goes_on, until_a_restart, state)


def iterate(problem: Problem, state: State) -> State:
    """One iteration. Each mode does the same arithmetic, and one that has ended takes no step."""
    newton, exact = problem.sweeps.newton, direction.uses_exact_hessian(problem, state)
    model = newton.linearise(subproblem(problem, state), state.iterate, exact)
    state = _update_barrier(problem, state, model)

    present = subproblem(problem, state)
    found = direction.compute(problem, state, present, model)
    state = state._replace(gains=found.gains, regularisation=found.regularisation)
    state = _check_convergence(problem, state, model, found)

    stays = state.start.restarts | state.start.rescales
    estimates = state.running & ~stays & state.start.estimates
    tries = state.running & ~stays & ~estimates
    moves = tries & found.found
    accepted = line_search.find_step(problem, state, present, model, found, moves)
    state = _take_step(problem, state, present, accepted, estimates & found.found)
    state = _record(state, model, accepted)

    state = _adapt_restoration(problem, state, model, found, accepted, moves)
    state = _handle_failure(state, model, tries, ~found.found, accepted)
    return state._replace(stopping=termination.updated_stopping(state, model))


def _update_barrier(problem: Problem, state: State, model: Linearisation) -> State:
    """Step A-3. A new barrier problem starts with an empty filter."""
    barrier = optimality.lowered_barrier(problem, state, model)
    # The least barrier follows the cost, and so creeps.
    changed = barrier < 0.99 * state.barrier
    restoring = restoration.lowered_barrier(problem, state, model)
    state = state._replace(
        barrier=barrier,
        restoration=state.restoration._replace(barrier=restoring),
        line_search=line_search.cleared(state.line_search, changed),
        progress=termination.cleared(state.progress, changed),
    )
    error = optimality.error(problem, state, model, barrier)
    return state._replace(progress=termination.watched(state, model, error))


def _check_convergence(
    problem: Problem, state: State, model: Linearisation, found: Direction
) -> State:
    """Step A-2: end the modes that are done, and ask for the restarts that others need."""
    merit = model.merit
    finite = jnp.isfinite(merit.cost + merit.infeasibility + merit.log_slacks + model.errors.dual)
    outgrown, restored = scaling.outgrown(state, model), restoration.has_succeeded(state, model)
    endings = {
        Outcome.NOT_FINITE: ~finite | (merit.cost < UNBOUNDED) & ~state.restoration.active,
        Outcome.CONVERGED: optimality.is_optimal(problem, state, model, found.summary) & ~outgrown,
        Outcome.STALLED: restored & restoration.is_last_visit(state),
        Outcome.INFEASIBLE: restoration.is_local_minimum(problem, state, model, found.summary)
        & found.found
        & ~restored,
    }
    for outcome, reached in endings.items():
        state = _ended(state, reached, outcome)
    rescales = state.running & outgrown
    start = state.start._replace(rescales=rescales, restarts=rescales & state.restoration.active)
    state = duration.released(state._replace(start=start), model)
    return restoration.leave(problem, state, state.running & restored)


def _take_step(
    problem: Problem, state: State, present: Subproblem, accepted: Accepted, estimates: jax.Array
) -> State:
    """Step A-6. A mode that `estimates` moves only the multipliers of its equalities."""
    equality_size = jnp.where(estimates, 1, accepted.size)
    point = problem.sweeps.newton.take(
        present, state.iterate, accepted.step, accepted.size, accepted.dual_size, equality_size
    )
    return state._replace(
        iterate=point,
        line_search=accepted.line_search,
        start=state.start._replace(estimates=jnp.zeros_like(estimates)),
    )


def _adapt_restoration(
    problem: Problem,
    state: State,
    model: Linearisation,
    found: Direction,
    accepted: Accepted,
    moved: jax.Array,
) -> State:
    state, changed = restoration.tightened(problem, state, model, found.summary)
    state = state._replace(progress=termination.cleared(state.progress, changed))
    return restoration.damped(state, accepted.share, moved)


def _handle_failure(
    state: State, model: Linearisation, tried: jax.Array, no_step: jax.Array, accepted: Accepted
) -> State:
    """Step A-9: a mode that cannot go on restores feasibility. If it has that, it has stalled."""
    restoring, primal = state.restoration.active, model.errors.primal
    jammed = (state.line_search.short_steps >= _JAMMED) & (primal > termination.NEARLY_FEASIBLE)
    stuck = jnp.where(restoring, restoration.is_stuck(state), accepted.failed | jammed)
    failed = tried & (stuck | no_step | termination.is_idle(state))
    enters = failed & ~restoring & (primal > 1e-7)
    return restoration.enter(_ended(state, failed & ~enters, Outcome.STALLED), model, enters)


def _ended(state: State, where: jax.Array, outcome: Outcome) -> State:
    return state._replace(outcome=jnp.where(state.running & where, int(outcome), state.outcome))


def _record(state: State, model: Linearisation, accepted: Accepted) -> State:
    restoring = state.restoration.active
    line = Log(
        cost=model.merit.cost,
        violation=model.errors.violation,
        barrier=present_barrier(state) * jnp.where(restoring, 1, cost_unit(state)),
        step_size=accepted.size,
        restoring=1.0 * restoring,
    )
    log = state.log.at[state.iterations % LOG_SIZE].set(jnp.stack(line))
    return state._replace(log=log, iterations=state.iterations + 1)
