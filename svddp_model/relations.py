"""Comparisons, as residuals that must be at most zero or exactly zero."""

from collections.abc import Iterator, Set
from typing import NamedTuple

import casadi as ca

from svddp.model.stepping.schedule import At
from svddp.model.support.errors import ModelError
from svddp.model.variables import entry_names

_RELATIONS = (ca.OP_LE, ca.OP_LT, ca.OP_EQ)
ADVICE = "write `a <= b`, `a >= b` or `a == b` (in SymPy, `Eq(a, b)`)"


class Row(NamedTuple):
    """One scalar constraint: `residual <= 0`, or `residual == 0` if an equality.

    Attributes:
        skips_start: It is on states alone, which nothing can change at step 0.
        place: The index of its `Constraint` and its column there; bounds have none.
        part: Above 0 for the copies of a row that hold inside a step.
        mask: The column of the graph's schedule that says where it holds, if not everywhere.
        checks_start: It counts in the violation at step 0, even if it skips that step.
        soft: Its residual includes a slack.
    """

    name: str
    residual: ca.SX
    equality: bool
    skips_start: bool = False
    place: tuple[int, int] | None = None
    part: int = 0
    mask: int | None = None
    checks_start: bool = False
    soft: bool = False


class Constraint(NamedTuple):
    """One call of `constraint` or `terminal_constraint`, whose multipliers go under `key`.

    It has a column for each comparison, also for those that always hold and so have no row.
    `soft` has the weight of each column's violation. `between` counts the points inside a step.
    """

    key: str
    columns: int
    terminal: bool
    involves_control: bool
    at: At = None
    soft: ca.SX | None = None
    between: int = 0


def comparisons(name: str, relation: ca.SX, unknowns: Set[int]) -> list[Row | None]:
    """A row for each comparison in `relation`, or None for one that always holds.

    `unknowns` has the hashes of the symbols whose values the solver chooses.
    """
    entries = ca.densify(relation).nonzeros()
    return [
        row
        for label, entry in zip(entry_names(name, len(entries)), entries, strict=True)
        for row in _scalar_rows(label, entry, unknowns)
    ]


def involves(expression: ca.SX, symbols: Set[int]) -> bool:
    """Whether `expression` holds a symbol whose hash is among `symbols`."""
    return any(hash(symbol) in symbols for symbol in ca.symvar(expression))


def _scalar_rows(name: str, relation: ca.SX, unknowns: Set[int]) -> Iterator[Row | None]:
    # CasADi decides some comparisons by itself, such as x**2 >= 0.
    if relation.is_one():
        yield None
    elif relation.is_zero():
        raise ModelError(f"{name} can never hold, whatever the states and controls")
    elif relation.is_op(ca.OP_AND):
        yield from _scalar_rows(name, relation.dep(0), unknowns)
        yield from _scalar_rows(name, relation.dep(1), unknowns)
    else:
        yield _row(name, relation, unknowns)


def _row(name: str, relation: ca.SX, unknowns: Set[int]) -> Row | None:
    if relation.op() not in _RELATIONS:
        raise ModelError(f"{name} is not a comparison: {ADVICE}")
    left, right = relation.dep(0), relation.dep(1)
    if left.op() in _RELATIONS or right.op() in _RELATIONS:
        raise ModelError(f"{name} chains comparisons: write `a <= x` and `x <= b` separately")
    equality = relation.is_op(ca.OP_EQ)
    if not equality and (_is(right, ca.inf) or _is(left, -ca.inf)):
        return None
    # Python and MX both swap the sides of some equalities, which would flip the multiplier's
    # sign. So the side that the solver cannot change always counts as the right one.
    if equality and not involves(left, unknowns) and involves(right, unknowns):
        left, right = right, left
    return Row(name=name, residual=left - right, equality=equality)


def _is(expression: ca.SX, number: float) -> bool:
    return bool(expression.is_constant()) and float(expression) == number
