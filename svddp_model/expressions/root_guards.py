"""Removing the infinite slope of a square root at zero from expressions that are smooth there."""

from collections.abc import Callable

import casadi as ca

from svddp.model.expressions.tape import Tape

ROOTS = frozenset({ca.OP_SQRT, ca.OP_HYPOT, ca.OP_FABS})
POWERS = frozenset({ca.OP_POW, ca.OP_CONSTPOW})

# How many roots are followed through one product, so that long products stay linear in cost.
_MAX_ROOTS = 4


def guard_roots(tape: Tape) -> None:
    """Point the outputs of `tape` at copies in which roots are squared away or flat at zero."""
    products = _Products(tape)
    _rewrite(tape, lambda copy, _: products(copy))
    _rewrite(tape, _Flattening(tape, products.damped_roots))


class _Products:
    """Finds a root that is twice a factor of one product, and puts its radicand there."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        self._one = tape.add(ca.OP_CONST, (), 1.0)
        # For a product, each root among its factors and the product of the others.
        self._cofactors: dict[int, dict[int, int]] = {}
        # For a node, the inputs that it depends on, one bit each.
        self._inputs: list[int] = []
        self._input_count = 0
        # Roots multiplied by a function of their own variables, as in the drag v * norm(v).
        self.damped_roots: set[int] = set()

    def __call__(self, position: int) -> int:
        add = self._tape.add
        op, operands, _ = self._tape.nodes[position]
        if op in ROOTS:
            self._cofactors[position] = {position: self._one}
            return position
        if not any(operand in self._cofactors for operand in operands):
            return position
        first, last = (self._cofactors.get(operands[k], {}) for k in (0, -1))
        found: dict[int, int] = {}
        if op in (ca.OP_MUL, ca.OP_SQ):
            for root in first:
                if root in last:
                    rest = self(add(ca.OP_MUL, (first[root], last[root])))
                    return self(add(ca.OP_MUL, (rest, self._radicand(root))))
            for cofactors, other in ((first, operands[-1]), (last, operands[0])):
                for root, cofactor in cofactors.items():
                    found[root] = add(ca.OP_MUL, (cofactor, other))
                    if self._depends_on(root) & self._depends_on(other):
                        self.damped_roots.add(root)
        elif op in (ca.OP_NEG, ca.OP_TWICE, ca.OP_DIV):
            found = {root: add(op, (rest, *operands[1:])) for root, rest in first.items()}
        elif op in POWERS and operands[0] in first:
            exponent = _constant(self._tape, operands[1])
            if exponent is not None and exponent > 1:
                half = add(ca.OP_CONST, (), exponent / 2)
                return add(ca.OP_POW, (self._radicand(operands[0]), half))
        if found:
            self._cofactors[position] = dict(list(found.items())[-_MAX_ROOTS:])
        return position

    def _radicand(self, root: int) -> int:
        op, operands, _ = self._tape.nodes[root]
        if op == ca.OP_SQRT:
            return operands[0]
        squares = tuple(self._tape.add(ca.OP_SQ, (operand,)) for operand in operands)
        return self._tape.add(ca.OP_ADD, squares) if op == ca.OP_HYPOT else squares[0]

    def _depends_on(self, position: int) -> int:
        for node in self._tape.nodes[len(self._inputs) : position + 1]:
            bits = 0
            if node.op == ca.OP_INPUT:
                bits = 1 << self._input_count
                self._input_count += 1
            for operand in node.operands:
                bits |= self._inputs[operand]
            self._inputs.append(bits)
        return self._inputs[position]


class _Flattening:
    """Makes a branch of the point where a root vanishes, if the right slope there is zero."""

    def __init__(self, tape: Tape, damped_roots: set[int]) -> None:
        self._tape = tape
        self._damped_roots = damped_roots
        self._sums_of_squares: set[int] = set()

    def __call__(self, position: int, original: int) -> int:
        tape = self._tape
        op, operands, _ = tape.nodes[position]
        if self._is_sum_of_squares(op, operands):
            self._sums_of_squares.add(position)
        if op == ca.OP_HYPOT and original in self._damped_roots:
            return tape.add(ca.OP_IF_ELSE_ZERO, (tape.add(ca.OP_OR, operands), position))
        if op != ca.OP_SQRT and op not in POWERS:
            return position
        base = tape.nodes[operands[0]]
        exponent = 0.5 if op == ca.OP_SQRT else _constant(tape, operands[1])
        if exponent is None or not 0 < exponent < 2 or exponent == 1:
            return position
        is_clipped = base.op == ca.OP_FMAX and 0 in (_constant(tape, o) for o in base.operands)
        is_smooth = exponent > 0.5 or original in self._damped_roots
        if is_clipped or (is_smooth and operands[0] in self._sums_of_squares):
            nonzero = tape.add(ca.OP_NE, (operands[0], tape.add(ca.OP_CONST, (), 0.0)))
            return tape.add(ca.OP_IF_ELSE_ZERO, (nonzero, position))
        return position

    def _is_sum_of_squares(self, op: int, operands: tuple[int, ...]) -> bool:
        known = [operand in self._sums_of_squares for operand in operands]
        if op == ca.OP_MUL:
            return operands[0] == operands[1] or any(known)
        if op in (ca.OP_ADD, ca.OP_TWICE):
            return all(known)
        return op == ca.OP_SQ or (op == ca.OP_DIV and known[0])


def _constant(tape: Tape, position: int) -> float | None:
    node = tape.nodes[position]
    return node.payload if node.op == ca.OP_CONST else None


def _rewrite(tape: Tape, rule: Callable[[int, int], int]) -> None:
    """Replace each node by `rule(its copy on the replaced operands, the node itself)`."""
    replaced: dict[int, int] = {}
    for position in tape.needed(position for output in tape.outputs for position in output):
        op, operands, payload = tape.nodes[position]
        copies = tuple(replaced[operand] for operand in operands)
        copy = position if copies == operands else tape.add(op, copies, payload)
        replaced[position] = rule(copy, position)
    tape.outputs = [[replaced[position] for position in output] for output in tape.outputs]
