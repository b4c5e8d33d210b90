"""Problems, solutions and controllers can be deep-copied and pickled."""

import copy
import pickle
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
import sympy as sp
from examples import pillar

from svddp.model import ModelError, Problem
from svddp.model.expressions import implicit
from svddp.model.problem import graph_of
from svddp.solvers import DDP, MPC, SVDDP, UGMPPI, Fatrop, Ipopt


def unpickled(value):
    return pickle.loads(pickle.dumps(value))


COPIES = pytest.mark.parametrize("duplicate", [copy.deepcopy, unpickled])
SYMBOLS = {"name": str, "SX": ca.SX.sym, "MX": ca.MX.sym, "SymPy": sp.Symbol}


def follower(symbol):
    p = Problem(8, 0.1)
    x, u = p.state(symbol("x")), p.control(symbol("u"))
    p.ode(x, u + p.time)
    p.running_cost((x - p.parameter(symbol("goal"), 2)) ** 2 + u**2 + 0.01 * p.rate(u) ** 2)
    return p, x, u


@COPIES
@pytest.mark.parametrize("language", SYMBOLS)
def test_a_copy_solves_alike_and_is_edited_apart(language, duplicate):
    p, x, u = follower(SYMBOLS[language])
    unsolved = duplicate(p)
    cost = Ipopt().solve(p, [1]).cost
    twin = duplicate(p)
    assert Ipopt().solve(unsolved, [1]).cost == Ipopt().solve(twin, [1]).cost == cost

    keeps_symbols = duplicate is copy.deepcopy or language == "SymPy"
    own = (x, u) if keeps_symbols else (twin.symbol("x"), twin.symbol("u"))
    twin.running_cost(twin.time * own[0] + twin.rate(own[1]) ** 2)
    edited = Ipopt().solve(twin, {own[0]: 1}).cost
    assert Ipopt().solve(p, [1]).cost == cost < edited
    p.running_cost(p.time * x + p.rate(u) ** 2)
    assert Ipopt().solve(p, [1]).cost == edited


@pytest.mark.parametrize("language", ["name", "MX"])
def test_symbols_come_along_in_casadis_context_and_are_explained_otherwise(language):
    p, x, _ = follower(SYMBOLS[language])
    with pytest.raises(ModelError, match=r"p\.symbol\(name\)"):
        unpickled(p).constraint(x <= 1.1)
    with ca.global_pickle_context():
        stored = pickle.dumps((p, x))
    with ca.global_unpickle_context():
        twin, own = pickle.loads(stored)
    twin.constraint(own <= 1.1)
    assert Ipopt().solve(twin, [1]).states.max() == pytest.approx(1.1, abs=1e-6)


def test_tables_and_factorised_mechanics_reach_another_process():
    p = Problem(5, 0.1)
    q, v, u = p.state("q", 2), p.state("v", 2), p.control("u", 2)
    table = ca.interpolant("table", "linear", [[-9, 0, 9]], [2, 1, 3])
    p.mechanics(q, v, ca.blockcat([[2, ca.cos(q[1])], [ca.cos(q[1]), 3]]), table(q[0]) * u)
    p.running_cost(ca.sumsqr(q) + ca.sumsqr(u))
    script = """if True:
        import pickle, sys
        from svddp.model.expressions import implicit
        from svddp.model.problem import graph_of
        graph = graph_of(pickle.load(sys.stdin.buffer))
        print(len(implicit.systems_of(graph.tagged_step)), graph.step.nnz())"""
    child = subprocess.run(
        [sys.executable, "-c", script], input=pickle.dumps(p), capture_output=True, check=True
    )
    assert child.stdout.split() == [b"1", b"4"]
    assert len(implicit.systems_of(graph_of(p).tagged_step)) == 1
    assert Ipopt().solve(unpickled(p), [1] * 4).cost == Ipopt().solve(p, [1] * 4).cost


def test_a_deep_copy_of_a_solution_still_samples_expressions():
    p, x, _ = follower(str)
    solution = Ipopt().solve(p, [1])
    np.testing.assert_array_equal(copy.deepcopy(solution).sample(2 * x), 2 * solution.sample("x"))


@pytest.mark.parametrize("solver", [DDP(), SVDDP(), UGMPPI(samples=64), Ipopt(), Fatrop()])
def test_a_copy_of_a_running_controller_gives_the_same_controls(solver):
    mpc = MPC(solver, pillar(), seed=3)
    for _ in range(2):
        mpc.step([0, 0, 0.3])
    cost, twins = mpc.plan.cost, [copy.deepcopy(mpc), unpickled(mpc)]
    control = mpc.step([0.1, 0, 0.3])
    for twin in twins:
        assert twin.plan.cost == cost
        np.testing.assert_array_equal(twin.step([0.1, 0, 0.3]), control)
        assert twin.time == mpc.time


@COPIES
def test_a_copy_of_a_controller_sees_an_edit_made_before_or_after(duplicate):
    p, x, _ = follower(str)
    mpc = MPC(Ipopt(), p)
    mpc.step([1])
    before = duplicate(mpc)
    before.problem.running_cost(before.problem.symbol("x") ** 2)
    p.running_cost(x**2)
    after = duplicate(mpc)
    assert before.step([1]) == after.step([1]) == mpc.step([1])
