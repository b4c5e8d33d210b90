"""Calling a function of a generated library from JAX."""

from typing import Any

import jax
import jax.numpy as jnp


def call(target: str, shapes: list[Any], *arrays: Any, reuse: dict[int, int] | None = None) -> Any:
    """`reuse` maps the arguments that may be overwritten to the results that do so."""
    results = [jax.ShapeDtypeStruct(shape, jnp.float64) for shape in shapes]
    arguments = [
        jnp.zeros(0) if array is None else jnp.asarray(array, jnp.float64) for array in arrays
    ]
    return jax.ffi.ffi_call(target, results, input_output_aliases=reuse)(*arguments)
