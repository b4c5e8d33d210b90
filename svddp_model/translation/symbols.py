"""The user's symbols, in CasADi SX, MX or SymPy, and their twins in the one SX graph."""

import re
import sys
from typing import NamedTuple, NoReturn

import casadi as ca
import numpy as np

from svddp.model.support.aliases import (
    Expression,
    SymPyExpression,
    UserSymbol,
)
from svddp.model.support.errors import ModelError
from svddp.model.translation.from_mx import expand
from svddp.model.translation.pickling import Key


class Comparison(ca.SX):
    """A comparison that explains itself when Python asks whether it is true."""

    def __bool__(self) -> NoReturn:
        raise ModelError(
            f"Python cannot tell whether {self} is true, which `a <= x <= b`, `and`, `or` and `if` "
            "need. Write two constraints, `a <= x` and `x <= b`, or use casadi.if_else"
        )


class NamedSymbol(ca.SX):
    """An SX symbol whose comparisons are `Comparison`s."""

    def __getitem__(self, index: object) -> ca.SX:
        return NamedSymbol(super().__getitem__(index))

    def __deepcopy__(self, memo: object = None) -> ca.SX:
        return NamedSymbol(self)

    def __le__(self, other: Expression) -> ca.SX:
        return Comparison(ca.le(self, other))

    def __lt__(self, other: Expression) -> ca.SX:
        return Comparison(ca.lt(self, other))

    def __ge__(self, other: Expression) -> ca.SX:
        return Comparison(ca.ge(self, other))

    def __gt__(self, other: Expression) -> ca.SX:
        return Comparison(ca.gt(self, other))


class Twin(NamedTuple):
    """A named part of a declared symbol: as the user has it, `given`, and as SX, `symbol`."""

    name: str
    symbol: ca.SX
    given: UserSymbol


def is_sympy(value: object) -> bool:
    """Whether `value` is a SymPy object. SymPy is slow to import, so this does not import it."""
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(value, sympy.Basic | sympy.MatrixBase | sympy.NDimArray)


def is_symbolic(value: object) -> bool:
    """Whether `value` is a CasADi or SymPy expression."""
    return isinstance(value, ca.SX | ca.MX) or is_sympy(value)


class Symbols:
    """Turns expressions in declared symbols into SX."""

    def __init__(self) -> None:
        self._sx: dict[int, ca.SX] = {}
        self._mx: dict[int, tuple[ca.MX, ca.SX]] = {}
        self._sympy: dict[SymPyExpression, ca.SX] = {}
        self.time = ca.SX.sym("time")
        self._sx[Key(self.time)] = self.time

    def declare(self, given: UserSymbol) -> list[Twin]:
        """Register the symbol `given`, and return its named parts in order."""
        twins = self.parts(given)
        self.register(twins)
        return twins

    def parts(self, given: UserSymbol) -> list[Twin]:
        """The named parts of a symbol that is not declared yet."""
        twins = _twins(given)
        keys = [key for twin in twins for key in _keys(twin)]
        known = self._sx.keys() | self._mx.keys() | self._sympy.keys()
        if len(set(keys)) < len(keys) or known.intersection(keys):
            raise ModelError(f"{given} holds a symbol that is declared twice")
        return twins

    def register(self, twins: list[Twin]) -> None:
        """Make `twins`, which come from `parts`, known."""
        for twin in twins:
            self._sx.update((Key(entry), entry) for entry in twin.symbol.nonzeros())
            if isinstance(twin.given, ca.MX):
                self._mx[Key(twin.given)] = (twin.given, twin.symbol)
            elif is_sympy(twin.given):
                self._sympy.update(zip(_keys(twin), twin.symbol.nonzeros(), strict=True))

    def alias(self, symbol: ca.SX, name: str, like: UserSymbol | None) -> UserSymbol:
        """A new symbol in the language of `like` that stands for the SX `symbol`."""
        given = NamedSymbol(symbol)
        if isinstance(like, ca.MX):
            given = ca.MX.sym(name, symbol.sparsity())
        elif is_sympy(like):
            import sympy

            dummies = [sympy.Dummy(name, real=True) for _ in range(symbol.numel())]
            given = dummies[0] if len(dummies) == 1 else sympy.ImmutableMatrix(dummies)
        self.register([Twin(name=name, symbol=symbol, given=given)])
        return given

    def convert(self, expression: Expression, what: str) -> ca.SX:
        """`expression` as SX. `what` names it in errors."""
        try:
            converted = self._convert(expression)
            free = ca.symvar(converted)
            self._require_declared([s for s in free if hash(s) not in self._sx])
            return _call_expanded(free, converted, free)
        except ModelError as error:
            raise ModelError(f"{what}: {error}") from None

    def _convert(self, expression: Expression) -> ca.SX:
        if isinstance(expression, ca.SX):
            return ca.SX(expression)
        if isinstance(expression, ca.MX):
            free = ca.symvar(expression)
            self._require_declared([s for s in free if hash(s) not in self._mx])
            return _call_expanded(free, expression, [self._mx[hash(s)][1] for s in free])
        if is_sympy(expression):
            from svddp.model.translation.from_sympy import sympy_to_sx

            return sympy_to_sx(expression, self._sympy_times() | self._sympy)
        if isinstance(expression, np.ndarray) and expression.dtype == object:
            expression = expression.tolist()
        if isinstance(expression, list | tuple):
            nested = any(isinstance(item, list | tuple) for item in expression)
            items = [self._convert(item) for item in expression]
            return ca.vertcat(ca.SX(0, 1), *items) if not nested else ca.horzcat(*items).T
        try:
            return ca.SX(ca.DM(expression))
        except (NotImplementedError, RuntimeError):
            raise ModelError(
                f"{expression!r:.80} is not a number or a CasADi or SymPy expression"
            ) from None

    def _sympy_times(self) -> dict[SymPyExpression, ca.SX]:
        """The `t` of each declared `q(t)` is the time."""
        return {
            symbol: self.time
            for declared in self._sympy
            if declared.is_Function
            for symbol in declared.free_symbols
        }

    def _require_declared(self, unknown: list[ca.SX | ca.MX]) -> None:
        if not unknown:
            return
        names = ", ".join(repr(symbol.name()) for symbol in unknown[:5])
        message = f"the symbol {names} was never declared: pass it to state, control or parameter"
        declared = [*self._sx.values(), *(given for given, _ in self._mx.values())]
        if any(symbol.name() == unknown[0].name() for symbol in declared):
            message += (
                ". This problem has another symbol of that name, as an unpickled one does: "
                "p.symbol(name) gives it"
            )
        raise ModelError(message)


