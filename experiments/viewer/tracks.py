"""Where a robot's bodies are at each step of a plan, of its other modes, or of a run."""

from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from svddp.experiments.display.motion import motion_of
from svddp.model.robots.rigid_body import Posture
from svddp.model.robots.robot import Robot, frame_of, tree_of
from svddp.model.robots.spatial import rotation_quaternion
from svddp.model.support.checks import Array, number_array
from svddp.model.support.errors import ModelError
from svddp.solvers import Simulation, Solution

# More would hide the plan. They come by their cost, so these are the best.
MOST_MODES = 6
# In seconds, for coordinates that come with no times.
_STEP = 0.05


class Track(NamedTuple):
    """By step: each body's origin and quaternion (w, x, y, z), and each trail's point."""

    origins: Array
    quaternions: Array
    trails: Array


def coordinates_of(
    robot: Robot, motion: Solution | Simulation | ArrayLike | None, state: str
) -> tuple[Array, list[Array]]:
    """The times, and the table of `q` for the motion and then for each of its other modes."""
    if not isinstance(motion, Solution | Simulation):
        table = np.atleast_2d(number_array("motion", robot.neutral if motion is None else motion))
        times = np.linspace(0, _STEP * (len(table) - 1), len(table))
        return times, [_checked(robot, "each row of the motion", table)]
    own = motion_of(motion)
    table = _checked(robot, f"the state {state!r}", own.sample(state))
    others = [mode.sample(state) for mode in own.other_modes()]
    return own.times, [table, *[q for q in others if np.isfinite(q).all()][:MOST_MODES]]


def tracks_of(robot: Robot, tables: list[Array], trails: list[str]) -> list[Track]:
    """One for each table of coordinates. `trails` are names of frames."""
    tree = tree_of(robot)
    q = ca.SX.sym("q", robot.nq)
    posture = Posture(tree, q)
    rotations, origins = zip(*(posture.world[i] for i in range(len(tree.bodies))), strict=True)
    points = [posture.position(frame_of(robot, name)) for name in trails]
    columns = [origins, [ca.vec(rotation.T) for rotation in rotations], [ca.SX(0, 1), *points]]
    place = ca.Function("place", [q], [ca.densify(ca.vertcat(*parts)) for parts in columns])

    def track(table: Array) -> Track:
        steps, bodies = len(table), len(tree.bodies)
        places, matrices, trail_points = (output.full().T for output in place.map(steps)(table.T))
        quaternions = [rotation_quaternion(matrix) for matrix in matrices.reshape(-1, 3, 3)]
        return Track(
            origins=places.reshape(steps, bodies, 3),
            quaternions=np.reshape(quaternions, (steps, bodies, 4)),
            trails=trail_points.reshape(steps, len(trails), 3),
        )

    return [track(table) for table in tables]


def _checked(robot: Robot, what: str, table: Array) -> Array:
    if table.ndim != 2 or table.shape[1] != robot.nq or not len(table):
        raise ModelError(
            f"{what} must be the robot's q, of {robot.nq} entries, but the shape is {table.shape}"
        )
    for body, place in zip(tree_of(robot).bodies, tree_of(robot).coordinates, strict=True):
        if body.has_quaternion and not table[:, place.q][:, -4:].any(axis=1).all():
            raise ModelError(f"{what} has a quaternion of zeros; (1, 0, 0, 0) is no rotation")
    if not np.isfinite(table).all():
        step = int(np.flatnonzero(~np.isfinite(table).all(axis=1))[0])
        raise ModelError(f"{what} is not finite at step {step}")
    return table
