"""Linear systems of symbols, solved by unrolled factorisation and never by an inverse."""

from collections.abc import Callable

import casadi as ca
import numpy as np


def factorise(matrix: ca.SX) -> Callable[[ca.SX], ca.SX]:
    """A function that solves `matrix @ result = right`, all its calls sharing one factorisation."""
    if not _is_symmetric(matrix):
        return lambda right: ca.solve(matrix, right)
    upper = ca.triu(ca.sparsify(matrix))
    diagonal, triangle, order = ca.ldl(ca.triu2symm(upper), False)
    return lambda right: ca.ldl_solve(ca.densify(right), diagonal, triangle, order)


def _is_symmetric(matrix: ca.SX) -> bool:
    """Judged at a random point, since equal entries are often written differently."""
    symbols = ca.symvar(matrix)
    point = np.random.default_rng(0).uniform(0.2, 0.8, len(symbols)).tolist()
    value = ca.Function("matrix", symbols, [matrix]).call(point)[0].full()
    return bool(np.allclose(value, value.T, rtol=1e-12, atol=1e-14 * np.abs(value).max()))
