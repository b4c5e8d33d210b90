"""What multiple shooting and an interior point bring: guesses, multipliers, limits and the log."""

import casadi as ca
import numpy as np
import pytest
from examples import double_integrator, lqr, pillar

from svddp.model import ModelError, Problem
from svddp.solvers import DDP, SVDDP, Ipopt, Solution, Status
from svddp.solvers.backends import selection
from svddp.solvers.planning import local


@pytest.mark.parametrize("guess", [{}, {"states": [[1.0]]}], ids=["no guess", "states"])
def test_a_system_whose_free_motion_overflows_is_solved_and_holds_step_by_step(guess):
    p = Problem(horizon=100, dt=0.05, integrator="euler")
    x, r = p.state("x"), p.control("r")
    p.ode(x, x**2 + 5 * (x - r))
    p.running_cost((x - 1) ** 2 + 0.01 * r**2)
    solution = DDP().solve(p, [2.0], **guess)
    assert solution.success
    assert solution.cost == pytest.approx(Ipopt().solve(p, [2.0]).cost, rel=1e-7)
    x, r = solution.states[:-1], solution.controls
    np.testing.assert_allclose(solution.states[1:], x + 0.05 * (x**2 + 5 * (x - r)), rtol=1e-13)


@pytest.mark.parametrize("backend", ["native", "jax"])
def test_a_derivative_that_is_infinite_only_by_the_start_does_no_harm(backend):
    p = Problem(horizon=40, dt=1.0, integrator="euler")
    level, inflow = p.state("level"), p.control("inflow", lower=0.01, upper=0.3)
    p.ode(level, inflow - 0.15 * ca.sqrt(level))
    p.running_cost((level - 0.8) ** 2 + 0.1 * inflow**2)
    solution = DDP(backend=backend).solve(p, [0.0], controls=[0.05])
    assert (solution.success, solution.backend) == (True, backend)
    assert np.isfinite(solution.gains).all()
    assert solution.cost == pytest.approx(Ipopt().solve(p, [1e-16], controls=[0.05]).cost, rel=1e-6)


def test_rows_that_are_redundant_zero_or_tiny_are_met():
    p, x, u = double_integrator()
    p.running_cost(u**2)
    waypoint = p.parameter("waypoint", np.arange(21) == 10, per_step=True)
    p.constraint(waypoint * (x[0] - 1) == 0)
    p.terminal_constraint([x[0] == 0, 2 * x[0] == 0, 1e-9 * (x[1] - 0.5) == 0])
    solution = DDP().solve(p, [0, 0])
    assert solution.success
    np.testing.assert_allclose(solution.states[10, 0], 1, atol=1e-7)
    np.testing.assert_allclose(solution.states[-1], [0, 0.5], atol=1e-7)


def test_a_start_and_an_end_on_a_bound_leave_no_interior_and_are_solved():
    p = Problem(30, 0.1, "euler")
    x, u = p.state("x", 2, lower=0), p.control("u", lower=-1, upper=1)
    p.ode(x, [x[1], u])
    p.integral_cost(u**2 - x[0])
    p.terminal_constraint(x[1] == 0)
    solution = DDP().solve(p, [0, 0])
    assert solution.success
    relaxed = Ipopt(options={"bound_relax_factor": 1e-9}).solve(p, [0, 0])
    assert solution.cost == pytest.approx(relaxed.cost, rel=1e-6)


@pytest.mark.parametrize("solver", [DDP(), SVDDP()], ids=["DDP", "SVDDP"])
def test_the_multipliers_are_ipopts(solver):
    p = pillar()
    ours = solver.solve(p, [0, 0, 0])
    theirs = Ipopt(tolerance=1e-10).solve(p, [0, 0, 0], controls=ours)
    assert set(ours.multipliers) == set(theirs.multipliers)
    assert ours.multipliers["pillar"].max() > 1
    for name, expected in theirs.multipliers.items():
        np.testing.assert_allclose(ours.multipliers[name], expected, atol=2e-3)


def test_a_solution_brings_its_multipliers_to_a_nearby_problem(tmp_path):
    p, nearby = pillar(), {"goal": [5, 4.02]}
    DDP().solve(p, [0, 0, 0]).save(tmp_path / "plan.npz")
    earlier = Solution.load(tmp_path / "plan.npz")
    cold = DDP().solve(p, [0, 0, 0], parameters=nearby)
    same, warm = (DDP().solve(p, [0, 0, 0], controls=earlier, parameters=n) for n in (None, nearby))
    assert same.iterations <= 3
    assert warm.iterations <= 7 < cold.iterations
    assert warm.success
    assert warm.cost == pytest.approx(cold.cost, rel=1e-7)


