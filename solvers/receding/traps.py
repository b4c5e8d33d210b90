"""Noticing that the plan ends in a trap, and searching for a way out, one radius a step.

The terminal cost knows nothing of the obstacles beyond the horizon, so the best plan itself can end
in a pocket, and no other mode will beat it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.solvers.engine.state import Task, select
from svddp.solvers.receding.ground import Ground, placing
from svddp.solvers.receding.incumbent import Incumbent
from svddp.solvers.receding.local_roadmap import POINTS, Way, way_to_cheapest
from svddp.solvers.receding.stake import Stake
from svddp.solvers.routes.space import is_obstacle
from svddp.solvers.sweeps.newton import Groups

# The plan's end is stuck if it presses on an obstacle, and stays within this share of the reach for
# this share of the horizon, or for the least number of steps.
_STILL, _STUCK_FOR, _LEAST_STEPS = 0.02, 0.04, 2
# It presses if an obstacle's multiplier is above this share of the largest costate.
_PRESSING = 1e-5
# The radii of the searches in turn, in units of the reach.
_RADII = (1.5, 3.0, 0.75, 6.0, 12.0, 24.0)
# A way must save this share of what the cost's slope at the trap promises over one reach.
_WORTH = 0.05
# At most this share of its points may lie in obstacles.
_GRAZING = 0.1
# The share of its failures that is forgotten over a horizon.
_FORGIVEN = 0.05


class Watch(NamedTuple):
    """Attributes:
    place, steps: Where the plan's end has been pressing, and for how many steps.
    searches: How many have found no way out of it.
    pause: The steps before the next search.
    failures: The detours that got nowhere.
    """

    place: Any
    steps: Any
    searches: Any
    pause: Any
    failures: Any


class Escape(NamedTuple):
    """A way from the robot to a place that costs less than the state `trap`, if it `exists`."""

    way: Way
    trap: Any
    exists: Any

    @classmethod
    def none(cls, positions: int, states: int) -> "Escape":
        way = Way(points=np.zeros((positions, POINTS)), spacing=np.ones(()))
        return cls(way=way, trap=np.zeros(states), exists=np.False_)


def reach_of(task: Task, stake: Stake) -> jax.Array:
    """How far a plan moves the robot."""
    squares = (stake.reach**2 * placing(task.sweeps.kernels).sum(1)).sum()
    return jnp.sqrt(jnp.maximum(squares, 1e-200))


def positions_of(task: Task, state: jax.Array) -> jax.Array:
    """Shape (d, 1)."""
    positions: jax.Array = placing(task.sweeps.kernels).T @ state[:, None]
    return positions


def watched(task: Task, watch: Watch, plan: Incumbent, reach: jax.Array) -> Watch:
    """After one more plan."""
    end = positions_of(task, plan.states[-1])[:, 0]
    has_stayed = ((end - watch.place) ** 2).sum() <= (_STILL * reach) ** 2
    is_waiting = watch.pause > 0
    watch = watch._replace(
        pause=jnp.maximum(watch.pause - 1, 0),
        failures=watch.failures * jnp.where(is_waiting, 1, 1 - _FORGIVEN / task.horizon),
    )
    same = watch._replace(steps=watch.steps + 1)
    anew = watch._replace(place=end, steps=jnp.zeros(()), searches=jnp.zeros(()))
    chosen: Watch = select(has_stayed & _presses(task, plan), same, anew)
    return chosen


def after_failure(task: Task, watch: Watch) -> Watch:
    """A robot that cannot follow the ways found should try ever less often."""
    pause = (2**watch.failures - 1) * task.horizon
    return watch._replace(pause=pause, failures=watch.failures + 1)


def calls_for_search(task: Task, watch: Watch) -> jax.Array:
    is_stuck: jax.Array = watch.steps >= jnp.maximum(_STUCK_FOR * task.horizon, _LEAST_STEPS)
    return is_stuck & (watch.pause <= 0)


def search(task: Task, watch: Watch, plan: Incumbent, reach: jax.Array) -> tuple[Watch, Escape]:
    """The next search. When every radius has failed, a horizon passes before they are repeated."""
    trap = plan.states[-1]
    ground, place = Ground(task, trap), positions_of(task, trap)
    turn = watch.searches % len(_RADII)
    radius = reach * jnp.asarray(_RADII)[turn.astype(int)]
    way = way_to_cheapest(ground, positions_of(task, plan.states[0])[:, 0], radius)
    saving = ground.value(place)[0] - ground.value(way.points[:, -1:])[0]
    exists = (saving > _WORTH * reach * pull_at(task, ground, place, reach)) & (way.spacing > 0)
    # The edges of a wide roadmap can jump an obstacle. A way may graze one, as the robot does.
    exists &= (~ground.is_free(way.points)).sum(dtype=float) <= _GRAZING * POINTS
    pause = jnp.where(turn == len(_RADII) - 1, 1.0 * task.horizon, 0)
    watch = watch._replace(searches=watch.searches + 1, pause=pause)
    return watch, Escape(way=way, trap=trap, exists=exists)


def pull_at(task: Task, ground: Ground, place: jax.Array, reach: jax.Array) -> jax.Array:
    """The slope of `Ground.value`."""
    slopes = ground.gradients(place, _STILL * reach)
    return jnp.sqrt(((task.horizon * slopes.running + slopes.terminal) ** 2).sum())


def _presses(task: Task, plan: Incumbent) -> jax.Array:
    """At the last state or, as that need not count in the cost, at the one before it."""
    kernels = task.sweeps.kernels
    multipliers = Groups.of_entries(kernels, plan.multipliers)
    at_end = jnp.concatenate([multipliers.running[-1], multipliers.terminal])
    force = jnp.where(is_obstacle(kernels), at_end, 0).max()
    presses: jax.Array = force > _PRESSING * jnp.abs(multipliers.gaps).max()
    return presses & plan.has_multipliers
