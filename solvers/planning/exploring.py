"""The second stage of a solve: search for routes, explore from them, and refine what differs."""

import math
from collections.abc import Callable
from typing import NamedTuple

from svddp.model.support.checks import Array
from svddp.solvers.engine.settings import Overrides
from svddp.solvers.engine.state import Plan
from svddp.solvers.host.progress import Monitor
from svddp.solvers.planning import from_guess, traits
from svddp.solvers.planning.archive import Archive
from svddp.solvers.planning.candidates import Candidate
from svddp.solvers.planning.from_guess import Local
from svddp.solvers.planning.job import Job
from svddp.solvers.routes import space
from svddp.solvers.routes.search import Reference, Routes, RouteSearch

# An easy problem, and one with routes, get these percentages of the rounds. The rest follow if
# those find no optimum, or if an easy problem turns out to have a better one.
_EASY_PERCENT, _ROUTES_PERCENT = 20, 30
# While no plan has converged, searches go on until there have been this many.
_SEARCHES_FOR_A_PLAN = 3
# Time that `max_seconds` leaves goes to more tries, until this many have found nothing better.
_FRUITLESS = 4
# A plan is faster if it saves this share of the time.
_FASTER = 0.03
# A pass in search of one costs about as much as this many iterations of the interior point, and
# leaves most modes free to find new manoeuvres.
_MOST_PASSES = 5
_ITERATIONS_PER_PASS = 200
_ROUTES_IN_A_PASS = 2
# A cost that is near zero without the obstacles is taken to be this share of the guess's.
_LEAST_COST_SHARE = 1e-2
_NO_ROUTES = Routes(followed=[], rolled_out=[], shows_trap=False)


class Explored(NamedTuple):
    """The plans that were met, and the best cost after each iteration that was spent on them."""

    plans: list[Candidate]
    history: Array
    shows_trap: bool = False


def searches_routes(job: Job) -> bool:
    """Whether the solve may search, and has obstacles to find routes among."""
    is_wanted = job.setup.modes > 1 and job.route_searches > 0
    return is_wanted and bool(space.obstacle_rows(job.request.graph))


def compile_jobs(job: Job) -> list[Callable[[], object]]:
    """What is still to be compiled, apart from the lone descent and the interior point."""
    searching = _route_search(job).compile_jobs() if searches_routes(job) else []
    return job.explorer(around=None).compile_jobs() + searching


def explore(job: Job, local: Local | None) -> Explored:
    """`local` is the first stage's result, unless that comes afterwards."""
    archive = Archive(job, local.best if local else None, can_search_again=searches_routes(job))
    if local and from_guess.is_easy(job, local):
        _run_rounds(job, archive, _NO_ROUTES, _EASY_PERCENT)
        return Explored(plans=archive.plans, history=archive.history)

    search = _route_search(job) if searches_routes(job) and job.has_time else None
    reference = _reference(job) if search else None
    routes = search.run(reference) if search and reference else _NO_ROUTES
    _run_rounds(job, archive, routes, _ROUTES_PERCENT if routes.exist else 100)
    if search and reference:
        _search_as_needed(job, archive, search, reference)
    _look_for_faster(job, archive, routes, spent=local.iterations if local else 0)
    if search and reference:
        _search_in_spare_time(job, archive, search, reference)
    return Explored(plans=archive.plans, history=archive.history, shows_trap=routes.shows_trap)


def _route_search(job: Job) -> RouteSearch:
    return RouteSearch(job.setup, job.request.values, job.request.seed, job.clock)


def _reference(job: Job) -> Reference | None:
    """A descent that ignores the obstacles, if that stays finite."""
    overrides = Overrides(
        least_duration=job.least_duration(None), ignored=space.is_obstacle(job.setup.sweeps.kernels)
    )
    descender = job.descender(modes=1, overrides=overrides)
    free = job._replace(monitor=Monitor(False)).run(descender).modes[0]
    if not math.isfinite(free.cost):
        return None
    scales = descender.scales
    return Reference(
        plan=_plan_of(free),
        scales=scales._replace(cost=max(abs(free.cost), _LEAST_COST_SHARE * float(scales.cost))),
        must_arrive=traits.must_arrive(job.request.graph),
    )


def _run_rounds(job: Job, archive: Archive, routes: Routes, first_percent: int) -> None:
    """With the routes as their first modes."""
    before = archive.optimum
    # Among obstacles the optimum may be a trap, whose scales are too fine to leave it.
    around = None if job.needs_route else before
    driver = job.explorer(
        around, Overrides(least_duration=job.least_duration(None if routes.exist else before))
    )
    driver.adopt(routes.followed, job.clock)
    first_rounds = math.ceil(first_percent * job.rounds / 100)
    archive.refine_routes(routes, archive.run_rounds(driver, first_rounds))
    is_worth_more = archive.optimum is None or (archive.has_beaten(before) and not routes.exist)
    if first_rounds < job.rounds and is_worth_more and job.has_time:
        archive.refine(archive.run_rounds(driver, job.rounds), wanted=0)


def _search_as_needed(
    job: Job, archive: Archive, search: RouteSearch, reference: Reference
) -> None:
    while job.has_time and job.max_iterations:
        least = max(job.route_searches, _SEARCHES_FOR_A_PLAN if archive.has_failed else 0)
        if search.runs >= least:
            return
        job.monitor.show("searching", search.runs, least)
        archive.refine_routes(search.run(reference), modes=[])


def _search_in_spare_time(
    job: Job, archive: Archive, search: RouteSearch, reference: Reference
) -> None:
    fruitless = 0
    while job.has_spare_time and job.max_iterations and fruitless < _FRUITLESS:
        before = archive.optimum
        archive.refine_routes(search.run(reference), modes=[])
        fruitless = 0 if archive.has_beaten(before) else fruitless + 1


def _look_for_faster(job: Job, archive: Archive, routes: Routes, spent: int) -> None:
    """Passes with less time than the optimum takes, where other manoeuvres can win.

    Each gain earns another pass, and so do the iterations `spent` on a hard first stage.
    """
    passes_left = _FRUITLESS if job.has_spare_time else 1 + spent // _ITERATIONS_PER_PASS
    for earlier_passes in range(1, _MOST_PASSES + 1):
        before = archive.optimum
        least_duration = job.least_duration(before)
        if before is None or least_duration is None:
            return
        if not (passes_left and job.rounds and job.has_time):
            return
        driver = job.explorer(None, Overrides(least_duration=least_duration), earlier_passes)
        driver.adopt([_plan_of(before), *routes.followed[:_ROUTES_IN_A_PASS]], job.clock)
        _refine_faster(archive, archive.run_rounds(driver, job.rounds), before)
        passes_left -= not archive.has_beaten(before, _FASTER)


def _refine_faster(archive: Archive, modes: list[Plan], optimum: Candidate) -> None:
    """The best mode is waited for if it is among them, as its cost says little until feasible."""
    longest = (1 - _FASTER) * optimum.controls[0, -1]
    faster = [mode for mode in modes if mode.controls[0, -1] < longest]
    archive.refine(faster, wanted=int(modes[0].controls[0, -1] < longest))


def _plan_of(candidate: Candidate) -> Plan:
    return Plan(states=candidate.states, controls=candidate.controls, gains=candidate.gains)