def test_an_easy_problem_stops_exploring_and_one_with_an_obstacle_does_not():
    solver = SVDDP(rounds=50)
    clear = solver.solve(pillar(), [5, 0, 1.5])
    routed = solver.solve(pillar(), [0, 0, 0])
    blocked = SVDDP(rounds=50, route_searches=0).solve(pillar(), [0, 0, 0])
    assert clear.iterations < routed.iterations < blocked.iterations / 2
    assert clear.success
    assert clear.multipliers["pillar"].max() < 1e-6
    assert clear.iterations < blocked.iterations / 3


def test_max_seconds_returns_the_best_plan_so_far():
    p = pillar()
    lone = DDP().solve(p, [0, 0, 0])
    at_once = SVDDP(max_seconds=1e-9).solve(p, [0, 0, 0])
    assert (at_once.status, at_once.iterations) == (Status.ITERATION_LIMIT, 0)
    assert "max_seconds" in at_once.message
    assert "max_seconds" in SVDDP(max_seconds=1e-9, published=True).solve(p, [0, 0, 0]).message

    # These rounds would take 900,000 iterations.
    endless = SVDDP(rounds=50_000, max_seconds=1.0).solve(p, [0, 0, 0])
    assert endless.success
    assert endless.cost <= lone.cost
    assert endless.iterations < 500_000
    with pytest.raises(ModelError, match="max_seconds"):
        DDP(max_seconds=0)


def test_the_log_has_a_line_for_each_iteration_and_changes_nothing(capsys):
    p = pillar()
    quiet, logged = (SVDDP(log=log).solve(p, [0, 0, 0]) for log in (False, True))
    np.testing.assert_array_equal(logged.controls, quiet.controls)
    header, *lines = (line.split() for line in capsys.readouterr().err.splitlines())
    assert header == ["iteration", "phase", "mode", "cost", "violation", "barrier", "step"]
    assert len(lines) == logged.iterations
    cost, violation, barrier, _ = map(float, lines[-1][3:])
    assert cost == pytest.approx(logged.cost, rel=1e-6)
    assert max(violation, barrier) < 1e-6


def test_a_problem_with_no_constraint_is_left_to_ddp_unless_states_are_guessed(capsys):
    p = lqr()[0]
    plain = DDP(log=True).solve(p, [1, 0, 0])
    assert "refining" not in capsys.readouterr().err
    guessed = DDP(log=True).solve(p, [1, 0, 0], states=np.ones((21, 3)))
    assert "descending" not in capsys.readouterr().err
    assert (plain.success, guessed.success) == (True, True)
    assert plain.cost == pytest.approx(guessed.cost, rel=1e-10)


def test_a_large_model_gets_second_derivatives_when_gauss_newton_fails(monkeypatch):
    monkeypatch.setattr(selection, "_CHEAP_JACOBIAN", 0)
    monkeypatch.setattr(local, "_GAUSS_NEWTON_ITERATIONS", 20)
    # The cost is linear, so all curvature is that of the dynamics.
    p = Problem(20, 0.1)
    position, angle = p.state("position", 2), p.control("angle")
    p.ode(position, ca.vertcat(ca.cos(angle), ca.sin(angle)))
    p.terminal_cost(-3 * position[0] - 4 * position[1])
    p.terminal_constraint(position[1] == 1.2)
    solution = DDP().solve(p, [0, 0])
    assert solution.success
    assert solution.iterations > 20
    np.testing.assert_allclose(solution.states[-1], [1.6, 1.2], atol=1e-7)


def test_a_fixed_barrier_still_follows_a_guess_of_the_states():
    waypoints = {"position": [[1, 3], [2.5, 4.2], [5, 4]]}
    solution = DDP(refine=False).solve(pillar(), [0, 0, 0], states=waypoints)
    assert np.interp(2.5, *solution.sample("position").T) > 2.5
    assert not solution.multipliers


def test_a_cost_that_falls_without_limit_is_named():
    p, _, u = double_integrator(5)
    p.running_cost(-(u**2) - u)
    solution = DDP().solve(p, [0, 0])
    assert solution.status is Status.NOT_FINITE
    assert "falls without limit" in solution.message
