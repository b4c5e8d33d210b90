"""The baseline that an honest comparison needs, written on the public exploration interface."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from svddp.solvers import DDP, Modes, Proposal, smooth_noise


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Restart:
    """Every mode starts again from the best one, with smooth noise on its controls."""

    spread: float
    feedback: float

    def __call__(self, key: jax.Array, modes: Modes) -> Proposal:
        noise = self.spread * modes.control_scale * smooth_noise(key, modes.controls.shape)
        from_best = jnp.full(len(modes.cost), modes.best)
        return Proposal(noise, from_best, self.feedback)


@dataclass(frozen=True, kw_only=True)
class RandomRestarts(DDP):
    """Multi-mode DDP with smooth random restarts of size `spread`."""

    modes: int = 8
    feedback: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        rule = Restart(spread=float(self.spread), feedback=float(self.feedback))
        object.__setattr__(self, "exploration", rule)
