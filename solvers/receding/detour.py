"""Following a way out of a trap, until the plan ends at a place that costs less than the trap.

Springs draw each state to a point of the path. Their anchors are moved to cancel the cost's slope
there, so the robot moves as it would if that point were its goal. Each lane looks ahead by another
distance, and the feasible plan that gets furthest is followed.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.codegen.routines.kernels import Kernels
from svddp.solvers.engine import rounds, schedule
from svddp.solvers.engine.calibration import repeat
from svddp.solvers.engine.descent import descend
from svddp.solvers.engine.state import History, ModeBatch, Scales, merit, select
from svddp.solvers.engine.task import Task
from svddp.solvers.exploration.rule import shares_of
from svddp.solvers.receding import explorers, traps
from svddp.solvers.receding.active_plan import ActivePlan, Source, as_policy, from_batch
from svddp.solvers.receding.cost_map import CostMap, Costs, placing
from svddp.solvers.receding.local_roadmap import POINTS, Path
from svddp.solvers.receding.traps import Escape, TrapMonitor
from svddp.solvers.routes.space import is_obstacle
from svddp.solvers.sweeps.array_types import Reals
from svddp.solvers.sweeps.barrier import Springs
from svddp.solvers.sweeps.ddp import Rollout
from svddp.solvers.sweeps.newton import MODES

# The obstacles' share of the barrier's sharpness in each phase, and its iterations. A plan that is
# on the path already needs only the last.
_SHARPNESS, _ITERATIONS = (0.0, 0.02, 1.0), (5, 4, 8)
USUAL_ITERATIONS = _ITERATIONS[-1]
# How far each lane looks ahead, in units of the reach.
_LOOKAHEADS = np.array([0.15, 0.3, 0.5, 0.7, 0.9, 1.15, 1.4, 1.7])
# All springs together, stretched by one reach, pull with this share of the cost's slope.
_STIFFNESS = 0.5
# A place has come as far as a point of the path that it sees, less this many times its distance.
_STRAYING = 1.5
# Every this many points are looked at, with the line of sight checked at these shares.
_STRIDE, _CHECKS = 2, np.arange(1, 13) / 13
# Progress is this share of a point. After so many steps without any, the lanes look less far ahead
# at each step, since one that looks far may be held by the trap. Otherwise they look further again.
_LEAST_PROGRESS, _STEPS_PER_POINT = 0.5, 3
_SHORTER = 0.85
_LONGER = 1.1
_LEAST_SHARE = 0.25
# A detour is given up after this share of the horizon with no progress.
_PATIENCE = 0.5
# The detour is over when it has gained this share of the path's saving.
_ENOUGH = 0.5
_MARGIN = 1e-3


class Detour(NamedTuple):
    """Attributes:
    furthest: The most progress so far of the robot, and that of its plan's end.
    idle: The steps since either grew.
    lookahead_share: A factor of at most 1 on how far the lanes look ahead.
    """

    escape: Escape
    furthest: Reals
    idle: Reals
    lookahead_share: Reals

    @classmethod
    def along(cls, escape: Escape) -> "Detour":
        return cls(
            escape=escape, furthest=np.zeros(2), idle=np.zeros(()), lookahead_share=np.ones(())
        )


class Traps(NamedTuple):
    """What a controller remembers of traps, and of the way out of one."""

    monitor: TrapMonitor
    detour: Detour

    @classmethod
    def none(cls, kernels: Kernels) -> "Traps":
        size = placing(kernels).shape[1]
        monitor = TrapMonitor(
            place=np.zeros(size), steps=0.0, searches=0.0, pause=0.0, failures=0.0
        )
        return cls(monitor=monitor, detour=Detour.along(Escape.none(size, kernels.nx)))

    def followed(self, task: Task, detour: Detour) -> "Traps":
        """With the `detour` one step later, which may have been given up."""
        has_failed = self.detour.escape.exists & (detour.idle >= _PATIENCE * task.horizon)
        monitor = select(has_failed, traps.after_failure(task, self.monitor), self.monitor)
        return Traps(monitor=monitor, detour=detour)

    def searched(self, task: Task, states: Reals, reach: jax.Array) -> "Traps":
        """After one search for a way out of the trap at the end of the plan's `states`."""
        monitor, escape = traps.search(task, self.monitor, states, reach)
        return Traps(monitor=monitor, detour=Detour.along(escape))


