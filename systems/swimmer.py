"""Three links in a viscous fluid, which must bring their nose to a goal past round obstacles."""

from functools import cache, partial

import casadi as ca
import numpy as np

from svddp.model import Problem
from svddp.model.robots.drag import FluidDrag
from svddp.model.robots.robot import Robot
from svddp.model.robots.robot_in_problem import add_robot
from svddp.model.robots.spatial import Placement, capsule_inertia
from svddp.model.robots.tree import WORLD, Actuator, Body, Frame, Tree
from svddp.model.support.checks import Array
from svddp.systems.system import Setup, System, avoid_circles

LENGTH, RADIUS = 0.3, 0.04
_ROD = ((0.0, 0.0, 0.0), (-LENGTH, 0.0, 0.0))
_LINKS = ("head", "middle", "tail")
_BEND = np.radians(100)


@cache
def swimmer() -> Robot:
    """Each link's frame is at its front end, with x forward; the first is at the nose."""
    link = capsule_inertia(*_ROD, RADIUS, 1000)
    behind = Placement.at(*_ROD[1])
    hinge = partial(
        Body,
        kind="revolute",
        placement=behind,
        inertia=link,
        lower=-_BEND,
        upper=_BEND,
        damping=0.05,
    )
    bodies = (
        Body(joint="x", kind="prismatic", parent=WORLD, axis=np.eye(3)[0]),
        Body(joint="y", kind="prismatic", parent=0, axis=np.eye(3)[1]),
        Body(joint="heading", kind="revolute", parent=1, inertia=link),
        hinge(joint="neck", parent=2),
        hinge(joint="hip", parent=3),
    )
    frames = {name: Frame(2 + i, Placement()) for i, name in enumerate(_LINKS)}
    frames["end"] = Frame(4, behind)
    motors = tuple(
        Actuator(name=joint, joint=joint, gear=1.0, lower=-3.0, upper=3.0)
        for joint in ("neck", "hip")
    )
    return Robot(Tree(bodies, frames, gravity=(0, 0, 0), actuators=motors))


def _problem(setup: Setup) -> Problem:
    p = Problem(setup.horizon, setup.dt, integrator="semi_implicit")
    robot = swimmer()
    water = FluidDrag(dict.fromkeys(_LINKS, _ROD), across=60, along=3)
    q, _, torque = add_robot(p, robot, forces=[water])
    squared_error = ca.sumsqr(q[:2] - p.parameter("goal", setup.goal))
    p.running_cost(squared_error + 0.005 * ca.sumsqr(torque))
    p.terminal_cost(30 * squared_error)
    joints = ca.horzcat(*[robot.frame_position(name, q)[:2] for name in robot.frame_names])
    avoid_circles(p, ca.horzcat(joints, (joints[:, 1:] + joints[:, :-1]) / 2), setup, RADIUS)
    return p


def _body(state: Array) -> list[Array]:
    return [np.array([swimmer().frame_position(name, state[:5]) for name in swimmer().frame_names])]


SWIMMER = System(
    states=("x", "y", "heading", "neck", "hip", "vx", "vy", "turning", "neck rate", "hip rate"),
    goal=("x", "y"),
    obstacle=("x", "y", "radius"),
    problem=_problem,
    position=lambda states: states[:, :2],
    body=_body,
)
