"""Putting a robot into a problem, with its limits and the forces from its surroundings."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from svddp.model.problem import Problem, statement_of
from svddp.model.robots.forward_dynamics import forward_dynamics
from svddp.model.robots.rigid_body import Load, Pair, Posture
from svddp.model.robots.robot import Robot, actuator_force, frame_of, tree_of
from svddp.model.robots.stiffness import warn_if_stiff
from svddp.model.robots.tree import WORLD, Frame
from svddp.model.support.checks import whole_number
from svddp.model.support.errors import ModelError

# Each one adds a forward dynamics to the generated code.
_MOST_FORCE_ITERATIONS = 8


class _Unpacked(NamedTuple):
    q: ca.SX
    v: ca.SX
    u: ca.SX


class RobotSymbols(_Unpacked):
    """What `add_robot` returns. It unpacks as `q, v, u`.

    Attributes:
        q: The state that holds the positions.
        v: The state that holds the velocities.
        u: The control, with one entry for each actuator.
        activation: The state of the actuators that have one. It is not among the tuple's entries.
    """

    activation: ca.SX


class PointForce(NamedTuple):
    """A `force` at a `point` of a body, in the body's frame.

    It falls with the velocity that the point gains over a step, at the rate `along` in the
    direction `axis` and at the rate `across` in the others. Taking stiff forces at the end of
    the step like this keeps long steps stable.
    """

    body: int
    point: ca.SX
    force: ca.SX
    axis: ca.SX
    along: Any
    across: Any

    def resisting(self, gain: ca.SX) -> ca.SX:
        """What the force loses, for each column of `gain`."""
        return self.across * gain + self.axis @ ((self.along - self.across) * (self.axis.T @ gain))


# From the robot, its posture, its velocities and the step length.
Surroundings = Callable[[Robot, Posture, ca.SX, float], Iterable[PointForce]]


def add_robot(
    problem: Problem,
    robot: Robot,
    *,
    forces: Sequence[Surroundings] = (),
    limits: bool = True,
    prefix: str = "",
    force_iterations: int = 1,
) -> RobotSymbols:
    """Declare the states "q" and "v" and the control "u", with the robot's dynamics.

    If actuators have states of their own, the state "activation" follows "v".

    Args:
        forces: Forces from the surroundings, such as `GroundContact` and `FluidDrag`.
        limits: Whether the limits of joints and tendons hold. The actuators' always do.
        prefix: Put before the names, to tell several robots apart.
        force_iterations: How often a step solves for the `forces` at its end. Each time costs one
            forward dynamics. With 2, a foot that lands or lifts within the step is noticed.
    """
    statement = statement_of(problem)
    whole_number("force_iterations", force_iterations, 1, _MOST_FORCE_ITERATIONS)
    if forces and (statement.free_time or not isinstance(problem.dt, float)):
        raise ModelError(
            "forces from the surroundings need a dt that is a number, and no free_time"
        )
    symbols = declare_robot(problem, robot, limits=limits, prefix=prefix)
    statement.assumes_dt |= bool(forces)
    posture = Posture(tree_of(robot), symbols.q)
    under_forces = partial(_accelerations, robot, posture, symbols, forces, problem.dt)
    accelerations = under_forces(ca.SX(robot.nv, 1))
    for _ in range(1, force_iterations if forces else 1):
        # A symbol keeps the iterations apart, so that each is differentiated implicitly.
        guess = ca.SX.sym("guess", robot.nv)
        accelerations = ca.substitute(under_forces(guess), guess, accelerations)
    _state_odes(problem, posture, symbols, accelerations)
    return symbols


def _accelerations(
    robot: Robot,
    posture: Posture,
    symbols: RobotSymbols,
    forces: Sequence[Surroundings],
    dt: Any,
    guess: ca.SX,
) -> ca.SX:
    """With the `forces` linearised at the velocities that the accelerations `guess` lead to."""
    v, a = symbols.v, ca.SX.sym("a", robot.nv)
    matrix, loads = posture.mass_matrix(), []
    changes = posture.motions(a - guess)
    for force in forces:
        for acting in force(robot, posture, v + dt * guess if guess.nnz() else v, dt):
            change = point_velocity(changes[acting.body], acting.point)
            pushing = acting.force - acting.resisting(dt * change)
            loads.append(point_load(acting.body, acting.point, pushing))
            moves = ca.sparsify(ca.jacobian(change, a))
            resistance = moves.T @ acting.resisting(dt * moves)
            matrix += ca.triu2symm(ca.triu(ca.densify(resistance)))
    torque = actuator_force(posture, v, symbols.u, symbols.activation)
    return forward_dynamics(posture, v, a, matrix, torque, loads)


def declare_robot(problem: Problem, robot: Robot, *, limits: bool, prefix: str) -> RobotSymbols:
    """The robot's states, controls and limits, as yet without dynamics."""
    tree, statement = tree_of(robot), statement_of(problem)
    if not robot.actuators:
        raise ModelError("the robot has no actuators, so there is nothing to control")
    warn_if_stiff(robot, problem.integrator, problem.dt)
    reach = np.array([robot.lower, robot.upper]) if limits else (None, None)
    speed = (-robot.velocity_limit, robot.velocity_limit) if limits else (None, None)
    q = problem.state(f"{prefix}q", robot.nq, lower=reach[0], upper=reach[1])
    v = problem.state(f"{prefix}v", robot.nv, lower=speed[0], upper=speed[1])
    activation = _activation_state(problem, robot, prefix)
    _, _, _, lower, upper = zip(*robot.actuators, strict=True)
    u = problem.control(f"{prefix}u", len(robot.actuators), lower=lower, upper=upper)

    statement.velocities.append(v)
    places = zip(tree.bodies, tree.coordinates, strict=True)
    statement.unit_vectors += [q[place.q][-4:] for body, place in places if body.has_quaternion]
    posture = Posture(tree, q)
    for limit in tree.limits if limits else ():
        if relations := limit.relations(posture):
            problem.constraint(relations, name=prefix + limit.name)
    symbols = RobotSymbols(q, v, u)
    symbols.activation = activation
    return symbols


