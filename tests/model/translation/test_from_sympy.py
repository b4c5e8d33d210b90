import math
import random

import casadi as ca
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from sympy.physics import mechanics

from svddp.model.support.errors import ModelError
from svddp.model.translation.from_sympy import sympy_to_sx

x, y = sp.symbols("x y")
a, b = sp.symbols("a b", real=True)
i, j = sp.symbols("i j", integer=True)


def evaluate(expression, point, order=0):
    """The translated expression, or its gradient or Hessian, at `point`: a dict by leaf."""
    leaves = ca.SX.sym("leaves", len(point))
    value = sympy_to_sx(expression, dict(zip(point, leaves.nonzeros(), strict=True)))
    for _ in range(order):
        value = ca.jacobian(value, leaves)
    return ca.Function("f", [leaves], [value])(list(point.values())).full()


def expected(expression, point):
    return np.array(sp.Matrix([expression]).subs(point).doit().evalf(30), dtype=float)


def assert_derivatives_agree(expression, point):
    reference = sp.Matrix([expression])
    for order in range(3):
        actual = evaluate(expression, point, order).ravel()
        assert_allclose(actual, expected(reference, point).ravel(), rtol=1e-10, atol=1e-12)
        if order < 2:
            reference = reference.vec().jacobian(list(point))


SMOOTH = (
    "sin cos tan cot sec csc sinc asin acos atan acot sinh cosh tanh coth sech csch asinh atanh "
    "acsch exp erf erfc erfinv Abs"
)


@pytest.mark.parametrize("name", SMOOTH.split())
def test_functions_of_small_arguments(name):
    for value in (0.6, -0.1):
        assert_derivatives_agree(getattr(sp, name)(a), {a: value})


@pytest.mark.parametrize(
    "expression",
    [
        *(f(a) for f in (sp.asec, sp.acsc, sp.acoth, sp.acosh, sp.log, sp.sqrt, sp.cbrt)),
        *(sp.asec(b), sp.acoth(b), sp.asech(1 / a), sp.atan2(b, -a), sp.erf2(a, b)),
        *(sp.log(a, 3), a**b, b**3, b**-3, b**101, b**2.0, 2**b, a / b / 3, 1 / sp.sqrt(a)),
    ],
    ids=str,
)
def test_functions_of_large_arguments(expression):
    assert_derivatives_agree(expression, {a: 1.7, b: -1.2})


@pytest.mark.parametrize(
    "expression",
    [
        *(f(a) for f in (sp.floor, sp.ceiling, sp.frac, sp.sign, sp.Heaviside, sp.acot, sp.sinc)),
        *(sp.Heaviside(a, 0), sp.Heaviside(a, 1), sp.Mod(a, b), sp.Mod(a, -b)),
        *(sp.Max(a, b, 0), sp.Min(a, b, 1), sp.KroneckerDelta(a, b), sp.UnevaluatedExpr(a) * b),
        sp.Piecewise((1, sp.Xor(a > 0, b > 0, a > 2)), (2, (a < 0) & (b > 0)), (3, True)),
        sp.Piecewise((1, sp.ITE(a > 0, b > 4, a <= -1)), (2, sp.Ne(a, 0) | (b >= 4)), (3, True)),
        sp.Piecewise((a, ~((a > 0) & sp.Eq(b, 3)))),
        sp.Sum(a**i * j, (j, 0, i), (i, 1, 3)) + sp.Sum(a * i, (i, 4, 1)),
        sp.Product(a + i, (i, 1, 3)) + sp.Product(a + i, (i, 9, 6)),
    ],
    ids=str,
)
def test_values_at_and_between_jumps(expression):
    for value in (-5, -0.5, 0, 2.25, 3):
        point = {a: sp.nsimplify(value), b: 3}
        assert_allclose(evaluate(expression, {a: value, b: 3}), expected(expression, point), 1e-14)


def test_constants_are_exact():
    constants = [sp.Rational(1, 3), sp.pi, sp.E, sp.Float(1e-20), -sp.oo, sp.sqrt(2), 0.1, 10**30]
    values = [1 / 3, math.pi, math.e, 1e-20, -math.inf, math.sqrt(2), 0.1, 1e30]
    assert evaluate(constants, {x: 0}).ravel().tolist() == values


def test_erfcinv_inverts_erfc():
    assert math.erfc(evaluate(sp.erfcinv(x), {x: 0.4}).item()) == pytest.approx(0.4, rel=1e-14)


def test_sinc_is_smooth_at_zero():
    assert_allclose([evaluate(sp.sinc(x), {x: 0}, k).item() for k in range(3)], [1, 0, -1 / 3])


@pytest.mark.parametrize(
    "build",
    [
        lambda v: sp.Abs(v),
        lambda v: v * sp.Abs(v),
        lambda v: sp.Abs(v**2 - 1) + sp.sign(2 * v) * v**2,
        lambda v: sp.re(v) ** 2 + sp.im(v) + sp.conjugate(v) ** 3,
        lambda v: sp.Max(v, 0) ** 3 + sp.Heaviside(v) * v,
    ],
)
def test_symbols_count_as_real_in_sympys_derivatives(build):
    for order in (1, 2):
        for value in (-0.7, 1.3):
            reference = expected(build(a).diff(a, order), {a: value})
            assert_allclose(evaluate(build(x).diff(x, order), {x: value}), reference, atol=1e-13)


