"""MPC at its limits: beside IPOPT's closed loop, past them, and under a deadline."""

import warnings

import casadi as ca
import numpy as np
import pytest
from examples import double_integrator, lqr, pillar, riccati
from mpc.limits import closed_loop, cost_of
from mpc.plants import PLANTS, sledge

from svddp.model import ModelError, Problem
from svddp.solvers import DDP, MPC, SVDDP, UGMPPI, InfeasibleWarning, Ipopt, simulate

pytestmark = pytest.mark.filterwarnings("error::svddp.solvers.InfeasibleWarning")


@pytest.mark.parametrize("name", PLANTS)
def test_the_closed_loop_is_that_of_ipopt(name):
    plant = PLANTS[name]()
    own, right = (closed_loop(solver, plant, steps=40) for solver in (DDP(), Ipopt()))
    assert cost_of(plant, own) == pytest.approx(cost_of(plant, right), rel=1e-5)
    assert (np.abs(own.states - right.states) <= 1e-3 * np.ptp(right.states, axis=0)).all()
    assert all(report.feasible for report in own.reports)


@pytest.mark.parametrize("solver", [DDP(), SVDDP()], ids=["DDP", "SVDDP"])
@pytest.mark.parametrize(("scale", "offset"), [(1e-8, 0), (1e8, 0), (1, 1e8), (1, -1e3)])
def test_the_scale_and_the_offset_of_the_cost_change_nothing(solver, scale, offset):
    plain, changed = (closed_loop(solver, sledge(*cost), 250) for cost in ((), (scale, offset)))
    np.testing.assert_allclose(changed.states, plain.states, atol=1e-5)
    np.testing.assert_allclose(changed.states[-1], [12, 0], atol=1e-5)


@pytest.mark.parametrize("goal", [20, 1e3, 1e5])
def test_a_far_goal_is_approached_at_the_limits(goal):
    run = simulate(MPC(SVDDP(), sledge().problem), [0, 0], 60, parameters={"goal": goal})
    np.testing.assert_allclose(run.states[:, 1], np.minimum(run.times, 2), atol=1e-5)


@pytest.mark.parametrize("goal", [0, 7.3])
def test_standing_at_the_goal_takes_few_iterations_for_ever(goal):
    mpc = MPC(DDP(), sledge().problem)
    run = simulate(mpc, [goal + 0.1, 0], 3000, parameters={"goal": goal})
    assert abs(run.states[-1, 0] - goal) < 1e-8
    assert mpc.plan.success and mpc.plan.iterations <= 5


@pytest.mark.parametrize("solver", [DDP(), SVDDP()], ids=["DDP", "SVDDP"])
def test_a_state_past_its_bound_is_braked_at_once_and_named(solver):
    mpc = MPC(solver, sledge().problem)
    with pytest.warns(InfeasibleWarning, match="upper bound of 'v' is violated by 0.45") as caught:
        run = simulate(mpc, [0, 2.55], 10, parameters={"goal": 100})
    assert len(caught) == 1
    np.testing.assert_allclose(run.controls[:, 0], [-1] * 5 + [-0.5] + [0] * 4, atol=1e-5)
    assert [report.feasible for report in run.reports] == [False] * 5 + [True] * 5
    first = run.reports[0]
    assert (first.constraint, first.step) == ("the upper bound of 'v'", 1)
    assert first.violation == pytest.approx(0.45, abs=1e-5)
    assert not run.fell_back.any()


def test_what_a_violation_does_not_depend_on_still_follows_the_cost():
    def two_axes(limit):
        p = Problem(20, 0.1)
        x, v = p.state("x", 2), p.state("v", 2, upper=[limit, np.inf])
        a = p.control("a", 2, lower=-1, upper=1)
        p.ode([x, v], [v, a])
        p.running_cost(ca.sumsqr(x - [50, 0.1]) + ca.sumsqr(a))
        return p

    with pytest.warns(InfeasibleWarning):
        control = MPC(DDP(), two_axes(1)).step([0, 0, 2, 0])
    free = Ipopt().solve(two_axes(np.inf), [0, 0, 2, 0])
    np.testing.assert_allclose(control, [-1, free.controls[0, 1]], atol=1e-4)


