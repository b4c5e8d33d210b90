"""A solver's options as arguments of the traced engine, so that changing one compiles nothing."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.solvers.sweeps.array_types import Count, Flag, Real


class OptionalNumber(NamedTuple):
    """A number that may be left out. Unlike `None`, leaving it out does not change the trace."""

    is_given: Flag
    value: Real

    @classmethod
    def of(cls, value: float | None) -> "OptionalNumber":
        return cls(is_given=value is not None, value=1.0 if value is None else float(value))

    def or_else(self, default: Real) -> jax.Array:
        return jnp.where(self.is_given, self.value, default)


class Settings(NamedTuple):
    """The options of `DDP` that have these names, and one more.

    Attributes:
        jitter: None for no jitter, which leaves its code out of the trace.
        nudge: What to move the guess by, in control scales, to get off a saddle or a kink.
    """

    temperature: OptionalNumber
    barrier_weight: OptionalNumber
    barrier_relaxation: OptionalNumber
    spread: Real
    cost_limit: Real
    rounds: Count
    iterations_per_round: Count
    soft_iterations: Count
    max_iterations: Count
    tolerance: Real
    constraint_tolerance: Real
    second_order: Flag
    refine: Flag
    jitter: Real | None
    nudge: Real = 0.0


class Overrides(NamedTuple):
    """Changes to the problem that compile nothing.

    Attributes:
        least_duration: A lower limit on a free duration, which a penalty would let collapse.
        ignored: For each row, whether to leave it out. With None, all rows stay.
    """

    least_duration: float | None = None
    ignored: np.ndarray | None = None

    @property
    def ignores_rows(self) -> bool:
        return self.ignored is not None and bool(self.ignored.any())


AS_STATED = Overrides()
