"""Keeping spheres on a robot clear of obstacles, by signed distances."""

from collections.abc import Iterable, Iterator, Mapping

import casadi as ca

from svddp.model.geometry.shapes import Convert, Shape, entries_of, shape_list, sizes_of
from svddp.model.problem import Problem, statement_of
from svddp.model.robots.rigid_body import Posture
from svddp.model.robots.robot import Robot, frame_of, tree_of
from svddp.model.robots.spatial import constant
from svddp.model.support.aliases import (
    Expression,
)
from svddp.model.support.errors import ModelError


def keep_clear(
    problem: Problem,
    robot: Robot,
    q: Expression,
    spheres: Mapping[str, Expression],
    obstacles: Shape | Iterable[Shape],
    *,
    name: str = "clearance",
) -> None:
    """Keep every sphere out of every obstacle, at steps 1..T. A violation is a depth in metres.

    Args:
        spheres: For each frame's name, the radius of a sphere at its origin, or a list of
            (offset in the frame, radius).
    """
    convert = statement_of(problem).symbols.convert
    shapes = shape_list(obstacles, "obstacle")
    distances = [shape._distance(convert, f"obstacle {i}") for i, shape in enumerate(shapes)]
    posture = Posture(tree_of(robot), entries_of(convert, "q", q, robot.nq))
    for label, centre, radius in list(_placed(convert, robot, posture, spheres)):
        for i, distance in enumerate(distances):
            problem.constraint(distance(centre) >= radius, name=f"{name}: {label}, obstacle {i}")


def _placed(
    convert: Convert, robot: Robot, posture: Posture, spheres: Mapping[str, Expression]
) -> Iterator[tuple[str, ca.SX, ca.SX]]:
    """Each sphere's name, centre in the world, and radius."""
    if not isinstance(spheres, Mapping) or not spheres:
        raise ModelError(f"spheres must map frame names to radii, not {spheres!r:.60}")
    for frame, given in spheres.items():
        body, placement = frame_of(robot, frame)
        # Spheres on one body share its pose, so a loop over their rows holds no kinematics.
        rotation, origin = posture.world[body]
        listed = given if isinstance(given, list | tuple) else [((0, 0, 0), given)]
        for i, pair in enumerate(listed):
            label = f"{frame} sphere {i}" if len(listed) > 1 else frame
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise ModelError(
                    f"spheres[{frame!r}] must be a radius or a list of (offset, radius), "
                    f"not {given!r:.60}"
                )
            offset = entries_of(convert, f"the offset of {label}", pair[0], 3)
            local = constant(placement.rotation) @ offset + constant(placement.translation)
            radius = sizes_of(convert, f"the radius of {label}", pair[1], 1)
            yield label, origin + rotation @ local, radius
