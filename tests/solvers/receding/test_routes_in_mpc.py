"""MPC among obstacles: no dithering, better routes, and ways out of traps."""

import casadi as ca
import jax
import numpy as np
import pytest

from svddp.experiments.runs.closed_loop import run_closed_loop
from svddp.model import Problem
from svddp.model.problem import graph_of
from svddp.solvers import DDP, MPC, SVDDP, Ipopt, simulate
from svddp.solvers.backends.selection import sweeps_for
from svddp.solvers.host.programs import task_inputs, task_of
from svddp.solvers.receding.cost_map import CostMap
from svddp.systems import random_scenario

CUP = [(3 + np.cos(a), np.sin(a), 0.45) for a in np.linspace(-1.8, 1.8, 7)]
AWAY = [(50, 50 + i, 0.1) for i in range(6)]


def puck(horizon=20, terminal=30):
    p = Problem(horizon, 0.05)
    x, v = p.state("x", 2), p.state("v", 2)
    a = p.control("a", 2, lower=-8, upper=8)
    goal, circles = p.parameter("goal", [7, 0]), p.parameter("circles", CUP)
    p.ode([x, v], [v, a - v])
    p.running_cost(ca.sumsqr(x - goal) + 0.01 * ca.sumsqr(a))
    p.terminal_cost(p.parameter("terminal", terminal) * (ca.sumsqr(x - goal) + 0.1 * ca.sumsqr(v)))
    for i in range(len(CUP)):
        p.constraint(ca.sumsqr(x - circles[i, :2].T) >= circles[i, 2] ** 2)
    return p


def clearance(states, circles):
    circles = np.array(circles)
    return (np.linalg.norm(states[:, None, :2] - circles[:, :2], axis=2) - circles[:, 2]).min()


@pytest.mark.parametrize("terminal", [30, 0])
@pytest.mark.parametrize("start", [[0, 0.1, 0, 0], [3.4, 0, 0, 0]], ids=["outside", "inside"])
def test_a_cup_that_holds_a_local_controller_is_left(start, terminal):
    p = puck(terminal=terminal)
    held, free = (simulate(MPC(solver, p), start, 160) for solver in (DDP(), SVDDP()))
    assert held.states[-1, 0] < 4
    np.testing.assert_allclose(free.states[-1], [7, 0, 0, 0], atol=0.02)
    assert clearance(free.states, CUP) > -1e-6


def relaxed_run(solver, start, steps, parameters=None):
    """The states, and how many of the plans were made on a detour."""
    mpc, messages = MPC(solver, puck(terminal=0)), []
    run = simulate(
        mpc, start, steps, parameters=parameters, until=lambda _: messages.append(message(mpc))
    )
    return run.states, sum("detour" in str(each) for each in messages)


def test_with_no_interior_point_a_detour_leaves_the_cup_too():
    held, none = relaxed_run(SVDDP(refine=False, route_searches=0), [3.4, 0, 0, 0], 120)
    free, some = relaxed_run(SVDDP(refine=False), [3.4, 0, 0, 0], 160)
    assert held[-1, 0] < 4
    assert none == 0 < some < 100
    np.testing.assert_allclose(free[-1], [7, 0, 0, 0], atol=0.02)
    assert clearance(free, CUP) > 0


def test_with_no_interior_point_and_no_trap_the_search_changes_nothing():
    parameters = {"circles": [(7, 0.2, 1), *AWAY]}
    (searching, detours), (plain, _) = (
        relaxed_run(SVDDP(refine=False, route_searches=count), [0, 0, 0, 0], 80, parameters)
        for count in (1, 0)
    )
    assert detours == 0
    np.testing.assert_allclose(searching, plain, atol=1e-9)


@pytest.mark.filterwarnings("ignore::svddp.solvers.InfeasibleWarning")
@pytest.mark.parametrize("solver", [SVDDP(published=True), DDP(refine=False)], ids=["paper", "one"])
def test_the_papers_controllers_take_no_detour(solver):
    assert relaxed_run(solver, [3.4, 0, 0, 0], 40)[1] == 0


