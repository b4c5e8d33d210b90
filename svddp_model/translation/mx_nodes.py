"""One MX operation, other than a call, applied to SX operands."""

from collections.abc import Sequence

import casadi as ca

from svddp.model.expressions import indexing, linear_algebra
from svddp.model.support.errors import ModelError
from svddp.model.translation import interpolation
from svddp.model.translation.serialised import Fields

_WRITES = frozenset({ca.OP_SETNONZEROS_PARAM, ca.OP_ADDNONZEROS_PARAM})
_REARRANGING = frozenset(
    {
        *(ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST, ca.OP_RESHAPE, ca.OP_TRANSPOSE, ca.OP_PROJECT),
        *(ca.OP_HORZCAT, ca.OP_VERTCAT, ca.OP_DIAGCAT, ca.OP_HORZREPMAT, ca.OP_SPARSITY_CAST),
        *(ca.OP_HORZSPLIT, ca.OP_VERTSPLIT, ca.OP_DIAGSPLIT, ca.OP_GETNONZEROS, ca.OP_SETNONZEROS),
    }
)

# What CasADi cannot expand, or expands badly.
OWN_OPERATIONS = _WRITES | {
    *(ca.OP_SOLVE, ca.OP_INVERSE, ca.OP_DETERMINANT, ca.OP_BSPLINE, ca.OP_LOGSUMEXP),
    *(ca.OP_GETNONZEROS_PARAM, ca.OP_LOW, ca.OP_FIND, ca.OP_DUMP, ca.OP_CONVEXIFY),
}


def evaluate(node: ca.MX, operands: Sequence[ca.SX]) -> list[ca.SX]:
    """The results of `node`, given operands with the sparsity of its own."""
    op = node.op()
    if op == ca.OP_CONST:
        return [ca.SX(node.to_DM())]
    if node.is_unary() and operands[0].is_dense():
        return [ca.SX.unary(op, operands[0])]
    if node.is_binary() and all(operand.is_dense() for operand in operands):
        return [ca.SX.binary(op, *operands)]
    # CasADi's triangular solves need no pivoting, and some imply a unit diagonal.
    if op not in OWN_OPERATIONS or (op == ca.OP_SOLVE and "Linsol" not in node.class_name()):
        return _isolated(node).expand().call(list(operands))
    return [_evaluate_own(node, operands)]


def operations(node: ca.MX) -> int:
    """About how many scalar operations `evaluate` makes."""
    op = node.op()
    if op in _REARRANGING:
        return 0
    operands = [node.dep(i).sparsity() for i in range(node.n_dep())]
    if op == ca.OP_MTIMES:
        _, left, right = operands
        return 2 * left.nnz() * right.nnz() // max(right.size1(), 1)
    if op == ca.OP_EINSTEIN:
        return 2 * node.info()["n_iter"]
    if op == ca.OP_SOLVE:
        return linear_algebra.solve_operations(operands[1], operands[0].size2())
    if op in (ca.OP_INVERSE, ca.OP_DETERMINANT):
        return linear_algebra.solve_operations(operands[0], node.size2())
    if op == ca.OP_ADDNONZEROS:
        return operands[1].nnz()
    if op == ca.OP_BSPLINE:
        return interpolation.operations(operands[0].numel(), node.numel(), operands[1:])
    if op in _WRITES:
        return 5 * operands[0].nnz() * operands[1].nnz()
    if op in (ca.OP_GETNONZEROS_PARAM, ca.OP_LOW):
        return node.nnz() * (50 if node.dep(0).is_constant() else 3 * operands[0].nnz())
    return max([node.nnz()] + [operand.nnz() for operand in operands])


def _isolated(node: ca.MX) -> ca.Function:
    """`node` alone, as a function of its operands."""
    symbols = [ca.MX.sym("operand", node.dep(i).sparsity()) for i in range(node.n_dep())]
    return ca.Function("node", symbols, node.eval_mx(symbols))


def _evaluate_own(node: ca.MX, operands: Sequence[ca.SX]) -> ca.SX:
    op = node.op()
    first = operands[0]
    if op == ca.OP_SOLVE:
        return linear_algebra.solve(operands[1].T if node.info()["tr"] else operands[1], first)
    if op == ca.OP_INVERSE:
        return linear_algebra.inverse(first)
    if op == ca.OP_DETERMINANT:
        return linear_algebra.determinant(first)
    if op == ca.OP_BSPLINE:
        return interpolation.bspline(_isolated(node), operands)
    if op == ca.OP_LOGSUMEXP:
        return _log_sum_exp(first)
    if op == ca.OP_DUMP:
        return first
    if op == ca.OP_FIND:
        return _first_nonzero(first)
    if op == ca.OP_CONVEXIFY:
        raise ModelError("CasADi's convexify cannot be translated: pass the matrix as it is")
    return ca.SX(node.sparsity(), ca.densify(_indexed(node, operands)))


def _log_sum_exp(values: ca.SX) -> ca.SX:
    # A whole shift prevents overflow as well as the maximum does, and has no derivative.
    shift = ca.floor(ca.mmax(values))
    return shift + ca.log(ca.sum1(ca.exp(ca.vec(ca.densify(values)) - shift)))


def _first_nonzero(column: ca.SX) -> ca.SX:
    """Its index, or the column's length if there is none."""
    found = ca.SX(column.size1())
    for row, entry in reversed(list(zip(column.row(), column.nonzeros(), strict=True))):
        found = ca.if_else(entry, row, found)
    return found


def _indexed(node: ca.MX, operands: Sequence[ca.SX]) -> ca.SX:
    """The nonzeros of a node that finds, reads or writes at symbolic indices."""
    op, first = node.op(), operands[0]
    if op == ca.OP_LOW:
        grid = indexing.as_entries(first)
        return ca.vertcat(*(indexing.interval(grid, point) for point in operands[1].nonzeros()))
    if op == ca.OP_GETNONZEROS_PARAM:
        return indexing.gather(indexing.as_entries(first), _positions(node, operands[1:]))
    target = indexing.nonzeros(first)
    values = indexing.nonzeros(operands[1])
    positions = _positions(node, operands[2:])
    return indexing.scatter(target, positions, values, add=op == ca.OP_ADDNONZEROS_PARAM)


def _positions(node: ca.MX, indices: Sequence[ca.SX]) -> list[ca.SX]:
    """The nonzeros that a parametric index picks: each outer offset plus each inner one."""
    parts = [[indexing.truncate(entry) for entry in index.nonzeros()] for index in indices]
    if "Slice" in node.class_name():
        fields = Fields(_isolated(node))
        fixed = range(*(fields.integer(f"Slice::{end}") for end in ("start", "stop", "step")))
        parts.insert(0 if "SliceParam" in node.class_name() else 1, list(fixed))
    if len(parts) == 1:
        return parts[0]
    return [outer + inner for outer in parts[1] for inner in parts[0]]
