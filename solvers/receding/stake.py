"""How much cost is at stake in a plan. Unlike the cost itself, a constant does not change it."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from svddp.codegen.routines.kernels import Kernels
from svddp.solvers.interior_point.state import Outcome
from svddp.solvers.receding.incumbent import Incumbent
from svddp.solvers.sweeps.newton import Groups

# A robot that is held up keeps this share of its reach over one horizon.
_KEPT = 0.8
# Near the goal the stake vanishes, but the scouts' barrier must not: a share of the largest seen.
_LEAST = 1e-3
# A plan is held up if its end gains less than this share of what one step of its reach would, while
# the stake is above this share of the largest.
_SLOW, _FAR = 0.3, 0.05


class Stake(NamedTuple):
    """Attributes:
    reach: How far each state moves in a plan, shape (nx,).
    cost: What such a move is worth, by the costates; 0 before the first plan.
    largest: The most that it has been.
    end: The last state of the last plan.
    is_held_up: Whether that has stopped moving on, though the cost still pulls at it.
    """

    reach: Any
    cost: Any
    largest: Any
    end: Any
    is_held_up: Any


def updated(kernels: Kernels, stake: Stake, plan: Incumbent) -> Stake:
    """A plan without multipliers leaves the cost at stake as it was."""
    steps = jnp.asarray(plan.controls.shape[0], float)
    extent = plan.states.max(0) - plan.states.min(0)
    reach = jnp.maximum(extent, (1 - (1 - _KEPT) / steps) * stake.reach)
    costates = Groups.of_entries(kernels, plan.multipliers).gaps
    worth = (jnp.abs(costates) * reach).sum(1).max()
    is_trusted = (plan.outcome == Outcome.CONVERGED) | (stake.cost == 0)
    worth = jnp.where(plan.has_multipliers & is_trusted & jnp.isfinite(worth), worth, stake.cost)
    largest = jnp.maximum(stake.largest, worth)
    gain = jnp.abs((costates[-1] * (plan.states[-1] - stake.end)).sum())
    pull = (jnp.abs(costates[-1]) * reach).sum()
    return Stake(
        reach=reach,
        cost=jnp.maximum(worth, _LEAST * largest),
        largest=largest,
        end=plan.states[-1],
        is_held_up=(gain < _SLOW * pull / steps) & (worth > _FAR * largest),
    )
