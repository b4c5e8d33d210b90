"""`avoid_collisions` in a user's own problem, judged by Pinocchio and Coal."""

import copy
from functools import partial

import casadi as ca
import jax
import numpy as np
import pytest
from clutter.planners import rest_to_rest
from clutter.variations import sliced
from mpc.exported import Exported, build_library
from small_arm import past_a_sheet, placed

from svddp.codegen.routines.kernels import Kernels
from svddp.model import ModelError, Problem, Sphere, add_robot, avoid_collisions
from svddp.model.problem import graph_of
from svddp.solvers import DDP, MPC, SVDDP, Ipopt, simulate
from svddp.solvers.backends.jax_sweeps import JaxSweeps
from svddp.solvers.native.sweeps import NativeSweeps
from svddp.solvers.primal_dual.problem import Structure
from svddp.solvers.sweeps.newton import Iterate, Subproblem

BALL = placed("sphere", (0.1,), (0.8, 0, 0.42))


@pytest.fixture(scope="module")
def kinematic(robot):
    p, q = rest_to_rest(robot)
    avoid_collisions(p, robot, q)
    return p


def solved(solver, problem, case):
    parameters = {"goal": case.goal, "scene": case.shapes()}
    return solver.solve(problem, [*case.start, 0, 0, 0], parameters=parameters)


def test_a_sheet_is_not_jumped_through_and_new_scenes_compile_nothing(
    kinematic, judge, compilations
):
    solved(SVDDP(), kinematic, past_a_sheet()._replace(obstacles=(BALL,)))
    compilations.clear()
    for case in (past_a_sheet(), sliced(past_a_sheet(), 3), past_a_sheet()._replace(obstacles=())):
        solution = solved(SVDDP(), kinematic, case)
        assert solution.success and judge.fault(case, solution.states[:, :3], depth=1e-5) is None
    assert compilations == []


def test_the_rows_do_not_grow_with_the_spheres_or_the_capacity(robot, kinematic):
    p, q = rest_to_rest(robot)
    more = robot.holding([Sphere([0.01 * i, 0, 0], 0.01) for i in range(50)], "tool")
    avoid_collisions(p, more, q, capacity=5000)
    assert len(graph_of(p).running.rows) == len(graph_of(kinematic).running.rows)


def test_the_optimum_is_ipopts_and_touches_the_obstacle(kinematic, judge):
    case = past_a_sheet()._replace(obstacles=(BALL,))
    own = solved(DDP(), kinematic, case)
    parameters = {"goal": case.goal, "scene": case.shapes()}
    right = Ipopt().solve(kinematic, own.states[0], parameters=parameters, controls=own)
    assert own.success and right.success and own.cost == pytest.approx(right.cost, rel=1e-6)
    assert judge.fault(case, own.states[:, :3], depth=0) is None
    assert judge.fault(case, own.states[:, :3], depth=-0.003) == "collides"
    assert own.multipliers["scene"].max() > 0


def test_the_robot_stays_clear_of_itself_when_the_cost_pulls_it_in(robot, judge):
    p = Problem(15, 0.1)
    q, speed = p.state("q", 3, lower=robot.lower, upper=robot.upper), p.control("speed", 3)
    p.ode(q, speed)
    p.running_cost(ca.sumsqr(q - [0, 0.7, 2.5]) + 0.01 * ca.sumsqr(speed))
    collides = judge.collider(())
    assert collides(DDP().solve(p, [0, 0, 0]).states[-1])
    avoid_collisions(p, robot, q)
    solution = DDP().solve(copy.deepcopy(p), [0, 0, 0])
    assert solution.success and not any(map(collides, solution.states))
    assert judge.collider((), -0.002)(solution.states[-1])


