"""What becomes of the ways to state a problem in JAX, in MPPI and at great stiffness."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from svddp.model import ModelError, Problem
from svddp.model.problem import graph_of
from svddp.solvers import DDP, SVDDP, UGMPPI, Ipopt


def without_equalities(integrator="rk4"):
    p = Problem(6, 0.2, integrator)
    x, u = p.state("x", lower=-2, free_start=True), p.control("u", lower=-2, upper=2)
    aim = p.variable("aim", lower=-2, upper=2)
    first = p.phase("first", 3, free_time=(0.2, 2))
    p.phase("second", 3)
    p.ode(x, u)
    p.jump(x, 2 * x, after=first)
    p.constraint(x >= 0.9, at=2, soft=0.3)
    p.terminal_cost(p.integral(u**2) + (x - aim) ** 2 + (aim - 2) ** 2)
    p.terminal_cost(4 * p.initial(x) ** 2 + 0.3 * p.duration)
    return p


def test_the_jax_back_end_agrees_with_ipopt():
    p = without_equalities("euler")
    found, expected = DDP(backend="jax").solve(p, [0]), Ipopt().solve(p, [0])
    assert found.success
    assert_allclose(found.states, expected.states, atol=1e-5)
    assert found.constants == pytest.approx(expected.constants, abs=1e-5)


def test_mppi_samples_constants_and_pays_for_soft_rows():
    p = without_equalities()
    found, expected = UGMPPI(noise=0.05).solve(p, [0]), Ipopt().solve(p, [0])
    assert expected.cost <= found.cost < 1.01 * expected.cost
    assert found.value("aim") == pytest.approx(expected.value("aim"), abs=0.1)


@pytest.mark.parametrize("solver", [UGMPPI(), DDP(refine=False), SVDDP(published=True)])
def test_solvers_that_meet_no_equality_refuse_implicit_steps(solver):
    with pytest.raises(ModelError, match=r"radau.*equalities"):
        solver.solve(without_equalities("radau"), [0])


@pytest.mark.parametrize("rate", [1e2, 1e6])
def test_a_fast_reversible_reaction_takes_few_iterations_and_keeps_its_mass(rate):
    p = Problem(30, 0.1, "radau")
    (a, b, c), u = ca.vertsplit(p.state("x", 3)), p.control("u", lower=0, upper=3)
    exchange = rate * (a - 2 * b**2)
    p.ode([a, b, c], [-exchange, exchange - u * b, u * b])
    p.terminal_cost(-c)
    p.integral_cost(0.1 * u**2)
    solution = DDP().solve(p, [1, 0, 0])
    assert solution.success
    assert solution.iterations < 40
    assert_allclose(solution.states.sum(1), 1, atol=1e-6)
    assert solution.cost == pytest.approx(Ipopt(tolerance=1e-10).solve(p, [1, 0, 0]).cost, rel=1e-6)


def test_a_problem_that_uses_none_of_them_has_nothing_hidden():
    p = Problem(5, 0.1)
    x, u = p.state("x", 2), p.control("u")
    p.ode(x, [x[1], u])
    p.constraint(x[0] <= 1)
    graph = graph_of(p)
    assert (graph.x.numel(), graph.u.numel(), graph.schedule.size) == (2, 1, 0)
    assert [row.mask for row in graph.running.rows] == [None]
    assert np.shape(graph.values(None).staged) == (6, 4)
