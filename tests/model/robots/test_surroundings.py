import casadi as ca
import numpy as np
import pytest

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


def run(robot, force, start, push, steps):
    p = Problem(1, DT, "semi_implicit")
    add_robot(p, robot, forces=[force])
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


def test_a_rod_reaches_the_speeds_at_which_drag_balances_the_push():
    water = FluidDrag({"puck": ([0, 0, 0], [0.5, 0, 0])}, along=20, across=40, quadratic=80)
    final = run(puck(gravity=0), water, [0, 0, 0, 0], [5, 60], 500)[-1]
    np.testing.assert_allclose(final[2:], [5 / (0.5 * 20), 1], rtol=1e-5)


def test_mistakes_are_named():
    with pytest.raises(ModelError, match="'post' is fixed in the world"):
        add_robot(Problem(1, DT), puck(), forces=[GroundContact({"post": 0}, stiffness=1)])
    with pytest.raises(ModelError, match="stiffness must be"):
        GroundContact({}, stiffness=-1)
