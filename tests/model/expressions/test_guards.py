import random

import casadi as ca
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from svddp.model.expressions.guards import guarded
from svddp.model.expressions.tables import lookup
from svddp.model.expressions.tape import Tape

e = ca.SX.sym("e", 2)
x, y = e[0], e[1]

JAX_OPERATIONS = {
    ca.OP_ADD: jnp.add,
    ca.OP_SUB: jnp.subtract,
    ca.OP_MUL: jnp.multiply,
    ca.OP_DIV: jnp.divide,
    ca.OP_NEG: jnp.negative,
    ca.OP_SQ: jnp.square,
    ca.OP_SQRT: jnp.sqrt,
    ca.OP_LOG: jnp.log,
    ca.OP_EXP: jnp.exp,
    ca.OP_POW: jnp.power,
    ca.OP_CONSTPOW: jnp.power,
    ca.OP_ASIN: jnp.arcsin,
    ca.OP_ACOSH: jnp.arccosh,
    ca.OP_ATAN2: jnp.arctan2,
    ca.OP_HYPOT: jnp.hypot,
    ca.OP_INV: jnp.reciprocal,
    ca.OP_LT: jnp.less,
    ca.OP_LE: jnp.less_equal,
    ca.OP_NE: jnp.not_equal,
    ca.OP_AND: jnp.logical_and,
    ca.OP_OR: jnp.logical_or,
    ca.OP_NOT: jnp.logical_not,
    ca.OP_TWICE: lambda value: 2 * value,
    ca.OP_IF_ELSE_ZERO: lambda condition, value: jnp.where(condition, value, 0.0),
}


def derivatives(expression, point):
    """The value, the gradient in both modes and the Hessian in both modes, in one vector."""
    reverse = ca.gradient(expression, e)
    forward = ca.jtimes(expression, e, ca.SX.eye(2))
    hessians = [ca.jtimes(reverse, e, ca.SX.eye(2), transposed) for transposed in (False, True)]
    parts = ca.veccat(expression, reverse, forward, *hessians)
    return ca.Function("f", [e], [parts])(point).full().ravel()


def jax_derivatives(expression, point):
    """The same from JAX, with the graph emitted operation by operation."""
    tape = Tape.record([e], [expression])

    def function(argument):
        values = []
        for op, operands, payload in tape.nodes:
            if op in (ca.OP_INPUT, ca.OP_CONST):
                values.append(payload if op == ca.OP_CONST else argument[payload[1]])
            else:
                values.append(JAX_OPERATIONS[op](*(values[k] for k in operands)))
        return values[tape.outputs[0][0]]

    def parts(argument):
        gradient, hessian = jax.grad(function)(argument), jax.hessian(function)(argument).ravel()
        return jnp.hstack([function(argument), gradient, gradient, hessian, hessian])

    with jax.enable_x64():
        return np.asarray(jax.jit(parts)(np.array(point, dtype=float)))


def guard(expression):
    return guarded([e], [expression])[0]


def norm():
    return ca.norm_2(e)


@pytest.mark.parametrize(
    ("expression", "at_zero"),
    [
        (norm() ** 2, ca.sumsqr(e)),
        (norm() * norm(), ca.sumsqr(e)),
        (0.5 * norm() * norm(), 0.5 * ca.sumsqr(e)),
        (-norm() / 3 * (y + 2) * norm(), -ca.sumsqr(e) * (y + 2) / 3),
        ((3 * norm()) ** 2, 9 * ca.sumsqr(e)),
        (ca.hypot(x, y) ** 2, ca.sumsqr(e)),
        (ca.fabs(x) * 3 * ca.fabs(x), 3 * x**2),
        *((norm() ** power + x, x) for power in (2.5, 3, 4, 6)),
        (norm() * norm() * norm() * norm() + x, x),
        (ca.sumsqr(e) ** 1.5 + x, x),
        (y - 0.3 * norm() * x, y),
        (y + (x - 2 * y) * ca.hypot(x, y), y),
        (y + ca.sqrt(ca.fmax(x - 0.1, 0)), y),
    ],
    ids=str,
)
def test_roots_at_zero(expression, at_zero):
    result = guard(expression)
    assert_allclose(derivatives(result, [0, 0]), derivatives(at_zero, [0, 0]))
    assert_allclose(derivatives(result, [0.3, -2]), derivatives(expression, [0.3, -2]), atol=1e-11)


def test_real_singularities_stay_visible():
    assert np.isnan(derivatives(guard(3 * norm()), [0, 0])[1])
    assert np.isinf(derivatives(guard(ca.cos(x) * ca.sqrt(x)), [0, 0])[1])


