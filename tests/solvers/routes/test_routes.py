"""The search for routes: what it reads from a graph, and the traps that it leaves."""

from functools import cache

import casadi as ca
import numpy as np
import pytest
from examples import double_integrator

from svddp.model import ModelError, Problem
from svddp.model.problem import graph_of
from svddp.solvers import DDP, SVDDP, Ipopt
from svddp.solvers.routes import roadmap
from svddp.solvers.routes.distinct import distinct
from svddp.solvers.routes.search import RouteSearch
from svddp.solvers.routes.space import obstacle_rows, space_of

START, GOAL = [3.8, 3.0, 0.0], [5.3, 3.0, 0.0]
# A ring of discs round the start, whose only door faces away from the goal.
RING = [3 + 1.4 * np.array([np.cos(a), np.sin(a)]) for a in np.linspace(-2.5, 2.5, 14)]


@cache
def bug_trap():
    """A car that cannot turn on the spot must reach a pose in the least time."""
    p = Problem(60, 0.3, "euler", free_time=(2, 24))
    position, heading = p.state("position", 2, lower=0, upper=6), p.state("heading")
    speed, steer = p.control("speed", lower=-1, upper=1), p.control("steer", lower=-2, upper=2)
    p.ode(position, speed * ca.vertcat(ca.cos(heading), ca.sin(heading)))
    p.ode(heading, speed * steer)
    for centre in RING:
        p.constraint(ca.sumsqr(position - centre) >= 0.5**2)
    p.terminal_constraint([position == GOAL[:2], ca.sin(heading / 2) == 0])
    p.terminal_cost(p.duration)
    p.running_cost(1e-3 * (speed**2 + steer**2))
    return p


@cache
def pillars():
    p = Problem(30, 0.1, "euler")
    position, velocity = p.state("position", 2), p.control("velocity", 2)
    p.ode(position, velocity)
    p.running_cost(ca.sumsqr(velocity))
    p.terminal_cost(100 * ca.sumsqr(position - [6, 0]))
    for circle in ca.vertsplit(p.parameter("circles", [[3, 1.2, 0.8], [3, -1.0, 0.8]])):
        p.constraint(ca.sumsqr(position - circle[:2].T) >= circle[2] ** 2)
    return p


WALL = {"circles": [[3, 0.8, 1.0], [3, -0.6, 1.0]]}


def height_in_the_middle(plan):
    return np.interp(3, *plan.states.T)


@pytest.fixture
def searches(monkeypatch):
    """A list that grows with each search."""
    found, run = [], RouteSearch.run
    monkeypatch.setattr(RouteSearch, "run", lambda *given: found.append(run(*given)) or found[-1])
    return found


def test_positions_and_angles_are_read_from_the_graph():
    p = Problem(5, 0.1)
    x, u = p.state("x", 7), p.control("u")
    p.ode(x, [x[4] * ca.cos(x[2]), x[4] * ca.sin(x[2] + x[5]), u, u, u, u, x[6] * u])
    p.running_cost(x[5] ** 2 + ca.cos(x[2]))
    p.constraint(x[4] ** 2 + x[6] ** 2 <= 4, name="a convex limit")
    p.constraint(ca.fabs(x[0] + ca.cos(x[3]) - 900) >= 1, name="a far wall")
    p.constraint(ca.sumsqr(x[:2]) >= 1, name="a disc")
    graph = graph_of(p)
    space = space_of(graph)
    assert obstacle_rows(graph) == [1, 2]
    assert (space.positions, space.attitudes) == ([0, 1], [3])
    assert (space.angles, space.wound, space.obstacles_move) == ([2, 3, 5], [5], False)


def test_an_arms_positions_are_its_angles():
    p = Problem(5, 0.1)
    q, u = p.state("q", 2), p.control("u", 2)
    p.ode(q, u)
    p.constraint((ca.cos(q[0]) + ca.cos(q[0] + q[1]) - p.time) ** 2 >= 0.1)
    space = space_of(graph_of(p))
    assert (space.positions, space.attitudes, space.obstacles_move) == ([0, 1], [], True)


@pytest.mark.parametrize("seed", range(3))
def test_a_bug_trap_is_left_by_its_door(seed):
    solution = SVDDP().solve(bug_trap(), START, seed=seed)
    assert solution.success
    assert solution.states[:, 0].min() < 1.6
    assert np.linalg.norm(solution.states[:, None, :2] - RING, axis=2).min() > 0.5 - 1e-6
    polished = Ipopt().solve(bug_trap(), START, controls=solution, states=solution)
    assert solution.cost == pytest.approx(polished.cost, rel=2e-2)


