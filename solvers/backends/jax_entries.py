"""The interior point's arithmetic on the flat entries, which needs none of a problem's routines.

Arrays have shape (entries, N). Whatever an idle entry holds, NaN included, has no effect.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from svddp.codegen.routines.kernels import Kernels
from svddp.solvers.sweeps.newton import (
    CENTRALITY,
    SLACK_RESET,
    Iterate,
    Kind,
    Merit,
    Subproblem,
    per_entry,
)


class Condensed(NamedTuple):
    """The entries' part of the Newton system with their slacks eliminated; zero where idle.

    If g changes by `change`, y changes by `weight * change + offset + barrier * centring`.

    Attributes:
        infeasibility: `g + s`.
        residual: That, less what an elastic row gives.
    """

    slack: jax.Array
    multiplier: jax.Array
    infeasibility: jax.Array
    residual: jax.Array
    weight: jax.Array
    offset: jax.Array
    centring: jax.Array


class Entries:
    """The kinds and tables of a subproblem, entry by entry."""

    def __init__(self, kernels: Kernels, problem: Subproblem) -> None:
        self._elastic, self._barrier = problem.elastic, problem.barrier
        kinds = problem.kinds[:, None]
        self.inequality, self.equality = kinds == Kind.INEQUALITY, kinds == Kind.EQUALITY
        self.active, self.fixed = self.inequality | self.equality, kinds == Kind.FIXED
        self.scale = per_entry(kernels, kernels.graph.horizon, problem.scale)
        self.compliance = per_entry(kernels, kernels.graph.horizon, problem.compliance)
        self.stiffness = jnp.where(self.compliance > 0, 1 / self.compliance, 0)

    def violation(self, residuals: jax.Array) -> jax.Array:
        return largest(jnp.where(self.equality, jnp.abs(residuals), residuals))

    def condensed(self, iterate: Iterate, residuals: jax.Array) -> Condensed:
        slack = jnp.where(self.inequality, iterate.slacks, 0)
        multiplier = jnp.where(self.active, iterate.multipliers, 0)
        infeasibility, stretch = residuals + slack, self.compliance * multiplier
        residual = infeasibility - self._elastic * stretch
        centring = jnp.where(self.inequality, 1 / (slack + stretch), 0)
        weight = jnp.where(self.equality, self.stiffness, multiplier * centring)
        return Condensed(
            slack=slack,
            multiplier=multiplier,
            infeasibility=infeasibility,
            residual=residual,
            weight=weight,
            offset=weight * (residual - slack),
            centring=centring,
        )

    def merit(
        self, cost: jax.Array, residuals: jax.Array, slacks: jax.Array, pulls: jax.Array
    ) -> Merit:
        """`slacks` are zero where there are none, and `pulls` are the multiplier term's terms."""
        infeasibility = residuals + slacks
        return Merit(
            cost=cost,
            log_slacks=jnp.log(jnp.where(self.inequality, slacks, 1)).sum(0),
            infeasibility=(jnp.abs(infeasibility) / self.scale).sum(0),
            penalty=(infeasibility**2 * self.stiffness).sum(0) / 2,
            multiplier_term=jnp.where(self.active, pulls, 0).sum(0),
        )

    def multiplier_step(self, rows: Condensed, change: jax.Array) -> jax.Array:
        return rows.weight * change + rows.offset + self._barrier * rows.centring

    def slack_step(self, rows: Condensed, change: jax.Array, dual_step: jax.Array) -> jax.Array:
        return jnp.where(self.inequality, self.compliance * dual_step - rows.residual - change, 0)

    def loss(self, values: jax.Array, step: jax.Array) -> jax.Array:
        """The share of itself that each inequality's slack, or multiplier, loses in a step."""
        return jnp.where(self.inequality, -step / values, 0)

    def slope(self, rows: Condensed, change: jax.Array, slack_step: jax.Array) -> jax.Array:
        """What the barrier and the penalty add to the Lagrangian's slope, less the rows' pull."""
        force = self._elastic * self.stiffness * rows.infeasibility
        barrier = self._barrier * self.loss(rows.slack, slack_step)
        return (force * (change + slack_step) - rows.multiplier * change + barrier).sum(0)

    def reset_slacks(self, linear: jax.Array, residuals: jax.Array) -> jax.Array:
        """See `SLACK_RESET`. The result is zero where there is no slack."""
        least = jnp.where(self._elastic != 0, linear, SLACK_RESET * linear)
        return jnp.where(self.inequality, jnp.where(-residuals >= least, -residuals, linear), 0)

    def centred(self, multipliers: jax.Array, slacks: jax.Array) -> jax.Array:
        """See `CENTRALITY`."""
        central = self._barrier / slacks
        clipped = jnp.clip(multipliers, central / CENTRALITY, central * CENTRALITY)
        return jnp.where(self.inequality, clipped, multipliers)


def largest(array: jax.Array) -> jax.Array:
    """Over the first axis, and at least 0. Like the native back end it passes over NaN."""
    return jnp.where(array > 0, array, 0).max(0)


def spoiled(result: jax.Array, array: jax.Array) -> jax.Array:
    """`result`, or NaN for a mode in which any of `array` is not finite."""
    return jnp.where(jnp.isfinite(array).all(0), result, jnp.nan)


def moved(old: jax.Array, step: jax.Array, size: jax.Array) -> jax.Array:
    """A mode that stays may have a step that is not finite."""
    return jnp.where(size > 0, old + size * step, old)
