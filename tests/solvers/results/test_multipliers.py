import dataclasses
import json
import pickle
from pathlib import Path

import casadi as ca
import jax
import numpy as np
import pytest
import sympy as sp

from svddp.model import ModelError, Problem
from svddp.model.problem import graph_of
from svddp.solvers import MPC, UGMPPI, Fatrop, Ipopt, Solution
from svddp.solvers.interface.guess import read_guess
from svddp.solvers.results.multipliers import Multipliers
from svddp.solvers.results.report import Found, Run, report
from svddp.solvers.results.solution import Status

both = pytest.mark.parametrize("solver", [Ipopt(), Fatrop()], ids=lambda s: type(s).__name__)


def walk(horizon=4, **bounds):
    """Steps of length u at a cost of u^2: to go d takes d^2 / T, whose slope is 2 d / T."""
    p = Problem(horizon, 1.0)
    x, u = p.state("x"), p.control("u", **bounds)
    p.step(x, x + u)
    p.running_cost(u**2)
    return p, x, u


def cart(key=None, by=0.0, horizon=12):
    """Every kind of constraint is active somewhere. The one under `key` is loosened."""
    slack = {key: by}.get
    p = Problem(horizon, 0.25)
    x = p.state("x", 2, upper=[np.inf, 0.9 + slack("upper bound of x", 0)])
    u = p.control(
        "u", lower=-1.1 - slack("lower bound of u", 0), upper=1.5 + slack("upper bound of u", 0)
    )
    w = p.control("w")
    p.ode(x, [x[1], u + 0.1 * w - 0.2 * ca.sin(x[0])])
    p.integral_cost(0.1 * u**2 + w**2 + 5 * (x[0] - 3) ** 2)
    p.constraint(w == 0.2 * x[1] + slack("tie", 0), name="tie")
    p.constraint(p.rate(u) >= -3 - slack("jerk", 0), name="jerk")
    p.constraint(x[0] + x[1] <= 2.45 + slack("constraint 3", 0))
    p.terminal_constraint(x[1] == 0.1 + slack("terminal constraint 1", 0))
    return p


def guess_from(p, earlier, states=None):
    graph = graph_of(p)
    values = graph.values(None)
    start = graph.start(np.zeros(len(graph.state_names)), values)
    return read_guess(graph, values, start, earlier, states)


@both
def test_each_multiplier_is_the_slope_of_the_optimal_cost(solver):
    multipliers = solver.solve(cart(), [0, 0]).multipliers
    assert {key: table.shape for key, table in multipliers.items()} == {
        "tie": (12, 1),
        "jerk": (12, 1),
        "constraint 3": (13, 1),
        "terminal constraint 1": (1, 1),
        "upper bound of x": (13, 2),
        "lower bound of u": (12, 1),
        "upper bound of u": (12, 1),
    }
    for key, table in multipliers.items():
        tight, loose = (Ipopt().solve(cart(key, by), [0, 0]).cost for by in (-1e-4, 1e-4))
        assert abs(table.sum()) > 1e-3, key
        assert table.sum() == pytest.approx((tight - loose) / 2e-4, rel=2e-3, abs=1e-4), key


@both
@pytest.mark.parametrize("horizon", [1, 12])
def test_the_raw_multipliers_make_the_lagrangian_stationary(solver, horizon):
    p = cart(horizon=horizon)
    solution, graph = solver.solve(p, [0, 0]), graph_of(p)
    raw, (_, (fixed, staged), states, controls) = solution._multipliers.raw, solution._origin
    assert raw.fit(graph)
    assert not raw.state_bounds[0].any()
    assert not raw.path[0, [row.skips_start for row in graph.running.rows]].any()

    def slope(stage, weights, t, more=0):
        total = stage.cost + ca.dot(ca.vertcat(*[r.residual for r in stage.rows]), weights) + more
        gradient = ca.gradient(total, ca.vertcat(graph.x, graph.u))
        function = ca.Function("slope", [graph.x, graph.u, graph.fixed, graph.staged], [gradient])
        z = function(states[t], controls[min(t, horizon - 1)], fixed, staged[t]).full().ravel()
        return np.split(z, [graph.x.numel()])

    for t in range(horizon):
        by_x, by_u = slope(graph.running, raw.path[t], t, ca.dot(graph.step, raw.dynamics[t]))
        np.testing.assert_allclose(by_u + raw.control_bounds[t], 0, atol=1e-5)
        if t:
            np.testing.assert_allclose(by_x + raw.state_bounds[t], raw.dynamics[t - 1], atol=1e-5)
    by_x, _ = slope(graph.terminal, raw.terminal, horizon)
    np.testing.assert_allclose(by_x + raw.state_bounds[-1], raw.dynamics[-1], atol=1e-5)


