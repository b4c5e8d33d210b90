"""The second stage of a solve: search for routes, explore from them, and refine what differs."""

import math
from collections.abc import Callable, Sequence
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

# An easy problem, and one with routes, get these shares of the rounds. The rest follow if those
# find no optimum, or if an easy problem turns out to have a better one.
_EASY_SHARE, _ROUTES_SHARE = 0.2, 0.3
# While no plan has converged, searches go on until there have been this many.
_SEARCHES_FOR_A_PLAN = 3
# Time that `max_seconds` leaves goes to more tries, until this many have found nothing better.
_FRUITLESS = 4
# An optimum may be a trap if an unfinished plan costs this share less.
_TRAPPED = 0.1
# Where another search can follow, refinement gives up on modes not nearly feasible by this time.
_FEASIBLE_BY = 120
# Modes that the rounds have just moved are far from an optimum, so routes get most of the lanes.
_MODES_BESIDE_ROUTES = 2
# Only so many routes are waited for, since the worst are the slowest to converge.
_WANTED_ROUTES = 4
# A plan is faster if it saves this share of the time.
_FASTER = 0.03
# A pass in search of one costs about as much as this many iterations of the interior point, and
# leaves most modes free to find new manoeuvres.
_MOST_PASSES, _ITERATIONS_PER_PASS, _ROUTES_IN_A_PASS = 5, 200, 2
# A cost that is near zero without the obstacles is taken to be this share of the guess's.
_LEAST_COST_SHARE = 1e-2
_NO_ROUTES = Routes(followed=[], rolled_out=[], shows_trap=False)


class Explored(NamedTuple):
    """The plans that were met, and the best cost after each iteration that was spent on them."""

    plans: list[Candidate]
    history: Array
    shows_trap: bool = False


