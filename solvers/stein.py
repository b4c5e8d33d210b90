"""Stein variational Newton exploration: at each step, the modes' controls repel one another."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from svddp.solvers import linalg
from svddp.solvers.exploration import Modes, Proposal, smooth_noise

# XLA sorts slowly. Up to this many values the median is found by counting ranks, then by bisection.
_COUNTED = 128


def median(values: jax.Array) -> jax.Array:
    """The median of values that are not negative, along the first axis."""
    count = len(values)
    if count > _COUNTED:
        lower = _select(values, (count - 1) // 2)
        repeats = (values <= lower).sum(0) > count // 2
        upper = jnp.where(repeats, lower, jnp.where(values > lower, values, jnp.inf).min(0))
    else:
        below = (values[:, None] < values[None]).sum(0, dtype=jnp.int32)
        lower, upper = (jnp.where(below <= (count - i) // 2, values, 0).max(0) for i in (1, 0))
    return (lower + upper) / 2


def _select(values: jax.Array, rank: int) -> jax.Array:
    """The value with `rank` others below it, by narrowing an interval around it."""

    def narrow(ends: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        low, high = ends
        middle = (low + high) / 2
        under = values <= jnp.where(middle < high, middle, low)
        enough = under.sum(0, dtype=jnp.int32) > rank
        # Moving the ends onto values makes them meet exactly.
        nearest = jnp.where(under == enough, jnp.where(enough, values, -values), -jnp.inf).max(0)
        return jnp.where(enough, low, -nearest), jnp.where(enough, nearest, high)

    ends = values.min(0), values.max(0)
    return jax.lax.while_loop(lambda ends: (ends[0] < ends[1]).any(), narrow, ends)[0]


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
    # Axes: control entry, the mode n that pushes, the mode s that is pushed, step.
    u = controls.transpose(2, 0, 1)
    difference = u[:, :, None] - u[:, None]
    squared_distance = (difference**2).sum(0)
    length = bandwidth(squared_distance)
    kernel = jnp.exp(-squared_distance / length)
    gradient = -2 / length * difference * kernel
    q_uu = control_hessian.transpose(2, 3, 0, 1)[:, :, :, None]
    hessian = (q_uu / temperature * kernel**2 + gradient[:, None] * gradient[None]).sum(2)
    coefficients = linalg.solve(hessian, gradient.sum(1)[:, None])[:, 0]
    return (coefficients[:, :, None] * kernel).sum(1).transpose(1, 2, 0)


def collapsed(controls: jax.Array, cost: jax.Array, best: jax.Array, distance: float) -> jax.Array:
    """Which modes lie within the RMS `distance` of a better one."""
    flat = controls.reshape(len(controls), -1)
    close = ((flat[:, None] - flat[None]) ** 2).mean(-1) < distance**2
    index = jnp.arange(len(cost))
    cost = jnp.where(index == best, -jnp.inf, cost)
    better = (cost[:, None] < cost) | (cost[:, None] == cost) & (index[:, None] < index)
    return (close & better).any(0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SteinNewton:
    """The Stein step as published, with distances in the user's units."""

    feedback: float
    step_size: float

    def __call__(self, key: jax.Array, modes: Modes) -> Proposal:
        direction = newton_direction(modes.controls, modes.control_hessian, modes.temperature)
        return Proposal(self.step_size * direction, feedback=self.feedback)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SteinNewtonWithRedraws:
    """The Stein step with each control in its own scale. Wasted modes start again near the best."""

    feedback: float
    step_size: float
    collapse_distance: float
    redraw_above: float
    spread: float

    def __call__(self, key: jax.Array, modes: Modes) -> Proposal:
        scale, lowest = modes.control_scale, modes.cost[modes.best]
        relative, hessian = modes.controls / scale, modes.control_hessian * scale[:, None] * scale
        push = self.step_size * newton_direction(relative, hessian, modes.temperature)
        # Repulsion vanishes between modes that coincide, so the worse one is drawn again.
        redraw = collapsed(relative, modes.cost, modes.best, self.collapse_distance)
        redraw |= modes.cost - lowest > self.redraw_above * modes.cost_scale
        noise = self.spread * smooth_noise(key, relative.shape)
        return Proposal(
            scale * jnp.where(redraw[:, None, None], noise, push),
            jnp.where(redraw, modes.best, jnp.arange(len(redraw))),
            jnp.where(redraw, 0, self.feedback),
        )
