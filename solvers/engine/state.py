"""What the engine is given, and what it carries from one iteration to the next."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from svddp.model.graph import Values
from svddp.model.support.checks import Array
from svddp.solvers.sweeps.ddp import FeedbackPolicy, Rollout, Sweeps
from svddp.solvers.sweeps.horizon import ByStep

# One step may use up all but this share of a control's distance to its bound.
RESERVE = 0.05


class Settings(NamedTuple):
    """A solver's options as numbers, so that changing one compiles nothing. NaN means "choose"."""

    temperature: Any
    barrier_weight: Any
    barrier_relaxation: Any
    spread: Any
    cost_limit: Any
    rounds: Any
    iterations_per_round: Any
    soft_iterations: Any
    max_iterations: Any
    tolerance: Any
    constraint_tolerance: Any
    second_order: Any
    refine: Any
    # What to move the guess by, in control scales, to get off a saddle or a kink.
    nudge: Any = 0.0
    # None, which leaves the code for it out, for no jitter.
    jitter: Any = None

    def for_guess(self, at_rest: bool) -> "Settings":
        """The default guess, rest, is often a point of symmetry."""
        return self._replace(nudge=1e-3 * at_rest)


class Overrides(NamedTuple):
    """Changes to the problem that compile nothing.

    Attributes:
        least_duration: A lower limit on a free duration, which a penalty would let collapse.
        ignored: Which rows to leave out.
    """

    least_duration: float | None = None
    ignored: Any = False


AS_STATED = Overrides()


class Task(NamedTuple):
    """What stays fixed during a solve.

    `bounds` are the controls', and `enforced` is 0 for each row that is left out of the barrier.
    MPPI has no `Settings`.
    """

    sweeps: Sweeps
    values: Values
    bounds: jax.Array
    enforced: jax.Array
    settings: Any

    @property
    def published(self) -> bool:
        """Whether to follow the paper to the letter, which relaxes the controls' bounds too."""
        return self.sweeps.kernels.relaxed_bounds

    @property
    def horizon(self) -> int:
        """A symbol while the engine is traced for the interpreter, so NumPy cannot take it."""
        steps: int = self.values.staged.shape[0]
        return steps - 1


class Scales(NamedTuple):
    """Typical sizes in the user's units: of the cost, of each control and of each row.

    `narrowing` divides the relaxation that those give, once it has proved too wide.
    """

    cost: Any
    controls: Any
    rows: Any
    narrowing: Any = 1.0


class Plan(NamedTuple):
    """One mode on the host, with the gains that hold a rollout near its states."""

    states: ByStep[Array]
    controls: ByStep[Array]
    gains: ByStep[Array]


class ModeBatch(NamedTuple):
    """All modes. Beside the rollout and its gains, each field has shape (N,).

    Attributes:
        damping: The regularisation, relative to the problem's scales.
        step_size: Where the next line search starts.
        patience: Gauss-Newton iterations to run before second derivatives are tried again.
        settled: Whether the mode has converged, or can make no more progress.
        saving: A running mean of what an iteration saves.
        slope: What its last model expected to save, but for the damping.
    """

    rollout: Rollout
    gains: ByStep[jax.Array]
    damping: jax.Array
    step_size: jax.Array
    patience: jax.Array
    settled: jax.Array
    saving: jax.Array
    slope: jax.Array

    @classmethod
    def fresh(cls, rollout: Rollout, gains: jax.Array) -> "ModeBatch":
        zeros = jnp.zeros_like(rollout.cost)
        return cls(rollout, gains, zeros, zeros + 1, zeros, zeros > 0, zeros, zeros)

    @property
    def broken(self) -> jax.Array:
        """Whether a mode's cost or its last backward pass was not finite."""
        return jnp.isnan(self.slope)

    def replay(self, limits: jax.Array) -> FeedbackPolicy:
        """The policy that follows these trajectories again, with controls clipped to `limits`."""
        states, controls = self.rollout.states, self.rollout.controls
        gains = jnp.where(jnp.isfinite(self.gains), self.gains, 0)
        still = jnp.zeros_like(self.damping)
        reserve = jnp.asarray(RESERVE)
        return FeedbackPolicy(
            states, controls, jnp.zeros_like(controls), gains, still, limits, reserve
        )


class History(NamedTuple):
    """The best mode's cost before the first iteration and after each of `iterations`."""

    costs: jax.Array
    iterations: jax.Array

    @classmethod
    def counter(cls) -> "History":
        """One that keeps no costs, and only counts the iterations."""
        return cls(costs=jnp.zeros(1), iterations=jnp.zeros((), int))

    def append(self, cost: jax.Array) -> "History":
        count = self.iterations + 1
        return History(jax.lax.dynamic_update_index_in_dim(self.costs, cost, count, 0), count)


class EngineState(NamedTuple):
    """The engine's state, after `rounds` of exploration."""

    batch: ModeBatch
    scales: Scales
    history: History
    key: jax.Array
    rounds: jax.Array


def merit(rollout: Rollout) -> jax.Array:
    """Cost plus barrier; infinite where that is NaN or infinite, of either sign."""
    total = rollout.cost + rollout.penalty
    return jnp.where(jnp.isfinite(total), total, jnp.inf)


def ranking_merit(rollout: Rollout, allowance: jax.Array | float) -> jax.Array:
    """The merit, but infinite for an overshoot past `allowance` if some mode stays within it."""
    merits = merit(rollout)
    feasible = (rollout.overshoot <= allowance) & (merits < jnp.inf)
    return jnp.where(feasible | ~feasible.any(), merits, jnp.inf)


def select(where: jax.Array, chosen: Any, other: Any) -> Any:
    """Mode by mode, the arrays of `chosen` or those of `other`."""
    return jax.tree.map(lambda a, b: jnp.where(where, a, b), chosen, other)