@pytest.mark.parametrize(
    ("expression", "point", "there"),
    [
        (ca.if_else(x > 0, ca.sqrt(x), 0), [-1, 2], 0 * x),
        (y * ca.exp(ca.if_else(x > 0, y * ca.log(x), x)), [0, 2], y * ca.exp(x)),
        (ca.if_else(x > 0, y / x + 1 / x + x**y + x**0.3 + ca.acosh(x + 1), y), [0, 2], y),
        (ca.if_else(x < 1, ca.asin(x) + ca.exp(x) * y, y**2), [1000, 2], y**2),
        (ca.if_else(x**2 > 0, ca.atan2(y, x) + ca.hypot(x, y), y), [0, 0], y),
        (ca.if_else(norm() > 0.1, x / norm(), y), [0, 0], y),
        (ca.if_else(x > 0, ca.if_else(y > 0, ca.sqrt(x * y), ca.log(-y)), y), [-1, 2], y),
        (ca.if_else(x > 0, ca.sqrt(x), y) + ca.if_else(x > 1, y * ca.sqrt(x), 0), [-1, 2], y),
        (ca.if_else(ca.if_else(x > 0, ca.sqrt(x), 0) > 1, ca.sqrt(x), y), [-1, 2], y),
        (ca.if_else(x > 0, y * ca.if_else(x > -0.5, x, np.nan), y), [-1, 2], y),
    ],
    ids=str,
)
def test_untaken_branches(expression, point, there):
    result = guard(expression)
    assert_allclose(derivatives(result, point), derivatives(there, point))
    assert_allclose(jax_derivatives(result, point), derivatives(there, point))
    assert_allclose(derivatives(result, [0.5, 2]), derivatives(expression, [0.5, 2]))


@pytest.mark.parametrize("seed", range(40))
def test_random_graphs_match_the_branches_taken(seed):
    rng = random.Random(seed)
    point = [rng.uniform(-2, 2), rng.uniform(-2, 2)]
    # Each expression, and the same with only the branches taken at the point.
    pool = [(x, x), (y, y), (x - y + 0.3, x - y + 0.3)]
    for _ in range(25):
        (u, plain_u), (v, plain_v), (w, plain_w) = (rng.choice(pool[-6:]) for _ in range(3))
        partial = rng.choice([ca.sqrt, ca.log, lambda t: t**1.3])
        if rng.random() < 0.4:
            pool.append((ca.sin(u * v) - w / 2, ca.sin(plain_u * plain_v) - plain_w / 2))
            continue
        is_taken = float(ca.Function("u", [e], [plain_u])(point)) > 0.1
        plain = partial(plain_u) * ca.cos(plain_v) if is_taken else plain_w - 0.2
        pool.append((ca.if_else(u > 0.1, partial(u) * ca.cos(v), w - 0.2), plain))
    expression, plain = pool[-1]
    assert_allclose(derivatives(guard(expression), point), derivatives(plain, point), 1e-9, 1e-10)


def size(expression):
    return len(Tape.record([e], [expression]).nodes)


def test_what_both_branches_need_is_left_alone():
    expression = ca.if_else(y > 0, ca.sin(ca.log(x)), ca.cos(ca.log(x)))
    assert size(guard(expression)) == size(expression)


def test_long_chains_of_branches_stay_linear_and_right():
    expression = y
    for k in range(300):
        expression = ca.if_else(x > k, ca.sqrt(x - k) + ca.log(y), expression)
    result = guard(expression)
    assert size(result) < 10 * size(expression)
    assert_allclose(
        derivatives(result, [7.5, 2]), derivatives(ca.sqrt(x - 7) + ca.log(y), [7.5, 2])
    )


def test_rows_keep_one_form():
    def form(node):
        if node.is_constant():
            return "constant"
        return (node.op(), *sorted((form(node.dep(k)) for k in range(node.n_dep())), key=str))

    distances = [ca.norm_2(e - ca.DM([k + 0.3, k + 0.7])) for k in range(20)]
    rows = guard(ca.vertcat(*(ca.if_else(d < 5, x / d, 0) + 0.3 * d * d for d in distances)))
    assert len({form(row) for row in rows.nonzeros()}) == 1


@pytest.mark.parametrize("entry", [ca.sin(x), ca.sqrt(x), ca.if_else(x > 0, ca.log(x), 0)], ids=str)
def test_sparsity_values_and_sharing_are_kept(entry):
    entries = ca.vertcat(entry + ca.cos(y), entry + ca.cos(y), lookup([3, 1, 4], y))
    outputs = [ca.diag(entries), ca.SX(2, 3), ca.SX(0, 1), ca.SX(2.5)]
    results = guarded([e, ca.SX(0, 1)], outputs)
    assert [r.sparsity() for r in results] == [o.sparsity() for o in outputs]
    assert ca.is_equal(results[0][0, 0], results[0][1, 1])
    before, after = (ca.Function("f", [e], [ca.veccat(*o)])([0.7, 2]) for o in (outputs, results))
    assert_allclose(after.full(), before.full(), rtol=0)
