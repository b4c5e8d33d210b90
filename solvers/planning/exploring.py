"""The second stage of a solve: search for routes, explore from them, and refine what differs."""

import math
from collections.abc import Callable
from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np

from svddp.model.support.checks import Array
from svddp.solvers.engine.driver import Driver
from svddp.solvers.engine.progress import Monitor
from svddp.solvers.engine.state import Easing, Plan
from svddp.solvers.planning import from_guess, portfolio, traits
from svddp.solvers.planning.candidates import OTHER_OPTIMUM, Candidate, best_of
from svddp.solvers.planning.from_guess import Local
from svddp.solvers.planning.job import Job
from svddp.solvers.planning.local import InteriorPoint, Limits
from svddp.solvers.routes import space
from svddp.solvers.routes.distinct import distinct
from svddp.solvers.routes.search import Reference, Routes, RouteSearch
from svddp.solvers.routes.terrain import Route
from svddp.solvers.sweeps.newton import MODES

# An easy problem, or one with routes, gets this share of the rounds, and the rest only if those
# find something better.
_TRIAL_SHARE = 0.2
# Searches go on past `route_searches` until there are this many if no plan has converged, and under
# `max_seconds` until this many in a row have found nothing better.
_SEARCHES_FOR_A_PLAN, _FRUITLESS_SEARCHES = 3, 4
# Refinement races a known optimum as if that had taken this many iterations.
_HEAD_START = 60
# Where another search can follow, it gives up on modes that were not nearly feasible by then.
_FEASIBLE_BY = 120
_MODES_BESIDE_ROUTES = 2
# Faster plans are looked for in at most this many passes, while each saves this share of the time.
_MOST_PASSES, _FASTER = 3, 0.03
# A cost that is near zero without the obstacles is taken to be this share of the guess's.
_LEAST_COST_SHARE = 1e-2
_NO_ROUTES = Routes(followed=[], rolled_out=[])


class Explored(NamedTuple):
    """The plans that were met, and the best cost after each iteration that was spent on them."""

    plans: list[Candidate]
    history: Array


