import dataclasses
import os
import subprocess
import sys
from pathlib import Path

import casadi as ca
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from examples import double_integrator, lqr, pillar, riccati
from fields import cups

from svddp.model import ModelError, Problem
from svddp.solvers import DDP, MGMEDDP, SVDDP, UGMEDDP, Ipopt, Proposal, smooth_noise
from svddp.solvers.backends import selection


@pytest.mark.parametrize("backend", ["native", "jax"])
def test_one_iteration_solves_lqr(backend):
    p, matrices = lqr()
    x0 = np.array([1.0, -2.0, 0.5])
    gains, value = riccati(*matrices, 20)
    solution = DDP(max_iterations=1, backend=backend).solve(p, x0)
    assert (solution.iterations, solution.backend) == (1, backend)
    assert solution.cost == pytest.approx(x0 @ value @ x0, rel=1e-10)
    np.testing.assert_allclose(solution.gains, gains, atol=1e-10)
    optimal = np.einsum("tux,tx->tu", gains, solution.states[:-1])
    np.testing.assert_allclose(solution.controls, optimal, atol=1e-10)


def test_second_order_converges_quadratically():
    p = Problem(20, 0.1)
    angle, rate, torque = p.state("angle"), p.state("rate"), p.control("torque")
    p.ode(angle, rate)
    p.ode(rate, torque - 9 * ca.sin(angle))
    p.running_cost((angle - 1.2) ** 2 + 0.05 * torque**2)
    optimum = Ipopt(tolerance=1e-13).solve(p, [0, 0]).controls

    def error_after_one_step(size, second_order):
        solver = DDP(max_iterations=1, second_order=second_order, refine=False)
        return np.abs(solver.solve(p, [0, 0], controls=optimum + size).controls - optimum).max()

    assert error_after_one_step(1e-2, True) / error_after_one_step(1e-3, True) > 80
    assert error_after_one_step(1e-2, False) / error_after_one_step(1e-3, False) < 20


def test_a_seed_repeats_and_new_numbers_compile_nothing(compilations):
    p, solver = pillar(), SVDDP()
    first = solver.solve(p, [0, 0, 0])
    compilations.clear()
    again, other = solver.solve(p, [0, 0, 0]), solver.solve(p, [0, 0, 0], seed=2**40)
    hotter = dataclasses.replace(solver, temperature=30, rounds=3)
    moved = hotter.solve(p, {"position": [1, 0], "heading": 1}, parameters={"goal": [4, 1]})
    assert compilations == []
    np.testing.assert_array_equal(first.controls, again.controls)
    assert not np.array_equal(first.cost_history, other.cost_history)
    np.testing.assert_allclose(moved.states[-1, :2], [4, 1], atol=0.01)


@pytest.mark.parametrize(
    "solver", [UGMEDDP(), MGMEDDP(), SVDDP(modes=5), SVDDP(modes=13)], ids=range(4)
)
def test_the_family_finds_ipopts_answer(solver):
    p = pillar()
    solution = solver.solve(p, [0, 0, 0])
    assert solution.success
    assert solution.cost == pytest.approx(Ipopt().solve(p, [0, 0, 0]).cost, rel=1e-6)
    assert 2 <= len(solution.modes) <= solver.modes
    feasible = [mode.cost for mode in solution.modes if mode.violation <= 1e-6]
    assert feasible == sorted(feasible) == [mode.cost for mode in solution.modes]


def test_modes_that_cut_through_a_thin_wall_do_not_end_the_search():
    problem, x0 = cups.boat()
    wall = [(4, -1), (4.6, 0), (4, 1), (3.2, 1.8), (3.2, -1.7)]
    circles = [(*centre, 0.8) for centre in wall] + [(8, 6, 0.4)] * 5
    ends = [
        solver.solve(problem, x0, parameters={"circles": circles}, seed=seed).states[-1, :2]
        for solver, seed in [(DDP(), 0), *((SVDDP(), seed) for seed in range(8))]
    ]
    trapped, *misses = np.linalg.norm(np.subtract(ends, cups.GOAL), axis=1)
    assert trapped > 5
    assert sum(miss < 0.5 for miss in misses) >= 7


