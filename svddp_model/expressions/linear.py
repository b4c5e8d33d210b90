"""Linear systems of symbols, solved by unrolled factorisation and never by an inverse."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from svddp.model.expressions.linear_algebra import solve


def factorise(matrix: ca.SX) -> Callable[[ca.SX], ca.SX]:
    """A function that solves `matrix @ result = right`, all its calls sharing one factorisation."""
    if not _is_definite(matrix):
        return lambda right: solve(matrix, ca.densify(right))
    upper = ca.triu(ca.sparsify(matrix))
    # Last to first: in a tree that eliminates leaves before their parents, and fills in nothing.
    reverse = list(range(matrix.size1()))[::-1]
    factors = ca.ldl(ca.triu2symm(upper)[reverse, reverse], False)
    inverse, triangle = 1 / factors[0], factors[1] + ca.SX.eye(len(reverse))

    def solve_symmetric(right: ca.SX) -> ca.SX:
        forward = ca.solve(triangle.T, ca.sparsify(right[reverse, :]))
        return ca.solve(triangle, ca.diag(inverse) @ forward)[reverse, :]

    return solve_symmetric


def _is_definite(matrix: ca.SX) -> bool:
    """Whether it is symmetric and definite. Judged at a random point, as entries vary in form."""
    symbols = ca.symvar(matrix)
    point = np.random.default_rng(0).uniform(0.2, 0.8, len(symbols)).tolist()
    value = ca.Function("matrix", symbols, [matrix]).call(point)[0].full()
    if not np.allclose(value, value.T, rtol=1e-12, atol=1e-14 * np.abs(value).max()):
        return False
    return abs(np.sign(np.linalg.eigvalsh(value)).sum()) == len(value)
