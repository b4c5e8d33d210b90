"""Nested balls round a set of spheres, so that a search can pass over many of them at once."""

from typing import NamedTuple

import numpy as np

from svddp.model.support.checks import Array

# A ball with no more spheres than this holds them directly.
_MOST_LEAVES = 4
_CENTRING_STEPS = 30


class Ball(NamedTuple):
    """One of a list in which each ball is followed by those inside it.

    Attributes:
        span: The count of those, and itself.
        sphere: The sphere that it is, or -1 if it holds others.
    """

    centre: Array
    radius: float
    span: int
    sphere: int


def ball_tree(centres: Array, radii: Array, members: np.ndarray) -> list[Ball]:
    """The balls round the spheres with the indices `members`. The first holds them all."""
    if len(members) == 1:
        (only,) = members.tolist()
        return [Ball(centre=centres[only], radius=float(radii[only]), span=1, sphere=only)]
    own = centres[members]
    ordered = members[np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")]
    parts = np.array_split(ordered, len(members) if len(members) <= _MOST_LEAVES else 2)
    inner = [ball for part in parts for ball in ball_tree(centres, radii, part)]
    centre, radius = _enclosing(own, radii[members])
    return [Ball(centre=centre, radius=radius, span=1 + len(inner), sphere=-1), *inner]


def _enclosing(centres: Array, radii: Array) -> tuple[Array, float]:
    """Nearly the smallest ball, by ever shorter steps toward the sphere that reaches farthest."""
    centre = centres.mean(axis=0)
    for step in range(_CENTRING_STEPS):
        farthest = (np.linalg.norm(centres - centre, axis=1) + radii).argmax()
        centre = centre + (centres[farthest] - centre) / (step + 4)
    return centre, float((np.linalg.norm(centres - centre, axis=1) + radii).max())
