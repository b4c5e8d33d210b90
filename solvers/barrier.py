"""The relaxed log barrier, with its Gauss-Newton Hessian and shifts that act as multipliers.

For a residual g with relaxation delta, let `t = g / delta + shift`. An inequality costs
`weight * -log(-t)` where `t <= -1`, continued as a parabola beyond; an equality costs
`weight * t^2 / 2`. With no shift this is the paper's barrier less the constant `weight log delta`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike


class Barrier(NamedTuple):
    """Attributes:
    weight: mu, shape ().
    sharpness: 1 / delta for the running rows and then the terminal ones.
    shifts: One for each residual and mode, or None for all zero.
    """

    weight: jax.Array
    sharpness: jax.Array
    shifts: jax.Array | None = None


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


def shift_for(force: jax.Array, equality: ArrayLike) -> jax.Array:
    """The shift under which the slope is `force` just where an exact barrier has that slope.

    It is zero for a force that the logarithmic part can bear.
    """
    beyond = jnp.maximum(force, 1)
    return jnp.where(equality, force, beyond - 2 + 1 / beyond)
