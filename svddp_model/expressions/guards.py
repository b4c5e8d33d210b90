"""Rewriting a graph so that its derivatives are finite wherever those of its mathematics are."""

from collections.abc import Sequence

import casadi as ca

from svddp.model.expressions.branch_guards import guard_branches
from svddp.model.expressions.root_guards import POWERS, ROOTS, guard_roots
from svddp.model.expressions.tape import Tape, apply


def guarded(inputs: Sequence[ca.SX], outputs: Sequence[ca.SX]) -> list[ca.SX]:
    """`outputs` with the same values and sparsity, and with common subexpressions shared.

    An operation that any of `outputs` uses outside a branch is left unguarded in all of them, so
    pass together only what is evaluated together.
    """
    expressions = [ca.SX(output) for output in outputs]
    function = ca.Function("guarded", list(inputs), expressions)
    used = set(map(function.instruction_id, range(function.n_instructions())))
    has_roots = bool(used & (ROOTS | POWERS))
    if not has_roots and ca.OP_IF_ELSE_ZERO not in used:
        return list(ca.cse(expressions)) if expressions else []
    tape = Tape.record(inputs, expressions)
    if has_roots:
        guard_roots(tape)
    guard_branches(tape)
    symbols = [symbol.nonzeros() for symbol in inputs]
    values: dict[int, ca.SX] = {}
    for position in tape.needed(position for output in tape.outputs for position in output):
        node = tape.nodes[position]
        if node.op == ca.OP_INPUT:
            values[position] = symbols[node.payload[0]][node.payload[1]]
        else:
            values[position] = apply(node, [values[operand] for operand in node.operands])
    return [
        ca.SX(old.sparsity(), ca.vertcat(*(values[p] for p in output))) if output else old
        for old, output in zip(expressions, tape.outputs, strict=True)
    ]
