"""Seeded random expressions, each built in CasADi and in SymPy, through both emitters."""

import casadi as ca
import jax
import numpy as np
import pytest
import sympy as sp
from examples import run_in_c, run_in_casadi

from svddp.codegen import convert, to_jax
from svddp.codegen.jax_target.jax_printer import jax_function
from svddp.codegen.routines.routine import Routine
from svddp.model.translation.from_sympy import sympy_to_sx

FORMS = [
    lambda m, a, b: a + b,
    lambda m, a, b: a - 2 * b,
    lambda m, a, b: a * b,
    lambda m, a, b: a / (2 + m.cos(b)),
    lambda m, a, b: m.sin(a) * b**2,
    lambda m, a, b: m.tanh(a) + m.exp(-(b**2)),
    lambda m, a, b: m.sqrt(1 + a**2) * m.atan(b),
    lambda m, a, b: m.log(2 + a**2) - b,
    lambda m, a, b: m.atan2(a, 3 + m.sin(b)),
    lambda m, a, b: (2 + m.sin(a)) ** m.cos(b),
    lambda m, a, b: (
        ca.if_else(a > 0.1, ca.sqrt(a), b)
        if m is ca
        else sp.Piecewise((sp.sqrt(a), a > 0.1), (b, True))
    ),
]


def tree(module, symbols, random, depth):
    if depth == 0:
        return symbols[random.integers(3)] + round(random.normal(), 2)
    form = FORMS[random.integers(len(FORMS))]
    return form(module, *(tree(module, symbols, random, depth - 1) for _ in range(2)))


def with_derivatives(value, z):
    hessian, gradient = ca.hessian(value, z)
    return ca.vertcat(value, gradient, ca.vec(hessian))


@pytest.mark.parametrize("seed", range(4))
def test_values_gradients_and_hessians_agree(seed, x64):
    z, symbols = ca.SX.sym("z", 3), sp.symbols("a b c", real=True)
    in_casadi = tree(ca, z.nonzeros(), np.random.default_rng(seed), 3)
    in_sympy = tree(sp, symbols, np.random.default_rng(seed), 3)
    points = np.random.default_rng(seed).normal(size=(9, 3))
    expected = run_in_casadi(z, with_derivatives(in_casadi, z), points)

    def check(found):
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-12)

    gradient = [in_sympy.diff(s) for s in symbols]
    entries = [in_sympy, *gradient, *(g.diff(s) for g in gradient for s in symbols)]
    by_sympy = sp.lambdify(symbols, entries, "math")
    check([by_sympy(*point) for point in points])

    converted = sympy_to_sx(in_sympy, dict(zip(symbols, z.nonzeros(), strict=True)))
    check(run_in_c(z, with_derivatives(converted, z), points))
    check(jax.vmap(to_jax([z], [with_derivatives(in_casadi, z)]))(points))
    for f in to_jax([z], [in_casadi]), to_jax([sp.Matrix(symbols)], [in_sympy]):
        parts = jax.jit(jax.vmap(lambda x, f=f: (f(x), jax.grad(f)(x), jax.hessian(f)(x))))(points)
        check(np.column_stack([np.reshape(part, (len(points), -1)) for part in parts]))


def test_a_large_graph_is_right_in_parts_in_c_and_as_a_loop_in_jax(x64, monkeypatch):
    monkeypatch.setattr(convert, "_LOOP_ABOVE", 100)
    z, random = ca.SX.sym("z", 3), np.random.default_rng(7)
    value = sum(tree(ca, z.nonzeros(), random, 4) for _ in range(20))
    outputs = ca.vertcat(value, ca.gradient(value, z))
    assert ca.n_nodes(outputs) > 3000
    points = random.normal(size=(6, 3))
    expected = run_in_casadi(z, with_derivatives(value, z), points)
    np.testing.assert_allclose(run_in_c(z, outputs, points), expected[:, :4], rtol=1e-10)

    f = to_jax([z], [value])
    nested = jax.vmap(jax.vmap(f))(points.reshape(2, 3, 3))
    np.testing.assert_allclose(nested.ravel(), expected[:, 0], rtol=1e-10)
    np.testing.assert_allclose(jax.vmap(jax.grad(f))(points), expected[:, 1:4], rtol=1e-10)
    np.testing.assert_allclose(jax.hessian(f)(points[0]).ravel(), expected[0, 4:], rtol=1e-10)


def test_the_loop_gives_xla_the_same_amount_to_compile_at_any_size():
    def lowered_lines(terms):
        z = ca.SX.sym("z", 3)
        value = sum(ca.sin(z[i % 3] * (i + 2)) * z[0] for i in range(terms))
        function = jax_function(Routine.of("f", {"z": z}, {"y": value}))
        return jax.jit(function).lower(np.ones(3)).as_text().count("\n")

    assert lowered_lines(3000) == lowered_lines(300)
