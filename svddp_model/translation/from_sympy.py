"""SymPy expressions as CasADi SX. Every symbol counts as real."""

import functools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import casadi as ca
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement

from svddp.model.expressions.linear_algebra import inverse
from svddp.model.support.aliases import (
    Expression,
    SymPyExpression,
)
from svddp.model.support.errors import ModelError
from svddp.model.translation.sympy_functions import FUNCTIONS, fold, identity

MAX_TERMS = 100_000

# A part of an expression: one of SymPy's objects, a list of parts, or a number.
_Node: TypeAlias = SymPyExpression
# The expressions that a node is made from, and how to combine their translations.
_Recipe = tuple[Sequence[_Node], Callable[..., ca.SX]]


def sympy_to_sx(expression: Expression, symbols: Mapping[sp.Expr, ca.SX]) -> ca.SX:
    """A SymPy scalar, matrix, array, relation or list of these, in terms of the SX in `symbols`.

    The keys of `symbols` are scalars, all independent: `q(t)` and `q(t).diff(t)` are two of them.
    """

    def declared(leaf: sp.Expr) -> ca.SX:
        if leaf in symbols:
            return ca.SX(symbols[leaf])
        message = f"{_show(leaf)} is not declared: declare it with state, control or parameter"
        if isinstance(leaf, AppliedUndef):
            message += f", or, if {leaf.func} is an undefined function, substitute its formula"
        elif any(str(symbol) == str(leaf) for symbol in symbols):
            message += " (a declared symbol has the same name, but other assumptions)"
        raise ModelError(message)

    return _Converter(declared).convert(expression)


class _Converter:
    """One translation, in which `resolve` gives the value of each leaf."""

    def __init__(self, resolve: Callable[[sp.Expr], ca.SX]) -> None:
        self._resolve = resolve
        # By identity, as SymPy's equality recurses. Holding the node stops its id being reused.
        self._done: dict[int, tuple[_Node, ca.SX]] = {}

    def convert(self, root: _Node) -> ca.SX:
        pending: list[tuple[_Node, _Recipe | None]] = [(root, None)]
        while pending:
            node, recipe = pending.pop()
            if id(node) in self._done:
                continue
            if recipe is None:
                recipe = self._recipe(node)
                pending.append((node, recipe))
                pending.extend((part, None) for part in recipe[0])
                continue
            parts, combine = recipe
            value = combine(*(self._done[id(part)][1] for part in parts))
            if isinstance(node, sp.Pow | sp.Function) and _is_complex_number(node, value):
                raise _complex_error(node)
            self._done[id(node)] = (node, value)
        return self._done[id(root)][1]

    def _recipe(self, node: _Node) -> _Recipe:
        if isinstance(node, sp.MatrixBase | sp.NDimArray | sp.Tuple | list | tuple):
            return _container(node)
        if not isinstance(node, sp.Basic):
            return [_as_sympy(node)], identity
        if _is_leaf(node):
            return [], lambda: self._resolve(node)
        if isinstance(node, sp.MatrixExpr):
            return _matrix_expression(node)
        if node.is_Atom:
            return [], lambda: ca.SX(_number(node))
        if type(node) in FUNCTIONS:
            return node.args, FUNCTIONS[type(node)]
        if isinstance(node, sp.Mul):
            return _product(node)
        if isinstance(node, sp.Piecewise):
            return [part for piece in node.args for part in piece.args], _piecewise
        if isinstance(node, sp.Sum | sp.Product):
            return _series(node)
        if isinstance(node, MatrixElement) and node.i.is_Integer and node.j.is_Integer:
            return [node.parent], lambda matrix: matrix[int(node.i), int(node.j)]
        if isinstance(node, sp.Derivative):
            return [], lambda: self._derivative(node)
        if isinstance(node, sp.Subs):
            return node.point, lambda *point: self._substitute(node, point)
        raise _unsupported(node)

    def _substitute(self, node: sp.Subs, point: Sequence[ca.SX]) -> ca.SX:
        bound = dict(zip(node.variables, point, strict=True))
        inner = _Converter(lambda leaf: bound[leaf] if leaf in bound else self._resolve(leaf))
        return inner.convert(node.expr)

    def _derivative(self, node: sp.Derivative) -> ca.SX:
        """A derivative that SymPy left unevaluated, by the chain rule over its leaves."""
        if not all(count.is_Integer for _, count in node.variable_count):
            raise _unsupported(node)
        *earlier, variable = node.variables
        fresh: dict[sp.Expr, ca.SX] = {}
        inner = _Converter(lambda leaf: fresh.setdefault(leaf, ca.SX.sym("leaf")))
        value = inner.convert(sp.Derivative(node.expr, *earlier) if earlier else node.expr)
        if not fresh:
            return ca.SX.zeros(value.shape)
        leaves = ca.vertcat(*fresh.values())
        rates = self.convert([leaf.diff(variable) for leaf in fresh])
        slope = ca.reshape(ca.densify(ca.jacobian(value, leaves)), -1, len(fresh))
        slope = ca.substitute(slope, leaves, self.convert(list(fresh)))
        return ca.reshape(slope @ rates, value.shape)


def _is_leaf(node: sp.Basic) -> bool:
    if isinstance(node, MatrixElement):
        return isinstance(node.parent, sp.MatrixSymbol)
    if isinstance(node, sp.Derivative):
        return isinstance(node.expr, AppliedUndef) and set(node.variables) <= set(node.expr.args)
    return isinstance(node, sp.Symbol | AppliedUndef | sp.Indexed)


