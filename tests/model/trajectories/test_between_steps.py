"""Values between the steps, and the error of the steps themselves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from svddp.model import ModelError, Problem
from svddp.solvers import Ipopt


def decay(integrator, steps=10, rate=2.0):
    """`x' = -rate x` over one second, with a control that stays at zero."""
    p = Problem(steps, 1 / steps, integrator)
    x, u = p.state("x"), p.control("u")
    p.ode(x, u - rate * x)
    p.running_cost(u**2)
    return Ipopt().solve(p, [1]), x


@pytest.mark.parametrize(("integrator", "error"), [("euler", 5e-2), ("rk4", 1e-4), ("radau", 3e-6)])
def test_samples_follow_the_motion_at_any_time(integrator, error):
    solution, x = decay(integrator)
    times = np.random.default_rng(0).uniform(0, 1, (3, 20))
    assert_allclose(solution.sample(x, times), np.exp(-2 * times), atol=error)
    assert_allclose(solution.sample("x", solution.times), solution.states[:, 0], atol=1e-15)
    with pytest.raises(ModelError, match=r"time 1\.1 is outside this solution"):
        solution.sample(x, [0.5, 1.1])


def test_a_jump_and_the_controls_are_sampled_on_their_own_side():
    p = Problem(2, 1.0)
    x, u = p.state("x"), p.control("u")
    p.jump(x, x + 10, after=p.phase("first", 1, duration=0.5))
    p.phase("second", 1)
    p.ode(x, u)
    p.running_cost((u - 2 - 2 * p.time) ** 2)
    samples = Ipopt().solve(p, [0]).sample([x, u], [0.25, 0.5, 1.0, 1.5])
    assert_allclose(samples, [[0.5, 2], [1, 3], [12.5, 3], [14, 3]], atol=1e-7)


def test_the_error_is_the_distance_from_the_exact_motion():
    solution, _ = decay("euler")
    error, states = solution.discretisation_error(), solution.states
    assert_allclose(error.per_step, states[:-1] * (0.8 - np.exp(-0.2)), atol=1e-9)
    assert_allclose(error.drift[:, 0], states[:, 0] - np.exp(-2 * solution.times), atol=1e-9)
    assert error.relative == pytest.approx(np.abs(error.per_step).sum() / np.ptp(states))
    assert "'x'" in error.message
    assert "integrator='rk4'" in error.message


def test_the_advised_number_of_steps_is_about_enough():
    message = decay("rk4", steps=3, rate=5)[0].discretisation_error().message
    steps = int(message.partition("take about ")[2].split()[0])
    error = decay("rk4", steps, rate=5)[0].discretisation_error()
    assert 5e-5 < error.relative < 1e-3
    assert "large:" not in error.message


def test_the_error_of_an_implicit_step_solves_for_the_algebraic_unknown():
    p = Problem(2, 0.5, "radau")
    x, z = p.state("x"), p.algebraic("z", guess=1)
    p.ode(x, -3 * z)
    p.constraint(z**3 == x**3)
    solution = Ipopt(tolerance=1e-12).solve(p, [1])
    drift = solution.discretisation_error().drift[:, 0]
    assert_allclose(drift, solution.states[:, 0] - np.exp(-3 * solution.times), atol=1e-7)
    assert np.abs(drift).max() > 1e-4


def test_discrete_dynamics_have_no_error_to_measure():
    p = Problem(2, 1.0)
    x, u = p.state("x"), p.control("u")
    p.step(x, x + u)
    p.running_cost(u**2)
    with pytest.raises(ModelError, match="no state has a rate"):
        Ipopt().solve(p, [0]).discretisation_error()
