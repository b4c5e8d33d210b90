"""How far a plan moves, and what that is worth. A constant in the cost changes neither."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from svddp.codegen.routines.kernels import Kernels
from svddp.solvers.primal_dual.state import Outcome
from svddp.solvers.receding.active_plan import ActivePlan
from svddp.solvers.sweeps.array_types import Flags, Reals
from svddp.solvers.sweeps.newton import Groups

# A robot that is stalled keeps this share of its reach over one horizon.
_KEPT = 0.8
# Near the goal the worth vanishes, but the explorers' barrier must not: a share of the largest.
_LEAST = 1e-3
# A plan is stalled if its end gains less than this share of what one step of its reach would, while
# its worth is above this share of the largest.
_SLOW, _FAR = 0.3, 0.05


class PlanScale(NamedTuple):
    """Attributes:
    reach: How far each state moves in a plan, shape (nx,).
    cost: What such a move is worth, by the costates; 0 before the first plan.
    largest: The most that it has been.
    end: The last state of the last plan.
    is_stalled: Whether that has stopped moving on, though the cost still pulls at it.
    """

    reach: Reals
    cost: Reals
    largest: Reals
    end: Reals
    is_stalled: Flags


def reach_after(old: Reals, states: Reals) -> jax.Array:
    """How far each state moves in a plan, after one more plan with these `states`."""
    steps = jnp.asarray(states.shape[0] - 1, float)
    return jnp.maximum(states.max(0) - states.min(0), (1 - (1 - _KEPT) / steps) * old)


def updated(kernels: Kernels, old: PlanScale, plan: ActivePlan) -> PlanScale:
    """A plan without multipliers leaves the cost's scale as it was."""
    steps = jnp.asarray(plan.controls.shape[0], float)
    reach = reach_after(old.reach, plan.states)
    costates = Groups.of_entries(kernels, plan.multipliers).gaps
    worth = (jnp.abs(costates) * reach).sum(1).max()
    is_trusted = (plan.outcome == Outcome.CONVERGED) | (old.cost == 0)
    worth = jnp.where(plan.has_multipliers & is_trusted & jnp.isfinite(worth), worth, old.cost)
    largest = jnp.maximum(old.largest, worth)
    gain = jnp.abs((costates[-1] * (plan.states[-1] - old.end)).sum())
    pull = (jnp.abs(costates[-1]) * reach).sum()
    return PlanScale(
        reach=reach,
        cost=jnp.maximum(worth, _LEAST * largest),
        largest=largest,
        end=plan.states[-1],
        is_stalled=(gain < _SLOW * pull / steps) & (worth > _FAR * largest),
    )
