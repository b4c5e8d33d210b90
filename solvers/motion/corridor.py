"""The half-spaces of joint space that keep each step of a motion clear of what is near it."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from svddp.model.collisions import pairs
from svddp.model.collisions.sphere_model import SphereModel
from svddp.model.expressions.batched import Batched
from svddp.model.support.checks import Array
from svddp.solvers.motion.checkers import Scene
from svddp.solvers.motion.workspace import Workspace
from svddp.solvers.routes import polylines

WALLS = 6
# Each step is looked at in this many points, for so many pairs of each kind within so many metres.
_POINTS, _PAIRS = 6, 4
_SCENE_REACH, _SELF_REACH = 0.12, 0.04
# The room that a motion should keep, in joint space. It absorbs the curve between two steps.
_ROOM = 0.012
# Near an end that has less, the room grows by this share of the distance from there.
_WIDENING = 0.1
# How far off a wall is that stands for no pair.
_FAR = 1.0


class Walls(NamedTuple):
    """`normals @ q >= levels` at `shares` of each step's chord. The axes are (step, wall)."""

    normals: Array
    shares: Array
    levels: Array


class _Contacts(NamedTuple):
    """Pairs at points of a motion, with their gaps' directions and sizes in joint space."""

    points: np.ndarray
    normals: Array
    distances: Array


class Corridor:
    """Linearises the gaps of a robot's pairs."""

    def __init__(self, model: SphereModel) -> None:
        q = ca.SX.sym("q", model.robot.nq)
        pair = ca.SX.sym("pair", pairs.PAIR_SIZE)
        gap = pairs.gap(model, q, ca.SX.zeros(q.numel()), ca.SX(0), pair)
        self._model = model
        self._slopes = Batched([q, pair], ca.cse(ca.gradient(gap, q)))

    def round(self, workspace: Workspace, positions: Array) -> Walls:
        """The nearest walls of each step."""
        steps = len(positions) - 1
        joints = positions.shape[1]
        shares = np.linspace(0, 1, _POINTS)
        chords = np.diff(positions, axis=0)[:, None]
        postures = (positions[:-1, None] + shares[:, None] * chords).reshape(-1, joints)
        kinds = (workspace.scene, _SCENE_REACH), (None, _SELF_REACH)
        found = [self._contacts(workspace, postures, *kind) for kind in kinds]
        points, normals, distances = map(np.concatenate, zip(*found, strict=True))
        room = _room(postures, points, distances)
        levels = (normals * postures[points]).sum(axis=1) - distances + room[points]

        order = np.lexsort((distances, points // _POINTS))
        step = points[order] // _POINTS
        rank = np.arange(len(order)) - np.searchsorted(step, step)
        kept, place = order[rank < WALLS], (step[rank < WALLS], rank[rank < WALLS])
        walls = Walls(
            normals=np.zeros((steps, WALLS, joints)),
            shares=np.zeros((steps, WALLS)),
            levels=np.full((steps, WALLS), -_FAR),
        )
        walls.normals[place], walls.levels[place] = normals[kept], levels[kept]
        walls.shares[place] = shares[points[kept] % _POINTS]
        return walls

    def _contacts(
        self, workspace: Workspace, postures: Array, scene: Scene | None, reach: float
    ) -> _Contacts:
        """Each pair counts once in a step, where its gap is least."""
        nearest = workspace.checker.nearest(scene, postures, _PAIRS, reach)
        listed = np.flatnonzero(nearest.first != pairs.NO_PAIR)
        listed = listed[np.argsort(nearest.gaps.ravel()[listed], kind="stable")]
        gaps, first, second = (part.ravel()[listed] for part in nearest)
        points = listed // _PAIRS
        keys = (second * len(self._model.radii) + first) * len(postures) + points // _POINTS
        once = np.unique(keys, return_index=True)[1]
        obstacles = None if scene is None else scene.obstacles
        numbers = pairs.pair_numbers(np, self._model, first[once], second[once], obstacles)
        slopes = self._slopes(postures[points[once]], numbers)
        sizes = np.linalg.norm(slopes, axis=1)
        # A gap that the joints hardly change is far away in joint space, however small it is.
        near = np.abs(gaps[once]) < _FAR * sizes
        return _Contacts(
            points=points[once][near],
            normals=slopes[near] / sizes[near, None],
            distances=gaps[once][near] / sizes[near],
        )


def _room(postures: Array, points: np.ndarray, distances: Array) -> Array:
    """What each point of the motion should keep from its walls."""
    lengths = polylines.arc_lengths(postures)
    last = len(postures) - 1
    at_start, at_goal = (distances[points == end].min(initial=_ROOM) for end in (0, last))
    from_ends = at_start + _WIDENING * lengths, at_goal + _WIDENING * (lengths[-1] - lengths)
    room: Array = np.minimum(np.minimum(*from_ends), _ROOM)
    return room
