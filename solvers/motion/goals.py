"""Where a motion starts and may end, as clear postures."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from svddp.model import ModelError
from svddp.model.geometry.shapes import rotation_matrix
from svddp.model.robots.robot import frame_of
from svddp.model.support.checks import Array, number_array
from svddp.solvers.motion.inverse_kinematics import InverseKinematics, target_numbers
from svddp.solvers.motion.workspace import Workspace

# A position may lie this far outside its limits, as after rounding.
_ROUNDING = 1e-5
# One draw of inverse kinematics has this many starts, and gives at most so many answers.
_STARTS, _MOST_ANSWERS = 64, 4
# The first draw spreads them round the robot's start, from none to this share of the way to a
# random posture; later ones go all the way.
_FIRST_SPREAD = 0.7


class Goal(Protocol):
    def draw(self, random: np.random.Generator) -> Array:
        """Clear postures that have not been given yet, perhaps none."""

    def obstacle(self) -> str:
        """Why none has been given, in words."""


def clear_posture(workspace: Workspace, what: str, given: Any) -> Array:
    """`given`, unless it is no posture, lies outside the limits or collides."""
    robot = workspace.model.robot
    posture = number_array(what, given)
    if posture.size != robot.nq or posture.squeeze().ndim > 1:
        advice = "; a pose goes in a dict, as {frame: pose}" * (posture.shape == (4, 4))
        raise ModelError(
            f"{what} has shape {posture.shape}, but shape ({robot.nq},) is needed: "
            f"{', '.join(robot.joint_names)}{advice}"
        )
    inside = posture.ravel().clip(robot.lower, robot.upper)
    for joint in np.flatnonzero(np.abs(inside - posture.ravel()) > _ROUNDING):
        raise ModelError(
            f"{what} has {robot.joint_names[joint]!r} at {posture.flat[joint]:g}, outside its "
            f"limits {robot.lower[joint]:g} to {robot.upper[joint]:g}"
        )
    if collision := workspace.collision_at(inside):
        raise ModelError(f"{what} collides: {collision}")
    return inside


def search_box(workspace: Workspace, *postures: Array) -> tuple[Array, Array]:
    """The joint limits, but at most a turn beyond these postures, or half if there is no limit."""
    robot = workspace.model.robot
    beyond = np.where(np.isfinite(robot.upper - robot.lower), 2 * np.pi, np.pi)
    lower = np.min(postures, axis=0) - beyond
    upper = np.max(postures, axis=0) + beyond
    return np.maximum(lower, robot.lower), np.minimum(upper, robot.upper)


class JointGoal:
    def __init__(self, workspace: Workspace, given: Any) -> None:
        self._left = clear_posture(workspace, "the goal", given)[None]

    def draw(self, random: np.random.Generator) -> Array:
        postures, self._left = self._left, self._left[:0]
        return postures

    def obstacle(self) -> str:
        return "there was no time to search"


class PoseGoal:
    """Poses or positions by the names of their frames."""

    def __init__(
        self,
        workspace: Workspace,
        poses: Mapping[str, Any],
        start: Array,
        kinematics_of: Callable[[tuple[str, ...]], InverseKinematics],
    ) -> None:
        if not poses:
            raise ModelError("the goal is an empty dict: give joint positions, or {frame: pose}")
        robot, self._workspace, self._start = workspace.model.robot, workspace, start
        bodies = [frame_of(robot, name).body for name in poses]
        read = [_read_pose(f"the goal of {name!r}", pose) for name, pose in poses.items()]
        self._target, self._weights = np.hstack([target_numbers(*pose) for pose in read])
        # A whole pose fixes its body, whatever the joints do.
        self._fixed = [
            body for body, (_, rotation) in zip(bodies, read, strict=True) if rotation is not None
        ]
        self._kinematics = kinematics_of(tuple(poses))
        self._names = ", ".join(map(repr, poses))
        self._spread = np.linspace(0, _FIRST_SPREAD, _STARTS)[:, None]
        self._least_error = np.inf
        self._colliding: Array | None = None

    def draw(self, random: np.random.Generator) -> Array:
        """The nearest to the start come first."""
        anywhere = random.uniform(
            *search_box(self._workspace, self._start), (_STARTS, len(self._start))
        )
        starts = self._start + self._spread * (anywhere - self._start)
        self._spread = np.ones_like(self._spread)
        answers, error = self._kinematics.solve(self._target, self._weights, starts)
        self._least_error = min(error, self._least_error)
        if not len(answers):
            return answers
        answers = answers[np.argsort(np.linalg.norm(answers - self._start, axis=1))]
        if collision := self._workspace.collision_of(self._fixed, answers[0]):
            raise ModelError(f"the goal collides: {collision}")
        clear = self._workspace.are_clear(answers)
        if self._colliding is None and not clear.all():
            self._colliding = answers[~clear][0]
        return _distinct(answers[clear])[:_MOST_ANSWERS]

    def obstacle(self) -> str:
        if self._colliding is not None:
            collision = self._workspace.collision_at(self._colliding)
            return (
                f"every posture that was found for the goal collides; in the nearest, {collision}"
            )
        return (
            f"no posture inside the joint limits was found that puts {self._names} at the goal; "
            f"the nearest misses it by about {self._least_error:.3g} m"
        )


def _read_pose(what: str, given: Any) -> tuple[Array, Array | None]:
    pose = number_array(what, given)
    if pose.shape == (3,):
        return pose, None
    if pose.shape != (4, 4):
        raise ModelError(f"{what} has shape {pose.shape}: give a 4 by 4 pose, or a position")
    if not np.allclose(pose[3], [0, 0, 0, 1]):
        raise ModelError(f"the last row of {what} must be 0, 0, 0, 1, not {pose[3]}")
    rotation = rotation_matrix(f"the rotation in {what}", pose[:3, :3])
    if np.linalg.det(rotation) < 0:
        raise ModelError(f"the rotation in {what} is a reflection")
    return pose[:3, 3], rotation


def _distinct(postures: Array) -> Array:
    """Without those that are within a tenth of a radian of an earlier one."""
    near = np.linalg.norm(postures[:, None] - postures, axis=-1) < 0.1
    return postures[~np.tril(near, -1).any(axis=1)]
