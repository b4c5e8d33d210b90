"""Keeping NaN and infinity in a branch that is not taken out of the derivatives.

Differentiation multiplies the slopes of such a branch by zero, and 0 * inf is NaN. So where only
untaken branches use an operation with a partial domain, it is given a harmless operand.
"""

import functools
import math

import casadi as ca

from svddp.model.expressions.tape import Tape

# (the position of a condition, whether it holds)
_Literal = tuple[int, bool]
# When a node is needed: if all the literals of any one member hold.
_Need = frozenset[frozenset[_Literal]]

_ALWAYS: _Need = frozenset({frozenset()})

# Past these sizes a need is weakened, which never changes a value and keeps the sweep linear.
_MAX_ALTERNATIVES = 16
_MAX_LITERALS = 32

# For each operand a value at which the operation is smooth, or None if any will do.
_SAFE_OPERANDS: dict[int, tuple[float | None, ...]] = {
    **dict.fromkeys((ca.OP_SQRT, ca.OP_LOG, ca.OP_INV), (1.0,)),
    **dict.fromkeys((ca.OP_ASIN, ca.OP_ACOS, ca.OP_ATANH, ca.OP_ERFINV, ca.OP_LOG1P), (0.0,)),
    **dict.fromkeys((ca.OP_EXP, ca.OP_EXPM1, ca.OP_SINH, ca.OP_COSH), (0.0,)),
    **dict.fromkeys((ca.OP_DIV, ca.OP_FMOD, ca.OP_REMAINDER), (None, 1.0)),
    **dict.fromkeys((ca.OP_POW, ca.OP_CONSTPOW, ca.OP_ATAN2, ca.OP_HYPOT), (1.0, 1.0)),
    ca.OP_ACOSH: (2.0,),
}

# No derivative flows through these, so they need only the true value of their operands.
_STEPS = frozenset(
    {
        *(ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR),
        *(ca.OP_SIGN, ca.OP_FLOOR, ca.OP_CEIL, ca.OP_CALL),
    }
)


def guard_branches(tape: Tape) -> None:
    """Point the outputs of `tape` at copies in which untaken branches are harmless."""
    order = tape.needed(position for output in tape.outputs for position in output)
    needs, copies = _needs(tape, order), _Copies(tape)
    for position in order:
        need, is_step = needs.get(position), tape.nodes[position].op in _STEPS
        if need != _ALWAYS or is_step:
            copies.add_exact(position)
        if need is not None and not is_step:
            copies.add_safe(position, need)
    tape.outputs = [[copies.safe[position] for position in output] for output in tape.outputs]


class _Copies:
    """Each node's `safe` copy is right where it is needed, and its `exact` one everywhere.

    In "e / norm(e) if norm(e) > 0" the test reads the exact norm and the quotient the safe one.
    """

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        self.safe: dict[int, int] = {}
        self.exact: dict[int, int] = {}
        self._tests: dict[_Need, int] = {}

    def add_exact(self, position: int) -> None:
        op, operands, payload = self._tape.nodes[position]
        copied = tuple(self.exact[operand] for operand in operands)
        copy = position if copied == operands else self._tape.add(op, copied, payload)
        self.safe[position] = self.exact[position] = copy

    def add_safe(self, position: int, need: _Need) -> None:
        tape = self._tape
        op, operands, payload = tape.nodes[position]
        guarded = [self.safe[operand] for operand in operands]
        if op == ca.OP_IF_ELSE_ZERO:
            guarded[0] = self.exact[operands[0]]
        if need == _ALWAYS:
            self.safe[position] = self.exact[position] = tape.add(op, tuple(guarded), payload)
        elif op == ca.OP_CONST and math.isnan(payload):
            self.safe[position] = self._select(need, position, 0.0)
        else:
            for k, value in enumerate(_SAFE_OPERANDS.get(op, ())):
                if value is not None and tape.nodes[guarded[k]].op != ca.OP_CONST:
                    guarded[k] = self._select(need, guarded[k], value)
            self.safe[position] = tape.add(op, tuple(guarded), payload)

    def _select(self, need: _Need, operand: int, otherwise: float) -> int:
        tape, test = self._tape, self._test(need)
        taken = tape.add(ca.OP_IF_ELSE_ZERO, (test, operand))
        if otherwise == 0:
            return taken
        untaken = tape.add(ca.OP_NOT, (test,)), tape.add(ca.OP_CONST, (), otherwise)
        return tape.add(ca.OP_ADD, (taken, tape.add(ca.OP_IF_ELSE_ZERO, untaken)))

    def _test(self, need: _Need) -> int:
        if need not in self._tests:
            members = [
                self._join(ca.OP_AND, [self._condition(*literal) for literal in member])
                for member in sorted(map(sorted, need))
            ]
            self._tests[need] = self._join(ca.OP_OR, members)
        return self._tests[need]

    def _condition(self, condition: int, holds: bool) -> int:
        # A condition not copied yet may depend on the node being guarded: use the original.
        position = self.exact.get(condition, condition)
        return position if holds else self._tape.add(ca.OP_NOT, (position,))

    def _join(self, op: int, terms: list[int]) -> int:
        return functools.reduce(lambda a, b: self._tape.add(op, (a, b)), terms)


def _needs(tape: Tape, order: list[int]) -> dict[int, _Need]:
    """For each node that an output has a derivative through, when it has."""
    needs = {position: _ALWAYS for output in tape.outputs for position in output}
    for position in reversed(order):
        op, operands, _ = tape.nodes[position]
        if position not in needs or op in _STEPS:
            continue
        need = needs[position]
        if op == ca.OP_IF_ELSE_ZERO:
            need = _restricted(need, _literal(tape, operands[0]))
            operands = operands[1:]
        for operand in operands:
            needs[operand] = _either(needs[operand], need) if operand in needs else need
    return needs


def _literal(tape: Tape, condition: int) -> _Literal:
    holds = True
    while tape.nodes[condition].op == ca.OP_NOT:
        condition, holds = tape.nodes[condition].operands[0], not holds
    return condition, holds


def _restricted(need: _Need, literal: _Literal) -> _Need:
    # The earliest condition is the outermost, which says least about this branch's domain.
    members = (m if len(m) < _MAX_LITERALS else m - {min(m)} for m in need)
    return frozenset(member | {literal} for member in members)


def _either(first: _Need, second: _Need) -> _Need:
    if first in (second, _ALWAYS):
        return first
    members = set(first)
    for member in sorted(second, key=sorted):
        while not any(other <= member for other in members):
            members = {other for other in members if not member <= other}
            # What both sides of a branch need does not depend on its condition.
            for condition, holds in sorted(member):
                rest = member - {(condition, holds)}
                if rest | {(condition, not holds)} in members:
                    member = rest
                    break
            else:
                members.add(member)
    if len(members) > _MAX_ALTERNATIVES:
        return frozenset({frozenset.intersection(*members)})
    return frozenset(members)
