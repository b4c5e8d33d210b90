"""Putting a legged robot into a problem, with the feet that stand in each phase."""

from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from svddp.model import reading
from svddp.model.contacts.feet import ContactPoint, Stance, by_body, contact_points
from svddp.model.contacts.footholds import Footholds
from svddp.model.contacts.ground import Ground, Terrain
from svddp.model.contacts.standing import LeggedControl, require_semi_implicit
from svddp.model.problem import Problem, statement_of
from svddp.model.robots.rigid_body import Posture
from svddp.model.robots.robot import Robot, tree_of
from svddp.model.robots.robot_in_problem import RobotSymbols, declare_robot, move_robot
from svddp.model.robots.spatial import constant
from svddp.model.robots.tree import WORLD, Tree
from svddp.model.statement import Statement
from svddp.model.support.errors import ModelError
from svddp.model.variables import labels


class LeggedSymbols(RobotSymbols):
    """What `add_robot` returns, and more. All is in the world's frame.

    Attributes:
        forces: By foot, the ground's force on it, with a column for each point of its sole.
        positions: By foot, where those points are.
        centre_of_mass: That of the whole robot.
    """

    forces: dict[str, ca.SX]
    positions: dict[str, ca.SX]
    centre_of_mass: ca.SX


def add_legged_robot(
    problem: Problem,
    robot: Robot,
    stance: Stance,
    *,
    friction: float | ca.SX = 0.7,
    ground: float | ca.SX | Terrain = 0.0,
    clearance: float | ca.SX | None = None,
    soles: Mapping[str, ArrayLike] | None = None,
    limits: bool = True,
    prefix: str = "",
) -> LeggedSymbols:
    """Declare a robot as `add_robot` does, with feet that stand rigidly on a given schedule.

    The ground's force on each foot is one more control, named "force on" the foot. The result has
    these as `forces` and the feet's `positions`, both by foot, and the `centre_of_mass`. Declare
    the phases first, and use the "semi_implicit" integrator.

    Args:
        stance: For each phase, the frames of the feet that stand in it; none for a flight.
        friction: Coulomb's coefficient, a number or a parameter.
        ground: The height of a foot that stands: a number, a parameter or a function of x and y.
        clearance: The least height of a foot at the middle of each swing.
        soles: For a foot that is more than its frame's origin, its points in that frame.
        limits: Whether the limits of joints and tendons hold. The actuators' always do.
        prefix: Put before the names, to tell several robots apart.
    """
    tree, statement = tree_of(robot), statement_of(problem)
    _require_free_base(tree)
    require_semi_implicit(problem.integrator)
    points = contact_points(statement, problem.horizon, robot, stance, soles or {})
    surface = Ground.read(statement, ground, friction)
    arch_height = None if clearance is None else reading.setting(statement, clearance, "clearance")

    first_state = len(labels(statement.states))
    plain = declare_robot(problem, robot, limits=limits, prefix=prefix)
    _mark_as_legged(statement, tree, points, first_state)
    posture = Posture(tree, plain.q)
    symbols = _with_feet(problem, plain, posture, points, prefix)
    forces = ca.horzsplit(ca.horzcat(*symbols.forces.values()))
    loads = [point.load(posture, force) for point, force in zip(points, forces, strict=True)]
    move_robot(problem, posture, symbols, loads)

    footholds = Footholds(problem, posture, plain.v, surface, prefix)
    for on_body in by_body(points):
        footholds.hold(on_body)
        footholds.land(on_body)
    for point, force in zip(points, forces, strict=True):
        footholds.check_start(point)
        footholds.lift(point, arch_height)
        _limit_force(problem, point, force, surface.cone(point.position(posture), force), prefix)
    return symbols


def _require_free_base(tree: Tree) -> None:
    """A planar robot's first joint has no actuator, and does as well."""
    root = tree.bodies[0].joint
    if not tree.floating and any(actuator.joint == root for actuator in tree.controls):
        raise ModelError(
            f"the robot is fixed to the world by the driven joint {root!r}, so it does not stand "
            "on its feet: use load_urdf(path, floating_base=True), or a free joint in MJCF"
        )


def _mark_as_legged(
    statement: Statement, tree: Tree, points: Sequence[ContactPoint], first_state: int
) -> None:
    """The control that was just declared carries what a first guess needs."""
    *earlier, u = statement.controls
    statement.controls[-1] = LeggedControl(
        name=u.name,
        symbol=u.symbol,
        given=u.given,
        lower=u.lower,
        upper=u.upper,
        tree=tree,
        points=tuple(points),
        first_state=first_state,
        first_control=len(labels(earlier)),
    )


def _with_feet(
    problem: Problem,
    plain: RobotSymbols,
    posture: Posture,
    points: Sequence[ContactPoint],
    prefix: str,
) -> LeggedSymbols:
    symbols = LeggedSymbols(*plain)
    symbols.activation, symbols.forces, symbols.positions = plain.activation, {}, {}
    for foot in dict.fromkeys(point.foot for point in points):
        sole = [point.position(posture) for point in points if point.foot == foot]
        force = problem.control(f"{prefix}force on {foot}", 3 * len(sole))
        symbols.forces[foot] = ca.reshape(force, 3, len(sole))
        symbols.positions[foot] = ca.horzcat(*sole)
    symbols.centre_of_mass = _centre_of_mass(posture)
    return symbols


def _centre_of_mass(posture: Posture) -> ca.SX:
    inertias = [body.inertia for body in posture.tree.bodies]
    moments = {i: constant([*own.moment, own.mass]) for i, own in enumerate(inertias)}
    total = posture.weighted_sum(moments | {WORLD: ca.SX.zeros(4)})
    return total / sum(own.mass for own in inertias)


def _limit_force(
    problem: Problem, point: ContactPoint, force: ca.SX, cone: ca.SX, prefix: str
) -> None:
    standing, swinging = np.flatnonzero(point.stands), np.flatnonzero(~point.stands)
    problem.constraint(cone, name=f"{prefix}friction cone of {point.name}", at=standing)
    if len(swinging):
        problem.constraint(force == 0, name=f"{prefix}no force on {point.name}", at=swinging)
