"""What an edit compiles, and what a long-lived process keeps."""

import ctypes
import gc
import multiprocessing
import os
import subprocess
import sys
import weakref

import casadi as ca
import numpy as np
import pytest
from examples import pillar

from svddp.codegen.builds import toolchain
from svddp.codegen.builds.recent import Recent
from svddp.codegen.c_target.c_source import c_units
from svddp.codegen.interpreter import arithmetic
from svddp.codegen.routines.kernels import Kernels
from svddp.model import Problem
from svddp.model.expressions import implicit
from svddp.model.problem import graph_of
from svddp.solvers import DDP, MGMEDDP, MPC, SVDDP, UGMEDDP, UGMPPI, Ipopt
from svddp.solvers.backends.selection import sweeps_for
from svddp.solvers.native import interpreted
from svddp.solvers.native import library as native_library

NUMBERS = {"dt": 0.1, "weight": 0.1, "mass": 2, "speed": 2, "force": 3, "goal": 3, "radius": 0.5}
OTHERS = {"dt": 0.12, "weight": 0.5, "mass": 1.3, "speed": 1, "force": 2, "goal": 2, "radius": 1}


def puck(dt, weight, mass, speed, force, goal, radius, centres=((2, 3),), horizon=20):
    p = Problem(horizon, dt)
    x, v = p.state("x", 2), p.state("v", 2, lower=-speed, upper=speed)
    u = p.control("u", 2, lower=-force, upper=force)
    p.ode(x, v)
    p.ode(v, u / mass - 0.1 * ca.sin(v))
    p.running_cost(ca.sumsqr(x - goal) + weight * ca.sumsqr(u))
    for centre in centres:
        p.constraint(ca.sumsqr(x - ca.DM(centre)) >= radius**2)
    return p


def code_of(problem):
    return c_units(Kernels(graph_of(problem)), curvature=True)


@pytest.fixture
def builds(monkeypatch):
    """A list that grows whenever the C compiler is asked for a library."""
    started, start = [], toolchain.Build.__init__
    monkeypatch.setattr(toolchain.Build, "__init__", lambda *a: started.append(start(*a)))
    return started


@pytest.mark.parametrize("backend", ["native", "jax"])
def test_edited_numbers_compile_nothing_and_take_effect(backend, builds, compilations):
    solver = DDP(backend=backend)
    first = solver.solve(puck(**NUMBERS), np.zeros(4))
    del builds[:], compilations[:]
    edited = puck(**OTHERS, centres=[(1.5, 2.5)])
    solution = DDP(backend=backend, tolerance=1e-9, max_iterations=500).solve(edited, np.zeros(4))
    assert (builds, compilations) == ([], [])
    assert solution.cost == pytest.approx(Ipopt().solve(edited, np.zeros(4)).cost, rel=1e-6)
    assert solution.cost != pytest.approx(first.cost, rel=0.1)


def test_a_horizon_and_options_need_no_c_and_no_trace(builds, compilations):
    SVDDP().solve(puck(**NUMBERS), np.zeros(4))
    del builds[:], compilations[:]
    solver = SVDDP(rounds=30, spread=0.7, step_size=2, temperature=3, iterations_per_round=9)
    # Some of these equal the length of another axis.
    for horizon in (1, 2, 4, 8, 33):
        edited = puck(**NUMBERS, horizon=horizon)
        expected = Ipopt().solve(edited, np.zeros(4)).cost
        assert solver.solve(edited, np.zeros(4)).cost <= expected * (1 + 1e-6)
    assert (builds, compilations) == ([], [])


@pytest.mark.parametrize("count", [2, 3, 6])
def test_obstacles_that_line_up_by_chance_have_the_code_of_those_that_do_not(count):
    random = np.random.default_rng(count)
    expected = code_of(puck(**NUMBERS, centres=random.uniform(1, 5, (count, 2))))
    for centres in ([(2, 2 + i) for i in range(count)], [(4 + i, 3) for i in range(count)]):
        assert code_of(puck(**NUMBERS, centres=centres)) == expected


def test_a_number_of_the_dynamics_may_equal_any_other():
    expected, random = code_of(puck(**OTHERS)), np.random.default_rng(0)
    for _ in range(10):
        numbers = dict(zip(NUMBERS, random.choice([0.1, 0.5, 2, 3], len(NUMBERS)), strict=True))
        # CasADi folds these as they are written: half of the step is 1, and u / 0.5 is 2 * u.
        numbers["dt"] = min(numbers["dt"], 0.5)
        numbers["mass"] = 3 if numbers["mass"] == 0.5 else numbers["mass"]
        assert code_of(puck(**numbers)) == expected, numbers


def arm(first_mass, second_mass):
    p = Problem(10, 0.05, "semi_implicit")
    q, v, u = p.state("q", 2), p.state("v", 2), p.control("u", 2)
    coupling = second_mass * ca.cos(q[0] - q[1])
    matrix = ca.blockcat([[first_mass + second_mass, coupling], [coupling, second_mass]])
    p.mechanics(q, v, matrix, u - 9.81 * second_mass * ca.sin(q))
    p.running_cost(ca.sumsqr(q - 0.3) + 0.01 * ca.sumsqr(u))
    return p