def _as_sympy(value: _Node) -> sp.Basic:
    # Text is never parsed: SymPy would evaluate it as Python.
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, bool):
        return sp.true if value else sp.false
    try:
        return sp.sympify(value, strict=True)
    except sp.SympifyError:
        raise ModelError(
            f"{_show(value)}, of type {type(value).__name__}, is not a SymPy scalar or matrix"
        ) from None


def _number(atom: sp.Basic) -> float:
    if atom is sp.true or atom is sp.false:
        return float(bool(atom))
    if atom is sp.I or atom is sp.zoo:
        raise _complex_error(atom)
    if atom.is_Rational and abs(atom) < 2**1023:
        return atom.p / atom.q
    if isinstance(atom, sp.Number | sp.NumberSymbol):
        return float(atom.evalf(40))
    raise _unsupported(atom)


def _container(node: _Node) -> _Recipe:
    if isinstance(node, sp.MatrixBase):
        rows, columns = node.shape
        return node.flat(), lambda *entries: ca.reshape(_stack(*entries), columns, rows).T
    if isinstance(node, sp.NDimArray):
        if node.rank() > 2:
            raise ModelError(f"an array of shape {node.shape} has over two axes: reshape it")
        return [node.tolist() if node.rank() else node[()]], identity
    if node and all(isinstance(row, list | tuple | sp.Tuple) for row in node):
        return list(node), lambda *rows: _stack(*(row.T for row in rows))
    return list(node), _stack


def _stack(*parts: ca.SX) -> ca.SX:
    widths = {part.size2() for part in parts}
    if len(widths) > 1:
        raise ModelError(f"the rows of a list differ in length: {sorted(widths)}")
    return ca.vertcat(*parts) if parts else ca.SX(0, 1)


def _matrix_expression(node: sp.MatrixExpr) -> _Recipe:
    if not all(sp.sympify(size).is_Integer for size in node.shape):
        raise ModelError(f"{_show(node)} has the symbolic shape {node.shape}: give it numbers")
    if isinstance(node, sp.MatAdd):
        return node.args, fold(operator.add)
    if isinstance(node, sp.MatMul):
        return node.args, fold(ca.mtimes)
    if isinstance(node, sp.HadamardProduct):
        return node.args, fold(operator.mul)
    if isinstance(node, sp.Transpose | sp.Adjoint):
        return node.args, ca.transpose
    if isinstance(node, sp.MatPow):
        if not node.exp.is_Integer:
            raise _unsupported(node)
        power = int(node.exp)
        return [node.base], lambda base: ca.mpower(inverse(base) if power < 0 else base, abs(power))
    return [node.as_explicit()], identity


def _product(node: sp.Mul) -> _Recipe:
    above = [factor for factor in node.args if not _is_reciprocal(factor)]
    below = [factor.base for factor in node.args if _is_reciprocal(factor)]
    # SymPy writes d|a| as (re(a) re(a)' + im(a) im(a)') sign(a) / a, which is 0/0 at the kink.
    kinks = [f.args[0] for f in above if isinstance(f, sp.sign) and f.args[0] in below]
    if kinks and not any(factor.is_Add and factor.has(sp.im) for factor in above):
        kinks = []

    def combine(*values: ca.SX) -> ca.SX:
        product = functools.reduce(operator.mul, values[: len(above)], ca.SX(1))
        for base, value in zip(below, values[len(above) :], strict=True):
            product = product / (value + (value == 0) if base in kinks else value)
        return product

    return above + below, combine


def _is_reciprocal(factor: sp.Expr) -> bool:
    return factor.is_Pow and factor.exp is sp.S.NegativeOne


def _series(node: sp.Sum | sp.Product) -> _Recipe:
    *inner, (index, first, last) = node.limits
    count = last - first + 1
    if not count.is_Integer or abs(count) > MAX_TERMS:
        raise ModelError(
            f"{_show(node)} needs numeric limits, with at most {MAX_TERMS} terms between them"
        )
    body = node.func(node.function, *inner) if inner else node.function
    # With reversed limits SymPy takes the inverse of the terms strictly between them.
    offsets = range(count) if count >= 0 else range(count, 0)
    terms = [body.subs(index, first + offset) for offset in offsets]
    if isinstance(node, sp.Sum):
        neutral = 0
        join = operator.add if count >= 0 else operator.sub
    else:
        neutral = 1
        join = operator.mul if count >= 0 else operator.truediv
    return terms, lambda *values: functools.reduce(join, values, ca.SX(neutral))


def _piecewise(*parts: ca.SX) -> ca.SX:
    result = ca.SX(math.nan)
    for value, condition in reversed(list(zip(parts[::2], parts[1::2], strict=True))):
        holds = functools.reduce(ca.logic_and, ca.densify(condition).nonzeros())
        result = ca.if_else(holds, value, result)
    return result


def _is_complex_number(node: sp.Expr, value: ca.SX) -> bool:
    is_nan = value.is_scalar() and value.is_constant() and math.isnan(float(value))
    return is_nan and node.is_number and node.is_extended_real is False


def _show(node: _Node) -> str:
    try:
        text = str(node)
    except RecursionError:
        text = f"{type(node).__name__}(...)"
    return repr(text if len(text) <= 80 else text[:77] + "...")


def _complex_error(node: sp.Basic) -> ModelError:
    return ModelError(f"{_show(node)} is a complex number: write the model in real numbers")


def _unsupported(node: sp.Basic) -> ModelError:
    return ModelError(
        f"SymPy's {type(node).__name__}, in {_show(node)}, cannot be translated: "
        "rewrite it with elementary functions and Piecewise"
    )
