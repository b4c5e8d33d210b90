import gc

import casadi as ca
import jax
import numpy as np
import pytest
from examples import double_integrator, lqr, pillar, riccati

from svddp.model import ModelError
from svddp.solvers import (
    DDP,
    MGMPPI,
    MPC,
    SVDDP,
    SVMPPI,
    UGMPPI,
    FallbackWarning,
    Fatrop,
    Ipopt,
    simulate,
)


def name(solver):
    return type(solver).__name__


def test_mpc_on_lqr_applies_the_riccati_gain_to_any_plant():
    p, (a, b, q, r) = lqr()
    gain, random = riccati(a, b, q, r, 20)[0][0], np.random.default_rng(0)
    mpc = MPC(DDP(), p)
    pushes = random.normal(size=(6, 3))
    run = simulate(
        mpc,
        [1, 0, 0],
        6,
        plant=lambda x, u: 0.9 * a @ x + b @ u,
        disturbance=lambda k, x: pushes[k],
    )
    np.testing.assert_allclose(run.controls, run.states[:-1] @ gain.T, atol=1e-9)
    np.testing.assert_allclose(
        run.states[1:], run.states[:-1] @ (0.9 * a + b @ gain).T + pushes, atol=1e-8
    )
    np.testing.assert_allclose(mpc.gains[0], gain, atol=1e-9)
    np.testing.assert_array_equal(mpc.plan.states[0], run.states[-2])


@pytest.mark.parametrize(
    "solver", [SVDDP(), UGMPPI(), MGMPPI(), SVMPPI(), Ipopt(), Fatrop()], ids=name
)
def test_every_solver_follows_a_changing_goal_round_the_pillar(solver, compilations):
    mpc = MPC(solver, pillar())
    mpc.warm_up()
    compilations.clear()
    run = simulate(
        mpc, [0, 0, 0], 70, parameters=lambda k, x: {"goal": [5, 4] if k < 30 else [5, 5]}
    )
    assert compilations == []
    assert np.hypot(*(run.states[-1, :2] - 5)) < 0.5
    assert np.hypot(*(run.states[:, :2] - 2.5).T).min() > 1 - 1e-6
    assert (np.abs(run.controls) <= [3, 6]).all()


@pytest.mark.parametrize("solver", [SVDDP(), UGMPPI(), Ipopt()], ids=name)
def test_a_nan_a_warm_up_and_a_reset_leave_no_trace(solver):
    p, states = pillar(), [[0, 0, 0], [0.1, 0, 0.2], [0.3, 0.1, 0.4]]
    mpc = MPC(solver, p, seed=3)
    clean = [mpc.step(x) for x in states]
    mpc.reset()
    assert mpc.plan is None
    for x, expected in zip(states, clean, strict=True):
        with pytest.raises(ModelError, match="measured state holds nan for 'heading'"):
            mpc.step([0, 0, np.nan])
        mpc.warm_up(x)
        np.testing.assert_array_equal(mpc.step(x), expected)


@pytest.mark.parametrize("solver", [DDP(), Ipopt()], ids=name)
def test_a_failed_step_uses_the_last_good_plan_and_says_so(solver):
    p, x, u = double_integrator(limit=1)
    p.running_cost(ca.sqrt(p.parameter("weight", 1)) * ca.sumsqr(x) + u**2, name="effort")
    mpc = MPC(solver, p)
    mpc.step([1, 0])
    plan = mpc.plan
    for t in (1, 2):
        with pytest.warns(FallbackWarning, match="last good plan.*'effort' is nan"):
            control = mpc.step(plan.states[t], {"weight": -1})
        assert mpc.fell_back
        np.testing.assert_allclose(control, plan.controls[t])
    np.testing.assert_allclose(
        mpc.step(plan.states[3]), MPC(solver, p).step(plan.states[3]), atol=1e-3
    )
    assert not mpc.fell_back


def test_time_and_rate_limits_carry_over_between_steps():
    p, x, u = double_integrator(10)
    p.running_cost(100 * (u - p.time) ** 2 + 0 * x[0])
    limit = p.parameter("limit", 9)
    p.constraint(p.rate(u) <= limit)
    free = simulate(MPC(Ipopt(), p), [0, 0], 4)
    np.testing.assert_allclose(free.controls[:, 0], free.times[:-1], atol=1e-6)
    held = simulate(MPC(DDP(), p), [0, 0], 6, parameters={"limit": 0.5})
    assert np.diff(held.controls[:, 0]).max() <= 0.05 + 1e-6


def test_ten_thousand_steps_neither_compile_nor_grow(compilations):
    mpc = MPC(SVDDP(iterations_per_round=1, soft_iterations=0), pillar())

    def run(steps):
        for k in range(steps):
            mpc.step([np.sin(k), 0, 0], {"goal": [5, 4 + np.cos(k)]})
        gc.collect()
        return len(gc.get_objects()), len(jax.live_arrays())

    before = run(100)
    compilations.clear()
    after = run(10_000)
    assert compilations == []
    assert after[0] - before[0] < 100
    assert after[1] <= before[1]
