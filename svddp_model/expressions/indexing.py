"""Reading, writing and searching a vector at a position known only at run time."""

from collections.abc import Sequence
from typing import TypeAlias

import casadi as ca
import numpy as np

from svddp.model.expressions.tables import lookup

# Finite numbers, which are read by one `lookup`, or a dense SX column, which is scanned.
Entries: TypeAlias = np.ndarray | ca.SX


def as_entries(matrix: ca.SX) -> Entries:
    """The nonzeros of `matrix`, in the form that is cheapest to read."""
    column = nonzeros(matrix)
    if column.is_constant():
        numbers = ca.DM(column).full().ravel()
        if np.isfinite(numbers).all():
            return numbers
    return column


def nonzeros(matrix: ca.SX) -> ca.SX:
    """The nonzeros of `matrix` as a dense column."""
    return ca.sparsity_cast(matrix, ca.Sparsity.dense(matrix.nnz(), 1))


def truncate(value: ca.SX) -> ca.SX:
    """`value` rounded towards zero, as CasADi rounds an index."""
    return ca.sign(value) * ca.floor(ca.fabs(value))


def read(entries: Entries, index: ca.SX) -> ca.SX:
    """`entries[index]`, for a whole `index` that lies inside."""
    if isinstance(entries, np.ndarray):
        return ca.SX(entries[int(index)]) if index.is_constant() else lookup(entries, index)
    return ca.sum1(ca.if_else(one_hot(entries.shape[0], index), entries, 0))


def one_hot(size: int, index: ca.SX) -> ca.SX:
    """A column of `size` that is 1 at `index` and 0 elsewhere."""
    return ca.SX(ca.DM(np.arange(size))) == index


def gather(entries: Entries, indices: Sequence[ca.SX]) -> ca.SX:
    """The column of `entries` at whole `indices`, with NaN for those outside."""
    inside = [_clamp(index, entries.shape[0] - 1) for index in indices]
    pairs = zip(indices, inside, strict=True)
    return ca.vertcat(*(ca.if_else(i == j, read(entries, j), np.nan) for i, j in pairs))


def scatter(target: ca.SX, indices: Sequence[ca.SX], values: ca.SX, *, add: bool) -> ca.SX:
    """The column `target` with `values` written or added at whole `indices`, where inside."""
    for k, index in enumerate(indices):
        value = target + values[k] if add else ca.repmat(values[k], target.size1())
        target = ca.if_else(one_hot(target.size1(), index), value, target)
    return target


def interval(grid: Entries, point: ca.SX) -> ca.SX:
    """The last i with `grid[i] <= point`, kept between 0 and the start of the last interval."""
    last = grid.shape[0] - 2
    if last <= 0:
        return ca.SX(0)
    if not isinstance(grid, np.ndarray):
        return ca.sum1(grid[1 : last + 1] <= point)
    spacing = (grid[-1] - grid[0]) / (last + 1)
    if np.abs(grid - np.linspace(grid[0], grid[-1], len(grid))).max() < spacing / 4:
        # Comparing with the nearest grid point settles the side that rounding would leave open.
        nearest = _clamp(ca.floor((point - grid[0]) / spacing + 0.5), last + 1)
        return _clamp(nearest - (point < read(grid, nearest)), last)
    index = ca.SX(0)
    for bit in reversed(range(last.bit_length())):
        candidate = ca.fmin(index + 2**bit, last)
        index = index + (read(grid, candidate) <= point) * (candidate - index)
    return index


def _clamp(index: ca.SX, last: int) -> ca.SX:
    return ca.fmin(ca.fmax(index, 0), last)
