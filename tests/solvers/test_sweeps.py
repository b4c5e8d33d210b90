import casadi as ca
import jax
import numpy as np
import pytest

from svddp.model import Problem
from svddp.model.problem import graph_of
from svddp.solvers import barrier
from svddp.solvers.backends import sweeps_for
from svddp.solvers.sweeps import Law, Model

pytestmark = pytest.mark.usefixtures("x64")
HORIZON, MODES = 6, 11


def everything():
    """A problem with every kind of row and parameter."""
    random = np.random.default_rng(0)
    p = Problem(HORIZON, 0.1, free_time=(0.1, 5))
    x = p.state("x", 3, upper=[2, np.inf, 3])
    u = p.control("u", 2, lower=[-2, -np.inf], upper=[2, 3])
    drift = p.parameter("drift", random.normal(size=(HORIZON + 1, 2)), per_step=True)
    p.ode(x, [u[0] * ca.cos(x[2]), u[0] * ca.sin(x[2]) + drift[0], u[1] * x[0]])
    p.running_cost(ca.sumsqr(x) + ca.sumsqr(u) + 0.01 * p.rate(u[1]) ** 2 + x[0] * u[1])
    p.terminal_cost(ca.sumsqr(x) + p.duration**2)
    for centre in random.normal(size=(5, 2)):
        p.constraint(ca.sumsqr(ca.sin(x[:2]) - centre) >= 0.2)
        p.constraint(ca.dot(u, drift * centre) + x[0] <= 1)
    p.constraint(u[0] * x[1] == 0.1)
    p.terminal_constraint([x[0] * x[1] == 0.3, x[2] <= 0.1])
    return graph_of(p)


@pytest.fixture(scope="module")
def case():
    graph, random = everything(), np.random.default_rng(1)
    native, in_jax = (sweeps_for(graph, name, second_order=True) for name in ("native", "jax"))
    kernels = native.kernels
    nx, nu = kernels.nx, kernels.nu
    law = Law(
        random.uniform(0.2, 0.6, (HORIZON + 1, nx, MODES)),
        random.uniform(0.3, 1, (HORIZON, nu, MODES)),
        random.normal(size=(HORIZON, nu, MODES)),
        0.1 * random.normal(size=(HORIZON, nu, nx, MODES)),
        random.uniform(0, 1, MODES),
        graph.control_bounds,
        np.array(0.5),
    )
    shifts = random.uniform(0, 1, (kernels.residual_count, MODES))
    sharpness = random.uniform(1, 5, len(kernels.rows))
    walls = barrier.Barrier(np.array(0.02), sharpness, np.array(0.01), graph.control_bounds, shifts)
    return native, in_jax, kernels.extend(graph.values(None)), walls, law


def test_the_back_ends_agree_on_both_sweeps(case):
    native, in_jax, values, walls, law = case
    model = Model(np.full((3, MODES), 30.0), np.arange(MODES) % 2.0, np.arange(MODES) // 2 % 2.0)

    def both(sweeps):
        rollout, residuals = sweeps.rollout(values, walls, law, True)
        return rollout, residuals, sweeps.backward(values, walls, *rollout[:2], model, True)

    found, expected = jax.jit(lambda: both(native))(), jax.jit(lambda: both(in_jax))()
    assert not found[2].failed.all()
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert np.isfinite(a).all()
        np.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-9)


def test_the_expected_decrease_is_the_slope_of_the_merit(case):
    native, _, values, walls, law = case
    start = native.rollout(values, walls, law)[0]
    model = Model(np.full((3, MODES), 30.0), np.zeros(MODES), np.zeros(MODES))
    policy = native.backward(values, walls, start.states, start.controls, model)
    step = Law(*start[:2], policy.feedforward, policy.gains, None, law.limits, np.array(0.0))
    ahead, behind = (
        native.rollout(values, walls, step._replace(step_size=np.full(MODES, size)))[0]
        for size in (1e-6, -1e-6)
    )
    slope = (ahead.cost + ahead.penalty - behind.cost - behind.penalty) / 2e-6
    np.testing.assert_allclose(slope, -2 * policy.decrease, rtol=1e-5)


def test_the_barrier_is_the_papers_and_its_derivatives_are_its_own():
    delta, g = 0.1, np.linspace(-3, 1, 57)
    relaxed = (((g + 2 * delta) / delta) ** 2 - 1) / 2 - np.log(delta)
    paper = np.where(g <= -delta, -np.log(np.abs(g) + 1e-300), relaxed)
    np.testing.assert_allclose(barrier.value(g / delta, False) - np.log(delta), paper, atol=1e-12)
    for equality in (False, True):
        for f, slope in (barrier.value, barrier.slope), (barrier.slope, barrier.stiffness):
            difference = (f(g + 0.01 + 1e-6, equality) - f(g + 0.01 - 1e-6, equality)) / 2e-6
            np.testing.assert_allclose(slope(g + 0.01, equality), difference, rtol=1e-6)
