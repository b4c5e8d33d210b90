"""The interior point, started from the last plan and its multipliers.

A small first barrier converges at once if the active constraints are the same as before, and a
larger one finds new ones sooner. So the lanes try several, and the first to converge ends the run.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.solvers.interior_point import iteration, run, scaling
from svddp.solvers.planning import traits
from svddp.solvers.primal_dual.problem import Problem
from svddp.solvers.primal_dual.state import Log, Outcome, Start, State, Stopping
from svddp.solvers.primal_dual.subproblem import subproblem
from svddp.solvers.receding.active_plan import ActivePlan, Carried, Source
from svddp.solvers.sweeps.array_types import Reals
from svddp.solvers.sweeps.newton import MODES, Iterate

# Each lane's form of the last plan, its first barrier with multipliers, and that without them.
_LANES = (
    ("rolled_out", 1e-10, 1e-2),
    ("shifted", 1e-9, 1e-3),
    ("rolled_out", 1e-8, 1e-5),
    ("held", 1e-8, 1e-1),
    ("rolled_out", 1e-6, 1e-4),
    ("shifted", 1e-5, 1e-2),
    ("rolled_out", 1e-7, 1e-6),
    ("rolled_out", 1e-4, 1e-3),
)
# An alternative takes the last lanes, with these barriers.
_ALTERNATIVE_BARRIERS = (1e-6, 1e-4)
_ALTERNATIVE_LANES = np.arange(MODES) >= MODES - len(_ALTERNATIVE_BARRIERS)
# Variables start ten times the barrier inside their bounds, in their scales, and at most this.
_MOST_PUSH = 1e-2
# A plan that DDP made needs no gaps under a barrier up to this.
_NEAR = 1e-4
_ROUNDING = 1e-13
# A move of this share of each scale changes the cost's gradient by far more than its rounding.
_ABOVE_NOISE = 1e-5


class Alternative(NamedTuple):
    """A plan on another route. It counts only if it `exists`."""

    states: jax.Array
    controls: jax.Array
    exists: jax.Array


class Limits(NamedTuple):
    """Attributes:
    iterations: The most to take.
    feasible_by: The iteration at which to give up if no lane has been nearly feasible.
    margin: What an alternative, or a lane that has not converged, must save to be chosen.
    """

    iterations: jax.Array
    feasible_by: jax.Array | float
    margin: jax.Array


class Optimised(NamedTuple):
    """The best lane, with the scales of the cost of one stage, the rows and the controls."""

    plan: ActivePlan
    cost_scale: jax.Array
    scales: jax.Array


def optimise(
    problem: Problem, carried: Carried, alternative: Alternative, limits: Limits
) -> Optimised:
    """Run until a lane has converged and no other promises better."""
    is_alternative = alternative.exists & _ALTERNATIVE_LANES
    state = run.first_state(
        problem.kernels,
        _first_iterate(carried, alternative, is_alternative),
        _start(problem, carried.shifted, is_alternative),
        _stopping(is_alternative, limits),
    )
    least = scaling.cost_of_move(problem, subproblem(problem, state), state.iterate, _ABOVE_NOISE)
    problem = problem._replace(options=problem.options._replace(least_cost=least))
    state = iteration.run(problem, state, limits.iterations)
    plans = run.with_gaps_closed(problem, state)
    lane = _best_lane(problem, state, plans, is_alternative, limits.margin)
    return Optimised(
        plan=_as_active_plan(state, plans, lane),
        cost_scale=state.scales.cost[0],
        scales=state.scales.rows[:, 0],
    )


def _first_iterate(
    carried: Carried, alternative: Alternative, is_alternative: jax.Array
) -> Iterate:
    def by_lane(field: str) -> jax.Array:
        return jnp.stack([getattr(getattr(carried, form), field) for form, *_ in _LANES], axis=-1)

    multipliers = by_lane("multipliers")
    return Iterate(
        states=jnp.where(is_alternative, alternative.states[..., None], by_lane("states")),
        controls=jnp.where(is_alternative, alternative.controls[..., None], by_lane("controls")),
        slacks=jnp.zeros_like(multipliers),
        multipliers=multipliers,
    )


def _start(problem: Problem, last: ActivePlan, is_alternative: jax.Array) -> Start:
    forms, warm, cold = map(np.array, zip(*_LANES, strict=True))
    barrier = jnp.where(last.has_multipliers, warm, cold)
    barrier = jnp.where(is_alternative, _in_last_lanes(_ALTERNATIVE_BARRIERS), barrier)
    is_warm = last.has_multipliers & ~is_alternative
    has_no_gaps = ~is_warm & (forms == "rolled_out") & (barrier <= _NEAR)
    push, everywhere = jnp.minimum(10 * barrier, _MOST_PUSH), np.ones(MODES, bool)
    return Start(
        barrier=barrier,
        first_push=push,
        push=push,
        rolls_out=~everywhere,
        anchored=np.zeros((problem.kernels.nx + problem.kernels.nu, MODES), bool),
        holds_duration=~everywhere,
        single_shooting=has_no_gaps & (not traits.has_equalities(problem.kernels.graph)),
        is_warm=is_warm,
        restarts=everywhere,
        rescales=everywhere,
        estimates=~everywhere,
    )


def _in_last_lanes(numbers: Sequence[float]) -> np.ndarray:
    return np.pad(numbers, (MODES - len(numbers), 0))


def _stopping(is_alternative: jax.Array, limits: Limits) -> Stopping:
    return Stopping(
        # A plan that waits for one step can be an optimum again and again, and never set off.
        decides=np.array([form != "held" for form, *_ in _LANES]),
        cost=np.full(MODES, -np.inf),
        is_feasible=np.zeros(MODES, bool),
        feasible_cost=np.full(MODES, np.inf),
        is_wanted=is_alternative,
        first_finish=np.inf,
        known_cost=np.inf,
        known_from=0.0,
        feasible_by=limits.feasible_by,
        margin=limits.margin,
    )


def _best_lane(
    problem: Problem, state: State, plans: run.Plans, is_alternative: jax.Array, margin: jax.Array
) -> jax.Array:
    """The cheapest feasible one or, if there is none, the least violating."""
    is_sound = jnp.isfinite(plans.cost + plans.violation) & (state.outcome != Outcome.NOT_FINITE)
    is_feasible = is_sound & (plans.violation <= problem.options.constraint_tolerance)
    margin += _ROUNDING * jnp.abs(plans.cost)
    handicap = margin * (1.0 * is_alternative + 1.0 * (state.outcome != Outcome.CONVERGED))
    by_cost = jnp.where(is_feasible, plans.cost + handicap, jnp.inf)
    by_violation = jnp.where(is_sound, plans.violation, jnp.inf)
    return jnp.argmin(jnp.where(is_feasible.any(), by_cost, by_violation))


def _as_active_plan(state: State, plans: run.Plans, lane: jax.Array) -> ActivePlan:
    def of_lane(array: Reals) -> jax.Array:
        chosen: jax.Array = jnp.asarray(array)[..., lane]
        return chosen

    gains, is_restoring = of_lane(state.gains), of_lane(state.restoration.active)
    return ActivePlan(
        states=of_lane(plans.states),
        controls=of_lane(plans.controls),
        gains=jnp.where(jnp.isfinite(gains), gains, 0),
        multipliers=of_lane(state.iterate.multipliers),
        source=jnp.where(is_restoring, int(Source.RESTORATION), int(Source.INTERIOR_POINT)),
        cost=of_lane(plans.cost),
        violation=of_lane(plans.violation),
        outcome=of_lane(state.outcome),
        costs=of_lane(state.log[:, Log._fields.index("cost")]),
        iterations=1.0 * state.iterations,
    )