def test_a_start_inside_an_obstacle_is_left_at_full_speed():
    mpc = MPC(SVDDP(), pillar())
    with pytest.warns(InfeasibleWarning, match="'pillar' is violated"):
        run = simulate(mpc, [2.0, 2.5, np.pi], 60)
    assert run.controls[0, 0] == pytest.approx(3, abs=1e-4)
    assert [report.feasible for report in run.reports[:4]] == [False, False, True, True]
    assert np.hypot(*(run.states[-1, :2] - [5, 4])) < 0.05


@pytest.mark.parametrize("solver", [UGMPPI(), DDP(refine=False)], ids=["MPPI", "relaxed"])
def test_other_solvers_warn_of_an_infeasible_plan_too(solver):
    mpc = MPC(solver, pillar())
    with pytest.warns(InfeasibleWarning, match="'pillar' is violated"):
        mpc.step([2.4, 2.5, 0])
    assert not mpc.report.feasible and "pillar" in mpc.report.constraint


@pytest.mark.parametrize("seed", range(3))
def test_any_finite_measurement_gets_a_control_inside_its_bounds(seed):
    random, mpc = np.random.default_rng(seed), MPC(SVDDP(), pillar(), seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InfeasibleWarning)
        for _ in range(25):
            x = 2.5 + random.normal(size=3) * 10 ** random.uniform(-1, 3)
            control = mpc.step(x)
            assert (np.abs(control) <= [3, 6]).all() and not mpc.fell_back
            # From outside the pillar, standing still is feasible.
            assert mpc.report.feasible or np.hypot(*(x[:2] - 2.5)) < 1


def test_a_stiff_model_is_controlled_through_implicit_steps():
    p = Problem(10, 0.1, "radau")
    fast, slow = p.state("fast"), p.state("slow", upper=0.8)
    u = p.control("u", lower=-2, upper=2)
    p.ode([fast, slow], [1000 * (u - fast), fast - slow**3])
    p.running_cost((slow - 1) ** 2 + 0.01 * u**2)
    own, right = (simulate(MPC(solver, p), [0, 0], 15) for solver in (DDP(), Ipopt()))
    np.testing.assert_allclose(own.states, right.states, atol=1e-4)
    assert own.states[-1, 1] == pytest.approx(0.8, abs=1e-6)


def test_a_deadline_that_has_passed_takes_one_iteration_and_still_gets_there():
    mpc, x, speeds = MPC(SVDDP(), sledge().problem), np.zeros(2), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InfeasibleWarning)
        for _ in range(200):
            a = mpc.step(x, max_seconds=1e-9)[0]
            x += 0.1 * np.array([x[1] + 0.05 * a, a])
            speeds.append(x[1])
            assert mpc.plan.iterations == 1
    assert x == pytest.approx([12, 0], abs=0.01) and 1.9 < max(speeds) < 2.001


def test_a_distant_deadline_changes_nothing_and_others_are_refused():
    runs = [closed_loop(SVDDP(max_seconds=limit), sledge(), 20) for limit in (None, 1e3)]
    np.testing.assert_array_equal(runs[0].controls, runs[1].controls)
    with pytest.raises(ModelError, match="max_seconds"):
        MPC(DDP(), sledge().problem).step([0, 0], max_seconds=-1)
    with pytest.raises(ModelError, match="only the DDP family"):
        MPC(Ipopt(), sledge().problem).step([0, 0], max_seconds=1)


def test_feedback_between_steps_is_the_riccati_gain():
    p, (a, b, q, r) = lqr()
    gain, mpc = riccati(a, b, q, r, 20)[0][0], MPC(DDP(), p)
    with pytest.raises(ModelError, match="call step first"):
        mpc.feedback([1, 0, 0])
    control = mpc.step([1, 0, 0])
    np.testing.assert_allclose(mpc.feedback([1, 2, 3]), gain @ [1, 2, 3], atol=1e-8)
    halfway = mpc.plan.states[:2].mean(0)
    np.testing.assert_allclose(mpc.feedback(halfway, elapsed=0.05), control, atol=1e-12)


def test_feedback_leaves_a_control_on_its_bound():
    p, x, u = double_integrator(limit=1)
    p.running_cost(ca.sumsqr(x) + 0.01 * u**2)
    mpc = MPC(DDP(), p)
    assert mpc.step([5, 0]) == pytest.approx(-1)
    assert mpc.feedback([4.9, 0]) == pytest.approx(-1, abs=1e-6)
