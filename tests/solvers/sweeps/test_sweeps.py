from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import jax
import numpy as np
import pytest
from examples import everything

from svddp.codegen.c_target.c_source import c_units
from svddp.model import Problem
from svddp.model.problem import graph_of
from svddp.solvers.backends import jax_stage
from svddp.solvers.backends.jax_sweeps import JaxSweeps
from svddp.solvers.backends.selection import sweeps_for
from svddp.solvers.exploration.stein import newton_direction
from svddp.solvers.sweeps import barrier
from svddp.solvers.sweeps.ddp import (
    BRANCH_LANES,
    ArmijoRule,
    BackwardOptions,
    Branches,
    FeedbackPolicy,
)

pytestmark = pytest.mark.usefixtures("x64")
HORIZON, MODES = 6, 11


@pytest.fixture(scope="module")
def case():
    graph, random = graph_of(everything(HORIZON)), np.random.default_rng(1)
    native, in_jax = (sweeps_for(graph, name, second_order=True) for name in ("native", "jax"))
    kernels = native.kernels
    nx, nu = kernels.nx, kernels.nu
    policy = FeedbackPolicy(
        random.uniform(0.2, 0.6, (HORIZON + 1, nx, MODES)),
        random.uniform(0.3, 1, (HORIZON, nu, MODES)),
        random.normal(size=(HORIZON, nu, MODES)),
        0.1 * random.normal(size=(HORIZON, nu, nx, MODES)),
        random.uniform(0, 1, MODES),
        graph.control_bounds,
        np.array(0.5),
    )
    shifts = random.uniform(0, 1, (kernels.residual_count(graph.horizon), MODES))
    sharpness = random.uniform(1, 5, len(kernels.rows))
    walls = barrier.Barrier(np.array(0.02), sharpness, np.array(0.01), graph.control_bounds, shifts)
    return native, in_jax, kernels.data.extend(graph.values(None)), walls, policy


def with_springs(walls, policy):
    random = np.random.default_rng(2)
    stiffness, anchors = random.uniform(0, 5, policy.states[0].shape), policy.states[1:] + 0.3
    return walls._replace(springs=barrier.Springs(stiffness, anchors))


@pytest.mark.parametrize("springs", [False, True])
def test_the_back_ends_agree_on_both_sweeps(case, springs):
    native, in_jax, values, walls, policy = case
    walls = with_springs(walls, policy) if springs else walls
    model = BackwardOptions(np.full((3, MODES), 30.0), np.arange(MODES) % 2 == 1)

    def both(sweeps):
        rollout, residuals = sweeps.rollout(values, walls, policy, True)
        return rollout, residuals, sweeps.backward(values, walls, *rollout[:2], model, True)

    found, expected = jax.jit(lambda: both(native))(), jax.jit(lambda: both(in_jax))()
    assert not found[2].failed.all()
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert np.isfinite(a).all()
        np.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-9)


def test_routines_that_are_loops_read_the_right_parameters(case, monkeypatch):
    native, _, values, walls, policy = case
    # The blocks' data make the parameters longer than a stage's routines expect.
    assert len(values.fixed) > native.kernels.running.values.inputs["fixed"]
    monkeypatch.setattr(jax_stage, "_IN_SCAN", jax_stage._IN_SCAN._replace(loop_above=0))
    looped = JaxSweeps(native.kernels, curvature=False)
    found, expected = (jax.jit(s.rollout)(values, walls, policy)[0] for s in (looped, native))
    np.testing.assert_allclose(found.states, expected.states, rtol=1e-9)


