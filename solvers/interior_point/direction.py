"""The Newton step, with the Hessian regularised until its inertia is right (WB section 3.1)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from svddp.solvers.interior_point import duration, restoration
from svddp.solvers.primal_dual.problem import Problem
from svddp.solvers.primal_dual.state import Regularisation, State
from svddp.solvers.primal_dual.subproblem import cost_unit
from svddp.solvers.sweeps.newton import (
    Factorisation,
    Iterate,
    Linearisation,
    StepSummary,
    Subproblem,
)

# The constants of WB's Algorithm IC.
_FIRST = 1e-4
_DECREASE = 1 / 3
_INCREASE = 8.0
_FIRST_INCREASE = 100.0
_LEAST, _MOST = 1e-14, 1e10
# Under this regularisation the multipliers' step is about their least-squares estimate (WB 36).
_LEAST_SQUARES = 1.0
# Past this the multipliers are poor, and their curvature would only call for more.
_GAUSS_NEWTON_ABOVE = 100.0
# The restoration phase is a least-squares problem, which begins with Gauss-Newton steps.
_RESTORING_GAUSS_NEWTON = 10


class Direction(NamedTuple):
    """`found` is false where no regularisation gave a finite step."""

    step: Iterate
    summary: StepSummary
    gains: jax.Array
    regularisation: Regularisation
    found: jax.Array


def uses_exact_hessian(problem: Problem, state: State) -> jax.Array:
    """Whether each mode has the Lagrangian's Hessian, and not Gauss-Newton's."""
    trusted = state.regularisation.used < _GAUSS_NEWTON_ABOVE
    if far_start := problem.options.far_start:
        trusted &= ~far_start.uses_gauss_newton(state)
    begun = state.restoration.steps > _RESTORING_GAUSS_NEWTON
    return jnp.where(state.restoration.active, begun, trusted)


def compute(problem: Problem, state: State, present: Subproblem, model: Linearisation) -> Direction:
    """Step A-4. The inertia is right just when every pivot of every Q_uu is positive."""
    newton, old, unit = problem.sweeps.newton, state.regularisation, cost_unit(state)
    given = present, state.iterate, model.expansions

    anchor = restoration.anchor(state) + duration.damping(problem, state)

    def wants_more(tried: tuple[Factorisation, jax.Array]) -> jax.Array:
        factorised, amount = tried
        return factorised.failed & state.running & (amount < _MOST)

    def try_more(tried: tuple[Factorisation, jax.Array]) -> tuple[Factorisation, jax.Array]:
        amount = jnp.where(wants_more(tried), _raised(tried[1], old.needed), tried[1])
        return newton.factorise(*given, (amount + anchor) * unit, earlier=tried[0]), amount

    # Zero would fail again just after a failure, and every try holds up all modes.
    first = jnp.maximum(old.least, jnp.where(old.was_raised, _DECREASE * old.needed, 0))
    first = jnp.where(state.start.estimates, _LEAST_SQUARES, first)
    # A mode that has ended repeats its last factorisation, and so keeps its gains.
    first = jnp.where(state.running, first, old.used)
    tried = newton.factorise(*given, (first + anchor) * unit), first
    factorised, used = jax.lax.while_loop(lambda tried: wants_more(tried).any(), try_more, tried)
    step, summary = newton.direction(*given, factorised)
    needed = jnp.where(
        (used > old.least) & ~state.start.estimates, jnp.maximum(used, _LEAST), old.needed
    )
    return Direction(
        step=step,
        summary=summary,
        gains=factorised.gains,
        regularisation=old._replace(used=used, needed=needed, was_raised=used > first),
        found=~factorised.failed & jnp.isfinite(summary.slope),
    )


def _raised(amount: jax.Array, needed: jax.Array) -> jax.Array:
    """The next amount to try: a little under what was last needed, and then ever more."""
    first_time = jnp.where(amount > 0, _FIRST_INCREASE * amount, _FIRST)
    again = jnp.where(amount < _DECREASE * needed, _DECREASE * needed, _INCREASE * amount)
    return jnp.where(needed > 0, again, first_time)
