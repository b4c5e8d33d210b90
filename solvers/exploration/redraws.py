"""Drawing a mode again when the Stein step is wasted on it. The paper does not do this."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from svddp.solvers.exploration.kernel import squared_distances
from svddp.solvers.exploration.rule import Modes, Proposal, smooth_noise

# A mode that costs this many times the cost's scale more than the best has probably tumbled.
_TUMBLED = 2.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Redraws:
    """Wasted modes start again near the best. The fields are `SVDDP`'s options."""

    collapse_distance: float
    redraw_above: float
    spread: float

    def or_else(self, key: jax.Array, modes: Modes, push: jax.Array, feedback: bool) -> Proposal:
        """The modes that are not drawn again move by `push`, in control scales."""
        scale = modes.control_scale
        excess = modes.cost - modes.cost[modes.best]
        # Repulsion vanishes between modes that coincide, so the worse one is drawn again.
        redraw = collapsed(modes.controls / scale, modes.cost, modes.best, self.collapse_distance)
        redraw |= excess > self.redraw_above * modes.cost_scale
        noise_key, coin_key = jax.random.split(key)
        noise = self.spread * smooth_noise(noise_key, push.shape)
        # Without feedback a redraw goes furthest, but an unstable robot tumbles and costs far more.
        tumbled = excess > _TUMBLED * modes.cost_scale
        held = ~redraw | (tumbled & jax.random.bernoulli(coin_key, 0.5, redraw.shape))
        return Proposal(
            offset=scale * jnp.where(redraw[:, None, None], noise, push),
            source=jnp.where(redraw, modes.best, jnp.arange(len(redraw))),
            feedback=held & feedback,
        )


def collapsed(controls: jax.Array, cost: jax.Array, best: jax.Array, distance: float) -> jax.Array:
    """Which modes lie within the RMS `distance` of a better one."""
    flat = controls.reshape(len(controls), -1)
    close = squared_distances(flat @ flat.T / flat.shape[1]) < distance**2
    index = jnp.arange(len(cost))
    cost = jnp.where(index == best, -jnp.inf, cost)
    better = (cost[:, None] < cost) | ((cost[:, None] == cost) & (index[:, None] < index))
    return (close & better).any(0)
