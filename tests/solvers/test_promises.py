"""What the DDP family promises of any solve, on seeded random problems of a few forms."""

from functools import cache

import casadi as ca
import numpy as np
import pytest
from examples import double_integrator, pillar

from svddp.model import Problem
from svddp.solvers import DDP, SVDDP, Ipopt, Status

HORIZON, DT, SEEDS = 25, 0.12, range(8)
shared_pillar = cache(pillar)


def rate(x, u, drift):
    return ca.vertcat(u[0] * ca.cos(x[2]), u[0] * ca.sin(x[2]) + drift * ca.sin(x[0]), u[1])


def stage_cost(x, u, goal):
    return ca.sumsqr(x[:2] - goal) + 0.2 * ca.sumsqr(u)


def clearances(x, circles):
    return ca.vertcat(*[ca.sumsqr(x[:2] - circles[i, :2].T) - circles[i, 2] ** 2 for i in range(3)])


@cache
def field():
    """A drifting car with circles, bounds and a final heading."""
    p = Problem(HORIZON, DT, "euler")
    x = p.state("x", 3, upper=[np.inf, 2.5, np.inf])
    u = p.control("u", 2, lower=[-2, -3], upper=[2, 3])
    goal, circles = p.parameter("goal", [0, 0]), p.parameter("circles", np.ones((3, 3)))
    p.ode(x, rate(x, u, p.parameter("drift", 0)))
    p.running_cost(stage_cost(x, u, goal))
    p.constraint(clearances(x, circles) >= 0, name="circles")
    p.terminal_constraint(x[2] == p.parameter("heading", 0), name="heading")
    return p


def random_parameters(seed):
    random = np.random.default_rng(seed)
    centres = random.uniform([1.2, -1], [3.2, 2.5], (3, 2))
    return {
        "goal": random.uniform([3, 0], [5, 3.5]),
        "circles": np.column_stack([centres, random.uniform(0.3, 0.7, 3)]),
        "drift": random.uniform(-0.3, 0.3),
        "heading": random.uniform(-1, 1),
    }


def solve(solver, seed, **guess):
    return solver.solve(field(), [0, 0, 0], parameters=random_parameters(seed), seed=seed, **guess)


def lagrangian_gradient(solution, parameters):
    """By the controls, with the states eliminated: written apart from the solver's graph."""
    controls, x, total = ca.SX.sym("u", HORIZON, 2), ca.SX.zeros(3), 0
    y = solution.multipliers
    for t in range(HORIZON):
        u = controls[t, :].T
        total += stage_cost(x, u, parameters["goal"])
        total += ca.dot(y["upper bound of u"][t] - y["lower bound of u"][t], u)
        x = x + DT * rate(x, u, parameters["drift"])
        total -= ca.dot(y["circles"][t + 1], clearances(x, ca.DM(parameters["circles"])))
        total += ca.dot(y["upper bound of x"][t + 1], x)
    total += y["heading"][0, 0] * x[2]
    gradient = ca.Function("gradient", [controls], [ca.gradient(total, controls)])
    return gradient(solution.controls).full()


@pytest.mark.parametrize("solver", [DDP(), SVDDP()], ids=["DDP", "SVDDP"])
@pytest.mark.parametrize("seed", SEEDS)
def test_converged_means_that_the_optimality_conditions_hold(solver, seed):
    solution, parameters = solve(solver, seed), random_parameters(seed)
    assert solution.success
    assert np.abs(lagrangian_gradient(solution, parameters)).max() < 1e-4

    circles, y = ca.DM(parameters["circles"]), solution.multipliers
    slacks = {
        "circles": np.array(
            [clearances(ca.DM(x), circles).full().ravel() for x in solution.states]
        ),
        "upper bound of u": [2, 3] - solution.controls,
        "lower bound of u": solution.controls + np.array([2, 3]),
        "upper bound of x": (2.5 - solution.states) * [0, 1, 0],
    }
    for name, slack in slacks.items():
        assert slack.min() > -1e-7
        assert y[name].min() >= 0
        assert np.abs(slack * y[name]).max() < 1e-6
    assert solution.states[-1, 2] == pytest.approx(parameters["heading"], abs=1e-7)


@pytest.mark.parametrize("seed", SEEDS)
def test_svddp_is_never_worse_than_ddp(seed):
    random = np.random.default_rng(seed)
    guesses = {}, {"controls": random.uniform(-1, 1, 2)}, {"states": random.uniform(0, 3, (3, 3))}
    for guess in guesses:
        lone, many = solve(DDP(), seed, **guess), solve(SVDDP(), seed, **guess)
        assert lone.success
        assert many.success
        assert many.cost <= lone.cost


@pytest.mark.parametrize("seed", SEEDS)
def test_a_feasible_guess_is_never_returned_worse(seed):
    # The best of many starts may lie in a basin that no other start finds.
    optimum = solve(Ipopt(starts=4), seed)
    guesses = [
        {"controls": optimum},
        {"controls": optimum.controls},
        {"controls": optimum.controls, "states": optimum.states},
    ]
    for guess in guesses:
        for solver in DDP(), SVDDP():
            solution = solve(solver, seed, **guess)
            assert solution.success
            assert solution.cost <= optimum.cost * (1 + 1e-6)
        # An interior point begins by moving away from the bounds.
        cut_short = solve(DDP(max_iterations=2), seed, **guess)
        assert cut_short.violation <= 1e-6
        assert cut_short.cost <= optimum.cost * (1 + 1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_controls_reproduce_the_states_even_of_an_unfinished_solve(seed):
    drift = random_parameters(seed)["drift"]
    for solver in DDP(), DDP(max_iterations=3):
        solution = solve(solver, seed, states=[[2, 1, 0], [4, 1, 1]])
        states = [np.zeros(3)]
        for u in solution.controls:
            states.append(states[-1] + DT * rate(states[-1], u, drift).full().ravel())
        np.testing.assert_allclose(solution.states, states, atol=1e-11)


@cache
def out_of_reach():
    p, x, u = double_integrator(limit=1)
    p.running_cost(ca.sumsqr(x) + u**2)
    p.constraint(x[1] >= -5, name="harmless")
    p.terminal_constraint(x[0] == p.parameter("far", 0), name="far")
    return p


@pytest.mark.parametrize("solver", [DDP(), SVDDP()], ids=["DDP", "SVDDP"])
@pytest.mark.parametrize("seed", SEEDS)
def test_infeasible_means_the_least_violation_and_names_the_constraint(solver, seed):
    random = np.random.default_rng(seed)
    speed, margin = random.uniform(-1, 1), 10 ** random.uniform(-3, 1)
    # Full thrust for two seconds.
    reach = 2 * speed + 2
    beyond = solver.solve(out_of_reach(), [0, speed], parameters={"far": reach + margin})
    assert beyond.status is Status.INFEASIBLE
    assert beyond.violation == pytest.approx(margin, rel=1e-3)
    assert "terminal constraint 'far' is violated" in beyond.message
    within = solver.solve(out_of_reach(), [0, speed], parameters={"far": reach - min(margin, 1)})
    assert within.success


@pytest.mark.parametrize("seed", SEEDS)
def test_waypoints_choose_a_side_though_the_other_is_cheaper(seed):
    waypoints = np.random.default_rng(seed).normal([[1, 3], [2.5, 4.2], [5, 4]], 0.2)
    solution = DDP().solve(shared_pillar(), [0, 0, 0], states={"position": waypoints})
    assert solution.success
    x, y = min(solution.states[:, :2], key=lambda position: abs(position.sum() - 5))
    assert y > x
