"""Checks on plain numbers and arrays, with messages in the user's own names."""

import math
import numbers
from collections.abc import Collection

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from svddp.model.support.aliases import (
    Expression,
)
from svddp.model.support.errors import ModelError, suggest

Array = NDArray[np.float64]


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    """`value`, if it is an integer from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ModelError(f"{name} must be a whole number, not {value!r}")
    if value < least:
        raise ModelError(f"{name} must be at least {least}, not {value}")
    if int(value) > most:
        raise ModelError(f"{name} must be at most {most:,}, not {value:,}")
    return int(value)


def positive_number(name: str, value: object, *, or_zero: bool = False) -> float:
    """`value`, if it is a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ModelError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value) or value < 0 or (value == 0 and not or_zero):
        least = "zero or more" if or_zero else "above zero"
        raise ModelError(f"{name} must be finite and {least}, not {value}")
    return float(value)


def flag(name: str, value: object) -> bool:
    """`value`, if it is true or false."""
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """`value`, if it is among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ModelError(f"{name} cannot be {value!r}; {suggest(value, choices)}")
    return value


def number_array(name: str, value: object, *, infinite: bool = False) -> Array:
    """A float64 copy of `value`, which holds no NaN, and no infinity unless allowed."""
    try:
        array = _real_array(value)
    except Exception:  # CasADi raises a bare Exception for symbols.
        raise ModelError(f"{name} must be real numbers, not {value!r:.80}") from None
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        where = np.argwhere(bad)[0].tolist() if array.ndim else ""
        raise ModelError(f"{name}{where} is {array[bad].flat[0]}: it must be a finite number")
    return array


def _real_array(value: Expression) -> Array:
    value = value.full() if isinstance(value, ca.DM) else value
    if isinstance(value, str | ca.SX | ca.MX) or value is None or np.iscomplexobj(value):
        raise TypeError
    return np.array(value, dtype=np.float64)


def number_vector(name: str, value: object, size: int, *, infinite: bool = False) -> Array:
    """`value` as `size` numbers. One number stands for all of them."""
    array = number_array(name, value, infinite=infinite)
    if array.ndim == 0:
        return np.full(size, array)
    if array.size != size or array.squeeze().ndim > 1:
        raise ModelError(f"{name} has shape {array.shape}, but shape ({size},) is needed")
    return array.ravel()
