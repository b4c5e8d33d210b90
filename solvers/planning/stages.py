"""A whole solve: a local optimum from the guess, exploration, and refinement of what it found.

The first stage's result is kept, so exploring can only improve on it.
"""

import numpy as np

from svddp.solvers.host.driver import Driver
from svddp.solvers.host.time_slices import compile_together
from svddp.solvers.planning import conclusion, exploring, from_guess, legged, traits
from svddp.solvers.planning.exploring import Explored
from svddp.solvers.planning.from_guess import Local
from svddp.solvers.planning.job import Descended, Job
from svddp.solvers.planning.local import InteriorPoint
from svddp.solvers.results.report import Found


def plan(job: Job) -> Found:
    """Solve with `refine=True`."""
    job = legged.prepared(job)
    descender = job.descender(modes=1) if from_guess.descends_first(job) else None
    _compile(job, descender)

    descended = job.run(descender) if descender else None
    if job.setup.modes == 1:
        local = from_guess.solve(job, descended)
        return conclusion.conclude(job, [local.best], local.feasible_guess, local.history)
    if descended and descended.modes[0].violation > 0 and exploring.searches_routes(job):
        local, explored = _explore_blocked(job, descended)
    else:
        local = from_guess.solve(job, descended)
        explored = exploring.explore(job, local)
    return conclusion.conclude(
        job=job,
        plans=[local.best, *local.ends, *explored.plans],
        feasible_guess=local.feasible_guess,
        history=np.concatenate([local.history, explored.history]),
    )


def prepare(job: Job) -> None:
    """Trace the engine, which needs no sweep to run yet."""
    job = legged.prepared(job)
    _compile(job, job.descender(modes=1) if from_guess.descends_first(job) else None)


def _compile(job: Job, descender: Driver | None) -> None:
    """All that the solve is likely to need."""
    if descender is None and exploring.searches_routes(job):
        descender = job.descender(modes=1)
    jobs = descender.compile_jobs() if descender else []
    if job.setup.modes > 1:
        jobs += exploring.compile_jobs(job)
    if job.setup.modes > 1 or not (descender and traits.is_unconstrained(job.request.graph)):
        jobs += InteriorPoint(job).compile_jobs()
    if jobs:
        compile_together(jobs, job.setup.sweeps, job.clock)


def _explore_blocked(job: Job, descended: Descended) -> tuple[Local, Explored]:
    """The descent ran into an obstacle, so there is exploring to do whatever the first stage finds.

    In a trap that stage would spend all its iterations. So it comes second and, if the search has
    shown a trap, gives up early unless it is ahead of the optima on the routes.
    """
    explored = exploring.explore(job, local=None)
    optima = [plan.cost for plan in explored.plans if plan.converged and explored.shows_trap]
    return from_guess.solve(job, descended, known_cost=min(optima, default=np.inf)), explored
