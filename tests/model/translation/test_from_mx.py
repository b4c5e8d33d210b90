import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from svddp.model.expressions.tape import Tape
from svddp.model.support.errors import ModelError
from svddp.model.translation.from_mx import expand

x, matrix, index = ca.MX.sym("x", 3), ca.MX.sym("matrix", 3, 3), ca.MX.sym("index")
s = ca.SX.sym("s")
sine = ca.Function("sine", [s], [ca.sin(s)])
square = ca.Function("square", [s], [s * s])
opaque = ca.Function("opaque", [s], [s**3, ca.cos(s)], {"never_inline": True})
ramp = ca.interpolant("ramp", "linear", [[-1, 0, 0.5, 2]], [1, 0, 2, -1])
step = ca.Function("step", [x, index], [ca.solve(ca.diag(2 + x**2) + 0.1, x) + ramp(index)])

GRIDS = [
    np.linspace(-1, 1, 6).tolist(),
    [-1, -0.9, -0.2, 0, 0.1, 0.7, 1],
    [-1, -0.8, 0.5, 0.6, 1],
]


def with_derivatives(function):
    """The first output with its gradient and Hessian, weighted, in the first input."""
    inputs = function.sx_in() if function.is_a("SXFunction") else function.mx_in()
    value = function.call(inputs)[0]
    weights = np.cos(np.arange(value.numel()))
    hessian, gradient = ca.hessian(ca.dot(weights, ca.vec(value)), inputs[0])
    return inputs, [value, gradient, hessian]


def assert_expands(function, points, orders=3):
    expanded = expand(function)
    assert expanded.is_a("SXFunction")
    assert all(f.name().startswith("svddp_table_") for f in expanded.find_functions())
    assert (expanded.name_in(), expanded.name_out()) == (function.name_in(), function.name_out())
    assert all(
        expanded.sparsity_out(i) == function.sparsity_out(i) for i in range(function.n_out())
    )
    inputs, outputs = with_derivatives(expanded)
    tape = Tape.record(inputs, outputs)
    nodes = tape.replay(inputs)
    replayed = [
        ca.SX(output.sparsity(), ca.vertcat(ca.SX(0, 1), *(nodes[p] for p in positions)))
        for output, positions in zip(outputs, tape.outputs, strict=True)
    ]
    actual = ca.Function("actual", inputs, replayed[:orders])
    reference = function if orders == 1 else ca.Function("reference", *with_derivatives(function))
    for point in points:
        for ours, theirs in zip(actual.call(point), reference.call(point), strict=False):
            assert_allclose(ours.full(), theirs.full(), rtol=1e-10, atol=1e-10)


def written_nonzero():
    target = x**2
    target.nz[index] = x[0] * x[1]
    return target


OPERATIONS = {
    "solve": lambda: ca.solve(matrix, x**2),
    "solve with lu": lambda: ca.solve(matrix.T + ca.diag(x), matrix, "lapacklu"),
    "solve with ldl": lambda: ca.solve(matrix @ matrix.T + ca.diag(x**2), x, "ldl"),
    "derivative of solve": lambda: ca.gradient(ca.sumsqr(ca.solve(matrix + x[0], x)), x),
    "inv": lambda: ca.inv(matrix * x[0]),
    "if_else": lambda: ca.if_else(index > 1, x**2, ca.solve(matrix, x), True),
    "conditional": lambda: ca.conditional(index, [x**2, ramp(x[0]) * x], ca.sin(x), True),
    "Function.if_else": lambda: ca.Function.if_else("choice", sine, square)(index, x[0]),
    "read": lambda: (x**3)[ca.fmin(ca.fabs(index), 2)],
    "low": lambda: ca.low(ca.DM([-1, 0, 1, 1.2, 4]), ca.vertcat(index, x)) * x[0],
    "low in symbols": lambda: ca.low(ca.cumsum(x**2), index) * x,
    "find": lambda: ca.find(x > 0.5) * x,
    "logsumexp": lambda: ca.logsumexp(x) + ca.logsumexp(x + 1000),
    "norms": lambda: ca.norm_2(x) * ca.norm_fro(matrix) + ca.mmin(x) * ca.mmax(x),
    "einstein": lambda: ca.einstein(ca.vec(matrix), x**2, [3, 3], [3], [3], [-1, -2], [-2], [-1]),
    "kron": lambda: ca.kron(ca.triu(matrix), x**2),
    "assert": lambda: (x**2).attachAssert(index < 100, "too large"),
    "never_inline": lambda: opaque(x[0])[1] * opaque(x[1])[0],
    "map": lambda: sine.map(3)(x.T) + ramp.map(3, "thread", 2)(x.T) + sine.map(3, "unroll")(x.T),
    "summed map": lambda: step.map(3, [True, False], [True])(x, x.T),
    "wholly summed map": lambda: step.map(4, [True, True], [True])(x, x[0]),
    "mapaccum": lambda: step.mapaccum(3)(x, x.T),
    "fold": lambda: step.fold(12)(x, index),
    "derivative of a table": lambda: ca.gradient(ramp(x[0]) * x[1] ** 2, x),
}