def test_the_tree_alone_leaves_it_too(monkeypatch):
    monkeypatch.setattr(roadmap, "find_paths", lambda *_: [])
    solution = SVDDP(rounds=0).solve(bug_trap(), START)
    assert solution.success
    assert solution.states[:, 0].min() < 1.6


def test_a_lone_mode_stays_in_it():
    assert not DDP(max_iterations=300).solve(bug_trap(), START).success


@pytest.mark.parametrize("backend", ["native", "jax"])
def test_the_modes_are_the_optima_on_either_side_of_a_wall(backend):
    solution = SVDDP(backend=backend).solve(pillars(), [0, 0], parameters=WALL)
    below, above = solution.modes[:2]
    for mode, side in (below, -2.5), (above, 2.5):
        guess = {"position": [[3, side], [6, 0]]}
        reference = Ipopt().solve(pillars(), [0, 0], parameters=WALL, states=guess)
        assert mode.cost == pytest.approx(reference.cost, rel=1e-2)
        assert height_in_the_middle(mode) == pytest.approx(
            height_in_the_middle(reference), abs=0.05
        )
    assert all(mode.violation <= 1e-6 for mode in solution.modes)


def test_a_seed_decides_the_search(searches):
    first, again, _ = (SVDDP().solve(pillars(), [0, 0], parameters=WALL, seed=s) for s in (4, 4, 5))
    np.testing.assert_array_equal(first.controls, again.controls)
    routes = [found.followed[0].states for found in searches]
    np.testing.assert_array_equal(routes[0], routes[1])
    assert not np.array_equal(routes[0], routes[2])


def test_a_free_way_needs_no_search_and_has_one_mode(searches):
    solution = SVDDP(max_seconds=60).solve(pillars(), [0, 0])
    assert solution.success
    assert (searches, len(solution.modes)) == ([], 1)


@pytest.mark.parametrize(
    ("solver", "least"), [(SVDDP(route_searches=3), 3), (SVDDP(max_seconds=60), 5)]
)
def test_effort_and_spare_time_buy_more_searches(searches, solver, least):
    plain = SVDDP().solve(pillars(), [0, 0], parameters=WALL)
    assert len(searches) == 1
    longer = solver.solve(pillars(), [0, 0], parameters=WALL)
    assert len(searches) - 1 >= least
    assert longer.cost <= plain.cost


def test_the_search_can_be_switched_off(searches):
    assert SVDDP(route_searches=0).solve(pillars(), [0, 0], parameters=WALL).success
    assert searches == []


@pytest.mark.parametrize("solver", [SVDDP(published=True, max_iterations=5), DDP()])
def test_the_papers_algorithm_and_a_lone_mode_do_not_search(searches, solver):
    assert len(solver.solve(pillars(), [0, 0], parameters=WALL).modes) == solver.modes
    assert searches == []


def test_a_goal_inside_an_obstacle_and_a_start_inside_one_end_cleanly():
    covered = {"circles": [[6, 0, 1.0], [3, 0.1, 1.0]]}
    solution = SVDDP().solve(pillars(), [0, 0], parameters=covered)
    assert solution.success
    assert np.linalg.norm(solution.states[-1] - [6, 0]) == pytest.approx(1, abs=1e-4)
    assert SVDDP().solve(pillars(), [3, 0.5], parameters=WALL).success


def test_routes_differ_by_their_paths_and_not_by_their_timing():
    along = np.linspace(0, 1, 31)

    def plan(height, progress):
        return np.column_stack([6 * progress, height * np.sin(np.pi * progress)])

    plans = [plan(2, along), plan(2, along**1.5), plan(-2, along), plan(2.1, along) * np.nan]
    assert distinct(graph_of(pillars()), plans) == [0, 2]


def test_an_optimum_on_a_kink_converges_with_one_multiplier():
    def solved(solver, limit):
        p, x, u = double_integrator()
        p.running_cost((x[0] - 3) ** 2 + 1e-3 * u**2)
        limit(p, x)
        return solver.solve(p, [0, 0])

    ours = solved(DDP(), lambda p, x: p.constraint(x[0] + ca.fabs(x[1]) <= 1, name="limit"))
    sides = solved(
        Ipopt(), lambda p, x: p.constraint(x[0] + ca.DM([1, -1]) * x[1] <= 1, name="limit")
    )
    assert ours.success
    assert ours.cost == pytest.approx(sides.cost, rel=1e-6)
    total = sides.multipliers["limit"].sum(1, keepdims=True)
    np.testing.assert_allclose(ours.multipliers["limit"], total, atol=1e-3)


@pytest.mark.parametrize("options", [{"route_searches": -1}, {"repel_paths": "yes"}])
def test_bad_options_are_named(options):
    with pytest.raises(ModelError, match=next(iter(options))):
        SVDDP(**options)
