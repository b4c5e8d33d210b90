"""Each way to state a problem, against an optimum that is known in closed form."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from svddp.model import Problem
from svddp.solvers import DDP, Fatrop, Ipopt


@pytest.fixture(params=[DDP(), Ipopt(), Fatrop()], ids=lambda solver: type(solver).__name__)
def solve(request):
    def solved(*arguments, **options):
        solution = request.param.solve(*arguments, **options)
        assert solution.success, solution.message
        return solution

    return solved


def least_effort(horizon=10, dt=0.1, **state):
    """`x' = u`, where moving by d in the time t costs d^2 / t."""
    p = Problem(horizon, dt)
    x, u = p.state("x", **state), p.control("u")
    p.ode(x, u)
    p.integral_cost(u**2)
    return p, x, u


def test_terms_hold_only_at_their_steps(solve):
    p, x, u = least_effort()
    p.constraint(x == 1, at=4, name="waypoint")
    # The root is NaN at the steps where it does not count.
    p.constraint(ca.sqrt(p.time - 0.65) * u == 0, at=range(7, 9), name="rest")
    p.running_cost(2.5 * x**2, at=10)
    p.running_cost(x + 3, at=0)
    solution = solve(p, [0])
    assert_allclose(solution.sample(x)[[4, 7, 9, 10]], [1, 0.625, 0.625, 0.5], atol=1e-6)
    assert solution.cost == pytest.approx(1 / 0.4 + 0.25 / 0.4 + 2.5 * 0.25 + 3)
    assert_allclose(solution.multipliers["waypoint"][:, 0], -7.5 * np.eye(11)[4], atol=1e-5)
    assert solution.multipliers["rest"].shape == (10, 1)


def test_soft_constraints_cost_their_violation(solve):
    p, x, u = least_effort()
    p.terminal_constraint(x == 2, soft=p.parameter("weight", 1.0), name="goal")
    p.constraint(u <= 0.25, soft=0.02, name="limit")
    p.constraint(x >= 0.5, soft=3, at=0)
    solution = solve(p, [0])
    # At the optimum 2 u + 10 * 0.02 = 1.
    assert_allclose(solution.controls, 0.4, atol=1e-6)
    assert solution.cost == pytest.approx(0.16 + 1.6 + 10 * 0.02 * 0.15 + 1.5, abs=1e-7)
    assert solution.violation < 1e-9
    assert_allclose(solution.multipliers["limit"], 0.02, atol=1e-6)
    assert_allclose(solution.multipliers["goal"], -1, atol=1e-6)
    # A weight above the multiplier makes it exact.
    assert solve(p, [0], parameters={"weight": 10}).states[-1] == pytest.approx(2, abs=1e-6)


def test_a_free_start_stays_inside_its_bounds(solve):
    p, x, _ = least_effort(free_start=True, lower=-1)
    p.terminal_constraint(x == 2)
    p.terminal_cost((p.initial(x) - p.parameter("home", 0)) ** 2)
    solution = solve(p, [5])
    assert_allclose(solution.states[:, 0], np.linspace(1, 2, 11), atol=1e-6)
    held = solve(p, [5], parameters={"home": -6})
    assert held.states[0] == pytest.approx(-1, abs=1e-6)
    assert held.cost == pytest.approx(9 + 25)
    assert_allclose(held.multipliers["lower bound of x"][:, 0], 4 * np.eye(11)[0], atol=1e-5)


def test_a_periodic_orbit_with_no_control(solve):
    p = Problem(40, 2 * np.pi / 40)
    x = p.state("x", free_start=True)
    p.ode(x, ca.cos(p.time) - x)
    p.terminal_constraint(x == p.initial(x))
    solution = solve(p, [3])
    assert_allclose(solution.sample(x), np.cos(solution.times - np.pi / 4) / 2**0.5, atol=1e-5)
    assert solution.controls.shape == (40, 0)


def test_variables_are_chosen_with_the_motion(solve):
    p, x, u = least_effort()
    peak, shares = p.variable("peak", lower=0), p.variable("shares", 2, upper=[0.2, np.inf])
    p.constraint(u <= peak)
    p.constraint(ca.sum1(shares) == 1, name="whole")
    p.terminal_constraint(x == 2)
    p.terminal_cost(peak + ca.sumsqr(shares))
    solution = solve(p, [0])
    assert solution.value(peak) == pytest.approx(2, abs=1e-6)
    assert_allclose(solution.value("shares"), [0.2, 0.8], atol=1e-6)
    assert solution.cost == pytest.approx(4 + 2 + 0.68)
    assert_allclose(solution.multipliers["upper bound of shares"], [[1.2, 0]], atol=1e-5)
    assert solution.multipliers["whole"].sum() == pytest.approx(-1.6, abs=1e-5)


def test_an_integral_is_constrained(solve):
    p = Problem(10, 0.1)
    x, u = p.state("x"), p.control("u")
    p.ode(x, u)
    energy, area = p.integral(u**2), p.integral(3 * x**2, name="area")
    p.terminal_constraint(energy <= 4, name="budget")
    p.terminal_cost(-x)
    solution = solve(p, [0])
    assert solution.cost == pytest.approx(-2)
    assert (solution.value(energy), solution.value(area)) == pytest.approx((4, 4), abs=1e-5)
    assert solution.multipliers["budget"] == pytest.approx(0.25, abs=1e-6)


def test_phases_have_their_own_dynamics_durations_and_jumps(solve):
    """A ball falls from 5 m, bounces at half its speed, and rises to its highest point."""
    p = Problem(12, 0.1)
    y, v, bounces = p.state("y"), p.state("v"), p.state("bounces")
    fall, rise = p.phase("fall", 5, free_time=(0.1, 5)), p.phase("rise", 4, free_time=(0.1, 5))
    wait = p.phase("wait", 3, duration=0.9, free_time=(0.6, 1))
    p.ode(y, v)
    p.ode(v, -10)
    p.ode(v, 0, at=wait)
    p.step(bounces, bounces)
    p.jump([v, bounces], [-v / 2, bounces + 1], after=fall)
    p.constraint(y == 0, at=fall.end)
    p.constraint(v == 0, at=rise.end)
    p.integral_cost(p.time, at=wait)
    p.terminal_cost(p.duration)
    solution = solve(p, [5, 0, 0])
    assert_allclose(
        solution.states[[5, 6, 12]], [[0, -10, 0], [35 / 64, 3.75, 1], [1.25, 0, 1]], atol=1e-6
    )
    durations = [solution.value(phase.duration) for phase in (fall, rise, wait)]
    assert_allclose(durations, [1, 0.5, 0.6], atol=1e-7)
    assert_allclose(solution.phases[1][1:], [5, 9, 1, 1.5], atol=1e-7)
    assert solution.cost == pytest.approx(0.2 * (1.5 + 1.7 + 1.9) + 2.1)
    assert solution.multipliers["lower bound of duration of wait"] == pytest.approx(2.9, abs=1e-5)


def test_radau_follows_a_stiff_system_with_an_algebraic_unknown(solve):
    p = Problem(10, 0.1, "radau")
    slow, fast, u = p.state("slow"), p.state("fast"), p.control("u", lower=0, upper=1)
    root = p.algebraic("root", guess=-1)
    p.ode(slow, root * u)
    p.ode(fast, 1e6 * (slow - fast))
    p.constraint(root**2 == 4 * slow**2)
    p.terminal_cost(fast)
    area = p.integral(root)
    solution = solve(p, [1, 0])
    decay = np.exp(-2 * solution.times)
    assert_allclose(solution.states[1:].T, [decay[1:], decay[1:]], atol=5e-5)
    assert_allclose(solution.sample("root"), -2 * decay[:-1], atol=1e-6)
    assert solution.value(area) == pytest.approx(decay[-1] - 1, abs=1e-6)
    assert solution.controls.shape == (10, 1)


def test_a_constraint_holds_between_the_steps(solve):
    """Inside the one step x = t + u t^2 / 2, which is at most 1/4 at t = 1/2 if u <= -2."""
    p = Problem(1, 1.0)
    x, u = p.state("x", 2), p.control("u")
    p.ode(x, [x[1], u])
    p.running_cost(u**2)
    p.constraint(x[0] <= 0.25, between=3, name="wall")
    solution = solve(p, [0, 1])
    assert solution.controls == pytest.approx(-2, abs=1e-6)
    assert_allclose(solution.multipliers["wall"], [[32], [0]], atol=1e-4)
    times = np.linspace(0, 1, 7)
    assert_allclose(solution.sample(x[0], times), times - times**2, atol=1e-6)


def test_each_entry_of_a_soft_constraint_has_its_own_weight():
    p, x, u = least_effort(horizon=1, dt=1.0)
    p.constraint([u >= 5, x <= -5], soft=[3, 1])
    assert Ipopt().solve(p, [0]).controls == pytest.approx(1, abs=1e-6)


def test_a_constraint_in_phases_holds_at_their_ends_and_after_the_jump_into_them():
    p, x, _ = least_effort(horizon=4, dt=1.0)
    phases = [p.phase(name, 1) for name in "abcd"]
    p.jump(x, x - 1, after=phases[0])
    p.constraint(x >= p.time, at=[phases[1], phases[3]])
    # 2 before the jump is 1 after it. From there the straight line to 4 is the cheapest.
    assert_allclose(Ipopt().solve(p, [0]).states[:, 0], [0, 2, 2, 3, 4], atol=1e-3)