def test_the_back_ends_agree_on_the_rows_and_their_derivatives(robot, x64):
    p = Problem(3, 0.1)
    q = p.state("q", 3)
    p.ode(q, p.control("speed", 3))
    avoid_collisions(p, robot, q, obstacles=[BALL.shape(), *past_a_sheet().shapes()], capacity=2)
    kernels, random = Kernels(graph_of(p)), np.random.default_rng(0)
    structure, values = Structure.of(kernels), kernels.data.extend(graph_of(p).values(None))
    ones, entries = np.ones((len(structure.is_gap), 8)), np.ones((len(structure.kinds), 8))
    problem = Subproblem(
        values, structure.kinds, structure.control_bounds, ones, 1e-3 * ones, 0 * ones[0], ones[0]
    )
    iterate = Iterate(
        0.15 * random.normal(size=(4, 6, 8)), random.normal(size=(3, 3, 8)), entries, entries
    )

    def newton_step(newton):
        model = newton.linearise(problem, iterate, ones[0])
        factorised = newton.factorise(problem, iterate, model.expansions, 100 * ones[0])
        return model.merit, newton.direction(problem, iterate, model.expansions, factorised)[0][:2]

    native, in_jax = (
        jax.tree.leaves(jax.jit(partial(newton_step, kind(kernels, True).newton))())
        for kind in (NativeSweeps, JaxSweeps)
    )
    for own, other in zip(native, in_jax, strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-8, atol=1e-10)


def test_it_works_with_full_dynamics_and_a_margin(robot, judge):
    p, case = Problem(30, 0.06, "semi_implicit"), past_a_sheet()
    q, v, torque = add_robot(p, robot)
    p.running_cost(1e-3 * ca.sumsqr(torque))
    p.terminal_constraint([q == case.goal, v == 0])
    avoid_collisions(p, robot, q, name="cell", margin=0.02)
    solution = SVDDP().solve(p, [*case.start, 0, 0, 0], parameters={"cell": case.shapes()})
    assert solution.success
    fatter = placed("box", (0.5, 0.001 + 0.0399, 0.5), (0.75, 0, 0.45))
    assert judge.fault(case._replace(obstacles=(fatter,)), solution.states[:, :3], depth=0) is None


def test_a_controller_keeps_clear_in_python_and_as_c(robot, judge, tmp_path):
    p, case = Problem(10, 0.1), past_a_sheet()._replace(obstacles=(BALL,))
    q, speed = p.state("q", 3), p.control("speed", 3, lower=-1, upper=1)
    p.ode(q, speed)
    p.running_cost(ca.sumsqr(q - case.goal) + 0.01 * ca.sumsqr(speed))
    avoid_collisions(p, robot, q, obstacles=case.shapes(), capacity=4)
    mpc = MPC(DDP(), p)
    run = simulate(mpc, case.start, 50)
    assert judge.fault(case, run.states, depth=1e-5) is None
    mpc.export(tmp_path)
    controller = Exported(build_library(tmp_path))
    controls = [controller.step(x, None)[1] for x in run.states[:-1]]
    np.testing.assert_allclose(controls, run.controls, atol=1e-5)


def test_a_start_inside_an_obstacle_is_no_success(kinematic):
    case = past_a_sheet()._replace(start=np.array([0, 0, 0.1]), obstacles=(BALL,))
    solution = solved(DDP(), kinematic, case)
    assert not solution.success and "'scene' (clear of the obstacles)" in solution.message


def test_mistakes_are_named(robot, kinematic):
    p, q = rest_to_rest(robot)
    with pytest.raises(ModelError, match="q"):
        avoid_collisions(p, robot, q[:2])
    with pytest.raises(ModelError, match="declared twice"):
        avoid_collisions(p, robot, q, name="goal")
    avoid_collisions(p, robot, q, capacity=2)
    with pytest.raises(ModelError, match="3 obstacles, but room for 2"):
        DDP().solve(p, np.zeros(6), parameters={"scene": [BALL.shape()] * 3})
    with pytest.raises(ModelError, match="obstacle 1"):
        DDP().solve(kinematic, np.zeros(6), parameters={"scene": [BALL.shape(), "table"]})
