"""What stays fixed while the engine runs: the problem, the options and the algorithm's parts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp

from svddp.model.graph import Values
from svddp.solvers.engine.settings import Settings
from svddp.solvers.engine.state import ModeBatch, Scales
from svddp.solvers.exploration.rule import Exploration
from svddp.solvers.exploration.stein import SteinOptions
from svddp.solvers.sweeps.array_types import Real
from svddp.solvers.sweeps.barrier import UNLIMITED, Springs
from svddp.solvers.sweeps.ddp import Sweeps


@dataclass(frozen=True, eq=False)
class Variant:
    """The parts in which the paper's algorithms and ours differ. `variants.py` has both.

    Attributes:
        name: What its compiled programs are stored under.
        relaxed_bounds: Whether the controls' bounds are rows of the relaxed barrier.
        restricted: The settings that it runs with, given the user's.
        nudge: How far it moves a guess that is at rest, in control scales.
        first_noise: The random offsets of the first modes, given a key and the shape (N, T, nu).
        first_gains: Their feedback, given the gains that hold a rollout near the guess.
        rescaled: The scales before a round, given the least that the cost's may become.
        kept_modes: Which modes an exploration step leaves alone, given the best one's index.
        last_stiffening: The factor by which the barrier's parabola grows over the rounds.
        narrowed: The scales after a round, given its stiffening.
        stein_rule: SVDDP's exploration rule.
    """

    name: str
    relaxed_bounds: bool
    restricted: Callable[[Settings], Settings]
    nudge: float
    first_noise: Callable[[jax.Array, tuple[int, ...]], jax.Array]
    first_gains: Callable[[jax.Array], jax.Array]
    rescaled: Callable[["Task", ModeBatch, Scales, Real], Scales]
    kept_modes: Callable[[ModeBatch, Scales, jax.Array], jax.Array]
    last_stiffening: float
    narrowed: Callable[["Task", ModeBatch, Scales, Real], Scales]
    stein_rule: Callable[[SteinOptions], Exploration]


class Task(NamedTuple):
    """One problem, as the traced functions see it.

    Attributes:
        bounds: The controls' bounds, shape (2, nu).
        enforced: For each row, whether it is in the barrier.
        exploration: The rule that moves the modes, or None for plain DDP.
        springs: What pulls all modes along a detour in MPC, if anything.
    """

    sweeps: Sweeps
    variant: Variant
    values: Values
    bounds: jax.Array
    enforced: jax.Array
    settings: Settings
    exploration: Exploration | None
    springs: Springs | None = None

    @property
    def horizon(self) -> int:
        """A symbol while the engine is traced for the interpreter, so NumPy cannot take it."""
        steps: int = self.values.staged.shape[0]
        return steps - 1

    @property
    def hard_bounds(self) -> jax.Array:
        """The bounds that no iterate may cross. There are none if the relaxed barrier has them."""
        return jnp.asarray(UNLIMITED) if self.variant.relaxed_bounds else self.bounds
