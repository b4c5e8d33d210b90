"""Stein variational Newton exploration: at each step, the modes' controls repel one another."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.solvers.exploration.rule import Modes, Proposal, smooth_noise
from svddp.solvers.sweeps import small_matrices
from svddp.solvers.sweeps.ddp import Direction

# XLA sorts slowly. Up to this many values the median is found by counting ranks, then by bisection.
_COUNTED = 128
_FEW_MODES = 16
_TUMBLED = 2.0


def median(values: jax.Array) -> jax.Array:
    """The median of values that are not negative, along the first axis."""
    count = len(values)
    if count > _COUNTED and values.ndim == 1:
        ordered = jax.lax.sort(values)
        lower, upper = ordered[(count - 1) // 2], ordered[count // 2]
    elif count > _COUNTED:
        lower = _select(values, (count - 1) // 2)
        repeats = (values <= lower).sum(0) > count // 2
        upper = jnp.where(repeats, lower, jnp.where(values > lower, values, jnp.inf).min(0))
    else:
        below = (values[:, None] < values[None]).sum(0, dtype=jnp.int32)
        lower, upper = (jnp.where(below <= (count - i) // 2, values, 0).max(0) for i in (1, 0))
    return (lower + upper) / 2


def _select(values: jax.Array, rank: int) -> jax.Array:
    """The value with `rank` others below it, by narrowing an interval around it."""

    # The bits of such numbers sort as they do, and sums of whole numbers vectorise.
    bits = jax.lax.bitcast_convert_type(values, jnp.int64)

    def narrow(state: tuple) -> tuple:
        low, high, _ = state
        middle = low + (high - low) // 2
        count = (bits <= middle).sum(0)
        low, high = jnp.where(count > rank, low, middle + 1), jnp.where(count > rank, middle, high)
        return low, high, (low < high) & (count != rank + 1)

    ends = bits.min(0), bits.max(0)
    high = jax.lax.while_loop(lambda state: state[2].any(), narrow, (*ends, ends[0] < ends[1]))[1]
    return jax.lax.bitcast_convert_type(jnp.where(bits <= high, bits, 0).max(0), values.dtype)


def bandwidth(squared_distance: jax.Array) -> jax.Array:
    """The median heuristic over distinct pairs, for distances of shape (N, N, ...)."""
    modes = len(squared_distance)
    if modes == 1:
        return jnp.ones(squared_distance.shape[2:])
    typical = median(squared_distance[np.triu_indices(modes, 1)])
    return jnp.maximum(typical / np.log(modes), 1e-12)


def newton_direction(
    controls: jax.Array, control_hessian: jax.Array, temperature: jax.Array
) -> jax.Array:
    """The direction w of Algorithm 1, for shapes (N, T, nu) and (N, T, nu, nu)."""
    if len(controls) <= _FEW_MODES:
        u, q_uu = controls.transpose(2, 0, 1), control_hessian.transpose(2, 3, 0, 1)
        return _direction(u, q_uu, temperature).transpose(1, 2, 0)
    # Step by step, the pairs of many modes stay in the cache.
    by_step = controls.transpose(1, 2, 0), control_hessian.transpose(1, 2, 3, 0)
    return jax.lax.map(lambda step: _direction(step[0], step[1], temperature), by_step).transpose(
        2, 0, 1
    )


def _direction(u: jax.Array, q_uu: jax.Array, temperature: jax.Array) -> jax.Array:
    """For shapes (nu, N) and (nu, nu, N), which may have one more axis for the steps."""

    def total(terms: jax.Array) -> jax.Array:
        # XLA multiplies matrices much faster than it sums.
        return terms.sum(-3) if u.ndim == 3 else jnp.ones(u.shape[1]) @ terms

    # Axes: control entry, the mode n that pushes, the mode s that is pushed.
    difference = u[:, :, None] - u[:, None]
    squared_distance = sum(entry**2 for entry in difference)
    length = bandwidth(jnp.asarray(squared_distance))
    kernel = jnp.exp(-squared_distance / length)
    gradient = -2 / length * difference * kernel
    hessian = total(q_uu[:, :, :, None] / temperature * kernel**2 + gradient[:, None] * gradient)
    coefficients = small_matrices.solve(hessian, total(gradient)[:, None])[:, 0]
    return total(coefficients[:, :, None] * kernel)


def squared_distances(products: jax.Array) -> jax.Array:
    """Between all modes, from their inner products, which keeps the memory small for many."""
    sizes = products.diagonal()
    return jnp.maximum(sizes[:, None] + sizes - 2 * products, 0)


def collapsed(controls: jax.Array, cost: jax.Array, best: jax.Array, distance: float) -> jax.Array:
    """Which modes lie within the RMS `distance` of a better one."""
    flat = controls.reshape(len(controls), -1)
    close = squared_distances(flat @ flat.T / flat.shape[1]) < distance**2
    index = jnp.arange(len(cost))
    cost = jnp.where(index == best, -jnp.inf, cost)
    better = (cost[:, None] < cost) | (cost[:, None] == cost) & (index[:, None] < index)
    return (close & better).any(0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SteinNewton:
    """The Stein step as published, with distances in the user's units."""

    feedback: bool
    step_size: float
    direction: Direction | None = field(default=None, metadata={"static": True})

    def __call__(self, key: jax.Array, modes: Modes) -> Proposal:
        direction = self.direction or newton_direction
        push = direction(modes.controls, modes.control_hessian, modes.temperature)
        return Proposal(self.step_size * push, feedback=self.feedback)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Redraws:
    """Wasted modes start again near the best. The fields are `SVDDP`'s options."""

    collapse_distance: float
    redraw_above: float
    spread: float

    def or_else(self, key: jax.Array, modes: Modes, push: jax.Array, feedback: bool) -> Proposal:
        """The modes that are not drawn again move by `push`, in control scales."""
        scale, excess = modes.control_scale, modes.cost - modes.cost[modes.best]
        # Repulsion vanishes between modes that coincide, so the worse one is drawn again.
        redraw = collapsed(modes.controls / scale, modes.cost, modes.best, self.collapse_distance)
        redraw |= excess > self.redraw_above * modes.cost_scale
        noise_key, coin_key = jax.random.split(key)
        noise = self.spread * smooth_noise(noise_key, push.shape)
        # Without feedback a redraw goes furthest, but an unstable robot tumbles and costs far more.
        tumbled = excess > _TUMBLED * modes.cost_scale
        held = ~redraw | tumbled & jax.random.bernoulli(coin_key, 0.5, redraw.shape)
        return Proposal(
            offset=scale * jnp.where(redraw[:, None, None], noise, push),
            source=jnp.where(redraw, modes.best, jnp.arange(len(redraw))),
            feedback=held & feedback,
        )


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
        relative, hessian = modes.controls / scale, modes.control_hessian * scale[:, None] * scale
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
