import casadi as ca
import jax
import numpy as np
import pytest
import sympy as sp
from examples import run_in_c
from sympy.physics.mechanics import dynamicsymbols

from svddp.codegen import to_jax
from svddp.codegen.routines import routine
from svddp.model import ModelError
from svddp.model.translation.from_mx import expand

pytestmark = pytest.mark.usefixtures("x64")
x, v = ca.SX.sym("x"), ca.SX.sym("v", 2)
s = sp.Symbol("s")


def test_sparse_constant_and_empty_outputs_keep_every_entry_in_place():
    jacobian = ca.jacobian(ca.vertcat(v[0] * v[1], 7, v[1] ** 2), v)
    outputs = [jacobian, ca.SX([[1, 2], [3, 4]]), ca.SX(0, 1), v.T, ca.SX(1, 1), v]
    found = to_jax(ca.Function("f", [v], outputs))([2, 3])
    assert found[0].tolist() == [[3, 2], [0, 0], [0, 6]]
    assert found[1].tolist() == [[1, 2], [3, 4]]
    assert [array.shape for array in found[2:]] == [(0,), (1, 2), (), (2,)]


def test_a_diagonal_output_takes_work_in_proportion_to_its_entries():
    z = ca.SX.sym("z", 200)
    f = to_jax([z], [ca.diag(2 * z)])
    np.testing.assert_array_equal(f(np.arange(200)), np.diag(2 * np.arange(200)))
    assert str(jax.make_jaxpr(f)(np.ones(200))).count("\n") < 10 * 200


def test_matrix_and_sparse_inputs():
    dense, lower = ca.SX.sym("a", 2, 3), ca.SX.sym("b", ca.Sparsity.lower(2))
    a, b = np.arange(6.0).reshape(2, 3), np.array([[1.0, 0], [2, 3]])
    np.testing.assert_allclose(to_jax([dense, lower], lower @ dense)(a, b), b @ a)


def test_a_wrong_shape_names_the_input_and_both_shapes():
    f = to_jax(ca.Function("f", [x], [x**2], ["height"], ["y"]))
    with pytest.raises(ModelError, match=r"'height' has shape \(\), but .* shape \(5,\)"):
        f(np.ones(5))
    with pytest.raises(ModelError, match=r"takes 1 arguments \(height\)"):
        f(1, 2)


@pytest.mark.parametrize(
    "f",
    [
        lambda: to_jax([x], [ca.if_else(x > 0, ca.sqrt(x), 0)]),
        lambda: to_jax([s], [sp.Piecewise((sp.sqrt(s), s > 0), (0, True))]),
    ],
)
def test_a_branch_not_taken_spoils_no_derivative(f):
    f = f()
    assert [g(-1.0) for g in (f, jax.grad(f), jax.hessian(f))] == [0, 0, 0]
    assert jax.grad(f)(4.0) == 0.25


def test_a_squared_norm_is_smooth_at_zero():
    f = to_jax([v], [ca.norm_2(v) ** 2])
    assert jax.grad(f)(np.zeros(2)).tolist() == [0, 0]
    assert jax.hessian(f)(np.zeros(2)).tolist() == [[2, 0], [0, 2]]


def test_each_modulo_keeps_its_own_sign():
    assert to_jax([x], [ca.fmod(x, 3), ca.remainder(x, 3)])(-5) == (-2, 1)
    assert to_jax([s], [sp.Mod(s, 3)])(-5) == 1


def test_kinks_have_derivatives_almost_everywhere():
    kinks = sp.Matrix([sp.Max(s, 0), sp.Min(s, 0), sp.Heaviside(s), sp.sign(s), s * sp.Abs(s)])
    assert jax.jacrev(to_jax([s], [kinks]))(-2.0).tolist() == [0, 1, 0, 0, 4]


def test_powers_and_constants_as_sympy_has_them():
    f = to_jax([s], [(-s) ** sp.Rational(1, 2), sp.pi * s**3, s**-2])
    assert [float(value) for value in f(-4)] == [2, -64 * np.pi, 1 / 16]


def test_names_never_become_code():
    names = ["x0", "lambda", "x_{1}", "θ", "jnp", "a'\"b", "c\nraise SystemExit", "v3"]
    for symbols in [sp.Symbol(n) for n in names], [ca.SX.sym(n) for n in names]:
        total = sum(10**i * symbol for i, symbol in enumerate(symbols))
        assert to_jax(symbols, total)(*range(1, 9)) == 87654321


def test_a_coordinate_and_its_rate_are_independent():
    q = dynamicsymbols("q")
    assert jax.grad(to_jax([q, q.diff()], q**2 * q.diff()), (0, 1))(2.0, 5.0) == (20, 4)


def test_mx_with_solve_map_and_tables_on_both_back_ends():
    z = ca.MX.sym("z", 2)
    grid = [np.linspace(-2, 2, 7), [-2, -1, 0.5, 1, 2]]
    data = np.random.default_rng(0).normal(size=35)
    matrix = ca.blockcat([[2, z[0]], [z[1], 3]])
    result = ca.vertcat(
        ca.solve(matrix, z),
        ca.inv(matrix)[0, 1],
        ca.Function("inner", [x], [ca.sin(x)]).map(2)(z.T).T,
        *[ca.interpolant(kind, kind, grid, data)(z) for kind in ("linear", "bspline")],
    )
    function = ca.Function("f", [z], [result, ca.jacobian(result, z)])
    point = np.array([0.3, -0.8])
    value, jacobian = (matrix.full() for matrix in function(point))
    f = to_jax(ca.Function("f", [z], [result]))
    np.testing.assert_allclose(f(point), value.ravel(), rtol=1e-10)
    np.testing.assert_allclose(jax.jit(jax.jacrev(f))(point), jacobian, rtol=1e-10, atol=1e-13)
    np.testing.assert_allclose(run_in_c(v, expand(function)(v)[0], [point]), value.T, rtol=1e-10)


def test_float32_stays_float32():
    assert to_jax([x], [x / 3])(np.float32(1)).dtype == np.float32
    with jax.enable_x64(False):
        assert to_jax([x], [x / 3])(1).dtype == np.float32


def test_an_undeclared_symbol_and_a_huge_graph_are_refused(monkeypatch):
    with pytest.raises(ModelError, match="'x' was never declared"):
        to_jax([v], [x * v])
    monkeypatch.setattr(routine, "MAX_OPERATIONS", 10)
    with pytest.raises(ModelError, match="past the limit of 10"):
        to_jax([x], [sum(ca.sin(i * x) for i in range(9))])