@pytest.mark.parametrize("modes", [1, 9, MODES])
def test_a_search_ends_at_the_first_size_that_a_plain_rollout_accepts(case, modes):
    native, in_jax, values, walls, policy = case
    policy = FeedbackPolicy(*(array[..., :modes] for array in policy[:5]), *policy[5:])
    walls = walls._replace(shifts=walls.shifts[:, :modes])
    sizes = policy.step_size * 0.8 ** np.arange(12)[:, None]
    plain = [native.rollout(values, walls, policy._replace(step_size=size))[0] for size in sizes]
    needed = np.array([r.cost + r.penalty for r in plain]) + 0.01 * sizes * (2 - sizes)
    searches = [jax.jit(sweeps.search) for sweeps in (native, in_jax)]
    outcomes = set()
    for turn in range(12):
        index = np.arange(modes)
        ceiling, last = needed[(index + turn) % 12, index] + 1e-7, (index + 11 - turn % 2 * 9) % 12
        armijo = ArmijoRule(
            ceiling, np.full(modes, 0.01), 0.99 * sizes[last, index], np.full(modes, 0.8)
        )
        for trial in (search(values, walls, policy, armijo) for search in searches):
            for mode in index:
                good = np.flatnonzero(needed[: last[mode] + 1, mode] <= ceiling[mode])
                end = good[0] if len(good) else last[mode]
                outcomes.add((len(good) > 0, end > 0))
                assert trial.accepted[mode] == (len(good) > 0)
                assert trial.size[mode] == pytest.approx(sizes[end, mode])
                expected = plain[end] if len(good) else (*policy[:2], *plain[end][2:])
                for a, b in zip(trial.rollout, expected, strict=True):
                    np.testing.assert_allclose(np.array(a)[..., mode], np.array(b)[..., mode])
    assert {(True, True), (False, True)} <= outcomes


def test_threads_that_share_a_sweep_give_each_mode_its_own_result(case):
    native, _, values, walls, policy = case
    # Enough copies of the modes for a sweep to be shared, from several callers at once.
    copies = 3000
    many = FeedbackPolicy(*(np.tile(array, copies) for array in policy[:5]), *policy[5:])
    walls = walls._replace(shifts=None)
    expected = np.tile(native.rollout(values, walls, policy)[0].cost, copies)
    sweep = (
        jax.jit(lambda policy: native.rollout(values, walls, policy)[0].cost).lower(many).compile()
    )

    def run(_):
        with jax.enable_x64(True):
            return np.asarray(sweep(many))

    with ThreadPoolExecutor(3) as pool:
        for cost in pool.map(run, range(12)):
            np.testing.assert_array_equal(cost, expected)


def test_positions_that_follow_their_velocities_give_the_same_policy():
    p, random = Problem(HORIZON, 0.1, "semi_implicit"), np.random.default_rng(0)
    q, v, u = p.state("q", 2), p.state("v", 2), p.control("u", 2)
    p.ode(q, v)
    p.ode(v, ca.vertcat(u[0] * ca.cos(q[1]) - v[1] ** 2, u[1] * q[0] + v[0] * u[0]))
    p.running_cost(ca.sumsqr(q) + ca.sumsqr(v) + ca.sumsqr(u))
    graph = graph_of(p)
    native, in_jax = (sweeps_for(graph, name) for name in ("native", "jax"))
    assert "r2 += " in c_units(native.kernels, False)[0]
    path = random.normal(size=(HORIZON + 1, 4, 3)), random.normal(size=(HORIZON, 2, 3))
    given = native.kernels.data.extend(graph.values(None)), barrier.Barrier.off(0, 2), *path
    model = BackwardOptions(np.ones((2, 3)), np.zeros(3, bool))
    found, expected = (jax.jit(sweeps.backward)(*given, model) for sweeps in (native, in_jax))
    for a, b in zip(found, expected, strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-9)


@pytest.mark.parametrize(("modes", "ties"), [(2, False), (4, True), (7, False), (70, True)])
def test_the_back_ends_agree_on_the_stein_direction(case, modes, ties):
    random = np.random.default_rng(modes)
    controls, roots = random.normal(size=(modes, 19, 3)), random.normal(size=(modes, 19, 3, 3))
    if ties:
        controls[:, :9], controls[:, 9] = controls[:, :9].round(), 1.0
    given = controls, roots @ roots.swapaxes(2, 3) + np.eye(3), 2.5
    expected = jax.jit(newton_direction)(*given)
    np.testing.assert_allclose(case[0].stein_direction(*given), expected, rtol=1e-8, atol=1e-12)


