"""Tables of numbers, made fit to draw as curves."""

import numpy as np
from numpy.typing import ArrayLike

from svddp.model.support.checks import Array

# Matplotlib's ticks overflow well before floats do.
_LARGEST = 1e100


def drawable(values: ArrayLike) -> Array:
    """`values`, with NaN, which leaves a gap, for those that no axis can hold."""
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def held(table: Array, rows: int) -> Array:
    """`table` with `rows` rows: a control holds until the last state."""
    last = table[-1:] if len(table) else np.full((1, *table.shape[1:]), np.nan)
    return np.concatenate([table, last])[:rows]


def broken_at_jumps(before: Array, after: Array, jumps: list[int]) -> Array:
    """`before`, with a row of NaN and then the row of `after` behind each of the steps `jumps`."""
    gaps = np.full_like(after[jumps], np.nan)
    rows = np.stack([gaps, after[jumps]], axis=1).reshape(-1, *after.shape[1:])
    return np.insert(before, np.repeat(np.array(jumps, dtype=int) + 1, 2), rows, axis=0)
