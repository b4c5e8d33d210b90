import ast
import runpy
import subprocess
import sys
from pathlib import Path

import casadi as ca
import jax
import numpy as np
import pytest
from examples import pillar

from svddp.codegen import derivatives, write_jax
from svddp.model import Problem

pytestmark = pytest.mark.usefixtures("x64")
X, U = np.array([0.3, -0.2, 0.8]), np.array([1.5, -0.4])


def test_values_match_closed_forms():
    d = derivatives(pillar())
    velocity = [1.5 * np.cos(0.8), 1.5 * np.sin(0.8), -0.4]
    np.testing.assert_allclose(d.dynamics(X, U), X + 0.07 * np.array(velocity))
    assert d.running_cost(X, U, {"goal": X[:2]}) == pytest.approx(0.1 * U @ U)
    np.testing.assert_allclose(d.constraints(X, U), [1 - 2.2**2 - 2.7**2])
    assert d.CONSTRAINTS == [("constraint 'pillar'", "<=")]


@pytest.mark.parametrize("name", ["dynamics", "running_cost", "constraints"])
def test_derivatives_match_finite_differences(name):
    d = derivatives(pillar())
    value, hessian = getattr(d, name), getattr(d, f"{name}_hessian")
    first = getattr(d, name + ("_gradient" if "cost" in name else "_jacobian"))

    def difference(f):
        z = np.concatenate([X, U])
        steps = [
            (f(*np.split(z + h, [3])) - f(*np.split(z - h, [3]))) / 2e-6 for h in 1e-6 * np.eye(5)
        ]
        return np.stack(steps, -1)

    def joined(x, u):
        return np.concatenate(first(x, u), -1)

    np.testing.assert_allclose(joined(X, U), difference(value), atol=1e-7)
    second = difference(joined)
    blocks = second[..., :3, :3], second[..., 3:, :3], second[..., 3:, 3:]
    for found, expected in zip(hessian(X, U), blocks, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-7)


def test_time_and_per_step_parameters_follow_the_step():
    p = Problem(3, 0.5)
    x, u = p.state("x"), p.control("u")
    reference = p.parameter("reference", [[1, 2], [3, 4], [5, 6], [7, 8]], per_step=True)
    p.ode(x, u)
    p.running_cost(p.time + reference[1] * x)
    p.terminal_cost(p.time * reference[0] * x**2)
    d = derivatives(p)
    assert jax.jit(d.running_cost)(1.0, 0.0, step=2) == 1 + 6
    assert d.terminal_cost_hessian(1.0).tolist() == [[2 * 1.5 * 7]]


def test_a_written_module_imports_only_jax_and_keeps_names_as_text(tmp_path):
    p = pillar()
    name = 'θ"""\nraise SystemExit'
    p.running_cost(p.parameter(name, 2.0) * ca.remainder(p.time, 3))
    write_jax(p, tmp_path / "car.py")
    nodes = list(ast.walk(ast.parse((tmp_path / "car.py").read_text())))
    imported = [alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names]
    imported += [n.module for n in nodes if isinstance(n, ast.ImportFrom)]
    assert {name.split(".")[0] for name in imported} == {"jax"}
    module, live = runpy.run_path(str(tmp_path / "car.py")), derivatives(p)
    assert name in module["PARAMETERS"]
    assert module["running_cost"](X, U, {name: 3}, 4) == live.running_cost(X, U, {name: 3}, 4)
    np.testing.assert_array_equal(
        module["dynamics_hessian"](X, U)[1], live.dynamics_hessian(X, U)[1]
    )


def test_a_written_module_is_the_same_in_another_process(tmp_path):
    write_jax(pillar(), tmp_path / "here.py")
    script = "import sys, examples, svddp.codegen as c; c.write_jax(examples.pillar(), sys.argv[1])"
    helpers = Path(__file__).parents[1] / "helpers"
    subprocess.run([sys.executable, "-c", script, tmp_path / "there.py"], cwd=helpers, check=True)
    assert (tmp_path / "here.py").read_text() == (tmp_path / "there.py").read_text()
