"""A path through many dimensions, by trees that grow from both ends (RRT-Connect), in batches.

A roadmap that covers the whole space needs too many points where an arm reaches into a shelf.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from svddp.model.support.checks import Array
from svddp.solvers.routes import polylines

# For segments from each origin to its target, the share of each that is clear.
ClearShares = Callable[[Array, Array], Array]
_ROOT = -1
# Branches in one round, and the longest of them as a share of the box's diagonal.
_BRANCHES, _LONGEST = 24, 0.1
# A blocked branch keeps this share of its clear part, if that is this share of the longest.
_KEPT, _SHORTEST = 0.7, 0.03


class Region(NamedTuple):
    """The box in which to search, and what is clear in it."""

    lower: Array
    upper: Array
    clear_shares: ClearShares


class _Tree:
    def __init__(self, roots: Array) -> None:
        self.points = roots
        self.parents = np.full(len(roots), _ROOT)

    def add(self, points: Array, parents: np.ndarray) -> np.ndarray:
        """Their indices."""
        first = len(self.points)
        self.points = np.concatenate([self.points, points])
        self.parents = np.concatenate([self.parents, parents])
        return np.arange(first, len(self.points))

    def to_root(self, node: int) -> Array:
        chain = [node]
        while self.parents[chain[-1]] != _ROOT:
            chain.append(self.parents[chain[-1]])
        return self.points[chain]


class TwoTrees:
    """One tree from the start, and one from all the goals."""

    def __init__(self, region: Region, start: Array, goals: Array, random: np.random.Generator):
        self._region, self._random = region, random
        self._from_start = _Tree(start[None])
        self._from_goals = _Tree(goals)
        self._longest = _LONGEST * float(np.linalg.norm(region.upper - region.lower))

    def add_goals(self, goals: Array) -> None:
        self._from_goals.add(goals, np.full(len(goals), _ROOT))

    def grow(self) -> list[Array]:
        """One round, and the polylines from the start to a goal that it completed."""
        # The smaller tree is the one that is hemmed in.
        own, other = sorted((self._from_start, self._from_goals), key=lambda t: len(t.points))
        tips = self._branch_out(own)
        if not len(tips):
            return []
        nearest = polylines.nearest(own.points[tips], other.points)
        shares = self._extend(other, nearest, own.points[tips])[1]
        paths = [
            np.vstack([own.to_root(tip)[::-1], other.to_root(node)])
            for tip, node in zip(tips[shares == 1], nearest[shares == 1], strict=True)
        ]
        return paths if own is self._from_start else [path[::-1] for path in paths]

    def _branch_out(self, tree: _Tree) -> np.ndarray:
        """Half of the branches aim anywhere, and the others near the tree, as in a tight spot."""
        lower, upper, _ = self._region
        aims = self._random.uniform(lower, upper, (_BRANCHES, len(lower)))
        near = tree.points[self._random.integers(len(tree.points), size=_BRANCHES // 2)]
        offsets = self._random.normal(size=near.shape) * self._longest / np.sqrt(len(lower))
        aims[: len(near)] = (near + offsets).clip(lower, upper)
        parents = polylines.nearest(aims, tree.points)
        origins = tree.points[parents]
        lengths = np.linalg.norm(aims - origins, axis=1, keepdims=True)
        targets = origins + (aims - origins) * self._longest / np.maximum(lengths, self._longest)
        return self._extend(tree, parents, targets)[0]

    def _extend(self, tree: _Tree, parents: np.ndarray, targets: Array) -> tuple[np.ndarray, Array]:
        """The nodes that were added on the way to the targets, and the clear share of each path."""
        origins = tree.points[parents]
        shares = self._region.clear_shares(origins, targets)
        steps = (targets - origins) * np.where(shares == 1, 1, _KEPT * shares)[:, None]
        kept = np.linalg.norm(steps, axis=1) > _SHORTEST * self._longest
        return tree.add((origins + steps)[kept], parents[kept]), shares
