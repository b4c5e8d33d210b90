"""Detours for the controller with no interior point, which goes on exploring while it takes one.

The traps and the paths are those of `detour.py`. But a gait cannot be planned afresh along a path
in one step, so here the plan is steered: springs on all modes replace the cost's pull on the
positions by an equal pull along the path. The robot therefore keeps its own pace.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.codegen.routines.kernels import Kernels
from svddp.solvers.engine.task import Task
from svddp.solvers.exploration.rule import shares_of
from svddp.solvers.receding import detour, plan_scale, traps
from svddp.solvers.receding.cost_map import CostMap, Costs, placing
from svddp.solvers.receding.detour import Detour, Sight, Traps
from svddp.solvers.receding.local_roadmap import POINTS, Path
from svddp.solvers.sweeps.array_types import Flags, Reals
from svddp.solvers.sweeps.barrier import Springs

# The pull is worked out at these shares of the plan, and interpolated between them.
_SAMPLES = np.linspace(0, 1, 8)
# It fades over this share of the reach before the path's end, so that the plan can settle there.
_FADING = 0.5


class Steering(NamedTuple):
    """Attributes:
    reach: How far each state moves in a plan, shape (nx,).
    is_pulling: Whether the last plan was made on a detour.
    """

    traps: Traps
    reach: Reals
    is_pulling: Flags

    @classmethod
    def none(cls, kernels: Kernels) -> "Steering":
        return cls(traps=Traps.none(kernels), reach=np.zeros(kernels.nx), is_pulling=np.False_)


class _Pull(NamedTuple):
    """The detour one step later, and the springs' `anchors`, shape (d, T)."""

    detour: Detour
    anchors: jax.Array
    stiffness: jax.Array


def before_planning(
    task: Task, steering: Steering, states: jax.Array, modes: int
) -> tuple[Steering, Springs]:
    """The springs for a step, from the last plan's `states`. With no detour they are slack."""
    old, reach = steering.traps.detour, traps.reach_of(task, steering.reach)
    positions = placing(task.sweeps.kernels).T @ states.T
    pull = jax.lax.cond(
        old.escape.exists,
        lambda: _pull(task, old, positions, reach),
        lambda: _Pull(
            detour=old, anchors=jnp.zeros_like(positions[:, 1:]), stiffness=jnp.zeros(())
        ),
    )
    anchors = jnp.broadcast_to(pull.anchors[..., None], (*pull.anchors.shape, modes))
    steering = steering._replace(
        traps=steering.traps.followed(task, pull.detour), is_pulling=old.escape.exists
    )
    return steering, detour.springs_to(task, anchors, pull.stiffness)


def after_planning(task: Task, steering: Steering, states: jax.Array) -> Steering:
    """Watch the end of the new plan's `states`, and search for a way out if it is stuck."""
    by_state = plan_scale.reach_after(steering.reach, states)
    reach, stillness = traps.reach_of(task, by_state), traps.UNCONVERGED
    is_pressing = traps.is_blocked(task, states[-1], reach) & ~steering.is_pulling
    monitor = traps.monitored(
        task, steering.traps.monitor, states[-1], is_pressing, stillness.within * reach
    )
    watched = steering.traps._replace(monitor=monitor)
    new = jax.lax.cond(
        traps.calls_for_search(task, monitor, stillness),
        lambda: _searched(task, watched, states, reach),
        lambda: watched,
    )
    return steering._replace(traps=new, reach=by_state)


def _searched(task: Task, watched: Traps, states: jax.Array, reach: jax.Array) -> Traps:
    """A plan may pause short of a trap. A path to a place that it can see is then no way out."""
    found = watched.searched(task, states, reach)
    escape, trap = found.detour.escape, traps.positions_of(task, states[-1])
    sight = Sight.of(CostMap(task, escape.trap), escape.path, trap)
    escape = escape._replace(exists=escape.exists & ~sight.is_seen[-1, 0])
    return found._replace(detour=found.detour._replace(escape=escape))


def _pull(task: Task, old: Detour, positions: jax.Array, reach: jax.Array) -> _Pull:
    """`positions` are those of the plan, shape (d, T + 1)."""
    path, cost_map = old.escape.path, CostMap(task, old.escape.trap)
    trap = traps.positions_of(task, old.escape.trap)
    places = positions[:, (task.horizon * jnp.asarray(_SAMPLES)).astype(int)]
    sight = Sight.of(cost_map, path, places)
    slopes, at_trap = (cost_map.gradients(each, path.spacing) for each in (places, trap))
    forces = _forces(task, slopes, at_trap, _headings(path, sight, places, reach))
    stiffness = detour.stiffness_at(task, cost_map, trap, reach)
    progress = jnp.stack([jnp.maximum(sight.progress[0], 0), sight.progress[-1]])
    return _Pull(
        detour=detour.advanced(task, old, cost_map, slopes, progress),
        anchors=positions[:, 1:] + forces / stiffness,
        stiffness=stiffness,
    )


def _headings(path: Path, sight: Sight, places: jax.Array, reach: jax.Array) -> jax.Array:
    """Unit vectors to the furthest point that each place sees, but shorter near the path's end."""
    aims = sight.furthest_within(reach / path.spacing)
    offsets = detour.interpolated(path.points, aims) - places
    distances = jnp.sqrt(jnp.maximum((offsets**2).sum(0), 1e-200))
    remaining = distances + (POINTS - 1 - aims) * path.spacing
    return offsets / distances * jnp.minimum(remaining / (_FADING * reach), 1)


def _forces(task: Task, slopes: Costs, at_trap: Costs, headings: jax.Array) -> jax.Array:
    """On each step: what cancels the cost's slope, and pulls as hard as that did at the trap."""
    running, terminal = (
        slope + jnp.sqrt((strength**2).sum()) * headings
        for slope, strength in zip(slopes, at_trap, strict=True)
    )
    along = detour.interpolated(running, shares_of(task.horizon + 1)[1:] * (len(_SAMPLES) - 1))
    return jnp.concatenate([along[:, :-1], terminal[:, -1:]], axis=1)
