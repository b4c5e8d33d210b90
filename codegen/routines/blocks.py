"""Constraints of one form as one loop, so that code size does not grow with their count.

Row i of a block is `form(features(z), data_i)`. For keep-out spheres around a hand, the features
are the hand's position, computed once, and the data are each sphere's centre and radius.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca

from svddp.model.expressions.tape import COMMUTATIVE, Tape, apply
from svddp.model.relations import Row

# Fewer rows than this are cheaper written out.
_SMALLEST_LOOP = 4
_DATA = 0


@dataclass(frozen=True, eq=False)
class Block:
    """`count` instances in a loop, each giving the rows `form`, a function of `y` and `c`.

    `features` is `y` in the graph's symbols, and column i of `data` is `c` for instance i.
    """

    rows: tuple[Row, ...]
    y: ca.SX
    c: ca.SX
    form: ca.SX
    features: ca.SX
    data: ca.SX

    @property
    def width(self) -> int:
        return int(self.form.numel())

    @property
    def count(self) -> int:
        return len(self.rows) // self.width

    @property
    def equality(self) -> bool:
        return self.rows[0].equality

    @property
    def skips_start(self) -> bool:
        return self.rows[0].skips_start


def group(rows: Sequence[Row], residuals: ca.SX, z: ca.SX, parameters: ca.SX) -> list[Block]:
    """`rows` sorted into blocks. `residuals` are theirs, in the variables `z` and `parameters`."""
    if not rows:
        return []
    tape = Tape.record([z, parameters], [residuals])
    forms = _forms(tape)
    alike = defaultdict(list)
    for i, (row, root) in enumerate(zip(rows, tape.outputs[0], strict=True)):
        alike[row.equality, row.skips_start, forms[root]].append(i)

    blocks, loose = [], defaultdict(list)
    expressions: list[ca.SX] = []
    for (*kind, _), members in alike.items():
        if len(members) < _SMALLEST_LOOP:
            loose[tuple(kind)].extend(members)
            continue
        expressions = expressions or tape.replay([z, parameters])
        roots = tuple(tape.outputs[0][i] for i in members)
        blocks.append(_looped([rows[i] for i in members], roots, tape, forms, expressions))
    for members in map(sorted, loose.values()):
        blocks.append(_written_out([rows[i] for i in members], residuals[members], z))
    return blocks


def _forms(tape: Tape) -> list[int]:
    """A number for each node, equal where nodes differ only in constants and parameters."""
    forms: list[int] = []
    numbers: dict[tuple[object, ...], int] = {}
    for node in tape.nodes:
        operands = [forms[operand] for operand in node.operands]
        is_variable = node.op == ca.OP_INPUT and node.payload[0] == 0
        if not is_variable and all(form == _DATA for form in operands):
            forms.append(_DATA)
            continue
        if node.op in COMMUTATIVE:
            operands.sort()
        forms.append(numbers.setdefault((node.op, node.payload, *operands), len(numbers) + 1))
    return forms


def _looped(
    rows: list[Row], roots: tuple[int, ...], tape: Tape, forms: list[int], expressions: list[ca.SX]
) -> Block:
    """Walk all rows in step: what they share is a feature, and what differs is data."""

    def operands(nodes: tuple[int, ...]) -> list[tuple[int, ...]]:
        lists = [tape.nodes[node].operands for node in nodes]
        if tape.nodes[nodes[0]].op in COMMUTATIVE:
            lists = [tuple(sorted(pair, key=forms.__getitem__)) for pair in lists]
        return list(zip(*lists, strict=True))

    y, c, features, data = [], [], [], []
    built: dict[tuple[int, ...], ca.SX] = {}
    pending = [roots]
    while pending:
        nodes = pending.pop()
        if nodes in built:
            continue
        first, shared = nodes[0], len(set(nodes)) == 1
        if shared and tape.nodes[first].op == ca.OP_CONST:
            built[nodes] = expressions[first]
        elif forms[first] == _DATA:
            built[nodes] = ca.SX.sym("c")
            c.append(built[nodes])
            data.append(ca.horzcat(*[expressions[node] for node in nodes]))
        elif shared:
            built[nodes] = ca.SX.sym("y")
            y.append(built[nodes])
            features.append(expressions[first])
        elif missing := [o for o in operands(nodes) if o not in built]:
            pending += [nodes, *missing]
        else:
            built[nodes] = apply(tape.nodes[first], [built[o] for o in operands(nodes)])
    table = ca.vertcat(ca.SX(0, len(rows)), *data)
    return Block(
        rows=tuple(rows),
        y=_column(y),
        c=_column(c),
        form=built[roots],
        features=_column(features),
        data=table,
    )


def _written_out(rows: list[Row], form: ca.SX, z: ca.SX) -> Block:
    variables = {hash(entry) for entry in z.nonzeros()}
    used = ca.symvar(form)
    y = _column([symbol for symbol in used if hash(symbol) in variables])
    c = _column([symbol for symbol in used if hash(symbol) not in variables])
    return Block(rows=tuple(rows), y=y, c=c, form=form, features=y, data=c)


def _column(entries: list[ca.SX]) -> ca.SX:
    return ca.densify(ca.vertcat(ca.SX(0, 1), *entries))
