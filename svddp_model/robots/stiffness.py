"""Warning of servos that are too quick for the steps of an explicit integrator."""

import warnings

import casadi as ca
import numpy as np

from svddp.model.robots.rigid_body import Posture
from svddp.model.robots.robot import Robot, tree_of

# An integrator is unstable where the step times the quickest mode's rate is past this.
_STABLE_UP_TO = {"euler": 2.0, "semi_implicit": 2.0, "rk4": 2.78}


def warn_if_stiff(robot: Robot, integrator: str, dt: object) -> None:
    """A force range would hide the instability: the plan would chatter, and not overflow."""
    if integrator not in _STABLE_UP_TO or not isinstance(dt, float):
        return
    rate = _quickest_rate(robot)
    if rate * dt > _STABLE_UP_TO[integrator]:
        warnings.warn(
            f"the robot's actuators and dampers act within {1 / rate:.2g} s, so {integrator} is "
            f"unstable at dt={dt:g}: use integrator='radau', or a dt below "
            f"{_STABLE_UP_TO[integrator] / rate:.2g}",
            stacklevel=3,
        )


def _quickest_rate(robot: Robot) -> float:
    """Of the actuators' and joints' own forces, linearised at rest in the neutral posture."""
    tree = tree_of(robot)
    if tree.actuation is None:
        return 0.0
    sizes = robot.nq, robot.nv, len(robot.activation_names), len(robot.actuators)
    q, v, activation, u = symbols = [ca.SX.sym("x", size) for size in sizes]
    posture = Posture(tree, q)
    force = tree.actuation.unlimited().force(posture, v, u, activation)
    force -= posture.joint_forces(v, 0 * v)
    slopes = [
        ca.jacobian(force, q) @ ca.jacobian(posture.coordinate_rates(v), v),
        ca.jacobian(force, v),
        ca.jacobian(tree.actuation.activation_rate(u, activation), activation),
    ]
    at_rest = ca.Function("slopes", symbols, slopes)(robot.neutral, 0, 0, 0)
    springs, dampers, filters = (slope.full() for slope in at_rest)
    moving = np.linalg.solve(robot.mass_matrix(robot.neutral), np.hstack([springs, dampers]))
    modes = np.linalg.eigvals(np.vstack([np.eye(robot.nv, 2 * robot.nv, robot.nv), moving]))
    return float(np.abs(np.append(modes, np.diag(filters))).max())