class Explorer:
    """It keeps every plan that it meets, so a later step can only improve on an earlier one."""

    def __init__(self, job: Job) -> None:
        self._job, self._graph = job, job.request.graph
        self._search = None
        if job.route_searches and space.obstacle_rows(self._graph):
            self._search = RouteSearch(job.setup, job.request.values, job.request.seed, job.clock)
        self._searches_run = 0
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
            self._explore(_NO_ROUTES, _EASY_SHARE)
            return Explored(plans=self._plans, history=np.concatenate(self._histories))

        reference = self._reference()
        routes = self._routes(reference)
        self._explore(routes, _ROUTES_SHARE if routes.exist else 1.0)
        while reference is not None and self._needs_search:
            self._refine([], self._routes(reference))
        self._look_for_faster(routes, local.iterations if local else 0)
        if reference is not None:
            self._use_spare_time(reference)
        history = np.concatenate(self._histories)
        return Explored(plans=self._plans, history=history, shows_trap=routes.shows_trap)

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

    @property
    def _has_failed(self) -> bool:
        """Whether no plan of ours has converged, though the first stage's may be a trap."""
        if any(plan.converged for plan in self._plans):
            return False
        optimum = self._optimum
        return optimum is None or any(plan.is_cheaper(optimum, _TRAPPED) for plan in self._plans)

    @property
    def _needs_search(self) -> bool:
        least = max(self._job.route_searches, _SEARCHES_FOR_A_PLAN if self._has_failed else 0)
        return self._searches_run < least and self._can_go_on

    @property
    def _can_go_on(self) -> bool:
        return bool(self._job.max_iterations) and not self._is_out_of_time

    @property
    def _has_spare_time(self) -> bool:
        """Whether the user set `max_seconds`, and some of it is left."""
        return self._can_go_on and self._job.clock.seconds_left < math.inf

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

    def _routes(self, reference: Reference | None) -> Routes:
        if self._search is None or reference is None:
            return _NO_ROUTES
        self._job.monitor.show("searching", self._searches_run, self._job.route_searches)
        routes = self._search.run(reference, self._searches_run)
        self._searches_run += 1
        return routes

    def _explore(self, routes: Routes, first_share: float) -> None:
        """The rounds, with the routes as their first modes."""
        job, before = self._job, self._optimum
        # Among obstacles the optimum may be a trap, whose scales are too fine to leave it.
        around = None if job.needs_route else before
        driver = job.explorer(around, Easing(job.least_duration(None if routes.exist else before)))
        driver.adopt(routes.followed, job.clock)
        first_rounds = math.ceil(round(first_share * self._rounds, 9))
        self._refine(self._run_rounds(driver, first_rounds), routes)
        if first_rounds == self._rounds or self._is_out_of_time:
            return
        if self._optimum is None or (self._has_beaten(before) and not routes.exist):
            self._refine(self._run_rounds(driver, self._rounds), _NO_ROUTES)

    def _look_for_faster(self, routes: Routes, spent: int) -> None:
        """Passes with less time than the optimum takes, where other manoeuvres can win.

        Each gain earns another pass, and so do the iterations `spent` on a hard first stage.
        """
        passes_left = _FRUITLESS if self._has_spare_time else 1 + spent // _ITERATIONS_PER_PASS
        for earlier_passes in range(1, _MOST_PASSES + 1):
            before = self._optimum
            if before is None or self._job.least_duration(before) is None:
                return
            if not (passes_left and self._rounds and self._can_go_on):
                return
            self._pass_with_less_time(before, routes, earlier_passes)
            passes_left -= not self._has_beaten(before, _FASTER)

    def _pass_with_less_time(self, optimum: Candidate, routes: Routes, earlier_passes: int) -> None:
        job = self._job
        driver = job.explorer(None, Easing(job.least_duration(optimum)), earlier_passes)
        known = Plan(states=optimum.states, controls=optimum.controls, gains=optimum.gains)
        driver.adopt([known, *routes.followed[:_ROUTES_IN_A_PASS]], job.clock)
        longest = (1 - _FASTER) * optimum.controls[0, -1]
        modes = self._run_rounds(driver, self._rounds)
        faster = [mode for mode in modes if mode.controls[0, -1] < longest]
        # The best mode's promise is in its duration, and outlasts a restoration phase.
        self._optimise(faster, wanted=int(modes[0].controls[0, -1] < longest))

    def _has_beaten(self, before: Candidate | None, share: float = OTHER_OPTIMUM) -> bool:
        now = self._optimum
        return now is not None and (before is None or now.is_cheaper(before, share))

    def _run_rounds(self, driver: Driver, last_round: int) -> list[Plan]:
        descended = self._job.run(driver, last_round)
        self._plans += descended.modes
        self._histories.append(descended.history[1:])
        return driver.plans

    def _use_spare_time(self, reference: Reference) -> None:
        fruitless = 0
        while self._has_spare_time and fruitless < _FRUITLESS:
            before = self._optimum
            self._refine([], self._routes(reference))
            fruitless = 0 if self._has_beaten(before) else fruitless + 1

    def _refine(self, modes: list[Plan], routes: Routes) -> None:
        """The interior point on the best plans of each origin that differ."""
        if not routes.exist:
            self._optimise(modes, wanted=0)
            return
        origins = zip_longest(routes.followed, modes[:_MODES_BESIDE_ROUTES], routes.rolled_out)
        plans = [plan for plan in chain.from_iterable(origins) if plan is not None]
        self._optimise(_without_repeats(self._job, plans), wanted=_WANTED_ROUTES)

    def _optimise(self, plans: Sequence[Plan | Route], wanted: int) -> None:
        """The first `wanted` plans are waited for, even if they promise no better optimum."""
        job, optimum = self._job, self._optimum
        if not plans or not job.max_iterations:
            return
        entrants = portfolio.from_modes(self._graph, plans[:MODES], wanted)
        limits = Limits(
            iterations=job.max_iterations,
            rival_cost=optimum.cost if optimum else np.inf,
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
