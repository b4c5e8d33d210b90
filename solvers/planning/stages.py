"""A whole solve: a local optimum from the guess, exploration, and refinement of what it found.

The first stage's result is kept, so exploring can only improve on a lone DDP.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from svddp.model.support.checks import Array
from svddp.solvers.engine.driver import Driver
from svddp.solvers.engine.pacing import compile_together
from svddp.solvers.engine.progress import Monitor
from svddp.solvers.planning import conclusion, from_guess, portfolio, traits
from svddp.solvers.planning.candidates import OTHER_OPTIMUM, Candidate, best_of, ranked
from svddp.solvers.planning.from_guess import Local
from svddp.solvers.planning.job import Descended, Job
from svddp.solvers.planning.local import InteriorPoint
from svddp.solvers.results.report import Found
from svddp.solvers.sweeps.newton import MODES

# An easy problem gets this share of the rounds, and the rest only if those find something better.
_TRIAL_SHARE = 0.2


class _Explored(NamedTuple):
    """The modes, and the best cost after each iteration that was spent on them."""

    modes: list[Candidate]
    history: Array


def plan(job: Job) -> Found:
    """Solve with `refine=True`."""
    descender = job.descender(modes=1) if from_guess.descends_first(job) else None
    explorer = job.explorer(around=None) if job.setup.modes > 1 else None
    _compile(job, descender, explorer)

    descended = job.run(descender) if descender else None
    if explorer is None:
        local = from_guess.solve(job, descended)
        explored = _Explored(modes=[local.best], history=np.zeros(0))
    elif job.needs_route and descended and descended.modes[0].violation > 0:
        local, explored = _explore_blocked(job, explorer, descended)
    else:
        local = from_guess.solve(job, descended)
        explored = _explore(job, explorer, local)

    known = [local.best, *local.ends] if explorer else []
    return conclusion.conclude(
        best=best_of([*known, *explored.modes], job.tolerance),
        modes=explored.modes,
        feasible_guess=local.feasible_guess,
        history=np.concatenate([local.history, explored.history]),
        tolerance=job.tolerance,
        out_of_time=job.clock.seconds_left <= 0,
    )


def _compile(job: Job, descender: Driver | None, explorer: Driver | None) -> None:
    """All that the solve is likely to need."""
    jobs = [work for driver in (descender, explorer) if driver for work in driver.compile_jobs()]
    if explorer or not (descender and traits.is_unconstrained(job.request.graph)):
        jobs += InteriorPoint(job).compile_jobs()
    compile_together(jobs, job.clock)


def _explore_blocked(job: Job, explorer: Driver, descended: Descended) -> tuple[Local, _Explored]:
    """The descent ran into an obstacle, so all rounds are run, whatever the first stage finds.

    That stage can then use another core. A log keeps to one, so that its lines stay in order.
    """
    if job.monitor.logs:
        return from_guess.solve(job, descended), _refined(job, job.run(explorer))
    with ThreadPoolExecutor(1) as pool:
        try:
            local = pool.submit(from_guess.solve, job._replace(monitor=Monitor(False)), descended)
            explored = _refined(job, job.run(explorer))
            return local.result(), explored
        except BaseException:
            job.clock.stop()
            raise


def _explore(job: Job, explorer: Driver, local: Local) -> _Explored:
    # Among obstacles the optimum may be a trap, whose scales are too fine to leave it.
    if local.best.converged and not job.needs_route:
        explorer = job.explorer(around=local.best)
    rounds = int(job.setup.settings.rounds)
    trial_rounds = math.ceil(_TRIAL_SHARE * rounds) if from_guess.is_easy(job, local) else rounds
    trial = _refined(job, job.run(explorer, trial_rounds))
    best = best_of(trial.modes, job.tolerance)
    if trial_rounds == rounds or not (
        best.converged and best.is_cheaper(local.best, OTHER_OPTIMUM)
    ):
        return trial
    rest = _refined(job, job.run(explorer))
    kept = conclusion.led_by(best_of([best, *rest.modes], job.tolerance), rest.modes, job.tolerance)
    return _Explored(modes=kept, history=np.concatenate([trial.history, rest.history]))


def _refined(job: Job, descended: Descended) -> _Explored:
    """The interior point on the best modes. One that it does not improve stays as it was."""
    modes = list(descended.modes)
    if not job.max_iterations:
        return _Explored(modes=modes, history=descended.history[1:])
    leaders = ranked(modes, job.tolerance)[:MODES]
    entrants = portfolio.from_modes(job.request.graph, [modes[i] for i in leaders])
    run = InteriorPoint(job).solve(entrants, job.max_iterations)
    for place, mode in enumerate(leaders):
        modes[mode] = best_of([*run.ends[place :: len(leaders)], modes[mode]], job.tolerance)
    refining = run.history_of(best_of(run.ends, job.tolerance))
    return _Explored(modes=modes, history=np.concatenate([descended.history[1:], refining]))
