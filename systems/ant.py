"""A four-legged walker with the figures of Gymnasium's ant, among upright cylinders."""

from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from svddp.model import Problem
from svddp.model.robots.contact import GroundContact
from svddp.model.robots.robot import Robot
from svddp.model.robots.robot_in_problem import add_robot
from svddp.model.robots.spatial import Placement, capsule_inertia
from svddp.model.robots.tree import WORLD, Actuator, Body, Frame, Tree
from svddp.model.support.checks import Array
from svddp.systems.system import Setup, System, avoid_circles

TORSO_RADIUS, LEG_RADIUS = 0.25, 0.08
LEGS = (1, 2, 3, 4)
_DENSITY = 5.0
_STANCE = np.radians([0, 50, 0, -50, 0, -50, 0, 50])
_HEIGHT = 0.53
# In MuJoCo, the margins of Gymnasium's floor and feet hold the ant this far above the floor.
GROUND_HEIGHT = 0.02
_GROUND = GroundContact(
    {f"foot_{leg}": LEG_RADIUS for leg in LEGS},
    stiffness=1000,
    softness=0.004,
    height=GROUND_HEIGHT,
    rolling=True,
)


@cache
def ant() -> Robot:
    """Leg 1 points along (1, 1), and the others follow anticlockwise."""
    origin = np.zeros(3)
    torso = capsule_inertia(origin, origin, TORSO_RADIUS, _DENSITY)
    legs: list[Body] = []
    frames = {"torso": Frame(0, Placement())}
    for leg, (x, y) in zip(LEGS, [(1, 1), (-1, 1), (-1, -1), (1, -1)], strict=True):
        out = 0.2 * np.array([x, y, 0.0])
        thigh, shin = (capsule_inertia(origin, n * out, LEG_RADIUS, _DENSITY) for n in (1, 2))
        torso += thigh
        joint: dict[str, Any] = {"placement": Placement.at(*out), "damping": 1.0, "armature": 1.0}
        low, high = sorted(np.radians([30 * x, 70 * x]))
        ankle: dict[str, Any] = joint | {
            "axis": np.array([-x * y, 1, 0]) / np.sqrt(2),
            "lower": low,
            "upper": high,
        }
        hip: dict[str, Any] = joint | {"lower": -np.pi / 6, "upper": np.pi / 6}
        legs.append(Body(joint=f"hip_{leg}", kind="revolute", parent=0, inertia=thigh, **hip))
        legs.append(
            Body(joint=f"ankle_{leg}", kind="revolute", parent=len(legs), inertia=shin, **ankle)
        )
        frames[f"hip_{leg}"] = Frame(len(legs) - 1, Placement())
        frames[f"ankle_{leg}"] = Frame(len(legs), Placement())
        frames[f"foot_{leg}"] = Frame(len(legs), Placement.at(*2 * out))
    motors = tuple(
        Actuator(name=body.joint, joint=body.joint, gear=150.0, lower=-1.0, upper=1.0)
        for body in legs
    )
    root = Body(joint="root", kind="free", parent=WORLD, inertia=torso)
    return Robot(Tree((root, *legs), frames, actuators=motors))


def _problem(setup: Setup) -> Problem:
    p = Problem(setup.horizon, setup.dt, integrator="semi_implicit")
    q, v, u = add_robot(p, ant(), forces=[_GROUND], force_iterations=2)
    distance = ca.sqrt(ca.sumsqr(q[:2] - p.parameter("goal", setup.goal)) + 0.2**2)
    upright = 10 * ca.sumsqr(q[4:6]) + 50 * (q[2] - _HEIGHT) ** 2
    # The cost of speed is what makes it walk: without it, it bounds.
    calm = 0.4 * ca.sumsqr(v[:6]) + 1.6 * v[2] ** 2 + 0.02 * ca.sumsqr(v[6:])
    # The stance draws a trailing leg forward, which starts the next step.
    bearing = upright + 3 * ca.sumsqr(q[7:] - _STANCE) + calm
    # Friction is slight beside the motors' torques, so dragging a foot would cost nearly nothing.
    skating = 2.5 * _GROUND.slip(ant(), q, v)
    p.running_cost(2 * distance + bearing + skating + 5 * ca.sumsqr(u))
    p.terminal_cost(50 * distance + 3 * bearing)
    avoid_circles(p, q[:2], setup, TORSO_RADIUS)
    return p


def _body(state: Array) -> list[Array]:
    chains = [("torso", f"hip_{leg}", f"ankle_{leg}", f"foot_{leg}") for leg in LEGS]
    return [
        np.array([ant().frame_position(name, state[:15]) for name in chain]) for chain in chains
    ]


_JOINTS = tuple(f"{joint}_{leg}" for leg in LEGS for joint in ("hip", "ankle"))
ANT = System(
    states=(
        *("x", "y", "z", "qw", "qx", "qy", "qz", *_JOINTS),
        *("vx", "vy", "vz", "wx", "wy", "wz", *(f"{joint} rate" for joint in _JOINTS)),
    ),
    goal=("x", "y"),
    obstacle=("x", "y", "radius"),
    problem=_problem,
    position=lambda states: states[:, :2],
    body=_body,
    side_view=True,
)
