"""The feasibility restoration phase (WB section 3.3), as damped least squares in the same sweeps.

A mode whose line search fails minimises the squared violation of its constraints and gaps, inside
its bounds. It goes back to its cost once that has fallen enough. If the violation has a local
minimum above zero, the problem is locally infeasible.

A mode can also begin here, to fit its controls and other states to the states that were guessed.
"""

import jax
import jax.numpy as jnp

from svddp.solvers.primal_dual.problem import Problem
from svddp.solvers.primal_dual.state import State
from svddp.solvers.primal_dual.subproblem import cost_unit
from svddp.solvers.sweeps.newton import Linearisation, StepSummary

# A mode goes back when theta has fallen to this share, or to the second number.
_REDUCTION, _FEASIBLE = 0.1, 1e-9
# A mode that fits its guess does so until theta is this small, for at most this many steps, and
# with this damping on what was guessed.
FITTED = 1e-3
_FITTING_STEPS = 10
_ANCHOR = 100.0
# The last visit goes on until the mode is feasible, and ends it.
_MOST_ENTRIES = 12
# As each barrier problem is solved, the barrier falls and the gaps stiffen by this. In the end the
# dynamics hold, and what is left is the violation of the constraints.
_TIGHTENING = 10.0
_MOST_GAP_WEIGHT = 1e6
_LEAST_BARRIER = 1e-9
# As shares of the penalty: what a step may still promise when a barrier problem is solved, and at
# a local minimum.
_SOLVED, _STATIONARY = 1e-4, 1e-7
# The damping rises after a step this short, and falls after a whole one.
_SHORT = 0.1
_FIRST_DAMPING = 1e-4
_LEAST_RAISED = 1e-6
_MOST_DAMPING = 1e8
_RISE = 10.0
_FALL = 5.0
# Damping shrinks a step's promise by about this factor on it, which must not pass for a minimum.
_DAMPING_EFFECT = 1e3


def enter(state: State, model: Linearisation, where: jax.Array) -> State:
    """Ask for a restart in this phase. Its push must be small beside the violation."""
    old = state.restoration
    entries = old.entries + where
    reduced = jnp.where(entries < _MOST_ENTRIES, _REDUCTION * model.merit.infeasibility, 0)
    target = jnp.where(where, jnp.maximum(reduced, _FEASIBLE), old.target)
    state = state._replace(
        restoration=old._replace(active=old.active | where, entries=entries, target=target)
    )
    return restarted(state, where, _REDUCTION * model.errors.primal)


def leave(problem: Problem, state: State, where: jax.Array) -> State:
    """Ask for a restart in the regular phase, with the barrier that the mode left it with."""
    old = state.restoration
    state = state._replace(restoration=old._replace(active=old.active & ~where))
    return restarted(state, where, old.target / problem.horizon)


def restarted(state: State, where: jax.Array, most_push: jax.Array | float) -> State:
    """Ask for a restart that moves the variables and slacks by at most `most_push`."""
    start = state.start
    push = jnp.minimum(jnp.minimum(start.first_push, state.barrier), most_push)
    asked = start._replace(restarts=start.restarts | where, push=jnp.where(where, push, start.push))
    return state._replace(start=asked)


def begin(problem: Problem, state: State, residuals: jax.Array, scale: jax.Array) -> State:
    """The first barrier, weight and damping of each mode that restarts."""
    old, restarts = state.restoration, state.start.restarts

    def squares() -> jax.Array:
        scaled = residuals / scale
        return (jnp.where(problem.is_inequality, jnp.maximum(scaled, 0), scaled) ** 2).sum(0)

    # A mode that enters this phase later restarts again.
    total = jax.lax.cond(old.active.any(), squares, lambda: jnp.ones_like(old.barrier))
    penalty = jnp.maximum(total / 2, _FEASIBLE**2)
    restoration = old._replace(
        barrier=jnp.where(restarts, penalty / problem.structure.inequalities, old.barrier),
        gap_weight=jnp.where(restarts, 1, old.gap_weight),
        steps=jnp.where(restarts, 0, old.steps),
    )
    regularisation = state.regularisation._replace(
        needed=jnp.where(restarts, 0, state.regularisation.needed),
        least=jnp.where(restarts, _FIRST_DAMPING * old.active, state.regularisation.least),
    )
    return state._replace(restoration=restoration, regularisation=regularisation)


