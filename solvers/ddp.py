"""The DDP family: one engine, and four ways to explore."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from svddp.model.graph import Graph
from svddp.model.problem import Problem, graph_of
from svddp.model.support.checks import flag, one_of, positive_number, whole_number
from svddp.model.support.errors import ModelError
from svddp.solvers.backends.selection import BACKENDS, is_pending, sweeps_for
from svddp.solvers.control.ddp_controller import Controller
from svddp.solvers.control.relaxed_controller import RelaxedController
from svddp.solvers.differentiation.jax_function import DifferentiableSolve, Optimum
from svddp.solvers.engine.settings import OptionalNumber, Settings
from svddp.solvers.engine.task import Variant
from svddp.solvers.engine.variants import DEFAULT, PUBLISHED
from svddp.solvers.exploration.max_entropy import GaussianMixture, UnimodalGaussian
from svddp.solvers.exploration.rule import Exploration
from svddp.solvers.exploration.stein import SteinOptions
from svddp.solvers.host.driver import Driver
from svddp.solvers.host.programs import Setup, as_tree
from svddp.solvers.host.progress import Monitor
from svddp.solvers.host.time_slices import Clock
from svddp.solvers.interface.base import MAX_MODES, Planner, Request, Solver
from svddp.solvers.interface.guess import GivenPath, Guess
from svddp.solvers.planning import stages
from svddp.solvers.planning.conclusion import OUT_OF_TIME
from svddp.solvers.planning.job import Job
from svddp.solvers.planning.tracking import tracking_graph, tracking_values
from svddp.solvers.results.report import Found
from svddp.solvers.results.solution import Status
from svddp.solvers.routes.space import space_of
from svddp.solvers.sweeps.ddp import Sweeps

_MAX_NUMBERS = 10**8


@dataclass(frozen=True, kw_only=True)
class DDP(Solver):
    """Differential dynamic programming on `modes` trajectories at once.

    A solve first finds a local optimum from the guess, by an interior-point method. With several
    modes it then searches for routes among any obstacles, runs `rounds` of one exploration step and
    some iterations, and refines the best modes by the same method. Plain DDP has no exploration
    step, unless you supply one.

    Attributes:
        modes: The number of trajectories.
        exploration: Your own rule, a JAX function `(key, Modes) -> Proposal`.
        rounds: The number of exploration steps. A problem that shows no sign of other minima
            stops after a fifth of them, and one with routes from the search after three tenths.
        iterations_per_round: DDP iterations after each. MPC spreads a round over several steps.
        soft_iterations: Iterations before those, under a softer barrier, for the modes just moved.
        jitter: In those, each mode sees each constraint moved at random by this share of its
            scale. It helps where noise on the controls moves a robot little, as in walking.
        temperature: alpha, in units of the cost. By default it follows the cost of one step.
            `SVDDP`'s kernel on paths does not use it.
        spread: The size of the random offsets that modes are drawn with, in control scales.
        cost_limit: An exploration step is halved until it costs at most this many times the best.
        barrier_weight: mu of the relaxed barrier. By default it follows the cost and the number
            of constraints.
        barrier_relaxation: delta. By default it follows each constraint's scale.
        refine: Whether to use the interior point. If not, the relaxed barrier stays to the end.
        published: Whether to run the paper's algorithms exactly as written, with a fixed barrier
            and none of the additions in docs/algorithms.md, whatever their options say.
        max_iterations: The most iterations before exploring, and again after it.
        tolerance: The relative accuracy of the cost at which to stop.
        second_order: Whether to use the dynamics' Hessians while exploring too. The interior point
            uses them anyway, unless the model is large and converges without them.
        backend: "native", "jax", or "auto" for native wherever it can be built.
        progress: Whether to draw a progress bar; by default, for long solves on a terminal.
        max_seconds: The time after which `solve` returns the best plan so far. A problem with other
            minima uses spare time to search further. Compiling does not count. In MPC it is each
            step's deadline.
        log: Whether `solve` writes a line for each iteration to standard error.
        route_searches: How often several modes search for routes among obstacles, each time more
            widely. More follow while no plan is found. With 0 there is no search, and MPC
            takes no detours.
    """

    modes: int = 1
    exploration: Exploration | None = None
    rounds: int = 10
    iterations_per_round: int = 12
    soft_iterations: int = 6
    jitter: float = 0.0
    temperature: float | None = None
    spread: float = 1.0
    cost_limit: float = 10.0
    barrier_weight: float | None = None
    barrier_relaxation: float | None = None
    refine: bool = True
    published: bool = False
    max_iterations: int = 2000
    tolerance: float = 1e-8
    second_order: bool = False
    backend: str = "auto"
    progress: bool | None = None
    max_seconds: float | None = None
    log: bool = False
    route_searches: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("modes", self.modes, 1, MAX_MODES)
        whole_number("rounds", self.rounds, 0, 100_000)
        whole_number("iterations_per_round", self.iterations_per_round, 1, 1000)
        whole_number("soft_iterations", self.soft_iterations, 0, 1000)
        whole_number("route_searches", self.route_searches, 0, 1000)
        whole_number("max_iterations", self.max_iterations, 0, 10_000_000)
        for name in ("temperature", "barrier_weight", "barrier_relaxation", "max_seconds"):
            if getattr(self, name) is not None:
                positive_number(name, getattr(self, name))
        positive_number("jitter", self.jitter, or_zero=True)
        positive_number("spread", self.spread, or_zero=True)
        positive_number("tolerance", self.tolerance)
        if self.cost_limit != math.inf and positive_number("cost_limit", self.cost_limit) <= 1:
            raise ModelError(f"cost_limit must be above 1, not {self.cost_limit}")
        for name in ("refine", "published", "second_order", "log"):
            flag(name, getattr(self, name))
        one_of("backend", self.backend, BACKENDS)
        if self.exploration is not None and not callable(self.exploration):
            raise ModelError(f"exploration must be a function, not {self.exploration!r}")

    def to_jax(
        self, problem: Problem, *, controls: GivenPath = None, states: GivenPath = None
    ) -> Callable[..., Optimum]:
        if not self._settings.refine:
            return super().to_jax(problem)
        quiet = replace(self, progress=False)
        return DifferentiableSolve(quiet, graph_of(problem), self.backend, controls, states)

    def _own_rule(self, sweeps: Sweeps, refines: bool) -> Exploration | None:
        """`refines` is true in a solve that ends with the interior point."""
        return None

    @property
    def _variant(self) -> Variant:
        return PUBLISHED if self.published else DEFAULT

    @cached_property
    def _settings(self) -> Settings:
        settings = Settings(
            temperature=OptionalNumber.of(self.temperature),
            barrier_weight=OptionalNumber.of(self.barrier_weight),
            barrier_relaxation=OptionalNumber.of(self.barrier_relaxation),
            spread=float(self.spread),
            cost_limit=float(self.cost_limit),
            rounds=int(self.rounds),
            iterations_per_round=int(self.iterations_per_round),
            soft_iterations=int(self.soft_iterations),
            max_iterations=int(self.max_iterations),
            tolerance=float(self.tolerance),
            constraint_tolerance=float(self.constraint_tolerance),
            second_order=bool(self.second_order),
            refine=bool(self.refine),
            jitter=float(self.jitter) or None,
        )
        return self._variant.restricted(settings)

    def _setup(self, graph: Graph, refines: bool = False) -> Setup:
        """A solve that `refines` does not wait here for the C compiler, unless it needs XLA."""
        sweeps = self._sweeps(graph, waits=not refines or self.exploration is not None)
        rule = (self.exploration or self._own_rule(sweeps, refines)) if self.modes > 1 else None
        settings = self._settings if rule else self._settings._replace(rounds=0)
        return Setup(
            sweeps=sweeps,
            variant=self._variant,
            settings=settings,
            modes=self.modes,
            rule=as_tree(rule),
        )

    def _sweeps(self, graph: Graph, waits: bool) -> Sweeps:
        nx, nu = graph.state_bounds.shape[1], graph.control_bounds.shape[1]
        per_step = nx * nu + len(graph.running.rows)
        if self.modes * graph.horizon * per_step > _MAX_NUMBERS:
            raise ModelError(
                f"{self.modes} modes over {graph.horizon:,} steps would take too much memory: "
                f"modes x horizon x (nx x nu + constraints) must be at most {_MAX_NUMBERS:,}"
            )
        relaxed_bounds = self._variant.relaxed_bounds
        return sweeps_for(graph, self.backend, self.second_order, relaxed_bounds, waits)

    def _planner(self, graph: Graph) -> Planner:
        if self._settings.refine:
            return Controller(self._setup(graph), self.route_searches > 0, self.max_seconds)
        _require_explicit_steps(graph)
        return RelaxedController(self._setup(graph), self.route_searches > 0 and not self.published)

    def _find(self, request: Request) -> tuple[Found, str, float]:
        clock = Clock(self.max_seconds)
        with Monitor(self.progress, self.log) as monitor:
            if self._settings.refine:
                job = self._job(request, clock, monitor)
                setup, found = job.setup, stages.plan(job)
            else:
                _require_explicit_steps(request.graph)
                with clock.compiling():
                    setup = self._setup(request.graph)
                found = self._under_fixed_barrier(request, setup, clock, monitor)
        return found, setup.sweeps.name, clock.compile_seconds

    def _job(self, request: Request, clock: Clock, monitor: Monitor) -> Job:
        """The engine is traced while the C compiler builds the sweeps."""
        with clock.compiling():
            setup = self._setup(request.graph, refines=True)
        job = Job(
            request=request,
            setup=setup,
            backend=self.backend,
            route_searches=self.route_searches,
            clock=clock,
            monitor=monitor,
        )
        if not is_pending(setup.sweeps):
            return job
        stages.prepare(job)
        with clock.compiling():
            self._sweeps(request.graph, waits=True)
            return job._replace(setup=self._setup(request.graph, refines=True))

    def _under_fixed_barrier(
        self, request: Request, setup: Setup, clock: Clock, monitor: Monitor
    ) -> Found:
        guess = self._as_controls(request, clock).complete(request.start)
        setup = setup.for_guess(request.at_rest)
        driver = Driver(setup, request.values, guess, request.seed, converges=True)
        found = driver.run(clock, monitor)
        out_of_time = found.status is Status.ITERATION_LIMIT and clock.seconds_left <= 0
        return found._replace(message=OUT_OF_TIME) if out_of_time else found

    def _as_controls(self, request: Request, clock: Clock) -> Guess:
        """The guess, with any states turned into controls, as single shooting needs."""
        graph = request.graph
        guess = request.guess.for_rollout()
        if guess.states is None or guess.gains is not None:
            return guess
        tracker = DDP(backend=self.backend, tolerance=1e-4, max_iterations=200, progress=False)
        tracking = request._replace(
            graph=graph.derived("tracking", lambda: tracking_graph(graph)),
            values=tracking_values(graph, request.values, guess),
            guess=Guess(guess.controls),
        )
        found, _, compiling = tracker._find(tracking)
        clock.compile_seconds += compiling
        return Guess(found.controls[0]) if np.isfinite(found.cost[0]) else guess


def _require_explicit_steps(graph: Graph) -> None:
    if graph.hidden.collocation:
        raise ModelError(
            "the steps of integrator='radau' are equalities, which only the interior point meets: "
            "leave out refine=False and published=True, or use an explicit integrator"
        )


@dataclass(frozen=True, kw_only=True)
class _Exploring(DDP):
    modes: int = 8
    feedback: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        flag("feedback", self.feedback)


@dataclass(frozen=True, kw_only=True)
class UGMEDDP(_Exploring):
    """Maximum-entropy DDP that samples every mode from the best one's Gaussian policy.

    It takes the options of `DDP`, with 8 modes by default.

    Attributes:
        feedback: Whether sampling applies the feedback gains.
    """

    def _own_rule(self, sweeps: Sweeps, refines: bool) -> Exploration:
        return UnimodalGaussian(feedback=bool(self.feedback))


@dataclass(frozen=True, kw_only=True)
class MGMEDDP(_Exploring):
    """Maximum-entropy DDP that samples from a mixture of all modes' policies.

    It takes the options of `DDP`, with 8 modes by default.

    Attributes:
        feedback: Whether sampling applies the feedback gains.
        weight_floor: No mode's weight falls below this share of an even one.
    """

    weight_floor: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if positive_number("weight_floor", self.weight_floor, or_zero=True) > 1:
            raise ModelError(f"weight_floor must be at most 1, not {self.weight_floor}")

    def _own_rule(self, sweeps: Sweeps, refines: bool) -> Exploration:
        return GaussianMixture(feedback=bool(self.feedback), weight_floor=float(self.weight_floor))


@dataclass(frozen=True, kw_only=True)
class SVDDP(_Exploring):
    """Stein variational DDP: the modes repel one another, and so spread over the local minima.

    It takes the options of `DDP`, with 8 modes by default.

    Attributes:
        feedback: Whether the Stein step applies the feedback gains.
        step_size: epsilon, the length of the Stein step.
        collapse_distance: A mode whose controls come this close to a better one's, as an RMS in
            control scales, is drawn again with `spread`. With 0, none is.
        redraw_above: So is a mode that costs more than the best by this share of its cost. By
            default that is 0.3, and with the kernel on paths there is no limit.
        repel_paths: Whether a plan among obstacles has its kernel on the paths through the states
            that those depend on. Otherwise, and always in MPC, it is on the controls.
    """

    step_size: float = 3.0
    collapse_distance: float = 0.1
    redraw_above: float | None = None
    repel_paths: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        positive_number("step_size", self.step_size, or_zero=True)
        positive_number("collapse_distance", self.collapse_distance, or_zero=True)
        flag("repel_paths", self.repel_paths)
        if self.redraw_above not in (None, math.inf):
            positive_number("redraw_above", self.redraw_above)

    def _own_rule(self, sweeps: Sweeps, refines: bool) -> Exploration:
        on_paths = refines and self.repel_paths
        options = SteinOptions(
            feedback=bool(self.feedback),
            step_size=float(self.step_size),
            collapse_distance=float(self.collapse_distance),
            redraw_above=self.redraw_above,
            spread=float(self.spread),
            positions=tuple(space_of(sweeps.kernels.graph).positions) if on_paths else (),
            direction=sweeps.stein_direction,
        )
        return self._variant.stein_rule(options)