def test_masses_inside_a_factorisation_are_data_too(builds):
    DDP().solve(arm(1.3, 0.7), np.zeros(4))
    del builds[:]
    costs = [solver.solve(arm(2.9, 0.4), np.zeros(4)).cost for solver in (DDP(), Ipopt())]
    assert not builds
    assert costs[0] == pytest.approx(costs[1], rel=1e-6)


def test_a_factorisation_lives_as_long_as_its_problem_and_no_longer():
    kept = arm(1.3, 0.7)
    for _ in range(80):
        arm(1.3, 0.7)
    gc.collect()
    assert len(implicit.systems_of(graph_of(kept).tagged_step)) == 1
    before = len(implicit._systems)
    for _ in range(20):
        arm(1.3, 0.7)
    gc.collect()
    assert len(implicit._systems) == before


@pytest.mark.parametrize(
    "solver",
    [
        SVDDP(modes=20, refine=False, rounds=1, iterations_per_round=2, max_iterations=2),
        MGMEDDP(modes=5, published=True, rounds=1, iterations_per_round=2, max_iterations=2),
        UGMEDDP(jitter=0.1, refine=False, rounds=1, iterations_per_round=2, max_iterations=2),
        DDP(),
    ],
    ids=lambda solver: type(solver).__name__,
)
def test_xla_takes_over_with_the_same_result_if_a_primitive_is_unknown(solver, monkeypatch):
    expected = solver.solve(pillar(), [0, 0.1, 0], seed=3)
    monkeypatch.delitem(arithmetic.RULES, "is_finite")
    monkeypatch.setattr(interpreted, "_assembled", Recent(1))
    with pytest.warns(UserWarning, match="XLA.*is_finite"):
        found = solver.solve(pillar(), [0, 0.1, 0], seed=3)
    np.testing.assert_allclose(found.cost_history, expected.cost_history, rtol=1e-7)
    for a, b in zip(found.modes, expected.modes, strict=True):
        np.testing.assert_allclose(a.controls, b.controls, atol=1e-6)


def integrator(power):
    p = Problem(10, 0.1)
    x, u = p.state("x"), p.control("u")
    p.ode(x, u)
    p.running_cost(x**2 + u**2 + (1 + x**2) ** power)
    return p


def test_a_library_is_unloaded_once_no_problem_and_no_cache_holds_it(monkeypatch):
    monkeypatch.setattr(native_library, "_recent", Recent(1))
    problem = integrator(1.25)
    cost = DDP().solve(problem, [1]).cost
    library = weakref.ref(sweeps_for(graph_of(problem), "native").library.load().library)
    path = library()._name
    DDP().solve(integrator(1.75), [1])
    assert DDP().solve(problem, [1]).cost == cost
    del problem
    # The first collection drops the problem, which lets go of the library.
    gc.collect()
    gc.collect()
    assert library() is None
    with pytest.raises(OSError):
        ctypes.CDLL(path, os.RTLD_NOLOAD)
    assert DDP().solve(integrator(1.25), [1]).cost == cost


def solve_in_child(results):
    results.put(MPC(SVDDP(), puck(**NUMBERS, horizon=7)).step(np.zeros(4)))
    results.put(SVDDP(modes=64).solve(pillar(), [0, 0, 0]).cost)
    try:
        UGMPPI().solve(pillar(), [0, 0, 0])
    except RuntimeError as error:
        results.put(str(error))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_solves_or_says_at_once_to_use_spawn():
    expected = SVDDP(modes=64).solve(pillar(), [0, 0, 0]).cost
    context = multiprocessing.get_context("fork")
    results = context.Queue()
    child = context.Process(target=solve_in_child, args=[results], daemon=True)
    child.start()
    control, cost, message = (results.get(timeout=100) for _ in range(3))
    child.join()
    np.testing.assert_array_equal(
        control, MPC(SVDDP(), puck(**NUMBERS, horizon=7)).step(np.zeros(4))
    )
    assert cost == expected
    assert "spawn" in message


def test_jaxs_own_cache_leaves_no_broken_entry_in_ours(tmp_path):
    script = """if True:
        from svddp.model import Problem
        from svddp.solvers import UGMPPI
        p = Problem(5, 0.1)
        x, u = p.state("x"), p.control("u", lower=-1, upper=1)
        p.ode(x, u)
        p.running_cost(x**2 + u**2)
        print(UGMPPI(backend="jax").solve(p, [1]).cost)"""
    ours = {"SVDDP_CACHE_DIR": str(tmp_path / "ours")}
    theirs = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "theirs"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }

    def solve(environment):
        command = [sys.executable, "-c", script]
        return subprocess.check_output(command, env=os.environ | environment)

    expected = solve(theirs | {"SVDDP_CACHE_DIR": str(tmp_path / "deleted")})
    assert [solve(theirs | ours), solve(ours)] == [expected] * 2