class Explorer:
    """It keeps every plan that it meets, so a later step can only improve on an earlier one."""

    def __init__(self, job: Job) -> None:
        self._job, self._graph = job, job.request.graph
        self._search = None
        if job.route_searches and space.obstacle_rows(self._graph):
            self._search = RouteSearch(job.setup, job.request.values, job.request.seed, job.clock)
        self._plans: list[Candidate] = []
        self._known: list[Candidate] = []
        self._histories: list[Array] = [np.zeros(0)]

    @property
    def searches(self) -> bool:
        """Whether there are obstacles to find routes among."""
        return self._search is not None

    def compile_jobs(self) -> list[Callable[[], object]]:
        """What is still to be compiled."""
        searching = self._search.compile_jobs() if self._search else []
        return self._job.explorer(around=None).compile_jobs() + searching

    def run(self, local: Local | None) -> Explored:
        """`local` is the first stage's result, unless that comes afterwards."""
        self._known = [local.best] if local else []
        if local and from_guess.is_easy(self._job, local):
            self._explore(_NO_ROUTES, is_trial=True)
        else:
            reference = self._reference()
            routes = self._routes(reference, earlier_searches=0)
            self._explore(routes, is_trial=any(routes))
            self._search_again(reference)
            self._look_for_faster(routes)
        return Explored(plans=self._plans, history=np.concatenate(self._histories))

    @property
    def _rounds(self) -> int:
        return int(self._job.setup.settings.rounds)

    @property
    def _is_out_of_time(self) -> bool:
        return self._job.clock.seconds_left <= 0

    @property
    def _optimum(self) -> Candidate | None:
        """The best so far."""
        plans = self._known + self._plans
        best = best_of(plans, self._job.tolerance) if plans else None
        return best if best and best.converged else None

    def _reference(self) -> Reference | None:
        if self._search is None or self._is_out_of_time:
            return None
        job = self._job
        easing = Easing(job.least_duration(None), space.is_obstacle(job.setup.sweeps.kernels))
        descender = job.descender(modes=1, easing=easing)
        free = job._replace(monitor=Monitor(False)).run(descender).modes[0]
        if not math.isfinite(free.cost):
            return None
        scales = descender.scales
        size = max(abs(free.cost), _LEAST_COST_SHARE * scales.cost)
        plan = Plan(states=free.states, controls=free.controls, gains=free.gains)
        return Reference(plan, scales._replace(cost=size), traits.must_arrive(self._graph))

    def _routes(self, reference: Reference | None, earlier_searches: int) -> Routes:
        if self._search is None or reference is None:
            return _NO_ROUTES
        self._job.monitor.show("searching", earlier_searches, self._job.route_searches)
        return self._search.run(reference, earlier_searches)

    def _explore(self, routes: Routes, is_trial: bool) -> None:
        """The rounds, with the routes as their first modes."""
        job, before = self._job, self._optimum
        # Among obstacles the optimum may be a trap, whose scales are too fine to leave it.
        around = None if job.needs_route else before
        driver = job.explorer(around, Easing(job.least_duration(None if any(routes) else before)))
        driver.adopt(routes.followed, job.clock)
        first_rounds = math.ceil(_TRIAL_SHARE * self._rounds) if is_trial else self._rounds
        self._refine(self._run_rounds(driver, first_rounds), routes)
        if first_rounds == self._rounds or self._is_out_of_time:
            return
        if self._optimum is None or (self._has_beaten(before) and not any(routes)):
            self._refine(self._run_rounds(driver, self._rounds), _NO_ROUTES)

    def _look_for_faster(self, routes: Routes) -> None:
        """Rounds with less time than the optimum takes, where other manoeuvres can win."""
        job = self._job
        for earlier_passes in range(1, _MOST_PASSES + 1):
            before = self._optimum
            if before is None or job.least_duration(before) is None or self._is_out_of_time:
                return
            driver = job.explorer(None, Easing(job.least_duration(before)), earlier_passes)
            known = Plan(states=before.states, controls=before.controls, gains=before.gains)
            driver.adopt([known, *routes.followed[:2]], job.clock)
            modes, longest = self._run_rounds(driver, self._rounds), before.controls[0, -1]
            faster = [mode for mode in modes if mode.controls[0, -1] < (1 - _FASTER) * longest]
            self._refine(faster, _NO_ROUTES)
            if not self._has_beaten(before, _FASTER):
                return

    def _has_beaten(self, before: Candidate | None, share: float = OTHER_OPTIMUM) -> bool:
        now = self._optimum
        return now is not None and (before is None or now.is_cheaper(before, share))

    def _run_rounds(self, driver: Driver, last_round: int) -> list[Plan]:
        descended = self._job.run(driver, last_round)
        self._plans += descended.modes
        self._histories.append(descended.history[1:])
        return driver.plans

    def _search_again(self, reference: Reference | None) -> None:
        searches, fruitless = 1, 0
        while reference is not None and self._wants_search(searches, fruitless):
            before = self._optimum
            self._refine([], self._routes(reference, searches))
            searches, fruitless = searches + 1, 0 if self._has_beaten(before) else fruitless + 1

    def _wants_search(self, searches: int, fruitless: int) -> bool:
        if self._is_out_of_time or not self._job.max_iterations:
            return False
        has_spare_time = self._job.clock.seconds_left < math.inf and fruitless < _FRUITLESS_SEARCHES
        needs_plan = self._optimum is None and searches < _SEARCHES_FOR_A_PLAN
        return searches < self._job.route_searches or needs_plan or has_spare_time

    def _refine(self, modes: list[Plan], routes: Routes) -> None:
        """The interior point on the best plans of each origin that differ."""
        job, optimum = self._job, self._optimum
        # Modes that have tumbled slow all lanes down, and these have better uses.
        modes = (
            modes[:_MODES_BESIDE_ROUTES]
            if any(routes) and traits.must_arrive(self._graph)
            else modes
        )
        in_turn = chain.from_iterable(zip_longest(routes.followed, modes, routes.rolled_out))
        plans: list[Plan | Route] = [plan for plan in in_turn if plan is not None]
        if any(routes):
            plans = _without_repeats(job, plans)
        if not plans or not job.max_iterations:
            return
        entrants = portfolio.from_modes(self._graph, plans[:MODES], are_wanted=any(routes))
        limits = Limits(
            iterations=job.max_iterations,
            rival_cost=optimum.cost if optimum else np.inf,
            rival_iterations=_HEAD_START if optimum else np.inf,
            feasible_by=_FEASIBLE_BY if self.searches else np.inf,
        )
        run = InteriorPoint(job).solve(entrants, limits)
        self._plans += run.ends
        self._histories.append(run.history_of(best_of(run.ends, job.tolerance)))


def _without_repeats(job: Job, plans: list[Plan | Route]) -> list[Plan | Route]:
    """The tree's routes differ in their angles too, and all stay."""
    others = [i for i, plan in enumerate(plans) if isinstance(plan, Plan)]
    kept = {others[i] for i in distinct(job.request.graph, [plans[i].states for i in others])}
    return [plan for i, plan in enumerate(plans) if i in kept or i not in others]
