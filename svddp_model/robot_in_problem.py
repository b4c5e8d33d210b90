"""Putting a robot into a problem, with its limits and the forces from its surroundings."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from svddp.model.errors import ModelError
from svddp.model.implicit import solve_implicit
from svddp.model.problem import Problem, statement_of
from svddp.model.rigid_body import Load, Posture
from svddp.model.robot import Robot, tree_of
from svddp.model.spatial import quaternion_rate


class RobotSymbols(NamedTuple):
    """The states `q` and `v`, and the control `u` with one entry for each actuator."""

    q: ca.SX
    v: ca.SX
    u: ca.SX


class Resistance(NamedTuple):
    """A wrench on a body of `load - damping @ change`, over a step.

    `change` is what the step adds to the body's velocity, as (angular, linear). Taking stiff forces
    at the end of the step like this keeps long steps stable.
    """

    load: Load
    damping: ca.SX


# From the robot, its posture, its velocities and the step length.
Surroundings = Callable[[Robot, Posture, ca.SX, Any], Iterable[Resistance]]


def add_robot(
    problem: Problem,
    robot: Robot,
    *,
    forces: Sequence[Surroundings] = (),
    limits: bool = True,
    prefix: str = "",
) -> RobotSymbols:
    """Declare the states "q" and "v" and the control "u", with the robot's dynamics.

    Args:
        forces: Forces from the surroundings, such as `GroundContact` and `FluidDrag`.
        limits: Whether the joints' position and velocity limits hold. The actuators' always do.
        prefix: Put before the three names, to tell several robots apart.
    """
    tree, statement = tree_of(robot), statement_of(problem)
    if not robot.actuators:
        raise ModelError("the robot has no actuators, so there is nothing to control")
    if forces and (statement.free_time or not isinstance(problem.dt, float)):
        raise ModelError(
            "forces from the surroundings need a dt that is a number, and no free_time"
        )
    reach = np.array([robot.lower, robot.upper]) if limits else (None, None)
    speed = (-robot.velocity_limit, robot.velocity_limit) if limits else (None, None)
    q = problem.state(f"{prefix}q", robot.nq, lower=reach[0], upper=reach[1])
    v = problem.state(f"{prefix}v", robot.nv, lower=speed[0], upper=speed[1])
    _, _, _, lower, upper = zip(*robot.actuators, strict=True)
    u = problem.control(f"{prefix}u", len(robot.actuators), lower=lower, upper=upper)

    posture, a = Posture(tree, q), ca.SX.sym("a", robot.nv)
    matrix, loads = posture.mass_matrix(), []
    changes = posture.motions(problem.dt * a) if forces else {}
    for (body, wrench), damping in (
        r for force in forces for r in force(robot, posture, v, problem.dt)
    ):
        change = ca.vertcat(*changes[body])
        resisted = ca.vertcat(*wrench) - damping @ change
        loads.append(Load(body, wrench._make(ca.vertsplit(resisted, 3))))
        moves = ca.sparsify(ca.jacobian(change, a))
        matrix += ca.triu2symm(ca.triu(ca.densify(moves.T @ (damping @ moves)))) / problem.dt
    residual = ca.DM(actuation(robot)) @ u - posture.inverse_dynamics(v, a, loads)
    problem.ode(v, solve_implicit(a, matrix, residual))
    if robot.floating_base:
        problem.ode(q, ca.vertcat(v[:3], quaternion_rate(q[3:7], v[3:6]), v[6:]))
        statement.unit_vectors.append(q[3:7])
    else:
        problem.ode(q, v)
    return RobotSymbols(q, v, u)


def actuation(robot: Robot) -> np.ndarray:
    """The matrix from the controls to the generalised force."""
    matrix, base = np.zeros((robot.nv, len(robot.actuators))), 6 * robot.floating_base
    for i, actuator in enumerate(robot.actuators):
        matrix[base + robot.joint_names.index(actuator.joint), i] = actuator.gear
    return matrix
