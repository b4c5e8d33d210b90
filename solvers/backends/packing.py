"""A tree of small arrays as one vector, since JAX's cost of a call grows with their number."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


class Layout:
    """Where each array of a tree lies in the vector. Whole numbers below 2^53 fit exactly."""

    def __init__(self, tree: Any) -> None:
        leaves, self.structure = jax.tree.flatten(tree)
        self.parts: list[tuple[slice, tuple[int, ...], Any]] = []
        self.dtypes: list[np.dtype] = []
        start = 0
        for leaf in leaves:
            described = leaf if hasattr(leaf, "dtype") else np.asarray(leaf)
            end = start + math.prod(described.shape)
            dtype = None if described.dtype == np.float64 else described.dtype
            self.parts.append((slice(start, end), described.shape, dtype))
            self.dtypes.append(described.dtype)
            start = end

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        return [shape for _, shape, _ in self.parts]

    def unpack(self, vector: Any) -> Any:
        """The tree, as views of a NumPy vector or as slices of a traced one."""
        leaves = [
            (vector[place] if dtype is None else vector[place].astype(dtype)).reshape(shape)
            for place, shape, dtype in self.parts
        ]
        return jax.tree.unflatten(self.structure, leaves)


def pack(tree: Any, out: np.ndarray | None = None) -> np.ndarray:
    """On the host."""
    if out is None:
        return np.concatenate(jax.tree.leaves(tree), axis=None, dtype=np.float64)
    return np.concatenate(jax.tree.leaves(tree), axis=None, out=out)


def pack_traced(tree: Any) -> jax.Array:
    """Inside a compiled function."""
    return jnp.concatenate([jnp.ravel(leaf).astype(jnp.float64) for leaf in jax.tree.leaves(tree)])
