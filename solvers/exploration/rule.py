"""The interface between the engine and an exploration rule."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np


class Modes(NamedTuple):
    """What a rule sees of the N modes, just after a backward pass.

    With control rates or free time, states and controls have hidden entries after the user's.

    Attributes:
        states: Shape (N, T + 1, nx).
        controls: Shape (N, T, nu).
        feedforward: The step kappa that DDP would take next, shape (N, T, nu).
        control_hessian: Q_uu, positive definite, shape (N, T, nu, nu).
        cost: Cost plus barrier, infinite for a mode that is not finite; shape (N,).
        best: The index of the best mode. The engine never disturbs that one.
        temperature: alpha, in the units of the cost.
        cost_scale: The typical size of the best cost, above zero.
        control_scale: The typical size of each control, shape (nu,).
    """

    states: jax.Array
    controls: jax.Array
    feedforward: jax.Array
    control_hessian: jax.Array
    cost: jax.Array
    best: jax.Array
    temperature: jax.Array
    cost_scale: jax.Array
    control_scale: jax.Array


class Proposal(NamedTuple):
    """Where each mode goes: `u = controls[source] + offset + feedback * K[source] dx`.

    The engine halves an offset while its cost is not finite, or is past the solver's `cost_limit`.

    Attributes:
        offset: Shape (N, T, nu).
        source: The mode that each one starts from, shape (N,). By default, itself.
        feedback: 1 to apply the feedback gains and 0 not to, for all modes or for each.
    """

    offset: jax.Array
    source: jax.Array | None = None
    feedback: jax.Array | float = 1.0


# A pure JAX function of a random key and the modes.
Exploration = Callable[[jax.Array, Modes], Proposal]


def shares_of(horizon: int) -> jax.Array:
    """A number for each step, rising evenly from 0 to 1."""
    return jnp.arange(horizon) / jnp.maximum(horizon - 1, 1)


def smooth_noise(key: jax.Array, shape: tuple[int, ...], knots: int = 12) -> jax.Array:
    """Gaussian noise of unit variance and shape (N, T, nu), linear in time between `knots`."""
    modes, horizon, controls = shape
    place = (knots - 1) * shares_of(horizon)[:, None]
    hats = jnp.maximum(1 - jnp.abs(place - np.arange(knots)), 0)
    hats /= jnp.sqrt((hats**2).sum(1, keepdims=True))
    return jnp.einsum("tk,nku->ntu", hats, jax.random.normal(key, (modes, knots, controls)))
