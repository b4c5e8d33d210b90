"""The relaxed log barrier, its Gauss-Newton Hessian (section C.3), and shifts of its rows.

For a residual g with relaxation delta, let `t = g / delta + shift`. An inequality costs
`weight * -log(-t)` where `t <= -1`, continued as a parabola beyond; an equality costs
`weight * t^2 / 2`. With no shift this is the paper's eq. C.3, less the constant `weight log delta`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from svddp.solvers.sweeps.array_types import Reals
from svddp.solvers.sweeps.horizon import ByStep

UNLIMITED = np.array([[-np.inf], [np.inf]])


class Springs(NamedTuple):
    """A cost of `stiffness (x - anchor)^2 / 2` on the states after each step.

    The shapes are (nx, N) and (T, nx, N).
    """

    stiffness: Reals
    anchors: ByStep[Reals]


class Barrier(NamedTuple):
    """Attributes:
    weight: mu, shape ().
    sharpness: 1 / delta for the running rows and then the terminal ones.
    bound_weight: The weight of an exact log barrier on the controls.
    bounds: Where that barrier stands, shape (2, nu); infinite for none.
    shifts: One for each residual and mode, or None for all zero.
    springs: What pulls each mode along a route, if anything. It counts as part of the barrier.
    """

    weight: jax.Array
    sharpness: jax.Array
    bound_weight: jax.Array
    bounds: jax.Array
    shifts: jax.Array | None = None
    springs: Springs | None = None

    @classmethod
    def off(cls, rows: int, controls: int) -> "Barrier":
        """A barrier that costs nothing, under which the overshoot is the violation."""
        return cls(
            weight=jnp.zeros(()),
            sharpness=jnp.ones(rows),
            bound_weight=jnp.zeros(()),
            bounds=jnp.tile(UNLIMITED, controls),
        )


def value(t: jax.Array, equality: ArrayLike) -> jax.Array:
    """The barrier at unit weight."""
    past = jnp.maximum(t + 1, 0)
    return jnp.where(equality, t * t / 2, past * (1 + past / 2) - jnp.log(jnp.maximum(-t, 1)))


def slope(t: jax.Array, equality: ArrayLike) -> jax.Array:
    """Its first derivative, which estimates the constraint's multiplier."""
    return jnp.where(equality, t, 1 / jnp.maximum(-t, 1) + jnp.maximum(t + 1, 0))


def stiffness(t: jax.Array, equality: ArrayLike) -> jax.Array:
    """Its second derivative. Times the outer product of g's gradient: the Gauss-Newton Hessian."""
    return jnp.where(equality, 1, 1 / jnp.maximum(-t, 1) ** 2)


def distances(barrier: Barrier, controls: jax.Array) -> jax.Array:
    """How far controls of shape (..., nu, N) lie from their lower and their upper bounds."""
    lower, upper = barrier.bounds[:, :, None]
    return jnp.maximum(jnp.stack([controls - lower, upper - controls]), 1e-30)


def bound_terms(
    barrier: Barrier, controls: jax.Array, gradient: jax.Array, curvature: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """What the barrier on the controls adds to Q_u and to the diagonal of Q_uu.

    Newton's method can only double a control's distance from a bound in one step, and overshoots
    on the way there. So the Hessian is replaced by the secant to where each control, moved alone,
    would come to rest. The two agree at a solution.
    """
    distance = distances(barrier, controls)
    weight = barrier.bound_weight
    push = weight / distance
    curvature = jnp.abs(curvature)
    pressure = jnp.stack([gradient + push[1], push[0] - gradient]) - curvature * distance
    root = jnp.sqrt(pressure**2 + 4 * curvature * weight)
    force = jnp.where(
        pressure > 0, (root + pressure) / 2, 2 * curvature * weight / (root - pressure)
    )
    secant = jnp.where(distance < jnp.inf, jnp.maximum(force / distance, push / distance.sum(0)), 0)
    return push[1] - push[0], secant.sum(0)
