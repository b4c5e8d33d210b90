"""Calling the host from traced code, for each member of a batch and with every bit kept.

JAX converts what a callback takes and gives to the precision of the thread that happens to run it.
So all numbers travel as their 32-bit words.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def to_words(vector: jax.Array) -> jax.Array:
    return jax.lax.bitcast_convert_type(vector, jnp.uint32).reshape(-1)


def from_words(words: jax.Array, dtype: np.dtype) -> jax.Array:
    grouped = words.reshape(-1, 2) if dtype.itemsize == 8 else words
    return jax.lax.bitcast_convert_type(grouped, dtype)


def call_host(
    function: Callable[..., Sequence[np.ndarray]],
    words: Sequence[int],
    arguments: Sequence[jax.Array],
    in_threads: bool,
) -> Any:
    """`function` takes vectors of words, and gives vectors that have these numbers of `words`."""

    def on_batch(*batches: Any) -> list[np.ndarray]:
        shape = batches[0].shape[:-1]
        arrays = [np.asarray(batch) for batch in batches]
        members = [[np.ascontiguousarray(a[index]) for a in arrays] for index in np.ndindex(shape)]
        results = [np.empty((len(members), count), np.uint32) for count in words]
        for i, returned in enumerate(_each(function, members, in_threads)):
            for result, vector in zip(results, returned, strict=True):
                result[i] = vector.view(np.uint32)
        return [result.reshape(*shape, result.shape[-1]) for result in results]

    described = [jax.ShapeDtypeStruct((count,), jnp.uint32) for count in words]
    return jax.pure_callback(on_batch, described, *arguments, vmap_method="broadcast_all")


def _each(function: Callable[..., Any], members: list[list[np.ndarray]], in_threads: bool) -> Any:
    """The first call compiles for the rest."""
    if len(members) <= 2 or not in_threads:
        return [function(*member) for member in members]
    first = function(*members[0])
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return [first, *pool.map(lambda member: function(*member), members[1:])]
