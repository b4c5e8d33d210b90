"""A run from first guesses to plans, as one function that can pause and go on."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.codegen.routines.kernels import Kernels
from svddp.solvers.engine.state import select
from svddp.solvers.interior_point import iteration, restoration, termination
from svddp.solvers.interior_point.rollouts import followed
from svddp.solvers.primal_dual.problem import Problem
from svddp.solvers.primal_dual.state import (
    FILTER_SIZE,
    LOG_SIZE,
    LineSearch,
    Log,
    Outcome,
    Progress,
    Regularisation,
    Restoration,
    Scales,
    Start,
    State,
    Stopping,
)
from svddp.solvers.primal_dual.subproblem import subproblem
from svddp.solvers.sweeps.array_types import Flags, Reals
from svddp.solvers.sweeps.newton import MODES, Iterate


class Plans(NamedTuple):
    """A trajectory for each mode, with its cost and its largest violation or gap."""

    states: Reals
    controls: Reals
    cost: Reals
    violation: Reals


class Report(NamedTuple):
    """What a call of `advance` gives beside the state.

    Attributes:
        before: The plans that the call began with, exactly as they were.
        after: Those that it ended with, whose states are what their controls give.
    """

    before: Plans
    after: Plans
    is_over: Flags


def first_state(kernels: Kernels, iterate: Iterate, start: Start, stopping: Stopping) -> State:
    """Before the first restart, which fills in all that is zero or one here."""
    zeros, ones, no = np.zeros(MODES), np.ones(MODES), np.zeros(MODES, bool)
    rows = len(kernels.rows) + 2 * kernels.nu + kernels.nx
    ring = np.zeros((FILTER_SIZE, MODES))
    # In MPC the iterate is traced, and its horizon a symbol.
    horizon, xp = iterate.controls.shape[0], iterate.controls.__array_namespace__()
    return State(
        iterate=iterate,
        gains=xp.zeros((horizon, kernels.nu, kernels.nx, MODES)),
        barrier=start.barrier,
        start=start,
        scales=Scales(cost=ones, rows=np.ones((rows, MODES)), cost_then=zeros, measurements=zeros),
        regularisation=Regularisation(used=zeros, needed=zeros, was_raised=no, least=zeros),
        line_search=LineSearch(
            infeasibilities=ring,
            objectives=ring,
            entries=zeros,
            first_infeasibility=ones,
            first_share=ones,
            short_steps=zeros,
            last_size=zeros,
            last_gain=zeros,
        ),
        restoration=Restoration(
            active=start.anchored.any(0),
            barrier=ones,
            gap_weight=ones,
            target=restoration.FITTED * ones,
            steps=zeros,
            entries=zeros,
        ),
        progress=Progress(error=zeros, objective=zeros, idle=zeros),
        stopping=stopping,
        outcome=np.full(MODES, int(Outcome.RUNNING)),
        iterations=0,
        log=xp.zeros((LOG_SIZE, len(Log._fields), MODES)),
    )


def advance(problem: Problem, state: State, pause: jax.Array) -> tuple[State, Report]:
    """Go on until the run is over, or until the iteration count has reached `pause`."""
    state = _rolled_out(problem, state)
    before = _judged(problem, state, state.iterate)
    state = iteration.run(problem, state, pause)
    after = with_gaps_closed(problem, state)
    return state, Report(before=before, after=after, is_over=termination.is_over(state))


def _rolled_out(problem: Problem, state: State) -> State:
    """A mode whose rollout is not finite keeps the states that it was given."""
    iterate, start = state.iterate, state.start
    rolled = followed(problem, iterate, jnp.zeros_like(state.gains))
    usable = start.rolls_out & jnp.isfinite(rolled.states).all((0, 1))
    return state._replace(
        iterate=iterate._replace(states=jnp.where(usable, rolled.states, iterate.states)),
        start=start._replace(rolls_out=jnp.zeros_like(usable)),
    )


def with_gaps_closed(problem: Problem, state: State) -> Plans:
    """The rollouts under feedback, unless that is not finite or spoils an optimum."""
    gains = jnp.where(jnp.isfinite(state.gains), state.gains, 0)
    closed = _judged(problem, state, followed(problem, state.iterate, gains))
    as_it_is = _judged(problem, state, state.iterate)
    spoiled = (state.outcome == Outcome.CONVERGED) & (
        closed.violation > problem.options.constraint_tolerance
    )
    plans: Plans = select(jnp.isfinite(closed.cost + closed.violation) & ~spoiled, closed, as_it_is)
    return plans


def _judged(problem: Problem, state: State, iterate: Iterate) -> Plans:
    cost, violation, _ = problem.sweeps.newton.evaluate(subproblem(problem, state), iterate)
    return Plans(states=iterate.states, controls=iterate.controls, cost=cost, violation=violation)
