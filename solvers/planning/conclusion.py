"""From the plans of a solve to its result."""

import numpy as np

from svddp.model.support.checks import Array
from svddp.solvers.planning.candidates import Candidate, best_of, ranked
from svddp.solvers.planning.job import Job
from svddp.solvers.primal_dual.state import UNBOUNDED
from svddp.solvers.results.report import Found
from svddp.solvers.results.solution import Status
from svddp.solvers.routes.distinct import distinct

OUT_OF_TIME = (
    "Stopped at the time limit, with the best plan so far. Raise max_seconds, or pass this "
    "solution as the guess for another solve."
)
_KEPT_GUESS = (
    "Stalled: this is the guess, which is feasible and cheaper than every plan that was found from "
    "it, but not an optimum. Smooth any abs, min, max or table with a kink."
)
_STUCK = (
    "Stalled: no step lowers the violation, though its slope is not zero, so a feasible plan may "
    "exist. Try another guess, and smooth any abs, min, max or table with a kink."
)
_UNBOUNDED = "Not finite: the cost falls without limit. Check its signs, and bound the controls."
# When time is up, an unfinished plan is preferred to an optimum if it saves this share.
_WORTH_MORE = 1e-2


def conclude(
    job: Job, plans: list[Candidate], feasible_guess: Candidate | None, history: Array
) -> Found:
    """The result from all `plans` that were met. Its first mode is the one to return."""
    tolerance, out_of_time = job.tolerance, not job.has_time
    best, leader = best_of(plans, tolerance), plans[ranked(plans, tolerance)[0]]
    if out_of_time and leader.is_feasible(tolerance) and leader.is_cheaper(best, _WORTH_MORE):
        best = leader
    message = ""
    if feasible_guess and (feasible_guess.is_cheaper(best) or not best.is_feasible(tolerance)):
        best, message = _instead(feasible_guess, best)
    if best.status is Status.STALLED and not best.is_feasible(tolerance):
        message = _STUCK
    if best.status is Status.NOT_FINITE and best.cost < UNBOUNDED:
        message = _UNBOUNDED
    if best.status is Status.ITERATION_LIMIT and out_of_time:
        message = OUT_OF_TIME

    modes = _modes(job, best, plans)
    history[-1] = best.cost
    return Found(
        states=np.array([mode.states for mode in modes]),
        controls=np.array([mode.controls for mode in modes]),
        gains=best.gains[None],
        cost=np.array([mode.cost for mode in modes]),
        violation=np.array([mode.violation for mode in modes]),
        status=best.status,
        cost_history=history,
        message=message,
        multipliers=[best.multipliers() if best.multipliers else None],
        first=0,
    )


def _instead(guess: Candidate, best: Candidate) -> tuple[Candidate, str]:
    """The guess in place of a worse plan, whose gains are not its own."""
    guess = guess._replace(gains=np.zeros_like(guess.gains))
    if best.status is Status.ITERATION_LIMIT:
        return guess, ""
    return guess._replace(status=Status.STALLED), _KEPT_GUESS


def _modes(job: Job, best: Candidate, plans: list[Candidate]) -> list[Candidate]:
    """`best`, and then the optima on other routes, by their cost."""
    optima = [plan for plan in plans if plan.converged and plan.is_feasible(job.tolerance)]
    others = [plan for plan in optima if plan.states is not best.states]
    if not others or not best.is_feasible(job.tolerance):
        return [best]
    modes = [best, *sorted(others, key=lambda plan: plan.cost)]
    kept = distinct(job.request.graph, [mode.states for mode in modes])
    return [modes[i] for i in kept[: job.setup.modes]]
