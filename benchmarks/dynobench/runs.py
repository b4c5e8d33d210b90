"""One seeded run of one planner on one case, judged.

A planner is a class that is built from a case. Its `attempts(seed, time_limit)` yields an `Attempt`
for each plan that it tries, and its `goal_tolerance` is what the judge allows it at the goal.
"""

from typing import NamedTuple

import numpy as np

from dynobench.judge import MAX_MISS, judge
from dynobench.statement import build_problem, plain_guess
from svddp.solvers import SVDDP


class Attempt(NamedTuple):
    """A plan as its solver gave it. `elapsed` is the run's solving time so far."""

    success: bool
    elapsed: float
    controls: np.ndarray | None = None
    duration: float | None = None

    @classmethod
    def of(cls, solution, elapsed):
        return cls(
            success=solution.success,
            elapsed=elapsed,
            controls=solution.controls,
            duration=float(solution.times[-1]),
        )


class Run(NamedTuple):
    """Attributes:
    attempts: How many plans were tried.
    rejected: How many of them were called a success, but failed the judge.
    seconds: The solving time in all.
    ratio: The duration of the shortest solved plan over the published best.
    first_ratio: The same for the first solved plan.
    first_seconds: The solving time up to the first solved plan.
    error: The name of the exception that ended the run.
    """

    attempts: int = 0
    rejected: int = 0
    seconds: float | None = None
    ratio: float | None = None
    first_ratio: float | None = None
    first_seconds: float | None = None
    error: str | None = None

    @property
    def solved(self):
        return self.ratio is not None

    @property
    def false_success(self):
        return self.rejected > 0 and not self.solved


class DefaultSvddp:
    """One solve at default options from the plain guess, with no time limit."""

    goal_tolerance = MAX_MISS

    def __init__(self, case):
        self.case = case
        self.problem = build_problem(case)

    def attempts(self, seed, time_limit):
        guess = plain_guess(self.case)
        solution = SVDDP().solve(self.problem, self.case.start, seed=seed, **guess)
        yield Attempt.of(solution, elapsed=solution.solve_seconds)


def measure(case, planner, seed, time_limit):
    """Judge every attempt that claims success. Judging is not timed."""
    attempts = list(planner.attempts(seed, time_limit))
    claimed = [attempt for attempt in attempts if attempt.success]
    solved = [
        attempt
        for attempt in claimed
        if judge(case, attempt.controls, attempt.duration).accepts(planner.goal_tolerance)
    ]
    run = Run(
        attempts=len(attempts), rejected=len(claimed) - len(solved), seconds=attempts[-1].elapsed
    )
    if not solved:
        return run
    return run._replace(
        ratio=min(attempt.duration for attempt in solved) / case.best_seconds,
        first_ratio=solved[0].duration / case.best_seconds,
        first_seconds=solved[0].elapsed,
    )
