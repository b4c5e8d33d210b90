import casadi as ca
import numpy as np
import pytest

from svddp.model import ModelError, Problem, Robot, add_robot
from svddp.model.expressions import implicit
from svddp.model.problem import graph_of
from svddp.model.robots.spatial import Placement, capsule_inertia
from svddp.model.robots.tree import WORLD, Body, Frame, Mimic, Tree


def small_robot(floating):
    inertia = capsule_inertia(np.zeros(3), (0.3, 0.1, 0.2), 0.05, 1000)
    x, y, z = np.eye(3)
    step = Placement.at(0.3, 0.1, 0.2)
    bodies = (
        Body("root", "free" if floating else "revolute", WORLD, inertia=inertia),
        Body("knee", "revolute", 0, step, y, inertia, damping=0.2, max_effort=5, upper=1),
        Body("slide", "prismatic", 1, step, x, inertia, stiffness=3, armature=0.1),
        Body("toe", "revolute", 2, step, z, inertia, mimic=Mimic("knee", -2, 0.1)),
    )
    return Robot(Tree(bodies, {"tip": Frame(3, step)}))


def step_of(p):
    graph = graph_of(p)
    return ca.Function("step", [graph.x, graph.u], [graph.step])


@pytest.mark.parametrize("floating", [False, True])
def test_the_implicit_jacobian_is_the_plain_one(floating):
    robot = small_robot(floating)
    z = ca.SX.sym("z", robot.nq + 2 * robot.nv)
    q, v, torque = z[: robot.nq], z[robot.nq : -robot.nv], z[-robot.nv :]
    # One solve feeds another, as in a Runge-Kutta step.
    a = robot.acceleration(q, v + 0.01 * robot.acceleration(q, v, torque), torque)
    both = ca.Function("both", [z], [implicit.jacobian(a, z), ca.jacobian(implicit.untagged(a), z)])
    ours, plain = both(np.random.default_rng(0).uniform(-1, 1, z.numel()))
    assert ours.full() == pytest.approx(plain.full(), rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("integrator", ["euler", "semi_implicit", "rk4"])
def test_a_tumbling_base_keeps_a_unit_quaternion(integrator):
    p, robot = Problem(1, 0.01, integrator), small_robot(True)
    add_robot(p, robot)
    start = np.concatenate([robot.neutral, [0, 0, 0, 3, 5, -2, 0, 0]])
    states = step_of(p).mapaccum(50)(start, [0, 0]).full()
    assert np.linalg.norm(states[3:7], axis=0) == pytest.approx(1, abs=1e-14)
    assert states[3].min() < 0.9


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_acceleration_serves_as_an_ode(kind):
    p, robot = Problem(1, 0.1, "euler"), small_robot(False)
    q, v = p.state(kind.sym("q", 3)), p.state(kind.sym("v", 3))
    p.ode(q, v)
    p.ode(v, robot.acceleration(q, v, p.control(kind.sym("torque", 3))))
    q, v, torque = np.random.default_rng(0).uniform(-1, 1, (3, 3))
    after = step_of(p)([*q, *v], torque).full().ravel()
    assert robot.inverse_dynamics(q, v, (after[3:] - v) / 0.1) == pytest.approx(torque)


def test_add_robot_bounds_the_controls():
    p = Problem(1, 0.1)
    add_robot(p, small_robot(True))
    assert np.array(graph_of(p).control_bounds).tolist() == [[-5, -np.inf], [5, np.inf]]


def test_wrong_arguments_are_named():
    robot = small_robot(False)
    with pytest.raises(ModelError, match="q has 2 entries, but 3 are needed: root, knee, slide"):
        robot.mass_matrix([0, 0])
    with pytest.raises(ModelError, match="did you mean 'tip'"):
        robot.frame_position("tipp", [0, 0, 0])
