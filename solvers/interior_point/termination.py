"""When a mode gets nowhere, and when the modes that still run are not worth waiting for."""

import jax
import jax.numpy as jnp

from svddp.solvers.primal_dual.state import Outcome, Progress, State, Stopping
from svddp.solvers.sweeps.newton import Linearisation

# Progress is half the error, or a feasible cost or a violation that falls by these shares.
_COST_SHARE, _PENALTY_SHARE = 1e-5, 1e-2
_MOST_IDLE = 50
NEARLY_FEASIBLE = 1e-4
# Once a mode has converged, another is waited for if it promises this share less, and then for at
# most this many times the iterations, and some more; for longer if it is nearly feasible.
_BETTER = 5e-5
_PATIENCE = 1.5
_FEASIBLE_PATIENCE = 4.0
_GRACE = 2
# One that has been nearly feasible at this share less is waited for to its end.
_FAR_BETTER = 0.02
# One that is wanted for its route gets this many more iterations if it is nearly feasible.
_ROUTE_GRACE = 15


def cleared(progress: Progress, where: jax.Array) -> Progress:
    """With nothing achieved yet `where` the barrier problem has changed."""
    return Progress(
        error=jnp.where(where, jnp.inf, progress.error),
        objective=jnp.where(where, jnp.inf, progress.objective),
        idle=jnp.where(where, 0, progress.idle),
    )


def watched(state: State, model: Linearisation, error: jax.Array) -> Progress:
    """The progress after one more iteration."""
    old, restoring = state.progress, state.restoration.active
    objective = jnp.where(restoring, model.merit.penalty, model.merit.cost)
    margin = jnp.where(restoring, _PENALTY_SHARE, _COST_SHARE) * jnp.abs(objective)
    counts = restoring | (model.errors.primal <= NEARLY_FEASIBLE)
    falls = counts & (objective + margin < old.objective)
    halves = ~restoring & (error < old.error / 2)
    return Progress(
        error=jnp.where(halves, error, old.error),
        objective=jnp.where(falls, objective, old.objective),
        idle=jnp.where(falls | halves, 0, old.idle + 1),
    )


def is_idle(state: State) -> jax.Array:
    idle: jax.Array = state.progress.idle >= _MOST_IDLE
    return idle


def updated_stopping(state: State, model: Linearisation) -> Stopping:
    """The estimate of each mode's final cost, after an iteration."""
    old, merit = state.stopping, model.merit
    estimate = jnp.where(state.restoration.active, jnp.inf, merit.cost + merit.multiplier_term)
    finished = (old.decides & (state.outcome == Outcome.CONVERGED)).any()
    is_feasible = model.errors.primal <= NEARLY_FEASIBLE
    return old._replace(
        cost=estimate,
        is_feasible=is_feasible,
        feasible_cost=jnp.minimum(old.feasible_cost, jnp.where(is_feasible, estimate, jnp.inf)),
        first_finish=jnp.minimum(old.first_finish, jnp.where(finished, state.iterations, jnp.inf)),
    )


def is_over(state: State) -> jax.Array:
    """Whether no running mode is still worth waiting for."""
    stopping, converged = state.stopping, state.outcome == Outcome.CONVERGED
    deciding = (stopping.decides & state.running).any() | (stopping.decides & converged).any()
    counts = stopping.decides | ~deciding
    known_cost = jnp.where(state.iterations >= stopping.known_from, stopping.known_cost, jnp.inf)
    best = jnp.minimum(jnp.where(counts & converged, stopping.cost, jnp.inf).min(), known_cost)
    may_be_first = (stopping.feasible_cost < jnp.inf) | (state.iterations < stopping.feasible_by)
    is_awaited = jnp.where(best == jnp.inf, may_be_first, counts & _may_beat(state, best))
    return ~(state.running & (is_awaited | _may_add_route(state))).any()


def _may_beat(state: State, best: jax.Array) -> jax.Array:
    stopping = state.stopping
    patience = jnp.where(stopping.is_feasible, _FEASIBLE_PATIENCE, _PATIENCE)
    in_time = state.iterations <= patience * stopping.first_finish + _GRACE
    to_beat = best - stopping.margin
    promising: jax.Array = in_time & (stopping.cost < to_beat - _BETTER * jnp.abs(best))
    return promising | (stopping.feasible_cost < to_beat - _FAR_BETTER * jnp.abs(best))


def _may_add_route(state: State) -> jax.Array:
    """A wanted mode that is restoring is waited for only until another has converged."""
    stopping, has_optimum = state.stopping, (state.outcome == Outcome.CONVERGED).any()
    grace = jnp.where(stopping.is_feasible, _ROUTE_GRACE, _GRACE)
    in_time = state.iterations <= _PATIENCE * stopping.first_finish + grace
    awaited: jax.Array = stopping.is_wanted & in_time & (stopping.first_finish < jnp.inf)
    return awaited & ~(state.restoration.active & has_optimum)