def test_a_users_rule_runs_and_cannot_disturb_the_best_mode():
    def wild(key, modes):
        offset = 1e3 * smooth_noise(key, modes.controls.shape)
        return Proposal(offset.at[1].set(jnp.nan), feedback=0.0)

    p, matrices = lqr()
    solution = DDP(modes=3, exploration=wild, iterations_per_round=1).solve(p, [1, 0, 0])
    assert solution.cost == pytest.approx(riccati(*matrices, 20)[1][0, 0])
    assert (np.diff(solution.cost_history) <= 1e-12).all()
    with pytest.raises(ModelError, match=r"offset has shape \(2,\)"):
        DDP(modes=3, exploration=lambda key, modes: Proposal(jnp.ones(2))).solve(p, [1, 0, 0])


def test_the_published_algorithm_minimises_the_papers_fixed_barrier():
    mu, delta = 0.3, 0.05
    p, x, u = double_integrator(limit=1)
    p.running_cost(ca.sumsqr(x) + u**2)
    p.constraint(x[1] >= -0.4)
    solver = SVDDP(published=True, barrier_weight=mu, barrier_relaxation=delta, tolerance=1e-14)
    solution = solver.solve(p, [2, 0])

    def barrier(g):
        relaxed = (((g + 2 * delta) / delta) ** 2 - 1) / 2 - np.log(delta)
        return mu * ca.if_else(g <= -delta, -ca.log(-g), relaxed)

    p, x, u = double_integrator()
    p.running_cost(ca.sumsqr(x) + u**2 + barrier(u - 1) + barrier(-1 - u) + barrier(-0.4 - x[1]))
    p.terminal_cost(barrier(-0.4 - x[1]))
    np.testing.assert_allclose(solution.controls, Ipopt().solve(p, [2, 0]).controls, atol=1e-6)


def test_a_step_function_gives_the_symbolic_answer():
    def build(symbolic):
        p = Problem(15, 0.1, "euler")
        x, u = p.state("x", 2), p.control("u", lower=-2, upper=2)
        if symbolic:
            p.ode(x, [x[1], u - ca.sin(x[0])])
        else:
            p.step_function(lambda x, u: x + 0.1 * jnp.array([x[1], u[0] - jnp.sin(x[0])]))
        p.running_cost(ca.sumsqr(x) + 0.01 * p.rate(u) ** 2)
        p.constraint(x[1] >= -0.5)
        return p

    solution = DDP(second_order=True).solve(build(False), [1, 0])
    assert (solution.success, solution.backend) == (True, "jax")
    assert solution.cost == pytest.approx(Ipopt().solve(build(True), [1, 0]).cost, rel=1e-6)
    for solver in DDP(backend="native"), Ipopt():
        with pytest.raises(ModelError, match="step_function"):
            solver.solve(build(False), [1, 0])


def test_with_no_compiler_auto_says_once_that_it_uses_jax(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    selection.warn_of_fallback.cache_clear()
    with pytest.warns(UserWarning, match="no C compiler") as caught:
        used = [DDP().solve(lqr()[0], [1, 0, 0]).backend for _ in range(2)]
    assert (used, len(caught)) == (["jax", "jax"], 1)


def test_a_warm_process_compiles_nothing_and_changes_no_global_setting():
    DDP().solve(pillar(), [0, 0, 0])
    script = """if True:
        import os, jax, jax.numpy as jnp
        before = dict(os.environ), dict(jax.config.values)
        import examples, svddp.experiments, svddp.codegen.builds.toolchain as toolchain
        from svddp.solvers import DDP
        toolchain._compile = None
        compiled = []
        jax.monitoring.register_event_duration_secs_listener(lambda e, *_, **__: compiled.append(e))
        solution = DDP().solve(examples.pillar(), [0, 0, 0])
        assert solution.success and solution.states.dtype == "float64"
        assert not any("compile" in event for event in compiled), compiled
        assert jnp.ones(1).dtype == "float32" and dict(os.environ) == before[0]
        assert before[1].items() <= dict(jax.config.values).items()
    """
    helpers = Path(__file__).parents[2] / "helpers"
    run = subprocess.run([sys.executable, "-c", script], cwd=helpers, env=os.environ, check=False)
    assert run.returncode == 0
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize(
    "options",
    [{"modes": 0}, {"modes": 10**6}, {"temperature": -1}, {"backend": "gpu"}, {"refine": 1}],
)
def test_bad_options_are_named(options):
    with pytest.raises(ModelError, match=next(iter(options))):
        SVDDP(**options)
