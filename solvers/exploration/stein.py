"""The Stein variational Newton step (section 3.1): at each step, the modes' controls repel."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp

from svddp.solvers.exploration.kernel import bandwidth
from svddp.solvers.exploration.redraws import Redraws
from svddp.solvers.exploration.rule import Modes, Proposal
from svddp.solvers.sweeps import small_matrices
from svddp.solvers.sweeps.ddp import Direction

# Up to this many modes, all steps are computed at once.
_FEW_MODES = 16


def newton_direction(
    controls: jax.Array, control_hessian: jax.Array, temperature: jax.Array
) -> jax.Array:
    """The direction w of Algorithm 1, for shapes (N, T, nu) and (N, T, nu, nu)."""
    if len(controls) <= _FEW_MODES:
        u = controls.transpose(2, 0, 1)
        q_uu = control_hessian.transpose(2, 3, 0, 1)
        return _direction(u, q_uu, temperature).transpose(1, 2, 0)
    # Step by step, the pairs of many modes stay in the cache.
    by_step = controls.transpose(1, 2, 0), control_hessian.transpose(1, 2, 3, 0)
    directions = jax.lax.map(lambda step: _direction(step[0], step[1], temperature), by_step)
    return directions.transpose(2, 0, 1)


def _direction(u: jax.Array, q_uu: jax.Array, temperature: jax.Array) -> jax.Array:
    """For shapes (nu, N) and (nu, nu, N), which may have one more axis for the steps.

    Eqs. 14 and 15 are means over the modes. These are sums, since 1 / N cancels in eq. 13.
    """

    def sum_over_modes(terms: jax.Array) -> jax.Array:
        # XLA multiplies matrices much faster than it sums.
        return terms.sum(-3) if u.ndim == 3 else jnp.ones(u.shape[1]) @ terms

    kernel, gradient = _kernel_and_gradient(u)
    # Eq. 14: only the repulsion is left, since Q's gradient vanishes under DDP's own step.
    force = sum_over_modes(gradient)
    # Eq. 15: the diagonal blocks of the Hessian.
    curvature = q_uu[:, :, :, None] / temperature * kernel**2
    hessian = sum_over_modes(curvature + gradient[:, None] * gradient)
    # Eq. 13: the coefficients beta.
    coefficients = small_matrices.solve(hessian, force[:, None])[:, 0]
    # Eq. 16: the direction w.
    return sum_over_modes(coefficients[:, :, None] * kernel)


def _kernel_and_gradient(u: jax.Array) -> tuple[jax.Array, jax.Array]:
    """`k(u_n, u_s)` with axes (n, s), and its gradient by u_n with axes (control, n, s)."""
    difference = u[:, :, None] - u[:, None]
    squared_distance = sum(entry**2 for entry in difference)
    length = bandwidth(jnp.asarray(squared_distance))
    kernel = jnp.exp(-squared_distance / length)
    return kernel, -2 / length * difference * kernel


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SteinNewton:
    """The Stein step as published (eq. 16), with distances in the user's units."""

    feedback: bool
    step_size: float
    direction: Direction | None = field(default=None, metadata={"static": True})

    def __call__(self, key: jax.Array, modes: Modes) -> Proposal:
        direction = self.direction or newton_direction
        push = direction(modes.controls, modes.control_hessian, modes.temperature)
        return Proposal(offset=self.step_size * push, feedback=self.feedback)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SteinNewtonWithRedraws:
    """The Stein step with each control in its own scale."""

    feedback: bool
    step_size: float
    redraws: Redraws
    direction: Direction | None = field(default=None, metadata={"static": True})

    def __call__(self, key: jax.Array, modes: Modes) -> Proposal:
        scale = modes.control_scale
        relative = modes.controls / scale
        hessian = modes.control_hessian * scale[:, None] * scale
        direction = self.direction or newton_direction
        push = self.step_size * direction(relative, hessian, modes.temperature)
        return self.redraws.or_else(key, modes, push, self.feedback)


class SteinOptions(NamedTuple):
    """The options of `SVDDP` that have these names, and what the problem adds.

    Attributes:
        positions: The states whose paths repel one another; empty for a kernel on the controls.
        direction: The back end's own form of `newton_direction`, if it has one.
    """

    feedback: bool
    step_size: float
    collapse_distance: float
    redraw_above: float | None
    spread: float
    positions: tuple[int, ...]
    direction: Direction | None

    def redraws(self, default_above: float) -> Redraws:
        return Redraws(
            collapse_distance=self.collapse_distance,
            redraw_above=float(self.redraw_above or default_above),
            spread=self.spread,
        )
