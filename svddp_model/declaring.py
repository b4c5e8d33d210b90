"""The user's declarations of states, controls, constants and parameters, checked and recorded."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from svddp.model.statement import Statement
from svddp.model.support.checks import number_array, number_vector, whole_number
from svddp.model.support.errors import ModelError
from svddp.model.translation.symbols import NamedSymbol, Twin, is_sympy
from svddp.model.variables import Bounded, Guessed, Parameter


def require_new(statement: Statement, name: str) -> None:
    if any(variable.name == name for variable in statement.declared):
        raise ModelError(f"the name {name!r} is declared twice")


def bounded(
    statement: Statement, name: Any, size: int | None, lower: Any, upper: Any
) -> tuple[Any, list[Bounded]]:
    """The symbol to hand back and its parts, which are still to be registered."""
    label = repr(str(name))
    count = 1 if size is None else whole_number(f"the size of {label}", size, 1)
    given, twins = _parts(statement, name, (count,))
    sizes = [twin.symbol.numel() for twin in twins]
    if size not in (None, sum(sizes)) or not sum(sizes):
        raise ModelError(f"{label} has {sum(sizes)} entries, not {size or 'one or more'}")
    low = _bound(f"the lower bound of {label}", lower, -np.inf, sum(sizes))
    high = _bound(f"the upper bound of {label}", upper, np.inf, sum(sizes))
    if (low > high).any() or np.isposinf(low).any() or np.isneginf(high).any():
        raise ModelError(f"no value of {label} lies between its bounds {low} and {high}")
    ends = np.cumsum(sizes)[:-1]
    parts = zip(twins, np.split(low, ends), np.split(high, ends), strict=True)
    return given, [Bounded(*twin, *bounds) for twin, *bounds in parts]


def with_guess(name: Any, parts: list[Bounded], guess: Any) -> list[Guessed]:
    """The `parts` of one declaration, each with its share of the `guess`."""
    low, high = np.hstack([[part.lower, part.upper] for part in parts])
    first = _first_guess(f"the guess of {str(name)!r}", guess, low, high)
    guesses = np.split(first, np.cumsum([part.size for part in parts])[:-1])
    return [
        Guessed(part.name, part.symbol, part.given, part.lower, part.upper, own)
        for part, own in zip(parts, guesses, strict=True)
    ]


def parameters(
    statement: Statement, name: Any, value: Any, per_step: bool, horizon: int
) -> tuple[Any, list[Parameter]]:
    """The symbol to hand back and its parts, which are still to be registered."""
    default = None if value is None else number_array(f"parameter {str(name)!r}", value)
    shape = () if default is None else default.shape
    has_rows = per_step and shape[:1] in [(horizon,), (horizon + 1,)]
    if per_step and (has_rows or len(shape) > 1):
        shape = shape[1:]
    if len(shape) > 2:
        raise ModelError(f"parameter {str(name)!r} has shape {shape}: at most a matrix fits")
    given, twins = _parts(statement, name, shape or (1,))
    defaults = [default] * len(twins)
    if len(twins) > 1 and default is not None:
        defaults = _split_default(name, default, twins, has_rows)
    declared = [Parameter(*t, d, per_step) for t, d in zip(twins, defaults, strict=True)]
    for parameter in declared:
        if parameter.default is not None:
            parameter.pack(parameter.default, horizon)
    return given, declared


def register(statement: Statement, declared: list[Any], new: Sequence[Bounded | Parameter]) -> None:
    """Add the `new` parts to `declared`, which is one of the statement's lists."""
    statement.symbols.register([Twin(part.name, part.symbol, part.given) for part in new])
    declared.extend(new)


def time_limits(free_time: Any) -> tuple[float, float] | None:
    if free_time is None:
        return None
    limits = number_array("free_time", free_time, infinite=True)
    if limits.shape != (2,) or not 0 <= limits[0] < limits[1]:
        raise ModelError(f"free_time must be (lower, upper), 0 <= lower < upper, not {free_time}")
    return float(limits[0]), float(limits[1])


def _parts(statement: Statement, name: Any, shape: tuple[int, ...]) -> tuple[Any, list[Twin]]:
    """The symbol to hand back and its parts, under names that are not taken."""
    if isinstance(name, str):
        require_new(statement, name)
        symbol = ca.SX.sym(name, *shape)
        given = NamedSymbol(symbol)
        return given, [Twin(name, symbol, given)]
    taken, twins = {variable.name for variable in statement.declared}, []
    for twin in statement.symbols.parts(name):
        unique, count = twin.name, 1
        while unique in taken:
            unique, count = f"{twin.name}#{count + 1}", count + 1
        taken.add(unique)
        twins.append(twin._replace(name=unique))
    return name, twins


def _bound(label: str, value: Any, default: float, size: int) -> np.ndarray:
    if isinstance(value, ca.SX | ca.MX) or (is_sympy(value) and value.free_symbols):
        raise ModelError(f"{label} must be numbers: for a symbolic limit use p.constraint")
    return number_vector(label, default if value is None else value, size, infinite=True)


def _first_guess(label: str, guess: Any, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    if guess is None:
        first, is_bounded = np.clip(0.0, lower, upper), np.isfinite(upper - lower)
        first[is_bounded] = (lower[is_bounded] + upper[is_bounded]) / 2
        return first
    first = number_vector(label, guess, len(lower))
    if (first < lower).any() or (first > upper).any():
        raise ModelError(f"{label} is {first}, outside its bounds {lower} and {upper}")
    return first


def _split_default(name: Any, default: np.ndarray, twins: list[Twin], has_rows: bool) -> list[Any]:
    """The value of several symbols declared together, cut into one value for each."""
    sizes = [twin.symbol.numel() for twin in twins]
    flat = default if has_rows and default.ndim == 2 else default.ravel(order="F")
    if flat.shape[-1] != sum(sizes):
        raise ModelError(
            f"parameter {name} has {sum(sizes)} entries, but its value has shape {default.shape}"
        )
    return list(np.split(flat, np.cumsum(sizes)[:-1], axis=-1))
