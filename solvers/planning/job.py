"""One solve, and the runs of relaxed-barrier DDP that it makes."""

from typing import NamedTuple

import numpy as np

from svddp.model.support.checks import Array
from svddp.solvers.engine.settings import AS_STATED, Overrides
from svddp.solvers.host.driver import Driver
from svddp.solvers.host.programs import Setup
from svddp.solvers.host.progress import Monitor
from svddp.solvers.host.time_slices import Clock
from svddp.solvers.interface.base import Request
from svddp.solvers.interface.guess import Guess
from svddp.solvers.planning import traits
from svddp.solvers.planning.candidates import Candidate, unfinished
from svddp.solvers.results.solution import Status

# A descent hands over to the interior point after this many iterations, or at this tolerance.
_DESCENT_ITERATIONS, _DESCENT_TOLERANCE = 120, 1e-4
# With equalities it cannot come as near, and without any constraint it should need no help.
_SHORT_DESCENT = 30
# Under `max_seconds`, DDP leaves this share of the time to the interior point.
_REFINING_SHARE = 0.3
# A search for a faster plan may shorten the optimum's duration to this share.
_LEAST_TIME_SHARE = 0.75
# Between the seeds of one solve's passes, so that they meet no other solve's.
_SEED_STRIDE = 2**32 + 1


class Descended(NamedTuple):
    """The modes after some iterations, and the best cost before those and after each."""

    modes: list[Candidate]
    history: Array
    converged: bool


class Job(NamedTuple):
    """What all stages of a solve share. `backend` and `route_searches` are the solver's options."""

    request: Request
    setup: Setup
    backend: str
    route_searches: int
    clock: Clock
    monitor: Monitor

    @property
    def tolerance(self) -> float:
        """The largest violation of a feasible plan."""
        return float(self.setup.settings.constraint_tolerance)

    @property
    def max_iterations(self) -> int:
        return int(self.setup.settings.max_iterations)

    @property
    def rounds(self) -> int:
        return int(self.setup.settings.rounds)

    @property
    def has_time(self) -> bool:
        return self.clock.seconds_left > 0

    @property
    def has_spare_time(self) -> bool:
        """Whether the user set `max_seconds`, and some of it is left."""
        return 0 < self.clock.seconds_left < np.inf

    @property
    def needs_route(self) -> bool:
        """Whether there are obstacles, and no guess of the states that says how to pass them."""
        return self.request.guess.states is None and bool(traits.curved_rows(self.request.graph))

    def least_duration(self, optimum: Candidate | None) -> float | None:
        """What a free duration may not fall below while DDP looks for a plan that arrives.

        That is the guess's or, to find a faster plan than an `optimum`, a share of that one's.
        """
        graph = self.request.graph
        if graph.free_time is None or not traits.must_arrive(graph):
            return None
        if optimum is None:
            return float(self.request.guess.controls[0, -1])
        return max(_LEAST_TIME_SHARE * float(optimum.controls[0, -1]), graph.free_time[0])

    def descender(self, modes: int, overrides: Overrides = AS_STATED) -> Driver:
        """A few iterations from the guess's controls, with no exploration."""
        request, settings = self.request, self.setup.settings
        is_free = traits.is_unconstrained(request.graph)
        is_short = is_free or (traits.has_equalities(request.graph) and not overrides.ignores_rows)
        iterations = min(_SHORT_DESCENT if is_short else _DESCENT_ITERATIONS, self.max_iterations)
        setup = self.setup._replace(modes=modes, rule=None).for_guess(request.at_rest)
        setup = setup.with_settings(
            rounds=0,
            refine=False,
            jitter=None,
            max_iterations=iterations,
            tolerance=max(float(settings.tolerance), 0 if is_free else _DESCENT_TOLERANCE),
            second_order=bool(settings.second_order or (is_free and self.setup.sweeps.curvature)),
        )
        first = request.guess.for_rollout().complete(request.start)
        return Driver(
            setup,
            request.values,
            first,
            request.seed,
            converges=True,
            overrides=overrides,
            is_short=True,
        )

    def explorer(
        self, around: Candidate | None, overrides: Overrides = AS_STATED, passes: int = 0
    ) -> Driver:
        """All modes, drawn `around` an optimum or else around the guess's controls.

        Each number of earlier `passes` has random draws of its own.
        """
        request, setup = self.request, self.setup
        if setup.rule is None:
            return self.descender(setup.modes, overrides)
        guess = request.guess.for_rollout()
        if around is not None:
            guess = Guess(controls=around.controls, states=around.states, gains=around.gains)
        setup = setup.for_guess(request.at_rest and not around)
        first, seed = guess.complete(request.start), request.seed + passes * _SEED_STRIDE
        return Driver(setup, request.values, first, seed, converges=False, overrides=overrides)

    def run(self, driver: Driver, last_round: int | None = None) -> Descended:
        """Go on to `last_round`, or to the end."""
        done = driver.iterations
        found = driver.run(self.clock, self.monitor, last_round, _REFINING_SHARE)
        return Descended(
            modes=unfinished(found),
            history=found.cost_history[done:],
            converged=found.status is Status.CONVERGED,
        )