def test_a_goal_inside_an_obstacle_is_no_trap():
    parameters = {"circles": [(7, 0.2, 1), *AWAY]}
    own, right = (
        simulate(MPC(solver, puck()), [0, 0, 0, 0], 150, parameters=parameters)
        for solver in (SVDDP(), Ipopt())
    )
    np.testing.assert_allclose(own.states[-1], right.states[-1], atol=1e-3)


def test_a_detour_ends_when_the_goal_changes():
    mpc = MPC(SVDDP(), puck())
    on_detour = simulate(mpc, [3.4, 0, 0, 0], 50, until=lambda _: "detour" in str(message(mpc)))
    assert "detour" in message(mpc)
    run = simulate(mpc, on_detour.states[-1], 80, parameters={"goal": [3.2, 0.1]})
    assert np.linalg.norm(run.states[:, :2] - [3.2, 0.1], axis=1).max() < 0.7
    np.testing.assert_allclose(run.states[-1, :2], [3.2, 0.1], atol=1e-3)


def message(mpc):
    return mpc.plan and mpc.plan.message


@pytest.mark.parametrize("seed", range(3))
def test_equal_routes_are_not_dithered_between(seed):
    random, mpc = np.random.default_rng(seed), MPC(SVDDP(), puck(horizon=40), seed)
    sides = set()
    for _ in range(60):
        # The robot is held before the pillar, and noise favours one side and then the other.
        mpc.step([0, 0.003 * random.normal(), 0, 0], {"circles": [(3, 0, 1), *AWAY]})
        beside = np.argmin(np.abs(mpc.plan.states[:, 0] - 3))
        sides.add(np.sign(mpc.plan.states[beside, 1]))
    assert len(sides) == 1


def test_the_scouts_change_to_a_route_that_has_become_better():
    def side_after_the_gap_opens(solver):
        mpc = MPC(solver, puck(horizon=50))
        wall = [(3, y, 0.6) for y in (0.0, 0.8, 1.6, 2.4)]
        for step in range(120):
            below = [(3, -y if step < 40 else 50, 0.6) for y in (0.9, 1.8, 2.7)]
            height = 3.2 if step < 10 else 0.0
            mpc.step([0, height, 0, 0], {"circles": wall + below, "goal": [6, height]})
        return mpc.plan.states[np.argmin(np.abs(mpc.plan.states[:, 0] - 3)), 1]

    assert side_after_the_gap_opens(DDP()) > 2.9
    assert -0.9 < side_after_the_gap_opens(SVDDP(route_searches=0)) < -0.5


@pytest.mark.parametrize("system", ["car", "quadrotor"])
def test_hard_fields_are_crossed_at_default_options(system):
    for seed in range(4):
        assert run_closed_loop(
            random_scenario(system, seed, hard=True), SVDDP(), 0.02, seed
        ).success


@pytest.mark.parametrize("backend", ["native", "jax"])
def test_the_roadmap_sees_the_problems_own_costs_and_obstacles(backend, x64):
    graph, places = graph_of(puck()), np.random.default_rng(0).uniform([1, -2], [5, 2], (99, 2)).T
    sweeps = sweeps_for(graph, backend)
    setup = DDP()._setup(graph)._replace(sweeps=sweeps)
    task = task_of(setup, task_inputs(setup, graph.values(None)))

    def look():
        cost_map = CostMap(task, jax.numpy.array([9.0, 9, 2, 0]))
        return cost_map.is_free(places), cost_map.costs(places)

    is_free, costs = jax.jit(look)()
    squares = ((places.T - [7, 0]) ** 2).sum(1)
    np.testing.assert_allclose(costs, [squares, 30 * (squares + 0.4)], atol=1e-9)
    assert is_free.tolist() == [clearance(place[None], CUP) > 0 for place in places.T]
