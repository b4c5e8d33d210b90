"""Shortening a polyline by straight cuts between points on it."""

import numpy as np

from svddp.model.support.checks import Array
from svddp.solvers.routes import polylines
from svddp.solvers.routes.two_trees import ClearShares

# Cuts that are tried in one round, and the least share of the length that one must save.
_CUTS, _LEAST_SAVING = 16, 2e-3


def without_detours(path: Array, clear_shares: ClearShares) -> Array:
    """From each corner that is kept, straight on to the last one that it sees."""
    kept = [0]
    while kept[-1] < len(path) - 1:
        later = path[kept[-1] + 2 :]
        origins = np.broadcast_to(path[kept[-1]], later.shape)
        seen = np.flatnonzero(clear_shares(origins, later) == 1 if len(later) else False)
        kept.append(kept[-1] + (seen[-1] + 2 if len(seen) else 1))
    return path[kept]


def shortened(
    path: Array, clear_shares: ClearShares, random: np.random.Generator, rounds: int
) -> Array:
    """After some rounds of random cuts."""
    for _ in range(rounds if len(path) > 2 else 0):
        path = _cut(path, clear_shares, random)
    return without_detours(path, clear_shares)


def _cut(path: Array, clear_shares: ClearShares, random: np.random.Generator) -> Array:
    """Take the clear cuts that save most and do not overlap."""
    lengths = polylines.arc_lengths(path)
    # Cuts that would begin or end outside the path do so at its ends.
    places = np.sort(random.uniform(-0.1, 1.1, (2, _CUTS)).clip(0, 1) * lengths[-1], axis=0)
    ends = polylines.interpolated(places.ravel(), lengths, path).reshape(2, _CUTS, -1)
    savings = places[1] - places[0] - np.linalg.norm(ends[1] - ends[0], axis=1)
    cuts = np.flatnonzero(savings > _LEAST_SAVING * lengths[-1])
    if not len(cuts):
        return path
    cuts = cuts[clear_shares(ends[0, cuts], ends[1, cuts]) == 1]
    taken: list[tuple[float, float]] = []
    corners = lengths
    for first, last in places.T[cuts[np.argsort(-savings[cuts])]].tolist():
        if all(last <= begin or first >= end for begin, end in taken):
            taken.append((first, last))
            corners = np.append(corners[(corners < first) | (corners > last)], taken[-1])
    return polylines.interpolated(np.unique(corners), lengths, path) if taken else path
