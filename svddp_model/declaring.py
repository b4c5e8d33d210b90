"""The user's declarations of states, controls, constants and parameters, checked and recorded."""

import itertools
from collections.abc import Sequence
from typing import TypeVar

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from svddp.model.statement import Statement
from svddp.model.support.aliases import (
    Expression,
    UserSymbol,
)
from svddp.model.support.checks import Array, number_array, number_vector, whole_number
from svddp.model.support.errors import ModelError
from svddp.model.translation.symbols import NamedSymbol, Twin, is_sympy
from svddp.model.variables import Bounded, Guessed, Parameter, Variable

_Declared = TypeVar("_Declared", bound=Variable)


def require_new(statement: Statement, name: str) -> None:
    if any(variable.name == name for variable in statement.declared):
        raise ModelError(f"the name {name!r} is declared twice")


def bounded(
    statement: Statement,
    name: str | UserSymbol,
    size: int | None,
    lower: ArrayLike | None,
    upper: ArrayLike | None,
) -> tuple[UserSymbol, list[Bounded]]:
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
    return given, [
        Bounded(name=twin.name, symbol=twin.symbol, given=twin.given, lower=own_low, upper=own_high)
        for twin, own_low, own_high in parts
    ]


def with_guess(
    name: str | UserSymbol, parts: list[Bounded], guess: ArrayLike | None
) -> list[Guessed]:
    """The `parts` of one declaration, each with its share of the `guess`."""
    low, high = np.hstack([[part.lower, part.upper] for part in parts])
    first = _first_guess(f"the guess of {str(name)!r}", guess, low, high)
    guesses = np.split(first, np.cumsum([part.size for part in parts])[:-1])
    return [
        Guessed(
            name=part.name,
            symbol=part.symbol,
            given=part.given,
            lower=part.lower,
            upper=part.upper,
            guess=own,
        )
        for part, own in zip(parts, guesses, strict=True)
    ]


def parameters(
    statement: Statement,
    name: str | UserSymbol,
    value: ArrayLike | None,
    per_step: bool,
    horizon: int,
) -> tuple[UserSymbol, list[Parameter]]:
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
    declared = [
        Parameter(
            name=twin.name, symbol=twin.symbol, given=twin.given, default=own, per_step=per_step
        )
        for twin, own in zip(twins, defaults, strict=True)
    ]
    for parameter in declared:
        if parameter.default is not None:
            # This refuses a default of the wrong shape.
            parameter.pack(parameter.default, horizon)
    return given, declared


def register(statement: Statement, declared: list[_Declared], new: Sequence[_Declared]) -> None:
    """Add the `new` parts to `declared`, which is one of the statement's lists."""
    statement.symbols.register(
        [Twin(name=part.name, symbol=part.symbol, given=part.given) for part in new]
    )
    declared.extend(new)


def time_limits(free_time: ArrayLike | None) -> tuple[float, float] | None:
    if free_time is None:
        return None
    limits = number_array("free_time", free_time, infinite=True)
    if limits.shape != (2,) or not 0 <= limits[0] < limits[1]:
        raise ModelError(f"free_time must be (lower, upper), 0 <= lower < upper, not {free_time}")
    return float(limits[0]), float(limits[1])


def _parts(
    statement: Statement, name: str | UserSymbol, shape: tuple[int, ...]
) -> tuple[UserSymbol, list[Twin]]:
    """The symbol to hand back and its parts, under names that are not taken."""
    if isinstance(name, str):
        require_new(statement, name)
        symbol = ca.SX.sym(name, *shape)
        given = NamedSymbol(symbol)
        return given, [Twin(name=name, symbol=symbol, given=given)]
    taken = {variable.name for variable in statement.declared}
    twins = []
    for twin in statement.symbols.parts(name):
        unique = _unused_name(twin.name, taken)
        taken.add(unique)
        twins.append(twin._replace(name=unique))
    return name, twins


def _unused_name(name: str, taken: set[str]) -> str:
    """The first of name, name#2, name#3 and so on that is not `taken`."""
    numbered = (f"{name}#{number}" for number in itertools.count(2))
    return next(own for own in itertools.chain([name], numbered) if own not in taken)


def _bound(label: str, value: Expression | None, default: float, size: int) -> np.ndarray:
    if isinstance(value, ca.SX | ca.MX) or (
        is_sympy(value) and getattr(value, "free_symbols", None)
    ):
        raise ModelError(f"{label} must be numbers: for a symbolic limit use p.constraint")
    return number_vector(label, default if value is None else value, size, infinite=True)


def _first_guess(
    label: str, guess: ArrayLike | None, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    if guess is None:
        first = np.clip(0.0, lower, upper)
        is_bounded = np.isfinite(upper - lower)
        first[is_bounded] = (lower[is_bounded] + upper[is_bounded]) / 2
        return first
    first = number_vector(label, guess, len(lower))
    if (first < lower).any() or (first > upper).any():
        raise ModelError(f"{label} is {first}, outside its bounds {lower} and {upper}")
    return first


def _split_default(
    name: str | UserSymbol, default: np.ndarray, twins: list[Twin], has_rows: bool
) -> list[Array | None]:
    """The value of several symbols declared together, cut into one value for each."""
    sizes = [twin.symbol.numel() for twin in twins]
    flat = default if has_rows and default.ndim == 2 else default.ravel(order="F")
    if flat.shape[-1] != sum(sizes):
        raise ModelError(
            f"parameter {name} has {sum(sizes)} entries, but its value has shape {default.shape}"
        )
    return list(np.split(flat, np.cumsum(sizes)[:-1], axis=-1))