@pytest.mark.parametrize("symbol", [str, ca.SX.sym, ca.MX.sym, sp.Symbol], ids=range(4))
@pytest.mark.parametrize(
    ("sides", "expected"),
    [
        (lambda x, y, goal: (x, 2), -1),
        (lambda x, y, goal: (2, x), -1),
        (lambda x, y, goal: (2 * x, goal), -0.25),
        (lambda x, y, goal: (goal, x), -1),
        (lambda x, y, goal: (x, y), -1),
        (lambda x, y, goal: (y, x), 1),
        (lambda x, y, goal: (x, y + 2), -2),
        (lambda x, y, goal: (y + 2, 2 * x), 0.5),
    ],
    ids=range(8),
)
def test_an_equality_has_one_sign_in_every_language(symbol, sides, expected):
    p = Problem(4, 1.0)
    x, y, u = p.state(symbol("x")), p.state(symbol("y")), p.control(symbol("u"))
    p.step(x, x + u)
    p.step(y, y)
    p.running_cost(u**2)
    a, b = sides(x, y, p.parameter(symbol("goal"), 2))
    p.terminal_constraint(sp.Eq(a, b) if symbol is sp.Symbol else a == b, name="end")
    np.testing.assert_allclose(Ipopt().solve(p, [0, 2]).multipliers["end"], [[expected]])


@both
def test_columns_follow_the_entries_and_calls_as_written(solver):
    p, x, u = walk()
    p.terminal_cost(-10 * x)
    p.constraint([x <= np.inf, x**2 >= 0, u <= 1, ca.logic_and(x >= -9, x <= 3.5)], name="mixed")
    p.constraint(u <= np.inf, name="idle")
    p.constraint(u >= -1, name="shared")
    p.terminal_constraint(x <= 3, name="shared")
    found = solver.solve(p, [0]).multipliers
    np.testing.assert_allclose(found["mixed"], np.zeros((5, 5)), atol=1e-6)
    np.testing.assert_array_equal(found["idle"], np.zeros((4, 1)))
    np.testing.assert_allclose(found["shared"], [[0, 0]] * 4 + [[0, 8.5]], atol=1e-6)

    p.constraint([u <= np.inf, u <= 0.5 + p.time, x <= 2], name="tight")
    expected = np.zeros((5, 3))
    # With u <= 0.25 at step 0, the other three steps share the remaining 1.75.
    p.constraint([x <= np.inf, u <= 0.25 + p.time], name="first")
    expected[4, 2] = 10 - 2 * 1.75 / 3
    found = solver.solve(p, [0]).multipliers
    np.testing.assert_allclose(found["tight"], expected, atol=1e-6)
    np.testing.assert_allclose(found["first"], [[0, 3.5 / 3 - 0.5]] + [[0, 0]] * 3, atol=1e-6)
    assert all((table >= 0).all() for table in found.values())


@both
def test_a_control_fixed_by_its_bounds_presses_on_one_of_them(solver):
    found = solver.solve(walk(lower=2, upper=2)[0], [0]).multipliers
    np.testing.assert_allclose(found["lower bound of u"], np.full((4, 1), 4), rtol=1e-6)
    np.testing.assert_array_equal(found["upper bound of u"], np.zeros((4, 1)))


@both
def test_the_bounds_of_a_free_duration(solver):
    p = Problem(5, 0.3, free_time=(0.5, 2))
    x, u = p.state("x"), p.control("u")
    p.ode(x, u)
    p.integral_cost(u**2)
    p.terminal_constraint(x == 3)
    found = solver.solve(p, [0]).multipliers
    # The cost is 9 / duration.
    np.testing.assert_allclose(found["upper bound of duration"], [[9 / 4]], rtol=1e-5)
    np.testing.assert_array_equal(found["lower bound of duration"], [[0]])


