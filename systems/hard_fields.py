"""The rule for hard fields: pockets that open towards the start, and one free way round them.

Fields are drawn with the start at the origin and the goal on the x axis, then moved into place.
"""

from typing import NamedTuple

import numpy as np

from svddp.model.support.checks import Array
from svddp.systems.ant import TORSO_RADIUS


class Rule(NamedTuple):
    """One system's numbers. Lengths are in metres, and a pair is a range to draw from.

    Attributes:
        places: For each pocket, where its centre lies, as a share of the straight way.
        size: The radius of a pocket's arc.
        shift: The most that a pocket lies to either side of the straight way.
        radius: Of a pocket's circles.
        circles: The number in the field; those that are in no pocket are scattered.
        body: The radius of what the robot keeps clear.
    """

    places: tuple[tuple[float, float], ...]
    size: tuple[float, float]
    shift: float
    radius: float
    circles: int
    body: float = 0.0


# Chosen by plain DDP's success alone, on seeds below 100, to be near the paper's: 10 %, 30 % and
# 40 %. Results name these fields by seed, so a change to any number or draw needs a new name.
RULES = {
    "car": Rule(
        places=((0.25, 0.35), (0.55, 0.65)), size=(0.4, 0.9), shift=0.4, radius=0.4, circles=24
    ),
    "quadrotor": Rule(places=((0.5, 0.6),), size=(1.0, 1.5), shift=0.4, radius=0.6, circles=16),
    "ant": Rule(
        places=((0.35, 0.5),), size=(0.4, 0.9), shift=1.1, radius=0.15, circles=5, body=TORSO_RADIUS
    ),
}
# Five circles on a half circle leave no gap for the robot, even in the largest pocket.
_POCKET_ANGLES = np.radians([-90, -45, 0, 45, 90])
# In radians. A pocket that is turned no further still faces the start.
_MOST_TURN = 0.4
# Free room on each side of the robot on the way round: five times the largest shipped margin.
_CLEARANCE = 0.25
# The heights tried for the way round, lowest first. The last clears any pocket of the rules.
_BOW_HEIGHTS = np.arange(1, 41) * 0.1
# Points on the way round, which then lie about 3 cm apart at most.
_BOW_POINTS = 400
# In all random fields: the radii of scattered circles, and the room at start and goal.
SCATTER_RADII = (0.2, 0.45)
END_ROOM = 0.6
# Keeps these draws apart from those of the other random fields.
_STREAM = 1


def hard_obstacles(system: str, seed: int, start: Array, goal: Array) -> Array:
    """The circles of a field between two points of the plane: the pockets', then the others."""
    rule = RULES[system]
    length = float(np.linalg.norm(goal - start))
    random = np.random.default_rng([seed, rule.circles, _STREAM])
    pockets = np.vstack([_pocket(random, rule, length, place) for place in rule.places])
    way = _way_round(pockets, length, rule.body)
    scattered = [_scattered(random, way, rule.body) for _ in range(rule.circles - len(pockets))]
    return np.round(_placed(np.vstack([pockets, *scattered]), start, goal), 3)


def _pocket(
    random: np.random.Generator, rule: Rule, length: float, place: tuple[float, float]
) -> Array:
    """Circles on a half circle that opens towards the start."""
    centre = np.array([length * random.uniform(*place), rule.shift * random.uniform(-1, 1)])
    size = random.uniform(*rule.size)
    turn = random.uniform(-_MOST_TURN, _MOST_TURN)
    angles = _POCKET_ANGLES + turn
    centres = centre + size * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.column_stack([centres, np.full(len(centres), rule.radius)])


def _way_round(pockets: Array, length: float, body: float) -> Array:
    """Points on the lowest half wave of a sine, from start to goal, that clears the pockets."""
    along = np.linspace(0, 1, _BOW_POINTS)
    bows = (
        np.column_stack([length * along, side * height * np.sin(np.pi * along)])
        for height in _BOW_HEIGHTS
        for side in (1, -1)
    )
    return next(bow for bow in bows if _gap(bow, pockets) >= body + _CLEARANCE)


def _scattered(random: np.random.Generator, way: Array, body: float) -> Array:
    """A circle in the square whose diagonal is the straight way, clear of `way` and its ends."""
    half = way[-1, 0] / 2
    while True:
        left, right = random.uniform(0, half, 2)
        circle = np.array([[left + right, left - right, random.uniform(*SCATTER_RADII)]])
        if _gap(way, circle) >= body + _CLEARANCE and _gap(way[[0, -1]], circle) >= END_ROOM:
            return circle


def _gap(points: Array, circles: Array) -> float:
    """The least distance from one of `points` to the edge of one of `circles`."""
    distances = np.linalg.norm(points[:, None] - circles[:, :2], axis=2)
    return float((distances - circles[:, 2]).min())


def _placed(circles: Array, start: Array, goal: Array) -> Array:
    """`circles`, turned and moved so that the x axis runs from `start` to `goal`."""
    cos, sin = (goal - start) / np.linalg.norm(goal - start)
    centres = start + circles[:, :2] @ np.array([[cos, sin], [-sin, cos]])
    return np.column_stack([centres, circles[:, 2]])