def move_robot(
    problem: Problem, posture: Posture, symbols: RobotSymbols, loads: Sequence[Load]
) -> None:
    """State the dynamics under `loads`, which do not depend on the accelerations."""
    a, matrix = ca.SX.sym("a", posture.tree.nv), posture.mass_matrix()
    torque = actuator_force(posture, symbols.v, symbols.u, symbols.activation)
    accelerations = forward_dynamics(posture, symbols.v, a, matrix, torque, loads)
    _state_odes(problem, posture, symbols, accelerations)


def _state_odes(
    problem: Problem, posture: Posture, symbols: RobotSymbols, accelerations: ca.SX
) -> None:
    (q, v, u), activation, actuation = symbols, symbols.activation, posture.tree.actuation
    problem.ode(v, accelerations)
    problem.ode(q, posture.coordinate_rates(v))
    if actuation and activation.numel():
        problem.ode(activation, actuation.activation_rate(u, activation))


def _activation_state(problem: Problem, robot: Robot, prefix: str) -> ca.SX:
    actuation = tree_of(robot).actuation
    if not (actuation and actuation.activations):
        return ca.SX(0, 1)
    names, lower, upper = zip(*actuation.activations, strict=True)
    return problem.state(f"{prefix}activation", len(names), lower=lower, upper=upper)


def point_load(body: int, point: ca.SX, force: ca.SX) -> Load:
    """A `force` at a `point` of a body, both in the body's frame."""
    return Load(body, Pair(ca.cross(point, force), force))


def point_velocity(motion: Pair, point: ca.SX) -> ca.SX:
    """Of a point of a body, in the body's frame."""
    return motion.linear + ca.cross(motion.angular, point)


def moving_frame(robot: Robot, name: str) -> Frame:
    """The frame `name`, on which a force can act."""
    frame = frame_of(robot, name)
    if frame.body == WORLD:
        raise ModelError(f"the frame {name!r} is fixed in the world, so no force can move it")
    return frame
