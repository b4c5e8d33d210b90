"""Reading an entry of a constant table: the one operation that we add to CasADi's SX.

Every lookup table is rewritten as arithmetic around `lookup`, so the emitters need no more.
"""

import functools
import hashlib

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

_PREFIX = "svddp_table_"


@functools.lru_cache(maxsize=256)
def _table_function(packed: bytes) -> ca.Function:
    values = np.frombuffer(packed)
    name = f"{_PREFIX}{len(values)}_{hashlib.sha256(packed).hexdigest()[:16]}"
    # With a spare last entry every index falls on the left end of a segment, where it is exact.
    padded = np.append(values, values[-1])
    return ca.interpolant(
        name, "linear", [np.arange(len(padded), dtype=float)], padded, {"lookup_mode": ["exact"]}
    )


def lookup(values: ArrayLike, index: ca.SX) -> ca.SX:
    """`values[floor(index)]`, with zero derivative. `index` must lie inside the finite table."""
    return _table_function(np.asarray(values, dtype=float).tobytes())(ca.floor(index))


def table_values(function: ca.Function) -> tuple[float, ...] | None:
    """The entries behind a call made by `lookup`, or None for any other function."""
    if not function.name().startswith(_PREFIX):
        return None
    size = int(function.name().removeprefix(_PREFIX).split("_")[0])
    return tuple(function.map(size)(np.arange(size)[None]).full().ravel().tolist())


def is_lookup_derivative(function: ca.Function) -> bool:
    """Whether CasADi made `function` by differentiating a `lookup`: its results are all zero."""
    return _PREFIX in function.name() and not function.name().startswith(_PREFIX)
