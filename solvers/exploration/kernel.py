"""The Gaussian kernel between modes, and its bandwidth by the median heuristic (section B.3)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

# XLA sorts slowly. Up to this many values the median is found by counting ranks, then by bisection.
_COUNTED = 128


class _Interval(NamedTuple):
    low: jax.Array
    high: jax.Array
    is_open: jax.Array


def bandwidth(squared_distance: jax.Array) -> jax.Array:
    """L of the kernel `exp(-distance^2 / L)`, for distances of shape (N, N, ...)."""
    modes = len(squared_distance)
    if modes == 1:
        return jnp.ones(squared_distance.shape[2:])
    typical = median(squared_distance[np.triu_indices(modes, 1)])
    return jnp.maximum(typical / np.log(modes), 1e-12)


def squared_distances(products: jax.Array) -> jax.Array:
    """Between all modes, from their inner products, which keeps the memory small for many."""
    sizes = products.diagonal()
    return jnp.maximum(sizes[:, None] + sizes - 2 * products, 0)


def median(values: jax.Array) -> jax.Array:
    """The median of values that are not negative, along the first axis."""
    count = len(values)
    if count > _COUNTED and values.ndim == 1:
        ordered = jax.lax.sort(values)
        lower = ordered[(count - 1) // 2]
        upper = ordered[count // 2]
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

    def narrowed(old: _Interval) -> _Interval:
        middle = old.low + (old.high - old.low) // 2
        count = (bits <= middle).sum(0)
        low = jnp.where(count > rank, old.low, middle + 1)
        high = jnp.where(count > rank, middle, old.high)
        return _Interval(low=low, high=high, is_open=(low < high) & (count != rank + 1))

    low, high = bits.min(0), bits.max(0)
    whole = _Interval(low=low, high=high, is_open=low < high)
    high = jax.lax.while_loop(lambda interval: interval.is_open.any(), narrowed, whole).high
    return jax.lax.bitcast_convert_type(jnp.where(bits <= high, bits, 0).max(0), values.dtype)
