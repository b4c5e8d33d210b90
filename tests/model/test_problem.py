import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
import sympy as sp
from examples import double_integrator

from svddp.model import ModelError, Problem
from svddp.model.problem import graph_of
from svddp.model.trajectories.sampling import along
from svddp.solvers import Ipopt


def one_step(p, x, u):
    graph = graph_of(p)
    return along(graph, graph.values(None), np.tile(x, (2, 1)), np.array([u]), [graph.step])[0]


@pytest.mark.parametrize(
    ("integrator", "expected"),
    [
        ("euler", [1.2, 1.9]),
        ("semi_implicit", [1.19, 1.9]),
        ("rk4", [np.cos(0.1) + 2 * np.sin(0.1), 2 * np.cos(0.1) - np.sin(0.1)]),
    ],
)
def test_integrators_on_a_spring(integrator, expected):
    p = Problem(1, 0.1, integrator)
    q, v, u = p.state("q"), p.state("v"), p.control("u")
    p.ode(q, v)
    p.ode(v, u - q)
    np.testing.assert_allclose(one_step(p, [1, 2], [0]), expected, atol=2e-7)


def test_rk4_moves_the_time_within_a_step():
    p = Problem(1, 2.0)
    x, u = p.state("x"), p.control("u")
    p.ode(x, u * p.time**3)
    assert one_step(p, [0], [1]) == pytest.approx(2**4 / 4)


@pytest.mark.parametrize("matrix", [[[2, 1], [1, 3]], [[0, 1], [2, 3]]])
def test_mechanics_solves_for_the_accelerations(matrix):
    p = Problem(1, 1.0, "euler")
    q, v, u = p.state("q", 2), p.state("v", 2), p.control("u", 2)
    p.mechanics(q, v, ca.DM(matrix) * (1 + q[0]), u)
    expected = [4, 6, *([3, 4] + np.linalg.solve(matrix, [5, 6]) / 2)]
    np.testing.assert_allclose(one_step(p, [1, 2, 3, 4], [5, 6]), expected)


@pytest.mark.parametrize("make", [ca.SX.sym, ca.MX.sym, sp.Symbol])
def test_own_symbols_with_dt_time_rates_and_per_step_parameters(make):
    x, u, dt, target = map(make, ["x", "u", "dt", "target"])
    p = Problem(3, dt, "euler")
    assert p.state(x) is x
    p.control(u)
    p.parameter(dt, 1.0)
    p.parameter(target, [0, 0, 0], per_step=True)
    p.ode(x, u)
    p.integral_cost((u - target) ** 2 + 0 * p.rate(u) + p.time)
    solution = Ipopt().solve(p, {x: 1}, parameters={"dt": 0.5, target: [1, 3, 7]})
    np.testing.assert_allclose(solution.sample(x), [1, 1.5, 3, 6.5], atol=1e-7)
    np.testing.assert_allclose(solution.sample(p.rate(u)), [0, 4, 8], atol=1e-7)
    np.testing.assert_allclose(solution.sample(p.time), [0, 0.5, 1, 1.5])
    assert solution.cost == pytest.approx(0.5 * (0 + 0.5 + 1))


def test_a_constraint_on_states_alone_skips_the_start_and_holds_at_the_end():
    p, x, u = double_integrator(3)
    p.running_cost(u**2)
    p.constraint(x[1] >= p.time - p.time**2)
    solution = Ipopt().solve(p, [0, -1])
    assert solution.success
    np.testing.assert_allclose(solution.sample(x)[:, 1], [-1, 0.09, 0.16, 0.21], atol=1e-6)


MISTAKES = {
    "'ghost' was never declared": lambda p, x, u: p.running_cost(ca.SX.sym("ghost") * u),
    "'spare' has no dynamics: write p.ode": lambda p, x, u: p.state("spare"),
    r"running cost 1 has shape \(2, 1\).*sum it": lambda p, x, u: p.running_cost(x**2),
    "Write two constraints": lambda p, x, u: p.constraint(1 <= x[0] <= 2),
    "chains comparisons": lambda p, x, u: p.constraint((u >= 1) <= 2),
    "'wall' is not a comparison": lambda p, x, u: p.constraint(u - 1, name="wall"),
    "is Python's False.*Eq": lambda p, x, u: p.constraint(sp.Symbol("s") == 1),
    "uses the control 'u'": lambda p, x, u: p.terminal_cost(u**2),
    "is not a state": lambda p, x, u: p.ode(u, 1),
    "has 1 entries, not 2": lambda p, x, u: p.ode(x, u),
    "'x' is declared twice": lambda p, x, u: p.control("x"),
    "no value of 'w' lies between": lambda p, x, u: p.control("w", lower=1, upper=0),
    r"lower bound of 'w' has shape \(3,\)": lambda p, x, u: p.control("w", 2, lower=[1, 2, 3]),
    r"parameter 'k'\[1\] is nan": lambda p, x, u: p.parameter("k", [1, np.nan]),
    "parameter 'k' has no value": lambda p, x, u: p.parameter("k"),
    "did you mean 'euler'": lambda p, x, u: Problem(1, 1, "eular"),
    "horizon must be at least 1": lambda p, x, u: Problem(0, 1),
    "dt must be finite and above zero": lambda p, x, u: Problem(1, -1),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_are_named(message):
    p, x, u = double_integrator()
    with pytest.raises(ModelError, match=message):
        MISTAKES[message](p, x, u)
        Ipopt().solve(p, [0, 0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x0": [0, 0, 0]}, r"shape \(3,\), but shape \(2,\) is needed: x\[0\], x\[1\]"),
        ({"x0": [0, np.nan]}, r"nan for 'x\[1\]'"),
        ({"x0": {}}, "no value for 'x'"),
        ({"parameters": {"gaol": 1}}, "did you mean 'goal'"),
        ({"parameters": {"goal": [1, 2]}}, r"'goal' has shape \(\), but .* \(2,\)"),
        ({"controls": np.zeros((7, 1))}, "7 rows, but the horizon is 20"),
        ({"seed": 0.5}, "seed must be a whole number"),
    ],
)
def test_bad_arguments_of_solve_are_named(arguments, message):
    p, _, _ = double_integrator()
    p.parameter("goal", 0)
    with pytest.raises(ModelError, match=message):
        Ipopt().solve(p, **{"x0": [0, 0]} | arguments)


def test_the_model_imports_no_jax_and_nothing_else_that_is_slow_to_import():
    script = "import sys, svddp.model, svddp.systems; print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "casadi" in imported
    assert not {"jax", "scipy", "sympy"}.intersection(imported)