class Sight(NamedTuple):
    """How some places see the path. Lengths are in points of the path.

    Attributes:
        numbers: The points that are looked at, shape (points, 1).
        distances, is_seen: Shape (points, places).
    """

    numbers: np.ndarray
    distances: jax.Array
    is_seen: jax.Array

    @classmethod
    def of(cls, cost_map: CostMap, path: Path, places: jax.Array) -> "Sight":
        size, count = places.shape
        offsets = path.points[:, _STRIDE - 1 :: _STRIDE, None] - places[:, None]
        sights = places[:, None, None] + _CHECKS[:, None, None] * offsets[:, None]
        is_free = cost_map.is_free(sights.reshape(size, -1))
        return cls(
            numbers=np.arange(POINTS)[_STRIDE - 1 :: _STRIDE, None],
            distances=jnp.sqrt((offsets**2).sum(0)) / path.spacing,
            is_seen=is_free.reshape(len(_CHECKS), -1, count).all(0),
        )

    @property
    def progress(self) -> jax.Array:
        """How far each place has come. It is negative for one far from the path."""
        return self._scores(self.distances).max(0)

    def furthest_within(self, distance: jax.Array) -> jax.Array:
        """The number of the last point that each place sees, up to about `distance` away."""
        best = jnp.argmax(self._scores(jnp.maximum(self.distances - distance, 0)), axis=0)
        return jnp.asarray(self.numbers[:, 0], float)[best]

    def _scores(self, distances: jax.Array) -> jax.Array:
        # A point that is not seen counts as a whole path behind.
        scores: jax.Array = self.numbers - _STRAYING * distances - POINTS * ~self.is_seen
        return scores


class Followed(NamedTuple):
    """The detour one step later, and a plan along it, which may not be feasible."""

    detour: Detour
    plan: ActivePlan


def follow(task: Task, detour: Detour, plan: ActivePlan, scales: Scales, reach: Reals) -> Followed:
    """Plan along the path, from the last `plan`."""
    escape, path = detour.escape, detour.escape.path
    cost_map, trap = CostMap(task, escape.trap), traps.positions_of(task, escape.trap)
    robot = traps.positions_of(task, plan.states[0])
    passed = jnp.maximum(Sight.of(cost_map, path, robot).progress[0], 0)
    slopes = cost_map.gradients(path.points, path.spacing)
    stiffness = stiffness_at(task, cost_map, trap, reach)
    springs = _springs(
        task, path, slopes, passed, _LOOKAHEADS * reach * detour.lookahead_share, stiffness
    )
    is_held = (detour.furthest[1] == 0) | (detour.idle % _STEPS_PER_POINT == _STEPS_PER_POINT - 1)
    batch = _pulled(task, scales, springs, plan, crosses=is_held)

    ends = placing(task.sweeps.kernels).T @ batch.rollout.states[-1]
    progress = Sight.of(cost_map, path, ends).progress
    is_feasible = (batch.rollout.overshoot <= 0) & (merit(batch.rollout) < jnp.inf)
    best = jnp.argmax(jnp.where(is_feasible, progress, -jnp.inf))

    detour = advanced(task, detour, cost_map, slopes, jnp.stack([passed, progress[best]]))
    return Followed(detour=detour, plan=from_batch(task, batch, best, Source.DETOUR, like=plan))


def stiffness_at(task: Task, cost_map: CostMap, trap: jax.Array, reach: Reals) -> jax.Array:
    """That of the spring on each step."""
    pull = traps.pull_at(task, cost_map, trap, reach)
    stiffness: jax.Array = _STIFFNESS * pull / (task.horizon * reach)
    return stiffness


def advanced(
    task: Task, detour: Detour, cost_map: CostMap, slopes: Costs, progress: jax.Array
) -> Detour:
    """The detour after the `progress` of the robot and of its plan's end. It may be over."""
    escape, detour = detour.escape, _after_progress(detour, progress)
    weighed = progress[0] + _share_of_end(task, slopes) * (progress[1] - progress[0])
    trap = traps.positions_of(task, escape.trap)
    is_needed = _is_still_needed(cost_map, escape.path, trap, weighed)
    goes_on = is_needed & (detour.idle < _PATIENCE * task.horizon)
    return detour._replace(escape=escape._replace(exists=goes_on))


