"""The points at which a robot touches the ground, and the steps at which each of them stands."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from svddp.model.phase import Phase, read_phase
from svddp.model.robots.rigid_body import Load, Posture
from svddp.model.robots.robot import Robot
from svddp.model.robots.robot_in_problem import moving_frame, point_load
from svddp.model.robots.spatial import Placement, constant
from svddp.model.robots.tree import Frame
from svddp.model.statement import Statement
from svddp.model.support.checks import Array, number_array
from svddp.model.support.errors import ModelError, suggest
from svddp.model.variables import entry_names

Stance = Mapping[Phase | str, str | Iterable[str]]
Flags = NDArray[np.bool_]


class ContactPoint(NamedTuple):
    """A point of a foot.

    Attributes:
        name: The foot's, with the point's number if its sole has several.
        offset: Its place in the frame of `body`.
        stands: For each of the steps 0..T-1, whether it is on the ground throughout.
    """

    name: str
    foot: str
    body: int
    offset: Array
    stands: Flags

    def position(self, posture: Posture) -> ca.SX:
        """In the world."""
        return posture.position(Frame(self.body, Placement.at(*self.offset)))

    def load(self, posture: Posture, force: ca.SX) -> Load:
        """That of a `force` in the world's frame."""
        rotation, _ = posture.world[self.body]
        return point_load(self.body, constant(self.offset), rotation.T @ force)


def contact_points(
    statement: Statement, horizon: int, robot: Robot, stance: Stance, soles: Mapping[str, ArrayLike]
) -> list[ContactPoint]:
    """Those of every foot that `stance` names, in the order of the robot's frames."""
    stands = _steps_in_stance(statement, horizon, robot, stance)
    if not isinstance(soles, Mapping):
        raise ModelError(f"soles must be a dict from feet to their points, not {soles!r:.60}")
    for foot in soles:
        if foot not in stands:
            raise ModelError(f"soles has {foot!r}, which never stands; {suggest(foot, stands)}")
    points = []
    for foot in sorted(stands, key=robot.frame_names.index):
        body, placement = moving_frame(robot, foot)
        sole = _sole(foot, soles.get(foot, [0, 0, 0]))
        points += [
            ContactPoint(
                name=name, foot=foot, body=body, offset=placement.apply(corner), stands=stands[foot]
            )
            for name, corner in zip(entry_names(foot, len(sole)), sole, strict=True)
        ]
    return points


def by_body(points: Sequence[ContactPoint]) -> list[list[ContactPoint]]:
    """The points that move together."""
    bodies = dict.fromkeys(point.body for point in points)
    return [[point for point in points if point.body == body] for body in bodies]


def _steps_in_stance(
    statement: Statement, horizon: int, robot: Robot, stance: Stance
) -> dict[str, Flags]:
    if not isinstance(stance, Mapping):
        raise ModelError(
            f"stance must be a dict from each phase to the feet that stand, not {stance!r:.60}"
        )
    _require_all_phases_declared(statement, horizon)
    stands: dict[str, Flags] = {}
    missing = [phase.span.name for phase in statement.phases]
    for given, feet in stance.items():
        span = read_phase(statement, "stance", given).span
        if span.name not in missing:
            raise ModelError(f"stance has the phase {span.name!r} twice")
        missing.remove(span.name)
        for foot in _feet(span.name, feet):
            moving_frame(robot, foot)
            stands.setdefault(foot, np.zeros(horizon, bool))[span.start : span.end] = True
    if missing:
        raise ModelError(
            f"stance does not say which feet stand in the phase {missing[0]!r}: list them, or "
            "give [] for a flight"
        )
    if not stands:
        raise ModelError("no foot stands in any phase: name some in stance, or use add_robot")
    return stands


def _require_all_phases_declared(statement: Statement, horizon: int) -> None:
    steps = statement.phases[-1].span.end if statement.phases else 0
    if steps != horizon:
        raise ModelError(
            f"the phases have {steps} steps in all, but the horizon is {horizon}: declare all of "
            "them with p.phase before add_legged_robot"
        )


def _feet(phase: str, given: object) -> list[str]:
    feet = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(foot, str) for foot in feet):
        raise ModelError(
            f"the feet of the phase {phase!r} must be a list of frames' names, not {given!r:.60}"
        )
    return [str(foot) for foot in feet]


def _sole(foot: str, given: ArrayLike) -> Array:
    label = f"the sole of {foot!r}"
    corners = np.atleast_2d(number_array(label, given))
    if corners.ndim != 2 or corners.shape[1] != 3 or not len(corners):
        raise ModelError(f"{label} has shape {np.shape(given)}, but needs rows (x, y, z)")
    return corners
