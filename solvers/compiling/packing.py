"""A tree of small arrays as one vector, since the cost of a call grows with their number."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from svddp.solvers.sweeps.array_types import (
    Reals,
    Tree,
)


class Layout:
    """Where each array of a tree lies in the vector. Whole numbers below 2^53 fit exactly."""

    def __init__(self, tree: Tree) -> None:
        leaves, self.structure = jax.tree.flatten(tree)
        described = [leaf if hasattr(leaf, "dtype") else np.asarray(leaf) for leaf in leaves]
        self.shapes: list[tuple[int, ...]] = [leaf.shape for leaf in described]
        self.dtypes: list[np.dtype] = [leaf.dtype for leaf in described]
        self._places: list[int | slice] = []
        start = 0
        for shape in self.shapes:
            self._places.append(slice(start, start + math.prod(shape)) if shape else start)
            start += math.prod(shape)
        # Most arrays need neither of these steps, which add up in a solve of half a millisecond.
        self._reshaped = [(i, shape) for i, shape in enumerate(self.shapes) if len(shape) > 1]
        self._converted = [(i, dtype) for i, dtype in enumerate(self.dtypes) if dtype != np.float64]

    def starts(self) -> Tree:
        """The tree, with each array's first place in the vector instead of the array."""
        firsts = [place.start if isinstance(place, slice) else place for place in self._places]
        return jax.tree_util.tree_unflatten(self.structure, firsts)

    def unpack(self, vector: Reals) -> Tree:
        """The tree, as views of a NumPy vector or as slices of a traced one."""
        leaves = [vector[place] for place in self._places]
        for i, shape in self._reshaped:
            leaves[i] = leaves[i].reshape(shape)
        for i, dtype in self._converted:
            leaves[i] = leaves[i].astype(dtype)
        return jax.tree_util.tree_unflatten(self.structure, leaves)


def pack(tree: Tree, out: np.ndarray | None = None) -> np.ndarray:
    """On the host."""
    if out is None:
        return np.concatenate(jax.tree.leaves(tree), axis=None, dtype=np.float64)
    return np.concatenate(jax.tree.leaves(tree), axis=None, out=out)


def pack_traced(tree: Tree) -> jax.Array:
    """Inside a compiled function."""
    return jnp.concatenate([jnp.ravel(leaf).astype(jnp.float64) for leaf in jax.tree.leaves(tree)])