def _after_progress(detour: Detour, progress: jax.Array) -> Detour:
    grows = progress >= detour.furthest + _LEAST_PROGRESS
    lookahead_share = detour.lookahead_share * jnp.where(
        detour.idle < _STEPS_PER_POINT, _LONGER, _SHORTER
    )
    return detour._replace(
        furthest=jnp.where(grows, progress, detour.furthest),
        idle=jnp.where(grows.any(), 0, detour.idle + 1),
        lookahead_share=jnp.clip(lookahead_share, _LEAST_SHARE, 1),
    )


def _springs(
    task: Task,
    path: Path,
    slopes: Costs,
    passed: jax.Array,
    lookaheads: Reals,
    stiffness: jax.Array,
) -> Springs:
    shares = shares_of(task.horizon + 1)[1:, None]
    places = jnp.minimum(passed + shares * lookaheads / path.spacing, POINTS - 1)
    along = interpolated(path.points + slopes.running / stiffness, places)
    at_end = interpolated(path.points + slopes.terminal / stiffness, places[-1:])
    return springs_to(task, jnp.concatenate([along[:, :-1], at_end], axis=1), stiffness)


def springs_to(task: Task, positions: jax.Array, stiffness: jax.Array) -> Springs:
    """Springs that are anchored at `positions`, of shape (d, T, N)."""
    matrix, (size, steps, modes) = placing(task.sweeps.kernels), positions.shape
    anchors = (matrix @ positions.reshape(size, -1)).reshape(len(matrix), steps, modes)
    return Springs(
        stiffness=stiffness * np.tile(matrix.sum(1)[:, None], modes), anchors=anchors.swapaxes(0, 1)
    )


def interpolated(table: jax.Array, places: jax.Array) -> jax.Array:
    """The rows of `table` at the fractional columns `places`, whose axes come last."""
    flat = places.reshape(-1)
    before = jnp.minimum(flat, table.shape[1] - 2).astype(int)
    values = table[:, before] + (flat - before) * (table[:, 1:] - table[:, :-1])[:, before]
    return values.reshape(len(table), *places.shape)


def _pulled(
    task: Task, scales: Scales, springs: Springs, plan: ActivePlan, crosses: jax.Array
) -> ModeBatch:
    """A plan that the trap holds first `crosses` the obstacles to reach the path."""
    # With no rounds the barrier is light, and lets a plan through narrow gaps.
    task = task._replace(settings=task.settings._replace(rounds=0))
    level, limits = explorers.firm_level(task, scales), schedule.limits(task, scales, _MARGIN)
    obstacles = is_obstacle(task.sweeps.kernels)

    def phase(index: jax.Array, batch: ModeBatch) -> ModeBatch:
        share = jnp.where(obstacles, jnp.asarray(_SHARPNESS)[index], 1)
        barrier = level.barrier._replace(sharpness=share * level.barrier.sharpness, springs=springs)
        rollout = task.sweeps.rollout(task.values, barrier, batch.replay(limits))[0]
        descent = rounds.exploring_descent(task, scales, level._replace(barrier=barrier))
        batch, iterations = ModeBatch.fresh(rollout, batch.gains), jnp.asarray(_ITERATIONS)[index]
        return descend(task, scales, descent, batch, History.counter(), iterations)[0]

    policy, zeros = repeat(as_policy(plan, limits), MODES), jnp.zeros(MODES)
    unscored = Rollout(
        states=policy.states, controls=policy.controls, cost=zeros, penalty=zeros, overshoot=zeros
    )
    first = ModeBatch.fresh(unscored, policy.gains)
    last = len(_ITERATIONS) - 1
    batch: ModeBatch = jax.lax.fori_loop(jnp.where(crosses, 0, last), last + 1, phase, first)
    return batch


def _share_of_end(task: Task, slopes: Costs) -> jax.Array:
    """Where along a plan its cost weighs: 1 with only a terminal cost, and a half with none."""
    running, terminal = task.horizon * jnp.abs(slopes.running).sum(), jnp.abs(slopes.terminal).sum()
    return (terminal + running / 2) / jnp.maximum(terminal + running, 1e-300)


def _is_still_needed(cost_map: CostMap, path: Path, trap: jax.Array, place: jax.Array) -> jax.Array:
    """The costs are taken anew, since the goal may have changed."""
    value, at_trap = cost_map.value(path.points), cost_map.value(trap)[0]
    saving = at_trap - value[-1]
    gained = at_trap - value[jnp.clip(place, 0, POINTS - 1).astype(int)]
    needed: jax.Array = (saving > 0) & (gained < _ENOUGH * saving)
    return needed