def _call_expanded(
    inputs: list[ca.SX | ca.MX], expression: Expression, arguments: list[ca.SX]
) -> ca.SX:
    function = ca.Function("expression", inputs, [expression])
    expanded = expand(function)
    if expanded is function:
        return expression
    return ca.SX(expanded.call(arguments)[0])


def _keys(twin: Twin) -> list[int | SymPyExpression]:
    if isinstance(twin.given, ca.MX):
        return [hash(twin.given)]
    if isinstance(twin.given, ca.SX):
        return [hash(entry) for entry in twin.symbol.nonzeros()]
    if not twin.given.is_Matrix:
        return [twin.given]
    rows, columns = twin.given.shape
    return [twin.given[i, j] for j in range(columns) for i in range(rows)]


def _twins(given: UserSymbol) -> list[Twin]:
    if isinstance(given, list | tuple):
        return [twin for item in given for twin in _twins(item)]
    if isinstance(given, ca.SX) and given.is_valid_input():
        return _sx_twins(given)
    if isinstance(given, ca.MX) and given.is_valid_input():
        return [
            Twin(name=s.name(), symbol=ca.SX.sym(s.name(), s.sparsity()), given=s)
            for s in given.primitives()
        ]
    if is_sympy(given):
        return _sympy_twins(given)
    raise ModelError(f"{given!r:.80} is not a name or a plain symbol")


def _sx_twins(given: ca.SX) -> list[Twin]:
    entries = given.nonzeros()
    stems = {re.sub(r"_\d+$", "", entry.name()) for entry in entries}
    if len(entries) > 1 and len(stems) == 1:
        return [Twin(name=stems.pop(), symbol=ca.SX(given), given=given)]
    if len(entries) == 1:
        return [Twin(name=entries[0].name(), symbol=ca.SX(given), given=given)]
    return [Twin(name=entry.name(), symbol=entry, given=entry) for entry in entries]


def _sympy_twins(given: UserSymbol) -> list[Twin]:
    import sympy
    from sympy.core.function import AppliedUndef

    if isinstance(given, sympy.MatrixSymbol):
        return [
            Twin(name=given.name, symbol=ca.SX.sym(given.name, *map(int, given.shape)), given=given)
        ]
    if isinstance(given, sympy.MatrixBase):
        return [twin for entry in given.T for twin in _sympy_twins(entry)]
    if isinstance(given, sympy.Symbol | AppliedUndef):
        name = given.name
    elif isinstance(given, sympy.Derivative) and isinstance(given.expr, AppliedUndef):
        name = given.expr.name + "'" * int(given.derivative_count)
    else:
        raise ModelError(f"{given} is not a name or a plain symbol")
    return [Twin(name=name, symbol=ca.SX.sym(name), given=given)]
