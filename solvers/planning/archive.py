"""The plans that exploration has met, and their refinement by the interior point."""

from collections.abc import Sequence
from itertools import chain, zip_longest

import numpy as np

from svddp.model.graph import Graph
from svddp.model.support.checks import Array
from svddp.solvers.engine.state import Plan
from svddp.solvers.host.driver import Driver
from svddp.solvers.planning import portfolio
from svddp.solvers.planning.candidates import OTHER_OPTIMUM, Candidate, best_of
from svddp.solvers.planning.job import Job
from svddp.solvers.planning.local import InteriorPoint, Limits
from svddp.solvers.routes.distinct import distinct
from svddp.solvers.routes.search import Routes
from svddp.solvers.routes.terrain import Route
from svddp.solvers.sweeps.newton import MODES

# An optimum may be a trap if an unfinished plan costs this share less.
_TRAPPED = 0.1
# Where another search can follow, refinement gives up on modes not nearly feasible by this time.
_FEASIBLE_BY = 120
# Modes that the rounds have just moved are far from an optimum, so routes get most of the lanes.
_MODES_BESIDE_ROUTES = 2
# Only so many routes are waited for, since the worst are the slowest to converge.
_WANTED_ROUTES = 4


class Archive:
    """It keeps every plan, so a later step can only improve on an earlier one.

    `known` is the first stage's result, if that came first.
    """

    def __init__(self, job: Job, known: Candidate | None, can_search_again: bool) -> None:
        self._job, self._known = job, [known] if known else []
        self._feasible_by = _FEASIBLE_BY if can_search_again else np.inf
        self.plans: list[Candidate] = []
        self.history: Array = np.zeros(0)

    @property
    def optimum(self) -> Candidate | None:
        """The best so far."""
        plans = self._known + self.plans
        best = best_of(plans, self._job.tolerance) if plans else None
        return best if best and best.converged else None

    @property
    def has_failed(self) -> bool:
        """Whether none of its own plans has converged, though the known one may be a trap."""
        if any(plan.converged for plan in self.plans):
            return False
        optimum = self.optimum
        return optimum is None or any(plan.is_cheaper(optimum, _TRAPPED) for plan in self.plans)

    def has_beaten(self, before: Candidate | None, share: float = OTHER_OPTIMUM) -> bool:
        now = self.optimum
        return now is not None and (before is None or now.is_cheaper(before, share))

    def run_rounds(self, driver: Driver, last_round: int) -> list[Plan]:
        """The modes after that round, best first."""
        descended = self._job.run(driver, last_round)
        self.plans += descended.modes
        self.history = np.append(self.history, descended.history[1:])
        return driver.plans

    def refine_routes(self, routes: Routes, modes: list[Plan]) -> None:
        """The best plans of each origin that differ; without routes, the best `modes`."""
        if not routes.exist:
            self.refine(modes, wanted=0)
            return
        origins = zip_longest(routes.followed, modes[:_MODES_BESIDE_ROUTES], routes.rolled_out)
        plans = [plan for plan in chain.from_iterable(origins) if plan is not None]
        self.refine(_without_repeats(self._job.request.graph, plans), wanted=_WANTED_ROUTES)

    def refine(self, plans: Sequence[Plan | Route], wanted: int) -> None:
        """The first `wanted` plans are waited for, even if they promise no better optimum."""
        job, optimum = self._job, self.optimum
        if not plans or not job.max_iterations:
            return
        mode_starts = portfolio.from_modes(job.request.graph, plans[:MODES], wanted)
        limits = Limits(
            iterations=job.max_iterations,
            known_cost=optimum.cost if optimum else np.inf,
            feasible_by=self._feasible_by,
        )
        run = InteriorPoint(job).solve(mode_starts, limits)
        self.plans += run.ends
        self.history = np.append(self.history, run.history_of(best_of(run.ends, job.tolerance)))


def _without_repeats(graph: Graph, plans: list[Plan | Route]) -> list[Plan | Route]:
    """The tree's routes differ in their angles too, and all stay."""
    others = [i for i, plan in enumerate(plans) if isinstance(plan, Plan)]
    kept = {others[i] for i in distinct(graph, [plans[i].states for i in others])}
    return [plan for i, plan in enumerate(plans) if i in kept or i not in others]
