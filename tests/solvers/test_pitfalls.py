import os
import signal

import casadi as ca
import numpy as np
import pytest
from examples import double_integrator, pillar

from svddp.model import Problem
from svddp.solvers import DDP, SVDDP, Fatrop, Ipopt, Status
from svddp.solvers.host import progress, time_slices


def test_an_indefinite_cost_a_free_control_and_a_fixed_one():
    p = Problem(5, 0.1, "euler")
    x, u = p.state("x", lower=-1, upper=1), p.control("u", lower=-1, upper=1)
    free, fixed = p.control("free"), p.control("fixed", lower=0.2, upper=0.2)
    p.ode(x, u + fixed + 0 * free)
    p.running_cost(x**2 + u**2 + 10 * x * u)
    solution = DDP().solve(p, [0.9])
    assert solution.success
    assert solution.cost == pytest.approx(Ipopt().solve(p, [0.9]).cost, rel=1e-6)
    assert (solution.sample("fixed") == 0.2).all()


def test_horizon_one_with_a_constraint_at_the_last_step_and_then_an_edit():
    p, x, u = double_integrator(horizon=1)
    p.running_cost((u - 5) ** 2)
    assert DDP().solve(p, [0, 0]).controls[0, 0] == pytest.approx(5)
    p.constraint(x[1] <= 0.2)
    assert SVDDP(modes=1).solve(p, [0, 0]).controls[0, 0] == pytest.approx(2)


def test_a_start_inside_an_obstacle_recovers_or_names_it():
    shallow, deep = (DDP().solve(pillar(), [x, 2.5, 0]) for x in (3.45, 2.7))
    assert shallow.success
    assert (deep.success, deep.status) == (False, Status.INFEASIBLE)
    assert "constraint 'pillar' is violated by 0.832 at step 1" in deep.message
    np.testing.assert_allclose(deep.states[-1, :2], [5, 4], atol=0.05)


@pytest.mark.parametrize("solver", [DDP(), Ipopt()], ids=lambda s: type(s).__name__)
def test_constraints_that_cannot_hold_are_named(solver):
    p, x, u = double_integrator(limit=1)
    p.running_cost(u**2)
    p.terminal_constraint(x[0] >= 10, name="far")
    solution = solver.solve(p, [0, 0])
    assert (solution.success, solution.status) == (False, Status.INFEASIBLE)
    assert "terminal constraint 'far' is violated by 8" in solution.message


def test_a_norm_at_its_centre_and_a_nan_are_traced_to_term_and_step():
    p = Problem(10, 0.1, "euler")
    e, u = p.state("e", 2), p.control("u", 2, lower=-20, upper=20)
    p.ode(e, u)
    p.running_cost(ca.norm_2(e) ** 2 + ca.sumsqr(u))
    p.running_cost(ca.log(p.parameter("fuel", 2) - p.time), name="fuel")
    p.constraint(ca.norm_2(e) >= 1, name="ring")
    # Only a fixed barrier keeps to the guess; the portfolio has other starts.
    assert DDP().solve(p, [0, 0], controls=0).success
    stuck = DDP(refine=False).solve(p, [0, 0], controls=0)
    assert stuck.status is Status.NOT_FINITE
    assert "the derivative of constraint 'ring' is not finite at step 1" in stuck.message
    assert DDP().solve(p, [0, 0]).success
    for solver in DDP(), Ipopt():
        spoiled = solver.solve(p, [2, 0], parameters={"fuel": 0.45})
        assert spoiled.status is Status.NOT_FINITE
        assert "running cost 'fuel' is nan at step 5" in spoiled.message


def test_an_obstacle_dead_ahead_is_passed():
    p = Problem(20, 0.1, "euler")
    position, velocity = p.state("position", 2), p.control("velocity", 2)
    p.ode(position, velocity)
    p.running_cost(ca.sumsqr(velocity))
    p.terminal_cost(1e3 * ca.sumsqr(position - [4, 0]))
    p.constraint(ca.sumsqr(position - [2, 0]) >= 1)
    solution = DDP().solve(p, [0, 0])
    assert solution.success
    np.testing.assert_allclose(solution.states[-1], [4, 0], atol=0.05)


def test_a_guess_that_blows_up_does_not_spoil_the_scales():
    p = Problem(300, 0.02)
    x, u = p.state("x", 2, lower=[-np.inf, -0.3]), p.control("u")
    p.ode(x, [x[1], 20 * x[0] + u])
    p.integral_cost(ca.sumsqr(x) + u**2)
    solution = DDP().solve(p, [0.1, 0])
    assert solution.cost_history[0] > 1e18
    assert solution.success
    assert solution.cost == pytest.approx(Ipopt().solve(p, [0.1, 0]).cost, rel=1e-6)


def test_a_solve_stuck_on_kinks_does_not_claim_an_optimum():
    p, x, u = double_integrator(50, limit=1)
    p.integral_cost(ca.fabs(u))
    p.terminal_constraint(x == [2, 0])
    solution = DDP().solve(p, [0, 0])
    assert (solution.status, solution.success) == (Status.STALLED, False)
    assert solution.violation < 1e-6


def test_a_rate_that_is_not_finite_is_named():
    p = Problem(10, 0.1, "euler")
    level, u = p.state("level"), p.control("u")
    p.ode(level, ca.sqrt(0.25 - p.time) + u)
    assert "the rate of 'level' is nan at step 3" in Ipopt().solve(p, [0]).message


@pytest.mark.parametrize(
    "solver",
    [DDP(max_iterations=2), Ipopt(max_iterations=2), Fatrop(max_seconds=1e-5)],
    ids=range(3),
)
def test_a_limit_is_no_success(solver):
    solution = solver.solve(pillar(), [0, 0, 0])
    assert (solution.success, solution.status) == (False, Status.ITERATION_LIMIT)


@pytest.fixture
def ctrl_c_interrupts():
    """A shell makes its background jobs ignore it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("ctrl_c_interrupts")
def test_a_long_solve_shows_progress_and_hears_ctrl_c(monkeypatch, capsys):
    p = pillar()
    whole = SVDDP().solve(p, [0, 0, 0])
    monkeypatch.setattr(time_slices, "_SLICE_SECONDS", 0)
    sliced = SVDDP(progress=True).solve(p, [0, 0, 0])
    np.testing.assert_array_equal(sliced.controls, whole.controls)
    assert "exploring" in capsys.readouterr().err
    monkeypatch.setattr(progress.Monitor, "show", lambda *_: os.kill(os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        SVDDP(rounds=200).solve(p, [0, 0, 0])
