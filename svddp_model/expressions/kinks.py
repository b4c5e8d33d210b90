"""Inequalities with a kink on which an optimum can rest, as several smooth inequalities.

If g rises with `max(a, b)`, then `g <= 0` holds just when it holds with a and with b in that place.
A box that slides along a wall rests on such a kink, `|sin(angle)|`, where Newton's method stalls.
Kinks that bend the other way, like an obstacle's corner, hold no optimum and stay.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import casadi as ca

from svddp.model.expressions.tape import Node, Tape

# A 1-norm doubles the pieces with each entry, so a row that would have more than this stays whole.
MOST_PIECES = 16
_KINKS = frozenset({ca.OP_FABS, ca.OP_FMAX, ca.OP_FMIN})
_RISING = frozenset(
    {ca.OP_ADD, ca.OP_FMAX, ca.OP_FMIN, ca.OP_TWICE, ca.OP_EXP, ca.OP_TANH, ca.OP_ATAN}
)
# How a result moves as one of its parts rises.
_UP, _DOWN, _EITHER = 1, -1, 0

# What takes the place of each node of a kink, on one of its two sides.
_Side = dict[int, int]


def smooth_pieces(residuals: Sequence[ca.SX], z: ca.SX, parameters: ca.SX) -> list[list[ca.SX]]:
    """For each residual of the variables `z`, those whose largest it is. Most have only itself."""
    tape = Tape.record([z, parameters], [ca.densify(ca.vertcat(ca.SX(0, 1), *residuals))])
    if not any(node.op in _KINKS for node in tape.nodes):
        return [[residual] for residual in residuals]
    pieces = [_pieces(tape, root) for root in tape.outputs[0]]
    expressions = tape.replay([z, parameters])
    return [
        [expressions[piece] for piece in own] if len(own) > 1 else [residual]
        for residual, own in zip(residuals, pieces, strict=True)
    ]


def _pieces(tape: Tape, root: int) -> list[int]:
    pending, smooth = [root], []
    while pending:
        piece = pending.pop(0)
        sides = _first_kink(tape, piece)
        pending += [_replaced(tape, piece, side) for side in sides]
        smooth += [] if sides else [piece]
        if len(smooth) + len(pending) > MOST_PIECES:
            return [root]
    return smooth


def _first_kink(tape: Tape, root: int) -> list[_Side]:
    """The two sides of the outermost kink that can be split, or none."""
    order = tape.needed([root])
    trends, varying = _trends(tape, order), _varying(tape, order)
    for position in reversed(order):
        op, operands, _ = tape.nodes[position]
        # A hinge such as `max(a, 0)` would leave a piece that is flat, and no guide when violated.
        if op not in _KINKS or not varying.issuperset(operands):
            continue
        if trends[position] != (_DOWN if op == ca.OP_FMIN else _UP):
            continue
        if op != ca.OP_FABS:
            return [{position: operand} for operand in operands]
        return _both_signs(tape, position, [p for p in order if trends[p] == _UP])
    return []


def _both_signs(tape: Tape, position: int, rising: list[int]) -> list[_Side]:
    """`|a|` and `|-a|` are one kink."""

    def inside(absolute: int) -> int:
        operand = tape.nodes[absolute].operands[0]
        return tape.nodes[operand].operands[0] if tape.nodes[operand].op == ca.OP_NEG else operand

    value = inside(position)
    same = [p for p in rising if tape.nodes[p].op == ca.OP_FABS and inside(p) == value]
    return [dict.fromkeys(same, value), dict.fromkeys(same, tape.add(ca.OP_NEG, (value,)))]


def _varying(tape: Tape, order: list[int]) -> set[int]:
    """The nodes that depend on the variables."""
    varying: set[int] = set()
    for position in order:
        op, operands, payload = tape.nodes[position]
        if (op == ca.OP_INPUT and payload[0] == 0) or varying.intersection(operands):
            varying.add(position)
    return varying


def _trends(tape: Tape, order: list[int]) -> dict[int, int]:
    """How the last node of `order` moves as each of the others rises."""
    by_use: dict[int, set[int]] = defaultdict(set, {order[-1]: {_UP}})
    trends = {}
    for position in reversed(order):
        trends[position] = by_use[position].pop() if len(by_use[position]) == 1 else _EITHER
        node = tape.nodes[position]
        for operand, slope in zip(node.operands, _slopes(tape, node), strict=False):
            by_use[operand].add(trends[position] * slope)
    return trends


def _slopes(tape: Tape, node: Node) -> Iterator[int]:
    """How a node moves as each of its operands rises."""

    def sign(position: int) -> int:
        op, _, value = tape.nodes[position]
        return _EITHER if op != ca.OP_CONST else _UP if value > 0 else _DOWN

    if node.op in _RISING:
        yield from (_UP, _UP)
    elif node.op == ca.OP_NEG:
        yield _DOWN
    elif node.op == ca.OP_IF_ELSE_ZERO:
        yield from (_EITHER, _UP)
    elif node.op == ca.OP_SUB:
        yield from (_UP, _DOWN)
    elif node.op == ca.OP_MUL:
        yield from map(sign, reversed(node.operands))
    elif node.op == ca.OP_DIV:
        yield from (sign(node.operands[1]), _EITHER)
    else:
        yield from (_EITHER, _EITHER)


def _replaced(tape: Tape, root: int, side: _Side) -> int:
    """The root with the nodes of `side` exchanged."""
    new = dict(side)
    for position in tape.needed([root]):
        op, operands, payload = tape.nodes[position]
        if position not in new and any(operand in new for operand in operands):
            new[position] = tape.add(op, tuple(new.get(o, o) for o in operands), payload)
    return new[root]
