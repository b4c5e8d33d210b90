"""Named states, controls and parameters, and how users' values map onto them."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from svddp.model.support.aliases import (
    NamedNumbers,
    UserSymbol,
)
from svddp.model.support.checks import Array, number_array, number_vector
from svddp.model.support.errors import ModelError, suggest


@dataclass(frozen=True, eq=False)
class Variable:
    """A state, control or parameter. `symbol` is its SX form and `given` the user's own."""

    name: str
    symbol: ca.SX
    given: UserSymbol

    @cached_property
    def size(self) -> int:
        return int(self.symbol.numel())

    @cached_property
    def labels(self) -> list[str]:
        """One name for each entry."""
        return entry_names(self.name, self.size)


@dataclass(frozen=True, eq=False)
class Bounded(Variable):
    """A state or control."""

    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class Guessed(Bounded):
    """A constant that the solver chooses, or an algebraic unknown."""

    guess: Array


@dataclass(frozen=True, eq=False)
class Parameter(Variable):
    """A value that changes between solves, and perhaps from step to step."""

    default: Array | None
    per_step: bool

    def pack(self, value: object, horizon: int) -> Array:
        """`value` in CasADi's order: shape (size,), or (horizon + 1, size) if per step."""
        label = f"parameter {self.name!r}"
        if value is None:
            raise ModelError(f"{label} has no value: pass parameters={{{self.name!r}: ...}}")
        array = number_array(label, value)
        shape = tuple(n for n in self.symbol.shape if n != 1)
        given = tuple(n for n in array.shape if n != 1)
        if given == shape:
            row = array.reshape(self.symbol.shape).ravel(order="F")
            return np.tile(row, (horizon + 1, 1)) if self.per_step else row
        if not self.per_step:
            raise ModelError(f"{label} has shape {shape}, but its value has shape {array.shape}")
        if given not in [(horizon, *shape), (horizon + 1, *shape)]:
            raise ModelError(
                f"{label} takes one row per step, shape {(horizon + 1, *shape)} or "
                f"{(horizon, *shape)}, but its value has shape {array.shape}"
            )
        rows = array.reshape(-1, *self.symbol.shape).swapaxes(1, 2).reshape(-1, self.size)
        return rows if len(rows) > horizon else np.vstack([rows, rows[-1:]])


def entry_names(name: str, size: int) -> list[str]:
    """`name` for one entry, `name[i]` for more."""
    return [name] if size == 1 else [f"{name}[{i}]" for i in range(size)]


def labels(variables: Sequence[Variable]) -> list[str]:
    """The names of all entries of `variables`, in array order."""
    return [label for variable in variables for label in variable.labels]


def stacked(variables: Sequence[Variable]) -> ca.SX:
    """All entries of `variables` as one column."""
    return ca.vertcat(ca.SX(0, 1), *[ca.vec(variable.symbol) for variable in variables])


def column(parts: Sequence[ca.SX]) -> ca.SX:
    """`parts`, of which there may be none, as one dense column."""
    return ca.densify(ca.vertcat(ca.SX(0, 1), *map(ca.vec, parts)))


def by_name(what: str, values: object, variables: Sequence[Variable]) -> dict[str, ArrayLike]:
    """The mapping `values`, keyed by names or by the user's symbols, keyed by names alone."""
    if not isinstance(values, Mapping):
        raise ModelError(f"{what} must be a dict by name, not {type(values).__name__}")
    return {_name_of(what, key, variables): value for key, value in values.items()}


def _name_of(what: str, key: str | UserSymbol, variables: Sequence[Variable]) -> str:
    """A name comes before the symbol itself, and that before a symbol which prints alike."""
    names = [variable.name for variable in variables]
    if isinstance(key, str) and key in names:
        return key
    same = (variable.name for variable in variables if variable.given is key)
    alike = (variable.name for variable in variables if str(variable.given) == str(key))
    name = next(itertools.chain(same, alike), None)
    if name is None:
        raise ModelError(f"{what} has an unknown name {str(key)!r}; {suggest(key, names)}")
    return name


def pack(what: str, values: NamedNumbers, variables: Sequence[Variable]) -> Array:
    """An array or a dict by name, as one flat array in the order of `variables`."""
    if isinstance(values, Mapping):
        return _pack_by_name(what, by_name(what, values, variables), variables)
    return _pack_flat(what, values, labels(variables))


def _pack_by_name(what: str, named: dict[str, ArrayLike], variables: Sequence[Variable]) -> Array:
    missing = [variable.name for variable in variables if variable.name not in named]
    if missing:
        raise ModelError(f"{what} has no value for {', '.join(map(repr, missing))}")
    return np.concatenate(
        [number_vector(f"{what}[{v.name!r}]", named[v.name], v.size) for v in variables]
    )


def _pack_flat(what: str, values: ArrayLike, names: list[str]) -> Array:
    try:
        array = np.array(values.full() if isinstance(values, ca.DM) else values, dtype=np.float64)
    except Exception:  # CasADi raises a bare Exception for symbols.
        raise ModelError(f"{what} must be numbers or a dict by name, not {values!r:.80}") from None
    if array.size != len(names) or array.squeeze().ndim > 1:
        raise ModelError(
            f"{what} has shape {array.shape}, but shape ({len(names)},) is needed: "
            + ", ".join(names)
        )
    array = array.ravel()
    if not np.isfinite(array).all():
        bad = int(np.argmin(np.isfinite(array)))
        raise ModelError(f"{what} holds {array[bad]} for {names[bad]!r}: it must be finite")
    return array