def test_they_are_those_of_the_mode_that_is_returned():
    p, x, _ = walk(1)
    p.terminal_constraint(x >= 0)
    graph, shapes = graph_of(p), [(1, 1), (1, 0), (1,), (2, 1), (1, 1)]
    found = Found(
        states=np.zeros((3, 2, 1)),
        controls=np.zeros((3, 1, 1)),
        gains=None,
        cost=np.array([2.0, 1.0, 3.0]),
        violation=np.zeros(3),
        status=Status.CONVERGED,
        cost_history=np.zeros(1),
        multipliers=[*(Multipliers(*(np.full(s, n) for s in shapes)) for n in (5, 6)), None],
    )
    tables = [
        report(graph, graph.values(None), led, 1e-6, Run("a", "b", 0, 0)).multipliers
        for led in (found._replace(first=first) for first in (None, 0, 2))
    ]
    assert [[t.item() for t in table.values()] for table in tables] == [[6], [5], []]


def test_a_missing_name_lists_the_known_ones_or_says_why_there_are_none():
    p = walk(lower=-1)[0]
    solution = Ipopt().solve(p, [0])
    with pytest.raises(KeyError, match="named 'wall'; known: 'lower bound of u'"):
        solution.multipliers["wall"]
    with pytest.raises(TypeError):
        solution.multipliers["wall"] = 1
    mpc = MPC(UGMPPI(), p)
    mpc.step([0])
    for without in mpc.plan, Solution.load(Path(__file__).parent / "solution-format-1.npz"):
        assert dict(without.multipliers) == {}
        with pytest.raises(KeyError, match=r"has no multipliers.*MPC plans.*older versions"):
            without.multipliers["lower bound of u"]


def test_they_survive_files_pickles_and_copies(tmp_path):
    p, name = cart(), '../"odd"\nθ'
    p.constraint(graph_of(p).states[0].symbol >= -5, name=name)
    solution = Ipopt().solve(p, [0, 0])
    solution.save(tmp_path / "plan")
    loaded = Solution.load(tmp_path / "plan")
    for copy in loaded, pickle.loads(pickle.dumps(solution)), dataclasses.replace(solution, cost=0):
        assert list(copy.multipliers) == list(solution.multipliers)
        np.testing.assert_equal(dict(copy.multipliers), dict(solution.multipliers))
        np.testing.assert_equal(guess_from(p, copy).multipliers, solution._multipliers.raw)

    arrays = dict(np.load(tmp_path / "plan"))
    header = json.loads(str(arrays["header"]))
    assert header["format"] == 1
    assert name in header["multipliers"]
    assert all(member.isidentifier() for member in arrays)
    np.savez(tmp_path / "damaged.npz", **arrays | {"terminal_multipliers": np.zeros((2, 2))})
    with pytest.raises(ModelError, match="not a whole svddp solution"):
        Solution.load(tmp_path / "damaged.npz")


def test_a_guess_takes_only_multipliers_that_fit_and_hides_them_from_jax():
    p, x, _ = walk()
    earlier = Ipopt().solve(p, [0])
    guess = guess_from(p, earlier)
    assert guess.multipliers is not None
    assert len(jax.tree.leaves(guess.complete(np.zeros(1)))) == 3
    assert guess_from(walk(5)[0], earlier).multipliers is None
    earlier._multipliers.raw.dynamics[0] = np.nan
    assert guess_from(p, earlier).multipliers is None
    earlier = Ipopt().solve(p, [0])
    p.constraint(x <= 1)
    assert guess_from(p, earlier).multipliers is None


def test_a_solution_with_no_usable_gains_still_gives_its_states():
    p, x, _ = walk()
    p.terminal_constraint(x == 2)
    earlier, longer = Ipopt().solve(p, [0]), walk(8, lower=-1, upper=1)[0]
    guess = guess_from(longer, earlier)
    np.testing.assert_allclose(guess.states[:, 0], np.linspace(0, 2, 9), atol=1e-9)
    assert guess.gains is None
    assert guess.for_rollout().states is None
    assert guess_from(longer, earlier, [[1]]).for_rollout().states is not None
    assert guess_from(p, earlier).for_rollout().states is not None

    spoiled = dataclasses.replace(earlier, gains=earlier.gains * np.nan)
    np.testing.assert_array_equal(guess_from(p, spoiled).states, earlier.states)
    spoiled = dataclasses.replace(spoiled, states=earlier.states * np.nan)
    assert guess_from(p, spoiled).states is None

    sampler = UGMPPI(samples=16, max_iterations=2)
    sampled = sampler.solve(longer, [0], controls=earlier)
    same = sampler.solve(longer, [0], controls=guess.controls)
    np.testing.assert_array_equal(sampled.controls, same.controls)
    assert not sampled.multipliers
