"""What the engine carries from one iteration to the next."""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from svddp.model.support.checks import Array
from svddp.solvers.sweeps.array_types import Counts, Flag, Flags, Real, Reals
from svddp.solvers.sweeps.ddp import FeedbackPolicy, Rollout
from svddp.solvers.sweeps.horizon import ByStep

# One step may use up all but this share of a control's distance to its bound.
RESERVE = 0.05

_Tree = TypeVar("_Tree")


class Scales(NamedTuple):
    """Typical sizes in the user's units: of the cost, of each control and of each row.

    `narrowing` divides the relaxation that those give, once it has proved too wide.
    """

    cost: Reals
    controls: Reals
    rows: Reals
    narrowing: Reals = 1.0


class Plan(NamedTuple):
    """One mode on the host, with the gains that hold a rollout near its states."""

    states: ByStep[Array]
    controls: ByStep[Array]
    gains: ByStep[Array]


class ModeBatch(NamedTuple):
    """DDP's iterate for all N modes. Beside the rollout and its gains, each field has shape (N,).

    Attributes:
        damping: The regularisation of Q_uu, relative to the problem's scales.
        step_size: Where the next line search starts.
        gauss_newton_steps: How many to take before second derivatives are tried again.
        settled: Whether the mode has converged, or can make no more progress.
        broken: Whether its cost or its last backward pass was not finite.
        mean_decrease: A running mean of what an iteration saves.
        expected_decrease: What its last model expected to save, but for the damping.
    """

    rollout: Rollout
    gains: ByStep[Reals]
    damping: Reals
    step_size: Reals
    gauss_newton_steps: Counts
    settled: Flags
    broken: Flags
    mean_decrease: Reals
    expected_decrease: Reals

    @classmethod
    def fresh(cls, rollout: Rollout, gains: Reals) -> "ModeBatch":
        """Modes that have taken no step yet, in the rollout's own kind of array."""
        xp = rollout.cost.__array_namespace__()
        shape = rollout.cost.shape
        zeros = xp.zeros(shape)
        nowhere = xp.zeros(shape, dtype=bool)
        return cls(
            rollout=rollout,
            gains=gains,
            damping=zeros,
            step_size=xp.ones(shape),
            gauss_newton_steps=xp.zeros(shape, dtype=int),
            settled=nowhere,
            broken=nowhere,
            mean_decrease=zeros,
            expected_decrease=zeros,
        )

    @property
    def modes(self) -> int:
        return len(self.damping)

    def replay(self, limits: jax.Array) -> FeedbackPolicy:
        """The policy that follows these trajectories again, with controls clipped to `limits`."""
        return FeedbackPolicy(
            states=self.rollout.states,
            controls=self.rollout.controls,
            offset=jnp.zeros_like(self.rollout.controls),
            gains=jnp.where(jnp.isfinite(self.gains), self.gains, 0),
            step_size=jnp.zeros(self.modes),
            limits=limits,
            reserve=jnp.asarray(RESERVE),
        )


class History(NamedTuple):
    """The best mode's cost before the first iteration and after each of `iterations`."""

    costs: Reals
    iterations: Counts

    @classmethod
    def counter(cls) -> "History":
        """One that keeps no costs, and only counts the iterations."""
        return cls(costs=jnp.zeros(1), iterations=jnp.zeros((), int))

    def append(self, cost: jax.Array) -> "History":
        count = self.iterations + 1
        return History(
            costs=jax.lax.dynamic_update_index_in_dim(self.costs, cost, count, 0), iterations=count
        )


class EngineState(NamedTuple):
    """The state after `rounds` of exploration. `key` holds the two words of the random key."""

    batch: ModeBatch
    scales: Scales
    history: History
    key: Counts
    rounds: Counts


def merit(rollout: Rollout) -> jax.Array:
    """Cost plus barrier; infinite where that is NaN or infinite, of either sign."""
    total = rollout.cost + rollout.penalty
    return jnp.where(jnp.isfinite(total), total, jnp.inf)


def ranking_merit(rollout: Rollout, allowance: Real) -> jax.Array:
    """The merit, but infinite for an overshoot past `allowance` if some mode stays within it."""
    merits = merit(rollout)
    feasible = (rollout.overshoot <= allowance) & (merits < jnp.inf)
    return jnp.where(feasible | ~feasible.any(), merits, jnp.inf)


def best_mode(rollout: Rollout, allowance: Real) -> jax.Array:
    """The index b of Algorithm 1, with feasible modes ahead of the others."""
    return jnp.argmin(ranking_merit(rollout, allowance))


def select(where: Flag, chosen: _Tree, other: _Tree) -> _Tree:
    """Mode by mode, the arrays of `chosen` or those of `other`."""
    return jax.tree.map(lambda a, b: jnp.where(where, a, b), chosen, other)
