"""A CasADi SX graph as a plain list of operations, with common subexpressions shared."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import casadi as ca

from svddp.model.expressions.tables import is_lookup_derivative, lookup, table_values
from svddp.model.support.errors import ModelError

COMMUTATIVE = frozenset({ca.OP_ADD, ca.OP_MUL, ca.OP_EQ, ca.OP_NE, ca.OP_AND, ca.OP_OR})


class Node(NamedTuple):
    """One operation. `operands` are positions of earlier nodes.

    `payload` is the value of an `OP_CONST`, the (argument, nonzero) of an `OP_INPUT`, and the
    entries of the table that an `OP_CALL` reads at its one operand.
    """

    op: int
    operands: tuple[int, ...] = ()
    payload: Any = None


class TapeScalar(NamedTuple):
    """A node that answers as a scalar `SX` does, so that one function can walk either graph."""

    tape: "Tape"
    position: int

    def op(self) -> int:
        return self.tape.nodes[self.position].op

    def dep(self, operand: int) -> "TapeScalar":
        return self._replace(position=self.tape.nodes[self.position].operands[operand])

    def is_constant(self) -> bool:
        return bool(self.op() == ca.OP_CONST)

    def __float__(self) -> float:
        return float(self.tape.nodes[self.position].payload)


class Tape:
    """Nodes in an order fit for evaluation, and for each output the nodes of its nonzeros."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.outputs: list[list[int]] = []
        self._positions: dict[tuple[Any, ...], int] = {}
        self._tables: dict[str, tuple[float, ...] | None] = {}

    @classmethod
    def record(cls, inputs: Sequence[ca.SX], outputs: Sequence[ca.SX]) -> "Tape":
        """The tape that computes `outputs` from the symbols `inputs`."""
        function = ca.Function("tape", list(inputs), list(outputs))
        tape = cls()
        tape.outputs = [[0] * function.nnz_out(i) for i in range(function.n_out())]
        registers: dict[int, int] = {}
        instructions = function.instructions_sx()
        for k in range(function.n_instructions()):
            op = function.instruction_id(k)
            reads, writes = function.instruction_input(k), function.instruction_output(k)
            if op == ca.OP_OUTPUT:
                tape.outputs[writes[0]][writes[1]] = registers[reads[0]]
            elif op == ca.OP_INPUT:
                registers[writes[0]] = tape.add(op, (), tuple(reads))
            elif op == ca.OP_CONST:
                registers[writes[0]] = tape.add(op, (), function.instruction_constant(k))
            elif op == ca.OP_CALL:
                result = tape._add_call(instructions[k].which_function(), registers[reads[0]])
                registers.update(dict.fromkeys(writes, result))
            else:
                registers[writes[0]] = tape.add(op, tuple(registers[read] for read in reads))
        return tape

    def _add_call(self, called: ca.Function, index: int) -> int:
        if is_lookup_derivative(called):
            return self.add(ca.OP_CONST, (), 0.0)
        if called.name() not in self._tables:
            self._tables[called.name()] = table_values(called)
        if self._tables[called.name()] is None:
            raise ModelError(f"the call of {called.name()!r} cannot be translated")
        return self.add(ca.OP_CALL, (index,), self._tables[called.name()])

    def add(self, op: int, operands: tuple[int, ...] = (), payload: Any = None) -> int:
        """The position of this operation, which is appended unless the tape has it already."""
        if op in COMMUTATIVE:
            operands = tuple(sorted(operands))
        # hex() tells 0.0 from -0.0 and makes NaN equal itself.
        key = (op, operands, payload.hex() if op == ca.OP_CONST else payload)
        position = self._positions.setdefault(key, len(self.nodes))
        if position == len(self.nodes):
            self.nodes.append(Node(op, operands, payload))
        return position

    def scalars(self) -> Iterator[TapeScalar]:
        """Every node, in order."""
        return (TapeScalar(tape=self, position=i) for i in range(len(self.nodes)))

    def needed(self, roots: Iterable[int]) -> list[int]:
        """The positions, in order, of `roots` and everything that they are computed from."""
        seen = set(roots)
        pending = list(seen)
        while pending:
            fresh = [o for o in self.nodes[pending.pop()].operands if o not in seen]
            seen.update(fresh)
            pending.extend(fresh)
        return sorted(seen)

    def replay(self, inputs: Sequence[ca.SX]) -> list[ca.SX]:
        """Every node as an SX expression of `inputs`."""
        values: list[ca.SX] = []
        for node in self.nodes:
            if node.op == ca.OP_INPUT:
                values.append(inputs[node.payload[0]].nz[node.payload[1]])
            else:
                values.append(apply(node, [values[o] for o in node.operands]))
        return values


def apply(node: Node, operands: Sequence[ca.SX]) -> ca.SX:
    """The SX expression of any node but an input."""
    if node.op == ca.OP_CONST:
        return ca.SX(node.payload)
    if node.op == ca.OP_CALL:
        return lookup(node.payload, operands[0])
    if len(operands) == 1:
        return ca.SX.unary(node.op, operands[0])
    return ca.SX.binary(node.op, *operands)
