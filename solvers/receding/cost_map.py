"""The cost and the obstacles at any positions, as the end of the horizon sees them."""

from typing import NamedTuple

import casadi as ca
import jax
import jax.numpy as jnp
import numpy as np

from svddp.codegen.routines.kernels import Kernels
from svddp.model.graph import Values
from svddp.solvers.engine.task import Task
from svddp.solvers.routes.space import space_of
from svddp.solvers.sweeps.barrier import Barrier
from svddp.solvers.sweeps.ddp import FeedbackPolicy, Rollout


class Costs(NamedTuple):
    """Of one running stage and of the end, or their gradients."""

    running: jax.Array
    terminal: jax.Array


class CostMap:
    """Positions have shape (d, N). All other states stay as they are in `state`."""

    def __init__(self, task: Task, state: jax.Array) -> None:
        kernels = task.sweeps.kernels
        self._task, self._placing = task, placing(kernels)
        self._others = state * (1 - self._placing.sum(1))
        own = self._placing.T @ state[:, None]
        # A rollout checks no state before its first step, which moves the robot a little.
        self._drift = self._placing.T @ self._rollout(self._states_at(own), 1).states[1] - own

    def is_free(self, positions: jax.Array) -> jax.Array:
        rollout = self._rollout(self._states_at(positions - self._drift), 1)
        free: jax.Array = (rollout.overshoot <= 0) & jnp.isfinite(rollout.cost)
        return free

    def costs(self, positions: jax.Array) -> Costs:
        states = self._states_at(positions)
        both = self._rollout(states, 1)
        return Costs(
            running=both.cost - self._rollout(both.states[1], 0).cost,
            terminal=self._rollout(states, 0).cost,
        )

    def value(self, positions: jax.Array) -> jax.Array:
        """The cost of a plan that stays at each position."""
        costs = self.costs(positions)
        total: jax.Array = self._task.horizon * costs.running + costs.terminal
        return total

    def gradients(self, positions: jax.Array, length: jax.Array) -> Costs:
        """By central differences over `length`; each has the shape of `positions`."""
        size, count = positions.shape
        moves = length / 2 * np.hstack([np.eye(size), -np.eye(size)])
        moved = (positions[:, None] + moves[:, :, None]).reshape(size, -1)
        ends = (cost.reshape(2, size, count) for cost in self.costs(moved))
        slopes = ((end[0] - end[1]) / length for end in ends)
        return Costs(*(jnp.where(jnp.isfinite(slope), slope, 0) for slope in slopes))

    def _states_at(self, positions: jax.Array) -> jax.Array:
        states: jax.Array = self._others[:, None] + self._placing @ positions
        return states

    def _rollout(self, states: jax.Array, steps: int) -> Rollout:
        """The last `steps` of the horizon, 0 or 1, under the controls nearest to zero."""
        task, kernels, (nx, count) = self._task, self._task.sweeps.kernels, states.shape
        idle = jnp.clip(0.0, *task.bounds)[:, None]
        controls = jnp.broadcast_to(idle, (steps, kernels.nu, count))
        policy = FeedbackPolicy(
            states=jnp.broadcast_to(states, (steps + 1, nx, count)),
            controls=controls,
            offset=controls,
            gains=jnp.zeros((steps, kernels.nu, nx, count)),
            step_size=jnp.zeros(count),
            limits=task.bounds,
            reserve=jnp.zeros(()),
        )
        values = Values(fixed=task.values.fixed, staged=task.values.staged[-1 - steps :])
        barrier = Barrier.off(len(kernels.rows), kernels.nu)._replace(
            sharpness=jnp.asarray(_walls(kernels))
        )
        return task.sweeps.rollout(values, barrier, policy)[0]


def placing(kernels: Kernels) -> np.ndarray:
    """The matrix that puts positions into a state, shape (nx, d)."""
    return np.eye(kernels.nx)[:, space_of(kernels.graph).positions]


def _walls(kernels: Kernels) -> np.ndarray:
    """1 for each path inequality or bound that depends only on the states that obstacles see."""
    graph = kernels.graph

    def find() -> np.ndarray:
        space = space_of(graph)
        unseen = sorted(set(range(kernels.nx)) - {*space.seen, *space.earlier_copies})
        others = ca.vertcat(graph.x[unseen, 0], graph.u)
        on_path = {row.place for row in kernels.running.rows}
        return np.array(
            [
                row.place in on_path
                and not row.equality
                and not ca.depends_on(row.residual, others)
                for row in kernels.rows
            ],
            dtype=float,
        )

    return graph.derived("walls", find)