def lowered_barrier(problem: Problem, state: State, model: Linearisation) -> jax.Array:
    """All barrier terms together stay below the penalty."""
    share = model.merit.penalty / cost_unit(state) / problem.structure.inequalities
    return jnp.minimum(state.restoration.barrier, share)


def has_succeeded(state: State, model: Linearisation) -> jax.Array:
    reached: jax.Array = model.merit.infeasibility <= state.restoration.target
    fitted = _is_fitting(state) & (state.restoration.steps >= _FITTING_STEPS)
    return reached & state.restoration.active | fitted


def anchor(state: State) -> jax.Array:
    """The damping that holds the guessed states of a mode that begins in this phase."""
    return jnp.where(_is_fitting(state) & state.start.anchored, _ANCHOR, 0)


def _is_fitting(state: State) -> jax.Array:
    fitting: jax.Array = state.restoration.active & (state.restoration.entries == 0)
    return fitting


def is_last_visit(state: State) -> jax.Array:
    last: jax.Array = state.restoration.entries >= _MOST_ENTRIES
    return last


def is_local_minimum(
    problem: Problem, state: State, model: Linearisation, summary: StepSummary
) -> jax.Array:
    """Whether no step lowers the violation, with the barrier and the gaps all but gone."""
    barrier, promise = _shares_of_penalty(problem, state, model, summary)
    tight = (barrier <= _TIGHTENING * _LEAST_BARRIER) & (
        state.restoration.gap_weight >= _MOST_GAP_WEIGHT
    )
    minimum: jax.Array = (
        state.restoration.active & ~_is_fitting(state) & tight & (promise <= _STATIONARY)
    )
    return minimum


def tightened(
    problem: Problem, state: State, model: Linearisation, summary: StepSummary
) -> tuple[State, jax.Array]:
    """The state after a step in this phase, and which modes now have a new barrier problem."""
    old = state.restoration
    barrier, promise = _shares_of_penalty(problem, state, model, summary)
    solved = old.active & ~_is_fitting(state) & (promise <= _SOLVED + barrier / _TIGHTENING)
    falls, stiffens = (
        solved & (barrier > _LEAST_BARRIER),
        solved & (old.gap_weight < _MOST_GAP_WEIGHT),
    )
    new = old._replace(
        barrier=jnp.where(falls, old.barrier / _TIGHTENING, old.barrier),
        gap_weight=jnp.where(stiffens, old.gap_weight * _TIGHTENING, old.gap_weight),
        steps=old.steps + state.running,
    )
    return state._replace(restoration=new), falls | stiffens


def damped(state: State, share: jax.Array, moved: jax.Array) -> State:
    """Levenberg and Marquardt's rule, from the `share` of its longest step that each mode took."""
    old = state.regularisation
    raised = jnp.maximum(_RISE * old.used, _LEAST_RAISED)
    least = jnp.where(share < _SHORT, raised, jnp.where(share >= 1, old.least / _FALL, old.least))
    least = jnp.where(state.restoration.active & moved, least, old.least)
    return state._replace(regularisation=old._replace(least=least))


def is_stuck(state: State) -> jax.Array:
    stuck: jax.Array = state.regularisation.least > _MOST_DAMPING
    return stuck


def _shares_of_penalty(
    problem: Problem, state: State, model: Linearisation, summary: StepSummary
) -> tuple[jax.Array, jax.Array]:
    """All barrier terms together, and what the step promises."""
    barrier = state.restoration.barrier * problem.structure.inequalities * cost_unit(state)
    promise = -summary.slope * (1 + _DAMPING_EFFECT * state.regularisation.used)
    return barrier / model.merit.penalty, promise / model.merit.penalty
