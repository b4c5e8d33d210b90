"""The three MPPI baselines of the paper."""

import math
import time
from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from svddp.model.graph import Graph
from svddp.model.support.checks import one_of, positive_number, whole_number
from svddp.model.support.errors import ModelError
from svddp.model.trajectories.slacks import penalised
from svddp.solvers.backends.selection import BACKENDS, sweeps_for
from svddp.solvers.baselines.path_integral import GaussianUpdate, MixtureUpdate, SteinUpdate, Update
from svddp.solvers.baselines.sampling_engine import Memory, Sampling, SamplingEngine
from svddp.solvers.engine.settings import OptionalNumber
from svddp.solvers.interface.base import MAX_MODES, Request, Solver
from svddp.solvers.results.report import Found
from svddp.solvers.results.solution import Status
from svddp.solvers.sweeps.ddp import Rollout

_MAX_SAMPLED_NUMBERS = 2 * 10**8
# A solve ends when this many iterations have saved too little.
_STALLED_AFTER = 50


class _Score(NamedTuple):
    """Plans compare by their violation first."""

    violation: float
    cost: float


@dataclass(frozen=True, kw_only=True)
class _MPPI(Solver):
    modes: int = 8
    samples: int = 2048
    noise: float = 0.3
    temperature: float | None = None
    crash_cost: float | None = None
    max_iterations: int = 500
    tolerance: float = 1e-2
    backend: str = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("modes", self.modes, 1, MAX_MODES)
        whole_number("samples", self.samples, 1)
        whole_number("max_iterations", self.max_iterations, 1)
        positive_number("noise", self.noise)
        positive_number("tolerance", self.tolerance)
        for name in ("temperature", "crash_cost"):
            if getattr(self, name) is not None:
                positive_number(name, getattr(self, name))
        one_of("backend", self.backend, BACKENDS)

    @abstractmethod
    def _update(self) -> Update:
        """The rule from `path_integral`."""

    def _planner(self, graph: Graph) -> SamplingEngine:
        if graph.hidden.collocation:
            raise ModelError(
                "MPPI cannot sample with integrator='radau', whose steps are equalities for a "
                "solver to meet: use an explicit integrator with a shorter dt, or DDP"
            )
        graph = penalised(graph)
        lower, upper = graph.control_bounds
        if self.samples * graph.horizon * len(lower) > _MAX_SAMPLED_NUMBERS:
            raise ModelError(
                f"samples x horizon x controls must be at most {_MAX_SAMPLED_NUMBERS:,}"
            )
        scale = np.where(np.isfinite(upper - lower) & (upper > lower), (upper - lower) / 2, 1)
        options = Sampling(
            noise=self.noise * scale,
            temperature=OptionalNumber.of(self.temperature),
            crash_cost=OptionalNumber.of(self.crash_cost),
        )
        sweeps = sweeps_for(graph, self.backend)
        return SamplingEngine(sweeps, self._update(), options, self.modes, self.samples)

    def _find(self, request: Request) -> tuple[Found, str, float]:
        guess = request.guess.for_rollout()
        if guess.states is not None and guess.gains is None:
            raise ModelError("MPPI takes its first guess as controls, not as states")
        began = time.perf_counter()
        engine = self._planner(request.graph)
        compiling = time.perf_counter() - began
        best, records = self._iterated(engine, request)
        found = engine.found(best, request.values)._replace(
            first=None,
            status=Status.CONVERGED if self._has_stalled(records) else Status.ITERATION_LIMIT,
            cost_history=np.array([record.cost for record in records[:1] + records]),
        )
        return found, engine.backend, compiling + engine.compile_seconds

    def _iterated(self, engine: SamplingEngine, request: Request) -> tuple[Memory, list[_Score]]:
        """Sampling never settles: this gives the best iterate, and the best score after each."""
        memory = best = engine.begin(request)
        records: list[_Score] = []
        while len(records) < self.max_iterations and not self._has_stalled(records):
            memory, _ = engine.advance(memory, request.values, request.start, 0)
            score = _best_score(memory.means_rolled_out)
            if not records or score < records[-1]:
                best = memory
            records.append(min([score, *records[-1:]]))
        return best, records

    def _has_stalled(self, records: list[_Score]) -> bool:
        if len(records) <= _STALLED_AFTER:
            return False
        new = records[-1]
        old = records[-1 - _STALLED_AFTER]
        has_saved = old.cost - new.cost > self.tolerance * abs(new.cost)
        return new.violation == old.violation and not has_saved


def _best_score(rollout: Rollout) -> _Score:
    scores = (
        _Score(violation=violation, cost=cost)
        for violation, cost in zip(rollout.overshoot, rollout.cost, strict=True)
        if np.isfinite(cost)
    )
    return min(scores, default=_Score(violation=math.inf, cost=math.inf))


@dataclass(frozen=True, kw_only=True)
class UGMPPI(_MPPI):
    """Model predictive path integral control with one Gaussian.

    Sampled controls are clamped to their bounds. A rollout stops at its first violation, and pays
    `crash_cost` for each step from there on. An MPC step is one iteration.

    Attributes:
        modes: The number of means, which share the samples.
        samples: The rollouts in one iteration, rounded up to a multiple of 8 for each mode.
        noise: The standard deviation, in halves of a control's range, or as it is if unbounded.
        temperature: In units of the cost. By default, 1 % of the lowest sampled cost.
        crash_cost: By default, ten times the lowest sampled cost.
        max_iterations: The limit for `solve`.
        tolerance: `solve` has converged when 50 iterations save less than this share of the cost.
        backend: As for `DDP`.
    """

    modes: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.modes != 1:
            raise ModelError(f"UGMPPI has one mode, not {self.modes}: use MGMPPI or SVMPPI")

    def _update(self) -> GaussianUpdate:
        return GaussianUpdate()


@dataclass(frozen=True, kw_only=True)
class MGMPPI(_MPPI):
    """MPPI with a mixture of Gaussians. It takes the options of `UGMPPI`, with 8 modes."""

    def _update(self) -> MixtureUpdate:
        return MixtureUpdate()


@dataclass(frozen=True, kw_only=True)
class SVMPPI(_MPPI):
    """MPPI whose means are Stein particles. It takes the options of `UGMPPI`, with 8 modes.

    Attributes:
        step_size: The length of the Stein step.
    """

    step_size: float = 4.0

    def __post_init__(self) -> None:
        super().__post_init__()
        positive_number("step_size", self.step_size)

    def _update(self) -> SteinUpdate:
        return SteinUpdate(float(self.step_size))
