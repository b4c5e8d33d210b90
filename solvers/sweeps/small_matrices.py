"""Small matrices in plain arithmetic, which beats LAPACK calls inside a scan.

Matrices hold their rows and columns in the first two axes, and batch axes after them.
"""

import jax
import jax.numpy as jnp


def product(a: jax.Array, b: jax.Array) -> jax.Array:
    """`a' b`, for shapes (k, i, ...) and (k, j, ...)."""
    if len(a) > 16:
        return jnp.einsum("ki...,kj...->ij...", a, b)
    return sum((a[k][:, None] * b[k][None] for k in range(1, len(a))), a[0][:, None] * b[0][None])


def eliminate(matrix: jax.Array, right: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Gaussian elimination of a symmetric `matrix`, with `right` appended as more columns.

    Returns the rows `[D L' | L^-1 right]` and the pivots D. A pivot that is not positive
    eliminates nothing.
    """
    rest = jnp.concatenate([matrix, right], axis=1)
    rows = []
    for j in range(len(matrix)):
        rows.append(rest[0])
        rest = rest[1:] - (rest[1:, j] * inverse(rows[j][j]))[:, None] * rows[j]
    return jnp.stack(rows), jnp.stack([row[j] for j, row in enumerate(rows)])


def inverse(pivot: jax.Array) -> jax.Array:
    """1 / pivot where that is positive, and 0 elsewhere."""
    return jnp.where(pivot > 0, 1 / pivot, 0)


def finite_or_zero(array: jax.Array) -> jax.Array:
    """`array`, with 0 in place of infinities and NaN."""
    return jnp.where(jnp.isfinite(array), array, 0)


def substitute(upper: jax.Array, pivots: jax.Array, right: jax.Array) -> jax.Array:
    """Solve `D L' result = right`, given what `eliminate` returns."""
    solved: list[jax.Array] = []
    for j in reversed(range(len(upper))):
        known = sum(upper[j, j + 1 + k] * row for k, row in enumerate(solved))
        solved.insert(0, (right[j] - known) * inverse(pivots[j]))
    return jnp.stack(solved)


def solve(matrix: jax.Array, right: jax.Array) -> jax.Array:
    """`matrix^-1 right`, for a positive definite matrix."""
    upper, pivots = eliminate(matrix, right)
    return substitute(upper, pivots, upper[:, len(matrix) :])