def test_unevaluated_derivatives():
    q, t = mechanics.dynamicsymbols("q"), mechanics.dynamicsymbols._t
    assert evaluate(sp.Abs(x).diff(x), {x: 0}) == 0
    assert evaluate((x * sp.floor(2 * x)).diff(x), {x: 1.3}) == 2
    assert evaluate(sp.Abs(q).diff(t), {q: -2, q.diff(t): 3}) == -3
    assert evaluate(sp.Derivative(q**2, t, 2), {q: 2, q.diff(t): 3, q.diff(t, 2): 5}) == 38
    assert evaluate(sp.Subs(sp.Derivative(y**3 * x, y), y, 2 * x), {x: 2}) == 96


def test_a_coordinate_and_its_rate_are_independent():
    q, rate = mechanics.dynamicsymbols("q"), mechanics.dynamicsymbols("q", 1)
    assert evaluate(q * rate**2, {q: 2, rate: 3}, 1).tolist() == [[9, 12]]


def test_containers_keep_their_shape():
    rows = [[x, 0], [0, 0], [2, y]]
    for container in (sp.Matrix(rows), sp.ImmutableSparseMatrix(rows), sp.Array(rows), rows):
        assert evaluate(container, {x: 5, y: 7}).tolist() == [[5, 0], [0, 0], [2, 7]]
    assert sympy_to_sx(sp.Array([1, 2]), {}).shape == (2, 1)
    assert sympy_to_sx(sp.zeros(0, 3), {}).shape == (0, 3)


def test_matrix_expressions():
    m = sp.MatrixSymbol("m", 2, 2)
    numbers = sp.ImmutableMatrix([[0, 2], [3, 1]])
    point = {m[r, c]: float(numbers[r, c]) for r in range(2) for c in range(2)}
    for expression in (
        m.I * m.T + 2 * m**3 + m**-2 + sp.Identity(2),
        sp.HadamardProduct(m, m.T) * sp.Trace(m) * sp.Determinant(m),
        m[:, 1:] * (m.I)[0, 1],
    ):
        reference = np.array(expression.subs(m, numbers).doit().as_explicit(), dtype=float)
        assert_allclose(evaluate(expression, point), reference, atol=1e-13)


def test_relations_keep_their_sides():
    symbols = {x: ca.SX.sym("x"), y: ca.SX.sym("y")}
    relation = sympy_to_sx(x >= y, symbols)
    assert (relation.op(), str(relation.dep(0)), str(relation.dep(1))) == (ca.OP_LE, "y", "x")
    equal = sympy_to_sx(sp.Eq(sp.Matrix([x, y]), sp.Matrix([1, 2])), symbols)
    assert [entry.op() for entry in equal.nonzeros()] == [ca.OP_EQ] * 2


def test_names_are_never_code():
    symbols = [sp.Symbol("lambda"), sp.Symbol("x'\"\n"), sp.Dummy("x"), sp.Dummy("x")]
    assert evaluate(symbols, dict(zip(symbols, range(4), strict=True))).T.tolist() == [[0, 1, 2, 3]]


def test_deep_shared_expressions():
    expression, value = x, 0.3
    for _ in range(2000):
        parts = sp.sin(expression, evaluate=False), sp.cos(expression, evaluate=False)
        expression, value = sp.Add(*parts, evaluate=False), math.sin(value) + math.cos(value)
    assert evaluate(expression, {x: 0.3}) == pytest.approx(value)


def test_a_pendulum_by_kanes_method():
    from sympy.physics.mechanics.models import n_link_pendulum_on_cart

    kane = n_link_pendulum_on_cart(3)
    matrix = kane.mass_matrix.row_join(kane.forcing)
    leaves = mechanics.find_dynamicsymbols(matrix) | matrix.free_symbols
    rng = random.Random(0)
    point = {leaf: rng.uniform(0.5, 1.5) for leaf in sorted(leaves, key=str)}
    assert_allclose(evaluate(matrix, point), np.array(matrix.xreplace(point), dtype=float), 1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_random_trees(seed):
    rng = random.Random(seed)
    rules = [
        lambda u, v: u + sp.sin(v),
        lambda u, v: u * v,
        lambda u, v: u / (2 + v**2),
        lambda u, v: sp.sqrt(1 + u**2) - sp.tanh(v),
        lambda u, v: sp.Piecewise((u, a > b), (v**3, True)),
    ]

    def tree(depth):
        if depth == 0:
            return rng.choice([a, b, a - sp.Rational(2, 7)])
        return rng.choice(rules)(tree(depth - 1), tree(depth - 1))

    assert_derivatives_agree(tree(2), {a: rng.uniform(-1, 1), b: rng.uniform(-1, 1)})


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        (x + y, "'y' is not declared.*state, control or parameter"),
        (sp.Symbol("x", positive=True), "other assumptions"),
        (mechanics.dynamicsymbols("q", 1), r"Derivative\(q\(t\), t\)' is not declared"),
        (sp.Function("drag")(x), "drag is an undefined function"),
        (x + sp.I, "'I' is a complex number"),
        (x * sp.asin(2), r"asin\(2\)' is a complex number"),
        (sp.besselj(0, x), "besselj"),
        (sp.Sum(x**i, (i, 0, sp.oo)), "numeric limits"),
        (sp.Array([[[x]]]), "two axes"),
        ([[x], [x, x]], "differ in length"),
        ("x + 1", "of type str"),
    ],
)
def test_refusals(expression, message):
    with pytest.raises(ModelError, match=message):
        sympy_to_sx(expression, {x: ca.SX.sym("x")})
