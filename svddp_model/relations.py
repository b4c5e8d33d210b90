"""Comparisons, as residuals that must be at most zero or exactly zero."""

from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca

from svddp.model.support.errors import ModelError
from svddp.model.variables import entry_names

_RELATIONS = (ca.OP_LE, ca.OP_LT, ca.OP_EQ)
ADVICE = "write `a <= b`, `a >= b` or `a == b` (in SymPy, `Eq(a, b)`)"


class Row(NamedTuple):
    """One scalar constraint: `residual <= 0`, or `residual == 0` if an equality.

    `skips_start` marks a row on states alone, which nothing can change at step 0.
    """

    name: str
    residual: ca.SX
    equality: bool
    skips_start: bool = False


def rows(name: str, relation: ca.SX) -> list[Row]:
    """The scalar constraints that the comparisons in `relation` state."""
    entries = ca.densify(relation).nonzeros()
    return [
        row
        for label, entry in zip(entry_names(name, len(entries)), entries, strict=True)
        for row in _scalar_rows(label, entry)
    ]


def _scalar_rows(name: str, relation: ca.SX) -> Iterator[Row]:
    # CasADi decides some comparisons by itself, such as x**2 >= 0.
    if relation.is_one():
        return
    if relation.is_zero():
        raise ModelError(f"{name} can never hold, whatever the states and controls")
    if relation.is_op(ca.OP_AND):
        yield from _scalar_rows(name, relation.dep(0))
        yield from _scalar_rows(name, relation.dep(1))
        return
    if relation.op() not in _RELATIONS:
        raise ModelError(f"{name} is not a comparison: {ADVICE}")
    left, right = relation.dep(0), relation.dep(1)
    if left.op() in _RELATIONS or right.op() in _RELATIONS:
        raise ModelError(f"{name} chains comparisons: write `a <= x` and `x <= b` separately")
    equality = relation.is_op(ca.OP_EQ)
    if equality or not (_is(right, ca.inf) or _is(left, -ca.inf)):
        yield Row(name, left - right, equality)


def _is(expression: ca.SX, number: float) -> bool:
    return bool(expression.is_constant()) and float(expression) == number
