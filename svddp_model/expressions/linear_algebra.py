"""Linear solves and determinants of SX matrices, right whichever entries happen to be zero.

CasADi's own SX solve does not pivot. Householder reflections need no pivoting, and so no branches.
"""

import casadi as ca

# Expansion in minors is smooth at singular matrices too, but its size grows as n!.
_LARGEST_BY_MINORS = 6


def solve(matrix: ca.SX, right: ca.SX) -> ca.SX:
    """`inv(matrix) @ right` for a square, regular `matrix`."""
    size = matrix.size1()
    rows, _ = _triangularise(ca.horzcat(matrix, right))
    for k in reversed(range(size)):
        remainder = rows[k][:, size:]
        for j in rows[k][:, :size].sparsity().get_col():
            if j > k:
                remainder = remainder - rows[k][0, j] * rows[j]
        rows[k] = remainder / rows[k][0, k]
    return ca.vertcat(ca.SX(0, right.size2()), *rows)


def inverse(matrix: ca.SX) -> ca.SX:
    """The inverse of a square, regular `matrix`."""
    return solve(matrix, ca.SX.eye(matrix.size1()))


def determinant(matrix: ca.SX) -> ca.SX:
    """The determinant of a square `matrix`."""
    if matrix.size1() <= _LARGEST_BY_MINORS:
        return ca.det(matrix)
    rows, reflections = _triangularise(matrix)
    product = ca.SX((-1) ** reflections)
    for k, row in enumerate(rows):
        product = product * row[0, k]
    return product


def solve_operations(matrix: ca.Sparsity, columns: int) -> int:
    """About how many operations `solve` makes for a right-hand side of so many columns."""
    size, band = matrix.size1(), max(matrix.bw_lower(), matrix.bw_upper())
    return min(size**2 * (2 * size + 3 * columns), 8 * size * (band + 1) * (band + columns))


def _triangularise(matrix: ca.SX) -> tuple[list[ca.SX], int]:
    """The rows of Q'`matrix`, valid from the diagonal on, and the number of reflections in Q."""
    rows = list(ca.vertsplit(ca.sparsify(matrix))) if matrix.size1() else []
    reflections = 0
    for k in range(len(rows)):
        active = [k] + [i for i in range(k + 1, len(rows)) if rows[i].sparsity().has_nz(0, k)]
        if len(active) == 1:
            continue
        block = ca.vertcat(*(rows[i] for i in active))
        normal, rest = ca.densify(block[:, k]), block[:, k + 1 :]
        # The sign of the leading entry keeps the next sum from cancelling.
        length = (1 - 2 * (normal[0] < 0)) * ca.sqrt(ca.sumsqr(normal))
        normal[0] = normal[0] + length
        scale = length * normal[0]
        # A zero column needs no reflection, and must leave a determinant of 0, not NaN.
        rest = rest - (normal / (scale + (scale == 0))) @ (normal.T @ rest)
        leading = ca.SX(len(active), k + 1)
        leading[0, k] = -length
        for i, row in zip(active, ca.vertsplit(ca.horzcat(leading, rest)), strict=True):
            rows[i] = row
        reflections += 1
    return rows, reflections
