"""From the nonzeros that routines give to full matrices."""

import casadi as ca
import jax
import jax.numpy as jnp
import numpy as np


def densify(pattern: ca.Sparsity, nonzeros: jax.Array, symmetric: bool = False) -> jax.Array:
    """The matrix with these nonzeros; they are its lower triangle if it is `symmetric`."""
    places = np.full(pattern.shape, pattern.nnz())
    rows, columns = pattern.get_triplet()
    places[rows, columns] = np.arange(pattern.nnz())
    if symmetric:
        places[columns, rows] = np.arange(pattern.nnz())
    return jnp.concatenate([nonzeros, jnp.zeros((1, *nonzeros.shape[1:]))])[places]
