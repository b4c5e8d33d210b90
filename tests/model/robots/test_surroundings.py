import casadi as ca
import numpy as np
import pytest
from scipy.optimize import fsolve

from svddp.model import FluidDrag, GroundContact, ModelError, Problem, Robot, add_robot
from svddp.model.problem import graph_of
from svddp.model.robots.spatial import Inertia, Placement
from svddp.model.robots.tree import WORLD, Body, Frame, Tree

MASS, DT = 2.0, 0.01


def puck(gravity=9.81):
    """A body that moves along x and z."""
    slides = (
        Body("x", "prismatic", WORLD, axis=np.eye(3)[0]),
        Body("z", "prismatic", 0, axis=np.eye(3)[2], inertia=Inertia(MASS)),
    )
    frames = {"puck": Frame(1, Placement()), "post": Frame(WORLD, Placement())}
    return Robot(Tree(slides, frames, gravity=(0, 0, -gravity)))


def wheel(inertia):
    """A puck that also turns about y."""
    spinning = Inertia(MASS, rotational=inertia * np.eye(3))
    bodies = (
        Body("x", "prismatic", WORLD, axis=np.eye(3)[0]),
        Body("z", "prismatic", 0, axis=np.eye(3)[2]),
        Body("turn", "revolute", 1, axis=np.eye(3)[1], inertia=spinning),
    )
    return Robot(Tree(bodies, {"wheel": Frame(2, Placement())}))


def run(robot, force, start, push, steps, dt=DT, iterations=1):
    p = Problem(1, dt, "semi_implicit")
    add_robot(p, robot, forces=[force], force_iterations=iterations)
    graph = graph_of(p)
    step = ca.Function("step", [graph.x, graph.u], [graph.step])
    return step.mapaccum(steps)(start, push).full().T


def test_a_dropped_body_comes_to_rest_at_its_springs_depth():
    ground = GroundContact({"puck": 0.1}, stiffness=1000, softness=1e-3)
    states = run(puck(), ground, [0, 0.3, 0, 0], [0, 0], 400)
    np.testing.assert_allclose(states[-1], [0, 0.1 - MASS * 9.81 / 1000, 0, 0], atol=1e-8)


def test_friction_holds_below_coulombs_limit_and_slips_above_it():
    ground = GroundContact(
        {"puck": 0.1}, stiffness=1000, softness=1e-3, friction=0.5, slip_speed=1e-3
    )
    resting, limit = [0, 0.1 - MASS * 9.81 / 1000, 0, 0], 0.5 * MASS * 9.81
    assert run(puck(), ground, resting, [0.8 * limit, 0], 100)[-1, 2] < 2e-3
    speeds = run(puck(), ground, resting, [2 * limit, 0], 300)[:, 2]
    assert (speeds[-1] - speeds[-2]) / DT == pytest.approx(limit / MASS, rel=0.01)


@pytest.mark.parametrize("iterations", [1, 2])
def test_a_body_that_is_held_creeps_as_the_smoothed_friction_says(iterations):
    ground = GroundContact({"puck": 0.1}, stiffness=1000, softness=1e-3, slip_speed=0.02)
    resting, share = [0, 0.1 - MASS * 9.81 / 1000, 0, 0], 0.6
    states = run(puck(), ground, resting, [share * MASS * 9.81, 0], 100, iterations=iterations)
    assert states[-1, 2] == pytest.approx(0.02 * share / np.sqrt(1 - share**2), rel=1e-6)


def test_the_iterations_converge_to_the_forces_at_the_end_of_the_step():
    dt, gap, before = 0.05, 0.01, np.array([0.2, -0.6])
    ground = GroundContact({"puck": 0.1}, stiffness=2000, softness=0.004)

    def imbalance(after):
        depth = -(gap + (dt + ground.damping_time) * after[1])
        pressing = 2000 * 0.004 * np.logaddexp(0, depth / 0.004)
        force = [-pressing * after[0] / np.hypot(after[0], 0.02), pressing - MASS * 9.81]
        return MASS * (after - before) / dt - force

    exact, start = fsolve(imbalance, [0, -0.3], xtol=1e-12), [0, 0.1 + gap, *before]
    errors = [
        np.abs(run(puck(), ground, start, [0, 0], 1, dt, count)[0, 2:] - exact).max()
        for count in (1, 2, 8)
    ]
    assert errors[2] < 1e-4 < errors[1] < errors[0] / 2


def test_a_second_iteration_notices_a_landing_and_a_lifting_within_the_step():
    ground = GroundContact({"puck": 0.1}, stiffness=1e5, softness=1e-4)

    def step(height, push, iterations):
        return run(puck(), ground, [0, height, 0, 0], [0, push], 1, 0.05, iterations)[0]

    fallen = [0.1 - step(0.105, 0, iterations)[1] for iterations in (1, 2)]
    assert fallen[0] == pytest.approx(9.81 * 0.05**2 - 0.005)
    assert fallen[1] < 0
    # With one iteration, the ground holds on to a body that is pulled off it.
    rising = [step(0.1 - MASS * 9.81 / 1e5, 100, iterations)[3] for iterations in (1, 3)]
    free = 0.05 * (100 / MASS - 9.81)
    assert rising[0] < 0.1 * free
    assert rising[1] == pytest.approx(free, rel=1e-3)


def test_a_sliding_ball_ends_up_rolling_at_five_sevenths_of_its_speed():
    ground = GroundContact({"wheel": 0.1}, stiffness=1e4, softness=1e-4, rolling=True)
    ball, start = wheel(0.4 * MASS * 0.1**2), [0, 0.1 - MASS * 9.81 / 1e4, 0, 1, 0, 0]
    final = run(ball, ground, start, [0, 0, 0], 100, iterations=2)[-1]
    np.testing.assert_allclose(final[3:], [5 / 7, 0, 50 / 7], atol=1e-6)
    assert ground.slip(ball, final[:3], final[3:]) == pytest.approx(0, abs=1e-10)


def test_slip_is_the_squared_speed_on_the_ground_and_fades_above_it():
    ground, robot = GroundContact({"puck": 0.1}, stiffness=1, height=1), puck()
    assert ground.slip(robot, [0, 1.1], [3, 5]) == pytest.approx(9)
    assert ground.slip(robot, [0, 1.2], [3, 5], within=0.1) == pytest.approx(9 / 4, rel=0.05)
    assert ground.slip(robot, [0, 1.2], [3, 5]) < 1e-3


def test_a_rod_reaches_the_speeds_at_which_drag_balances_the_push():
    water = FluidDrag({"puck": ([0, 0, 0], [0.5, 0, 0])}, along=20, across=40, quadratic=80)
    final = run(puck(gravity=0), water, [0, 0, 0, 0], [5, 60], 500)[-1]
    np.testing.assert_allclose(final[2:], [5 / (0.5 * 20), 1], rtol=1e-5)


def test_mistakes_are_named():
    with pytest.raises(ModelError, match="'post' is fixed in the world"):
        add_robot(Problem(1, DT), puck(), forces=[GroundContact({"post": 0}, stiffness=1)])
    with pytest.raises(ModelError, match="stiffness must be"):
        GroundContact({}, stiffness=-1)
    with pytest.raises(ModelError, match="rolling must be True or False"):
        GroundContact({}, stiffness=1, rolling="yes")
    with pytest.raises(ModelError, match="force_iterations must be"):
        add_robot(Problem(1, DT), puck(), force_iterations=0)
    with pytest.raises(ModelError, match="v has 1 entries, but 2 are needed"):
        GroundContact({"puck": 0}, stiffness=1).slip(puck(), [0, 0], [0])
