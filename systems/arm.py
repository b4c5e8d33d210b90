"""A 7-joint arm that reaches past spheres, under torque limits and above the floor."""

from functools import cache

import casadi as ca
import numpy as np

from svddp.model import Problem, Robot, Sphere, add_robot, keep_clear
from svddp.model.robots.spatial import Placement, capsule_inertia
from svddp.model.robots.tree import WORLD, Body, Frame, Tree
from svddp.model.support.checks import Array
from svddp.systems.system import Setup, System

# The arm stands straight up at zero. Its joints twist about z and bend about y in turn.
_PEDESTAL = 0.15
_LENGTHS = (0.18, 0.16, 0.18, 0.19, 0.19, 0.10, 0.10)
# Twists of nearly a turn each way, so that no way round an obstacle ends at a joint's stop.
_RANGES = (6.2, 1.8, 6.2, 2.7, 6.2, 2.1, 6.2)
_TORQUES = np.array([20.0, 40.0, 20.0, 25.0, 6.0, 6.0, 6.0])
# The joints are geared: their damping and the rotors' inertia set the top speed.
_DAMPING = (8.0, 8.0, 8.0, 8.0, 2.0, 2.0, 2.0)
_ARMATURE = (0.6, 0.6, 0.6, 0.6, 0.2, 0.2, 0.2)
_LINK_RADIUS, _DENSITY = 0.05, 700.0
# Spheres at these heights in each frame cover the links, from the shoulder to the hand.
_COVER = {
    "link2": (0.11, 0.23, 0.34),
    "link4": (0.095, 0.19, 0.285, 0.38),
    "link6": (0.1, 0.2),
}
_COVER_RADIUS = 0.08
_LINE = ("base", "link2", "link4", "link6", "hand")


@cache
def arm_robot() -> Robot:
    """The arm, with the frames "base", "link1" to "link7" and "hand"."""
    bodies = tuple(
        Body(
            f"joint{i + 1}",
            "revolute",
            parent=i - 1 if i else WORLD,
            placement=Placement.at(0, 0, _LENGTHS[i - 1] if i else _PEDESTAL),
            axis=np.eye(3)[1 if i % 2 else 2],
            inertia=capsule_inertia(np.zeros(3), (0, 0, length), _LINK_RADIUS, _DENSITY),
            lower=-_RANGES[i],
            upper=_RANGES[i],
            max_effort=_TORQUES[i],
            damping=_DAMPING[i],
            armature=_ARMATURE[i],
        )
        for i, length in enumerate(_LENGTHS)
    )
    frames = {f"link{i + 1}": Frame(i, Placement()) for i in range(7)}
    ends = {"base": Frame(WORLD, Placement()), "hand": Frame(6, Placement.at(0, 0, _LENGTHS[6]))}
    return Robot(Tree(bodies, frames | ends))


def _problem(setup: Setup) -> Problem:
    p = Problem(setup.horizon, setup.dt, integrator="semi_implicit")
    robot = arm_robot()
    q, v, torque = add_robot(p, robot)
    squared_error = ca.sumsqr(robot.frame_position("hand", q) - p.parameter("goal", setup.goal))

    p.running_cost(squared_error + 0.01 * ca.sumsqr(v) + 0.1 * ca.sumsqr(torque / _TORQUES))
    p.terminal_cost(200 * squared_error + ca.sumsqr(v))
    # The links are straight, so their ends are their lowest points.
    heights = ca.vertcat(*[robot.frame_position(name, q)[2] for name in _LINE[2:]])
    p.constraint(heights >= _LINK_RADIUS, name="floor")
    if len(setup.obstacles):
        rows = ca.vertsplit(p.parameter("obstacles", setup.obstacles))
        spheres = {name: [((0, 0, z), _COVER_RADIUS) for z in zs] for name, zs in _COVER.items()}
        keep_clear(
            p, robot, q, spheres, [Sphere(row[:3], row[3]) for row in rows], name="obstacles"
        )
    return p


def _hand(states: Array) -> Array:
    return np.reshape([arm_robot().frame_position("hand", x[:7]) for x in states], (-1, 3))


def _body(state: Array) -> list[Array]:
    return [np.array([arm_robot().frame_position(name, state[:7]) for name in _LINE])]


ARM = System(
    states=tuple(f"{kind}{i + 1}" for kind in "qv" for i in range(7)),
    goal=("x", "y", "z"),
    obstacle=("x", "y", "z", "radius"),
    problem=_problem,
    position=_hand,
    rest=lambda state: arm_robot().inverse_dynamics(state[:7], np.zeros(7), np.zeros(7)),
    body=_body,
    side_view=True,
)
