"""The Stein step on paths: the modes' paths through the positions repel one another.

Controls that differ can give the same route, so a kernel on them spends its repulsion on nothing.
Here the repulsion acts on the states, and a backward sweep turns it into a change of the controls.
"""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np

from svddp.solvers.exploration.kernel import bandwidth, squared_distances
from svddp.solvers.exploration.redraws import Redraws
from svddp.solvers.exploration.rule import Modes, Proposal
from svddp.solvers.sweeps.barrier import Springs

# A step of size 1 moves a path by this share of the best path's extent, as an RMS.
_DISTANCE = 0.4 / 3
# A path that lies a whole extent from where it is pushed to pays this many times the cost.
_STIFFNESS = 100.0
_TINY, _ROUNDING = 1e-30, 1e-12


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SteinOnPaths:
    """The engine calls `springs` first, and shows the step towards them as the `feedforward`."""

    feedback: bool
    step_size: float
    redraws: Redraws
    positions: tuple[int, ...] = field(metadata={"static": True})

    def springs(self, modes: Modes) -> Springs:
        """What pulls each path away from the others."""
        positions = np.array(self.positions)
        states = modes.states[:, 1:]
        paths = states[:, :, positions]
        extent = jnp.ptp(paths[modes.best], axis=0).max()
        moves = self.step_size * _DISTANCE * extent * repulsion(paths)
        anchors = states.at[:, :, positions].set(paths + moves)
        stiffness = jnp.where(extent > 0, _STIFFNESS * modes.cost_scale / extent**2, 0)
        is_position = np.isin(np.arange(states.shape[2]), positions)[:, None] * np.ones(len(paths))
        return Springs(
            stiffness=is_position * stiffness / paths.shape[1], anchors=jnp.moveaxis(anchors, 0, -1)
        )

    def __call__(self, key: jax.Array, modes: Modes) -> Proposal:
        push = modes.feedforward / modes.control_scale
        return self.redraws.or_else(key, modes, push, self.feedback)


def repulsion(paths: jax.Array) -> jax.Array:
    """The direction away from the other paths, with an RMS of 1, for shape (N, T, positions).

    Each other path pushes with the value of the kernel, so the nearest push most.
    """
    flat = (paths - paths.mean(0)).reshape(len(paths), -1)
    products = flat @ flat.T / paths.shape[1]
    squared_distance = squared_distances(products)
    kernel = jnp.exp(-squared_distance / bandwidth(squared_distance))
    is_apart = squared_distance > _ROUNDING * products.diagonal().max()
    weights = jnp.where(is_apart, kernel / jnp.sqrt(squared_distance + _TINY), 0)
    push = (weights.sum(1)[:, None] * flat - weights @ flat).reshape(paths.shape)
    direction: jax.Array = push / jnp.sqrt((push**2).sum(-1).mean(-1) + _TINY)[:, None, None]
    return direction