def test_springs_cost_their_energy(case):
    native, _, values, walls, policy = case
    pulled = with_springs(walls, policy)
    plain, held = (native.rollout(values, given, policy)[0] for given in (walls, pulled))
    stiffness, anchors = pulled.springs
    energy = (stiffness * (plain.states[1:] - anchors) ** 2).sum((0, 1)) / 2
    np.testing.assert_allclose(held.penalty - plain.penalty, energy, rtol=1e-9)


@pytest.mark.parametrize("steps", [0, 4])
def test_branches_are_casadis_rollouts_on_both_back_ends(case, steps):
    native, in_jax, values, _, _ = case
    kernels, graph, random = native.kernels, native.kernels.graph, np.random.default_rng(3)
    rows = kernels.running.rows
    branches = Branches(
        weights=random.uniform(0.5, 2, len(rows)) * (np.arange(len(rows)) % 3 > 0),
        steps=steps,
        first_steps=np.array([0, 1, HORIZON - 2]),
        states=random.uniform(0.2, 0.6, (3, kernels.nx, BRANCH_LANES)),
        controls=random.uniform(0.3, 1, (3, kernels.nu, BRANCH_LANES)),
    )
    residuals = ca.vertcat(*[row.residual for row in rows])
    stage = ca.Function("f", [graph.x, graph.u, graph.fixed, graph.staged], [graph.step, residuals])
    counted = (branches.weights > 0) & ~np.array([row.equality for row in rows])
    given, ends, worst = graph.values(None), [], []
    for first, x, u in zip(branches.first_steps, branches.states, branches.controls, strict=True):
        seen = []
        for t in range(first, first + steps + 1):
            end, staged = x, given.staged[min(t, HORIZON - 1)]
            x, g = (result.full() for result in stage(x, u, given.fixed, staged))
            seen.append((branches.weights[:, None] * g)[counted])
        ends.append(end)
        worst.append(np.max(seen, axis=(0, 1)))
    for sweeps in native, in_jax:
        found = sweeps.branch(values, branches)
        np.testing.assert_allclose(found.states, ends, rtol=1e-9)
        np.testing.assert_allclose(found.worst, worst, rtol=1e-9)


@pytest.mark.parametrize("springs", [False, True])
def test_the_expected_decrease_is_the_slope_of_the_merit(case, springs):
    native, _, values, walls, policy = case
    walls = with_springs(walls, policy) if springs else walls
    start = native.rollout(values, walls, policy)[0]
    model = BackwardOptions(np.full((3, MODES), 30.0), np.zeros(MODES, bool))
    backward = native.backward(values, walls, start.states, start.controls, model)
    step = FeedbackPolicy(
        *start[:2], backward.feedforward, backward.gains, None, policy.limits, np.array(0.0)
    )
    ahead, behind = (
        native.rollout(values, walls, step._replace(step_size=np.full(MODES, size)))[0]
        for size in (1e-6, -1e-6)
    )
    slope = (ahead.cost + ahead.penalty - behind.cost - behind.penalty) / 2e-6
    np.testing.assert_allclose(slope, -2 * backward.decrease, rtol=1e-5)


def test_the_barrier_is_the_papers_and_its_derivatives_are_its_own():
    delta, g = 0.1, np.linspace(-3, 1, 57)
    relaxed = (((g + 2 * delta) / delta) ** 2 - 1) / 2 - np.log(delta)
    paper = np.where(g <= -delta, -np.log(np.abs(g) + 1e-300), relaxed)
    np.testing.assert_allclose(barrier.value(g / delta, False) - np.log(delta), paper, atol=1e-12)
    for equality in (False, True):
        for f, slope in (barrier.value, barrier.slope), (barrier.slope, barrier.stiffness):
            difference = (f(g + 0.01 + 1e-6, equality) - f(g + 0.01 - 1e-6, equality)) / 2e-6
            np.testing.assert_allclose(slope(g + 0.01, equality), difference, rtol=1e-6)