VALUES_ONLY = {
    "triangular solve": lambda: ca.solve(ca.triu(matrix + 3), x**2),
    "det": lambda: ca.det(matrix) + ca.det(ca.kron(matrix, matrix) + ca.MX.eye(9)),
    "norms": lambda: ca.norm_1(x) + ca.norm_inf(x),
    "read outside": lambda: x[index],
    "read a constant": lambda: ca.MX(ca.DM([3, 1, 4]))[index],
    "read a row": lambda: matrix[index, :],
    "read a column": lambda: matrix[:, index],
    "read a block": lambda: matrix[ca.vertcat(index, 0), ca.vertcat(1, index)],
    "write": written_nonzero,
    "add to a column": lambda: ca.gradient(ca.sumsqr(matrix[:, index > 1]), matrix),
    "add to a row": lambda: ca.gradient(ca.sumsqr(matrix[ca.fmin(ca.fabs(index), 2), :]), matrix),
}


@pytest.mark.parametrize(
    ("build", "orders"),
    [pytest.param(build, 3, id=name) for name, build in OPERATIONS.items()]
    + [pytest.param(build, 1, id=f"value of {name}") for name, build in VALUES_ONLY.items()],
)
@pytest.mark.parametrize("node_by_node", [False, True])
def test_operations(build, orders, node_by_node):
    if node_by_node and orders == 3:
        orders = 1
    extra = [ramp(index)] if node_by_node else []
    function = ca.Function("f", [x, matrix, index], [build(), *extra])
    rng = np.random.default_rng(0)
    # A zero diagonal needs pivoting.
    points = [
        [rng.normal(size=3), rng.normal(size=(3, 3)) * (1 - np.eye(3)), value]
        for value in (0, 1, 2, 1.5, 0.5, -1, 7)
    ]
    assert_expands(function, points, orders)


def test_inverses_and_determinants_that_casadi_cannot_evaluate():
    swap = np.eye(3)[::-1] * [1, 2, 4]
    assert_allclose(
        expand(ca.Function("f", [matrix], [ca.inv_node(matrix)]))(swap) @ swap,
        np.eye(3),
        atol=1e-15,
    )
    large = ca.Function("f", [matrix], [ca.det(ca.kron(matrix, matrix))])
    assert float(expand(large)(np.diag([0, 1, 2]))) == 0


def table_points(dimensions):
    inside_and_outside = np.random.default_rng(1).uniform(-1.3, 1.3, (25, dimensions))
    on_the_grid = [[grid[k] for grid in GRIDS[:dimensions]] for k in (0, 1, 2, 3, -1)]
    return [*inside_and_outside, *on_the_grid]


@pytest.mark.parametrize("kind", ["linear", "bspline"])
@pytest.mark.parametrize(("dimensions", "outputs"), [(1, 1), (2, 2), (3, 1)])
@pytest.mark.parametrize("is_parametric", [False, True])
def test_tables(kind, dimensions, outputs, is_parametric):
    grids = GRIDS[:dimensions]
    values = np.random.default_rng(2).normal(size=outputs * np.prod([len(g) for g in grids]))
    table = ca.interpolant("table", kind, grids, outputs if is_parametric else values)
    parameters = [values] if is_parametric else []
    points = [[point, *parameters] for point in table_points(dimensions)]
    assert_expands(table, points, orders=2 if kind == "linear" and dimensions > 1 else 3)


def test_a_linear_table_has_mixed_second_derivatives():
    # CasADi's own Hessian of a linear table is zero, though its gradient varies within a cell.
    table = ca.interpolant("table", "linear", GRIDS[:2], np.outer(GRIDS[1], GRIDS[0]).ravel())
    product = ca.Function("product", *with_derivatives(expand(table)))
    assert_allclose(product([0.3, 0.4])[2], [[0, 1], [1, 0]], atol=1e-12)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("bspline", {"algorithm": "smooth_linear"}),
        ("bspline", {"degree": [3, 5]}),
        ("linear", {"inline": True}),
        ("linear", {"lookup_mode": ["exact", "binary"]}),
    ],
)
def test_table_options(kind, options):
    table = ca.interpolant("table", kind, GRIDS[:2], np.sin(np.arange(42)), options)
    points = [[point] for point in table_points(2)[:25]]
    assert_expands(table, points, orders=2 if kind == "linear" else 3)


def test_a_spline_of_degree_one():
    # Values only: CasADi crashes on the Hessian of such a spline.
    table = ca.interpolant("table", "bspline", GRIDS[:2], np.sin(np.arange(42)), {"degree": [1, 3]})
    assert_expands(table, [[point] for point in table_points(2)], orders=1)


def test_a_parametric_grid():
    table = ca.interpolant("table", "linear", [6, 7], 1)
    parameters = [GRIDS[0] + GRIDS[1], np.sin(np.arange(42))]
    assert_expands(table, [[point, *parameters] for point in table_points(2)], orders=2)


