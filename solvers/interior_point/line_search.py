"""Backtracking from the longest step that the fraction-to-boundary rule allows (WB 15)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from svddp.solvers.interior_point import rollouts
from svddp.solvers.interior_point.acceptance import AcceptanceTest, augmented, point_of
from svddp.solvers.interior_point.direction import Direction
from svddp.solvers.primal_dual.problem import Problem
from svddp.solvers.primal_dual.state import FILTER_SIZE, LineSearch, State
from svddp.solvers.primal_dual.subproblem import cost_unit
from svddp.solvers.sweeps.newton import MODES, Iterate, Linearisation, Subproblem

# A step may use up the share 1 - mu of a slack or multiplier (WB 8), within these limits. In
# restoration it is the first, since a small mu is no sign of convergence there.
_TO_BOUNDARY, _MOST_TO_BOUNDARY = 0.99, 0.9999
# Modes move in step, so a longer search would hold up the rest: it goes on in the next iteration.
_TRIALS = 4
_SHORT, _SHORTEST = 0.03, 1e-6


class Accepted(NamedTuple):
    """The result of a search.

    Attributes:
        step: What to take.
        size, dual_size: The step sizes to take, which are 0 if none was accepted.
        share: The last size tried, as a share of the longest that the boundary allows.
        failed: Whether the sizes have become too short to go on.
    """

    step: Iterate
    size: jax.Array
    dual_size: jax.Array
    share: jax.Array
    failed: jax.Array
    line_search: LineSearch


class _Search(NamedTuple):
    size: jax.Array
    pending: jax.Array
    states: jax.Array
    controls: jax.Array
    trials: jax.Array


def begin(infeasibility: jax.Array) -> LineSearch:
    """An empty filter."""
    zeros = jnp.zeros(MODES)
    return LineSearch(
        infeasibilities=jnp.full((FILTER_SIZE, MODES), jnp.inf),
        objectives=jnp.zeros((FILTER_SIZE, MODES)),
        entries=zeros,
        first_infeasibility=jnp.maximum(infeasibility, 1),
        first_share=zeros + 1,
        short_steps=zeros,
        last_size=zeros,
        last_gain=zeros,
    )


def cleared(search: LineSearch, where: jax.Array) -> LineSearch:
    """With an empty filter `where` the barrier problem has changed."""
    return search._replace(infeasibilities=jnp.where(where, jnp.inf, search.infeasibilities))


def find_step(
    problem: Problem,
    state: State,
    present: Subproblem,
    model: Linearisation,
    direction: Direction,
    moves: jax.Array,
) -> Accepted:
    """Steps A-5 and A-7: halve the step of each mode that `moves`, until it is acceptable."""
    to_boundary = jnp.clip(1 - state.barrier, _TO_BOUNDARY, _MOST_TO_BOUNDARY)
    to_boundary = jnp.where(state.restoration.active, _TO_BOUNDARY, to_boundary)
    longest = jnp.minimum(1, to_boundary / direction.summary.slack_loss)
    longest_dual = jnp.minimum(1, to_boundary / direction.summary.multiplier_loss)
    test = AcceptanceTest(problem, state, model, direction)
    first = jnp.where(moves, longest * state.line_search.first_share, 0)
    last = _backtrack(problem, state, present, direction, test, first)

    accepted, share = moves & ~last.pending, last.size / longest
    size = jnp.where(accepted, last.size, 0)
    remembered = augmented(state.line_search, test.old, accepted & ~test.needs_armijo(size))
    return Accepted(
        step=direction.step._replace(states=last.states, controls=last.controls),
        size=size,
        dual_size=jnp.where(accepted, longest_dual, 0),
        share=share,
        failed=last.pending & (last.size < _SHORTEST),
        line_search=remembered._replace(
            # Restoration answers a failed search with more damping, and so has a new direction.
            first_share=jnp.where(last.pending & ~state.restoration.active, share, 1),
            short_steps=jnp.where(size >= _SHORT, 0, remembered.short_steps + moves),
            last_size=size,
            last_gain=jnp.abs(size * direction.summary.slope) / cost_unit(state),
        ),
    )


def _backtrack(
    problem: Problem,
    state: State,
    present: Subproblem,
    direction: Direction,
    test: AcceptanceTest,
    first: jax.Array,
) -> _Search:
    """A mode that has accepted a size tries it again, so the last step serves all modes."""
    rolls_out = state.start.single_shooting & (state.restoration.entries == 0) & (first > 0)

    def try_size(search: _Search) -> _Search:
        size, straight = search.size, direction.step
        step = rollouts.without_gaps(
            problem, state.iterate, straight, direction.gains, size, rolls_out
        )
        merit = problem.sweeps.newton.trial(present, state.iterate, step, size)
        pending = search.pending & ~test.accepts(point_of(state, merit), size)
        return _Search(
            size=jnp.where(pending, size / 2, size),
            pending=pending,
            states=step.states,
            controls=step.controls,
            trials=search.trials + 1,
        )

    def goes_on(search: _Search) -> jax.Array:
        return search.pending.any() & (search.trials < _TRIALS)

    step = direction.step
    start = _Search(
        size=first,
        pending=first > 0,
        states=step.states,
        controls=step.controls,
        trials=jnp.zeros((), int),
    )
    return jax.lax.while_loop(goes_on, try_size, start)
