"""A problem's numbers as data, so that editing one leaves the generated code as it is.

Zeros, infinities and exponents stay in the code. Each other number gets an entry of its own for
each use, since two that happen to be equal may differ after the next edit.
"""

import math
from collections.abc import Sequence

import casadi as ca

from svddp.model.expressions.tape import COMMUTATIVE, Node, Tape, apply

# The position of `fixed` among the inputs of a stage's routines.
FIXED = 1
_POWERS = (ca.OP_POW, ca.OP_CONSTPOW)
_SHIFTS, _SCALINGS = (ca.OP_ADD, ca.OP_SUB), (ca.OP_MUL, ca.OP_DIV)
_DISTANCES = (ca.OP_SQ, ca.OP_FABS)


class Lifted:
    """`tape` computes what the given one does, with `numbers` in `fixed` from entry `first` on.

    In a derivative, the entries that are `known` count as numbers too. Whatever depends on numbers
    alone is worked out here, as CasADi does with constants.
    """

    def __init__(self, given: Tape, first: int, known: dict[int, float] | None = None) -> None:
        self.tape, self.numbers = Tape(), list[float]()
        self._nodes, self._first, self._is_stated = given.nodes, first, known is None
        self._values = _known_values(given, known or {})
        # Two obstacles with a coordinate in common share a distance, until one of them is moved.
        self._origins = _origins_of_distances(given.nodes) if self._is_stated else {}
        self._positions: dict[int, int] = {}
        for position in self._shared_nodes(given):
            self._positions[position] = self._copy(position, self._operands(position))
        self.tape.outputs = [list(map(self._operand, output)) for output in given.outputs]

    def _shared_nodes(self, given: Tape) -> list[int]:
        """Those that are copied once, however often they are used."""
        needed, shared = {node for output in given.outputs for node in output}, []
        for position in reversed(range(len(self._nodes))):
            if position not in needed or position in self._values:
                continue
            if position in self._origins:
                needed.add(self._origins[position])
            else:
                needed.update(self._nodes[position].operands)
                shared.append(position)
        return shared[::-1]

    def _operands(self, position: int) -> list[int]:
        op, operands, _ = self._nodes[position]
        if op in _POWERS and self._nodes[operands[1]].op == ca.OP_CONST:
            return [self._operand(operands[0]), self._literal(self._values[operands[1]])]
        if op in COMMUTATIVE and self._origins:
            # The order must not depend on which of them another expression used first.
            operands = tuple(sorted(operands, key=self._rank))
        return list(map(self._operand, operands))

    def _rank(self, position: int) -> int:
        return -1 if position in self._values else self._origins.get(position, position)

    def _operand(self, position: int) -> int:
        if position in self._positions:
            return self._positions[position]
        if position not in self._values:
            return self._own_copy(position, self._origins[position])
        value = self._values[position]
        if self._nodes[position].op != ca.OP_CONST:
            self._positions[position] = self._number(value)
            return self._positions[position]
        return self._number(value) if value and math.isfinite(value) else self._literal(value)

    def _own_copy(self, position: int, origin: int) -> int:
        """Of the few nodes from `origin` to `position`."""
        if position == origin or position in self._values:
            return self._operand(position)
        operands = self._nodes[position].operands
        if self._nodes[position].op in COMMUTATIVE:
            operands = tuple(sorted(operands, key=self._rank))
        return self._copy(position, [self._own_copy(operand, origin) for operand in operands])

    def _copy(self, position: int, operands: list[int]) -> int:
        op, _, payload = self._nodes[position]
        # CasADi writes a factor of 2 as an operation.
        if op == ca.OP_TWICE and self._is_stated:
            return self.tape.add(ca.OP_MUL, (*operands, self._number(2.0)))
        return self.tape.add(op, tuple(operands), payload)

    def _number(self, value: float) -> int:
        self.numbers.append(value)
        return self.tape.add(ca.OP_INPUT, (), (FIXED, self._first + len(self.numbers) - 1))

    def _literal(self, value: float) -> int:
        return self.tape.add(ca.OP_CONST, (), value)


def lifted_expressions(
    column: ca.SX, z: ca.SX, fixed: ca.SX, staged: ca.SX
) -> tuple[ca.SX, ca.SX, list[float]]:
    """The dense `column` with symbols for its numbers, and those symbols and numbers."""
    lifted = Lifted(Tape.record([z, fixed, staged], [column]), fixed.numel())
    symbols = ca.SX.sym("number", len(lifted.numbers))
    values = lifted.tape.replay([z, ca.vertcat(fixed, symbols), staged])
    entries = [values[node] for node in lifted.tape.outputs[0]]
    return ca.vertcat(ca.SX(0, 1), *entries), symbols, lifted.numbers


def _origins_of_distances(nodes: list[Node]) -> dict[int, int]:
    """The x of each node that is `(x - a)^2` or `|x - a|`, perhaps with a factor inside."""

    def beside_constant(position: int, ops: tuple[int, ...]) -> int:
        others = [o for o in nodes[position].operands if nodes[o].op != ca.OP_CONST]
        return others[0] if nodes[position].op in ops and len(others) == 1 else position

    origins = {}
    for position, node in enumerate(nodes):
        if node.op in _DISTANCES:
            shifted = beside_constant(node.operands[0], _SCALINGS)
            if (origin := beside_constant(shifted, _SHIFTS)) != shifted:
                origins[position] = origin
    return origins


def _known_values(tape: Tape, known: dict[int, float]) -> dict[int, float]:
    """The value of each node that depends only on constants and on `known` entries of `fixed`."""
    values: dict[int, float] = {}
    for position, node in enumerate(tape.nodes):
        if node.op == ca.OP_CONST:
            values[position] = node.payload
        elif node.op == ca.OP_INPUT:
            if node.payload[0] == FIXED and node.payload[1] in known:
                values[position] = known[node.payload[1]]
        elif node.operands[0] in values and node.operands[-1] in values:
            values[position] = _evaluated(node, [values[o] for o in node.operands])
    return values


def _evaluated(node: Node, operands: Sequence[float]) -> float:
    return float(ca.evalf(apply(node, [ca.SX(operand) for operand in operands])))
