"""Clear polylines from a start to a goal."""

from functools import partial

import numpy as np

from svddp.model.support.checks import Array
from svddp.solvers.host.time_slices import Clock
from svddp.solvers.motion.goals import Goal, search_box
from svddp.solvers.motion.workspace import Workspace
from svddp.solvers.routes import polylines, shortcuts
from svddp.solvers.routes.two_trees import ClearShares, Region, TwoTrees

# The first search checks a segment whenever a sphere may have moved this many times as far as in
# the dense check. Each later one halves that.
_COARSENESS = 12
_SHORTCUT_ROUNDS = 5
# More postures are drawn for a goal after this many rounds of the trees.
_ROUNDS_PER_DRAW = 25
# A path this many times longer than the straight line may not be the best. Up to so many more are
# looked for, while the search has taken no more rounds than this.
_DETOUR = 1.25
_MOST_OTHERS = 2
_SPARE_ROUNDS = 30


class PathSearch:
    """Attributes:
    goals: The postures that have been drawn for the goal.
    """

    def __init__(
        self, workspace: Workspace, start: Array, goal: Goal, seed: int, clock: Clock
    ) -> None:
        self._workspace, self._start, self._goal, self._clock = workspace, start, goal, clock
        self._random = np.random.default_rng(seed)
        self._rounds = 0
        self._spacing = _COARSENESS * workspace.dense_spacing
        self.goals = goal.draw(self._random)

    def next_path(self) -> Array | None:
        """None once the time is up."""
        while not len(self.goals) and self._has_time:
            self.goals = self._goal.draw(self._random)
        if not len(self.goals):
            return None
        distances = np.linalg.norm(self.goals - self._start, axis=1)
        direct = np.array([self._start, self.goals[distances.argmin()]])
        if self._workspace.is_clear_along(direct):
            return direct
        clear_shares = partial(self._workspace.clear_shares, spacing=self._spacing)
        self._spacing = max(self._spacing / 2, self._workspace.dense_spacing)
        best = self._search(clear_shares, last_round=np.inf)
        for _ in range(_MOST_OTHERS):
            if best is None or _length(best) < _DETOUR * distances.min():
                break
            other = self._search(clear_shares, last_round=_SPARE_ROUNDS)
            best = best if other is None else min(best, other, key=_length)
        return best

    @property
    def _has_time(self) -> bool:
        return self._clock.seconds_left > 0

    def _search(self, clear_shares: ClearShares, last_round: float) -> Array | None:
        region = Region(*search_box(self._workspace, self._start, *self.goals), clear_shares)
        trees = TwoTrees(region, self._start, self.goals, self._random)
        while self._has_time and self._rounds < last_round:
            self._rounds += 1
            if paths := trees.grow():
                path = shortcuts.without_detours(min(paths, key=_length), clear_shares)
                return shortcuts.shortened(path, clear_shares, self._random, _SHORTCUT_ROUNDS)
            if self._rounds % _ROUNDS_PER_DRAW == 0:
                more = self._goal.draw(self._random)
                self.goals = np.vstack([self.goals, more])
                trees.add_goals(more)
        return None


def _length(path: Array) -> float:
    return float(polylines.arc_lengths(path)[-1])