@pytest.mark.parametrize("kind", ["linear", "bspline"])
def test_tables_called_and_differentiated_in_sx(kind):
    table = ca.interpolant("table", kind, GRIDS[:2], np.sin(np.arange(84)))
    point = ca.SX.sym("point", 2)
    value = table(point) * opaque(point[0])[1]
    points = [[point] for point in table_points(2)[:25]]
    assert_expands(ca.Function("f", [point], [value]), points, orders=2)
    assert_expands(ca.Function("f", [point], [ca.jacobian(value, point)]), points, orders=1)


def test_a_spline_with_open_ends():
    spline = ca.Function.bspline("spline", [[-1.2, -1, -0.5, 0, 0.2, 0.9, 1.1]], [1, 4, 2, 3], [2])
    assert_expands(spline, [[point] for point in table_points(1)[:25]], orders=1)


def test_splines_from_knots():
    knots = [[-1, -1, -1, -1, 0, 0, 0.3, 1, 1, 1, 1], [-1, -1, -1, 0.2, 0.9, 0.9, 0.9]]
    values = np.sin(np.arange(2 * 7 * 4))
    point, symbols = ca.MX.sym("point", 2), ca.MX.sym("symbols", len(values))
    points = [[point] for point in table_points(2)[:25]]
    spline = ca.Function.bspline("spline", knots, values.tolist(), [3, 2], 2)
    # Once differentiated, a spline also stores the splines of its derivatives.
    for _ in range(2):
        assert_expands(spline, points)
    parametric = ca.Function("f", [point, symbols], [ca.bspline(point, symbols, knots, [3, 2], 2)])
    assert_expands(parametric, [[*point, values] for point in points])


@pytest.mark.parametrize("kind", ["linear", "bspline"])
def test_a_large_table_makes_a_small_graph(kind):
    grids = [np.linspace(0, 1, 100), np.linspace(0, 1, 100) ** 2]
    table = ca.interpolant("table", kind, grids, np.sin(np.arange(10_000)))
    expanded = expand(table)
    assert expanded.n_instructions() < 500
    assert_allclose(expanded([0.314, 0.577]), table([0.314, 0.577]), rtol=1e-10)


def test_never_inline_functions_are_inlined():
    assert_expands(opaque, [[0.3]])
    assert not expand(opaque)(s)[0].is_output()
    assert_expands(ca.Function("f", [x], [x**3], {"never_inline": True}), [[[1, 2, 3]]])


def test_expanding_twice_changes_nothing():
    inputs, outputs = with_derivatives(expand(ramp))
    assert_expands(ca.Function("f", inputs, [outputs[1]]), [[0.2], [1.0]], orders=1)
    assert expand(expand(ramp)).n_instructions() == expand(ramp).n_instructions()


def test_sparse_empty_and_stacked_arguments():
    lower, empty = ca.MX.sym("lower", ca.Sparsity.lower(3)), ca.MX.sym("empty", 0)
    outputs = [ca.vertcat(lower * ramp(index), ca.MX(1, 3), x.T), empty, ca.MX(2, 2), ca.MX(3)]
    function = ca.Function("f", [ca.vertcat(x, index), lower, empty], outputs)
    assert_expands(function, [[[1, 2, 3, 0.2], ca.DM(lower.sparsity(), range(6)), []]])


class Doubler(ca.Callback):
    def __init__(self):
        super().__init__()
        self.construct("doubler", {})

    def eval(self, arguments):
        return [2 * arguments[0]]


def test_opaque_functions_are_refused_by_name():
    doubler = Doubler()
    flow = ca.integrator("flow", "rk", {"x": s, "ode": -s}, 0, 1)
    root = ca.rootfinder("root", "newton", {"x": s, "g": s**3 - 1})
    best = ca.nlpsol("best", "ipopt", {"x": s, "f": s**2})
    inlined = ca.interpolant("inlined", "bspline", GRIDS[:1], np.arange(6.0), {"inline": True})
    for value, message in [
        (doubler.map(3)(x.T), "'doubler' is a Callback"),
        (flow(x0=index)["xf"], "'flow' is an integrator"),
        (root(x0=index)["x"], "'root' is a rootfinder"),
        (best(x0=index)["x"], "'best' is an optimisation solver"),
        (inlined(index), "'inlined' hides its knots"),
        (ca.stop_diff(x, 1), "stop_diff"),
        (ca.interpolant("gap", "linear", [[0, 1]], [0, np.nan])(index), "'gap' holds NaN"),
    ]:
        with pytest.raises(ModelError, match=message):
            expand(ca.Function("f", [x, index], [value]))


def test_free_symbols_are_refused_by_name():
    with pytest.raises(ModelError, match="uses index"):
        expand(ca.Function("f", [x], [x * index], {"allow_free": True}))


def test_huge_loops_are_refused():
    nested = sine.fold(1000).fold(1000).fold(1000)
    for function in (nested, step.map(100_000)):
        with pytest.raises(ModelError, match="over the limit of 1,000,000"):
            expand(function)
