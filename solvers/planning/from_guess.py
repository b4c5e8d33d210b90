"""The first stage of a solve, which is all that a lone DDP does: a local optimum from the guess."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from svddp.model.support.checks import Array
from svddp.solvers.planning import portfolio, traits
from svddp.solvers.planning.candidates import OTHER_OPTIMUM, Candidate, best_of
from svddp.solvers.planning.job import Descended, Job
from svddp.solvers.planning.local import InteriorPoint, Limits
from svddp.solvers.results.solution import Status

# DDP resolves a cost only down to about this share of the guess's.
_RESOLVED = 1e-4
# From this iteration on, a mode must promise to beat an optimum that exploration has found.
_KNOWN_FROM = 30
# A problem on which the interior point takes more iterations than this is not easy.
_QUICK = 100


class Local(NamedTuple):
    """Attributes:
    best: What a lone DDP returns.
    ends: All plans that the stage ended with.
    feasible_guess: The guess, if it is a feasible plan.
    history: The cost before the first iteration and after each.
    iterations: Those of the interior point.
    """

    best: Candidate
    ends: list[Candidate]
    feasible_guess: Candidate | None
    history: Array
    iterations: int = 0


def descends_first(job: Job) -> bool:
    """Whether relaxed-barrier DDP goes ahead of the interior point.

    It slides along obstacles, where an interior point creeps. And a problem with no constraint
    needs nothing else, unless states were guessed, which single shooting cannot take.
    """
    graph, guess = job.request.graph, job.request.guess
    can_roll_out = guess.states is None or guess.gains is not None
    return job.needs_route or (traits.is_unconstrained(graph) and can_roll_out)


def solve(job: Job, descended: Descended | None, known_cost: float = np.inf) -> Local:
    """The interior point on the portfolio, unless what was `descended` is an optimum already."""
    if descended is not None and _is_optimum(job, descended):
        best = descended.modes[0]._replace(status=Status.CONVERGED)
        return Local(best=best, ends=[best], feasible_guess=None, history=descended.history)

    earlier = descended.modes if descended else []
    mode_starts = portfolio.from_guess(job.request, earlier[0] if earlier else None)
    spent = len(descended.history) - 1 if descended else 0
    limits = Limits(job.max_iterations - spent, known_cost=known_cost, known_from=_KNOWN_FROM)
    run = InteriorPoint(job).solve(mode_starts, limits)
    best = best_of(list(compress(run.ends, [e.decides for e in mode_starts])), job.tolerance)
    if not best.converged:
        # A run that had no iterations left has no gains either.
        plans = [*run.ends, *earlier] if len(run.costs) or not earlier else earlier
        best = best_of(plans, job.tolerance)

    given = compress(run.starts, [mode_start.is_the_guess for mode_start in mode_starts])
    feasible = [start for start in given if start.is_feasible(job.tolerance)]
    before = descended.history if descended else [run.starts[0].cost]
    return Local(
        best=best,
        ends=run.ends,
        feasible_guess=min(feasible, key=lambda start: start.cost, default=None),
        history=np.concatenate([before, run.history_of(best)]),
        iterations=len(run.costs),
    )


def is_easy(job: Job, local: Local) -> bool:
    """No sign of other minima: the optima come quickly, agree, and touch no obstacle."""
    best = local.best
    others = any(end.converged and best.is_cheaper(end, OTHER_OPTIMUM) for end in local.ends)
    touches = best.multipliers and traits.touches_obstacle(job.request.graph, best.multipliers())
    return best.converged and local.iterations <= _QUICK and not others and not touches


def _is_optimum(job: Job, descended: Descended) -> bool:
    resolved = abs(descended.history[-1]) >= _RESOLVED * abs(descended.history[0])
    return bool(traits.is_unconstrained(job.request.graph) and descended.converged and resolved)
