"""Helpers that emitted JAX code calls. A written module carries a copy of those that it uses."""

from typing import Any

import jax
import jax.numpy as jnp


def _floats(*arrays: Any) -> list[jax.Array]:
    """The arrays in one floating-point type."""
    converted = [jnp.asarray(array) for array in arrays]
    return [array.astype(jnp.result_type(float, *converted)) for array in converted]


def _stack(entries: list[Any], *inputs: jax.Array) -> jax.Array:
    """The entries along a new first axis, each with the batch axes that follow the inputs' first."""
    batch = jnp.broadcast_shapes(*[array.shape[1:] for array in inputs])
    dtype = jnp.result_type(float, *inputs)
    if not entries:
        return jnp.zeros((0, *batch), dtype)
    return jnp.stack([jnp.broadcast_to(jnp.asarray(entry, dtype), batch) for entry in entries])


def _lookup(table: tuple[float, ...], index: jax.Array) -> jax.Array:
    """The entry of a constant table."""
    return jnp.take(jnp.array(table, index.dtype), index.astype(jnp.int32), mode="clip")


def _remainder(x: Any, y: Any) -> jax.Array:
    """x minus the nearest multiple of y, the even one at a tie, with no rounding error."""
    size = jnp.abs(y)
    rest = jnp.fmod(jnp.abs(x), 2 * size)
    rest = jnp.where(2 * rest > size, rest - size, rest)
    rest = jnp.where((2 * rest >= size) & (jnp.fmod(jnp.abs(x), 2 * size) > size), rest - size, rest)
    return jnp.where(x < 0, -rest, rest)
