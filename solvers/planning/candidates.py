"""Plans that a solve has met, and the choice of the one to return."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from svddp.model.support.checks import Array
from svddp.solvers.results.multipliers import Multipliers
from svddp.solvers.results.report import Found, ranking
from svddp.solvers.results.solution import Status

# Costs that differ by less than this share are those of one optimum, found to different accuracies.
SAME_COST = 1e-6
# Optima whose costs differ by this share are different ones.
OTHER_OPTIMUM = 1e-4
# A proven local minimum of the violation counts unless another plan has half as much, and
# violations within the second factor are the same.
_LIKE_VIOLATION, _SAME_VIOLATION = 2.0, 1.0001


class Candidate(NamedTuple):
    """One plan, with its hidden entries. Its multipliers are put together only if it is returned.

    The status is `ITERATION_LIMIT` for a plan that was left unfinished, for whatever reason.
    """

    states: Array
    controls: Array
    gains: Array
    cost: float
    violation: float
    status: Status
    multipliers: Callable[[], Multipliers] | None = None

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    def is_feasible(self, tolerance: float) -> bool:
        return self.violation <= tolerance and math.isfinite(self.cost)

    def is_cheaper(self, other: "Candidate", share: float = SAME_COST) -> bool:
        return self.cost < other.cost - share * abs(other.cost)


def unfinished(found: Found) -> list[Candidate]:
    """The modes of relaxed-barrier DDP."""
    assert found.gains is not None
    scores = zip(found.cost.tolist(), found.violation.tolist(), strict=True)
    return [
        Candidate(
            states=found.states[mode],
            controls=found.controls[mode],
            gains=found.gains[mode],
            cost=cost,
            violation=violation,
            status=Status.ITERATION_LIMIT,
        )
        for mode, (cost, violation) in enumerate(scores)
    ]


def ranked(candidates: Sequence[Candidate], tolerance: float) -> list[int]:
    """Their positions: feasible ones by cost, and then the others by violation."""
    if len(candidates) == 1:
        return [0]
    cost, violation = np.array([[c.cost, c.violation] for c in candidates]).T
    return ranking(cost, violation, tolerance)


def best_of(candidates: Sequence[Candidate], tolerance: float) -> Candidate:
    """The cheapest optimum; failing that the cheapest feasible plan, or the least violating one."""
    optima = [c for c in candidates if c.converged and c.is_feasible(tolerance)]
    if optima:
        return min(optima, key=lambda candidate: candidate.cost)
    first = candidates[ranked(candidates, tolerance)[0]]
    if first.is_feasible(tolerance):
        return first._replace(status=Status.STALLED) if first.status is Status.INFEASIBLE else first
    most = _LIKE_VIOLATION * first.violation
    proven = [c for c in candidates if c.status is Status.INFEASIBLE and c.violation <= most]
    if not proven:
        return first
    # Restoration forgets the cost, so a plan that is as good in its violation may be far cheaper.
    most = _SAME_VIOLATION * min(candidate.violation for candidate in proven)
    alike = [c for c in candidates if c.violation <= most and math.isfinite(c.cost)]
    return min(alike, key=lambda candidate: candidate.cost)._replace(status=Status.INFEASIBLE)
