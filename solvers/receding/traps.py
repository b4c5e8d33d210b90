"""Noticing that the plan ends in a trap, and searching for a way out, one radius a step.

The terminal cost knows nothing of the obstacles beyond the horizon, so the best plan itself can end
in a pocket, and no other mode will beat it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.model.graph import Graph
from svddp.solvers.engine.state import select
from svddp.solvers.engine.task import Task
from svddp.solvers.planning import traits
from svddp.solvers.receding.active_plan import ActivePlan
from svddp.solvers.receding.cost_map import CostMap, placing
from svddp.solvers.receding.local_roadmap import POINTS, Path, path_to_cheapest
from svddp.solvers.routes.space import is_obstacle, space_of
from svddp.solvers.sweeps.array_types import Flags, Reals
from svddp.solvers.sweeps.newton import Groups

# A plan's end is stuck only after this many steps, however short the horizon.
_LEAST_STEPS = 2
# The cost's slope is measured over this share of the reach.
_SLOPE_OVER = 0.02
# A plan presses if an obstacle's multiplier is above this share of the largest costate.
_PRESSING = 1e-5
# A plan with no multipliers presses if an obstacle lies downhill of its end, at one of these
# multiples of the reach. The relaxed barrier keeps it some way off, even if it barely moves.
_DOWNHILL = 0.05 * 2.0 ** np.arange(8)
# The radii of the searches in turn, in units of the reach.
_RADII = (1.5, 3.0, 0.75, 6.0, 12.0, 24.0)
# A path must save this share of what the cost's slope at the trap promises over one reach.
_WORTH = 0.05
# At most this share of its points may lie in obstacles.
_GRAZING = 0.1
# The share of its failures that is forgotten over a horizon.
_FORGIVEN = 0.05


class Stillness(NamedTuple):
    """An end is stuck if it stays `within` a share of the reach `over` a share of the horizon."""

    within: float
    over: float


CONVERGED = Stillness(within=0.02, over=0.04)
# The end of a plan that gets a few iterations in each step wanders, even in a trap.
UNCONVERGED = Stillness(within=0.1, over=0.15)


class TrapMonitor(NamedTuple):
    """Attributes:
    place, steps: Where the plan's end has been pressing, and for how many steps.
    searches: How many have found no way out of it.
    pause: The steps before the next search.
    failures: The detours that got nowhere.
    """

    place: Reals
    steps: Reals
    searches: Reals
    pause: Reals
    failures: Reals


class Escape(NamedTuple):
    """A path from the robot to a place that costs less than the state `trap`, if it `exists`."""

    path: Path
    trap: Reals
    exists: Flags

    @classmethod
    def none(cls, positions: int, states: int) -> "Escape":
        path = Path(points=np.zeros((positions, POINTS)), spacing=np.ones(()))
        return cls(path=path, trap=np.zeros(states), exists=np.False_)


def can_escape(graph: Graph) -> bool:
    """A detour is planned under the relaxed barrier, which meets equalities only roughly."""
    space = space_of(graph)
    return bool(space.positions) and not space.obstacles_move and not traits.has_equalities(graph)


def reach_of(task: Task, by_state: Reals) -> jax.Array:
    """How far a plan moves the robot, from how far it moves each state."""
    squares = (by_state**2 * placing(task.sweeps.kernels).sum(1)).sum()
    return jnp.sqrt(jnp.maximum(squares, 1e-200))


def positions_of(task: Task, state: jax.Array) -> jax.Array:
    """Shape (d, 1)."""
    positions: jax.Array = placing(task.sweeps.kernels).T @ state[:, None]
    return positions


def monitored(
    task: Task, monitor: TrapMonitor, last_state: Reals, is_pressing: Flags, radius: Reals
) -> TrapMonitor:
    """After one more plan. Its end has stayed if it has moved by at most `radius`."""
    end = positions_of(task, last_state)[:, 0]
    has_stayed = ((end - monitor.place) ** 2).sum() <= radius**2
    is_waiting = monitor.pause > 0
    monitor = monitor._replace(
        pause=jnp.maximum(monitor.pause - 1, 0),
        failures=monitor.failures * jnp.where(is_waiting, 1, 1 - _FORGIVEN / task.horizon),
    )
    same = monitor._replace(steps=monitor.steps + 1)
    anew = monitor._replace(place=end, steps=jnp.zeros(()), searches=jnp.zeros(()))
    chosen: TrapMonitor = select(has_stayed & is_pressing, same, anew)
    return chosen


def after_failure(task: Task, monitor: TrapMonitor) -> TrapMonitor:
    """A robot that cannot follow the paths found should try ever less often."""
    pause = (2**monitor.failures - 1) * task.horizon
    return monitor._replace(pause=pause, failures=monitor.failures + 1)


def calls_for_search(task: Task, monitor: TrapMonitor, stillness: Stillness) -> jax.Array:
    is_stuck: jax.Array = monitor.steps >= jnp.maximum(stillness.over * task.horizon, _LEAST_STEPS)
    return is_stuck & (monitor.pause <= 0)


def search(
    task: Task, monitor: TrapMonitor, states: Reals, reach: jax.Array
) -> tuple[TrapMonitor, Escape]:
    """The next search. When every radius has failed, a horizon passes before they are repeated."""
    trap = states[-1]
    cost_map, place = CostMap(task, trap), positions_of(task, trap)
    index = monitor.searches % len(_RADII)
    radius = reach * jnp.asarray(_RADII)[index.astype(int)]
    path = path_to_cheapest(cost_map, positions_of(task, states[0])[:, 0], radius)
    saving = cost_map.value(place)[0] - cost_map.value(path.points[:, -1:])[0]
    exists = (saving > _WORTH * reach * pull_at(task, cost_map, place, reach)) & (path.spacing > 0)
    # The edges of a wide roadmap can jump an obstacle. A path may graze one, as the robot does.
    exists &= (~cost_map.is_free(path.points)).sum(dtype=float) <= _GRAZING * POINTS
    pause = jnp.where(index == len(_RADII) - 1, 1.0 * task.horizon, 0)
    monitor = monitor._replace(searches=monitor.searches + 1, pause=pause)
    return monitor, Escape(path=path, trap=trap, exists=exists)


def pull_at(task: Task, cost_map: CostMap, place: jax.Array, reach: jax.Array) -> jax.Array:
    """The slope of `CostMap.value`."""
    return jnp.sqrt((_slope_at(task, cost_map, place, reach) ** 2).sum())


def _slope_at(task: Task, cost_map: CostMap, place: jax.Array, reach: jax.Array) -> jax.Array:
    slopes = cost_map.gradients(place, _SLOPE_OVER * reach)
    slope: jax.Array = task.horizon * slopes.running + slopes.terminal
    return slope


def is_blocked(task: Task, last_state: Reals, reach: jax.Array) -> jax.Array:
    """Whether the cost draws a plan's end into an obstacle. This needs no multipliers."""
    cost_map, end = CostMap(task, last_state), positions_of(task, last_state)
    slope = _slope_at(task, cost_map, end, reach)
    downhill = -slope / jnp.sqrt(jnp.maximum((slope**2).sum(), 1e-200))
    probes = end + reach * _DOWNHILL * downhill
    is_cheaper = cost_map.value(probes) < cost_map.value(end)
    return (is_cheaper & ~cost_map.is_free(probes)).any()


def presses(task: Task, plan: ActivePlan) -> jax.Array:
    """At the last state or, as that need not count in the cost, at the one before it."""
    kernels = task.sweeps.kernels
    multipliers = Groups.of_entries(kernels, plan.multipliers)
    at_end = jnp.concatenate([multipliers.running[-1], multipliers.terminal])
    force = jnp.where(is_obstacle(kernels), at_end, 0).max()
    is_pressing: jax.Array = force > _PRESSING * jnp.abs(multipliers.gaps).max()
    return is_pressing & plan.has_multipliers
