"""The three MPPI baselines of the paper."""

import math
import time
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from svddp.model.graph import Graph
from svddp.model.support.checks import Array, one_of, positive_number, whole_number
from svddp.model.support.errors import ModelError
from svddp.model.trajectories.slacks import penalised
from svddp.solvers.backends.selection import BACKENDS, sweeps_for
from svddp.solvers.baselines.path_integral import GaussianUpdate, MixtureUpdate, SteinUpdate
from svddp.solvers.baselines.sampling_engine import Sampling, SamplingEngine
from svddp.solvers.interface.base import MAX_MODES, Request, Solver
from svddp.solvers.results.report import Found
from svddp.solvers.results.solution import Status

_MAX_SAMPLED_NUMBERS = 2 * 10**8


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
        for name in ("noise", "temperature", "crash_cost", "tolerance"):
            if getattr(self, name) is not None or name in ("noise", "tolerance"):
                positive_number(name, getattr(self, name))
        one_of("backend", self.backend, BACKENDS)

    @abstractmethod
    def _update(self) -> Any:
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
        costs = (np.float64(value or math.nan) for value in (self.temperature, self.crash_cost))
        options, sweeps = Sampling(self.noise * scale, *costs), sweeps_for(graph, self.backend)
        return SamplingEngine(sweeps, self._update(), options, self.modes, self.samples)

    def _find(self, request: Request) -> tuple[Found, str, float]:
        guess = request.guess.for_rollout()
        if guess.states is not None and guess.gains is None:
            raise ModelError("MPPI takes its first guess as controls, not as states")
        began = time.perf_counter()
        engine = self._planner(request.graph)
        compiling = time.perf_counter() - began
        memory = kept = engine.begin(request)
        # Sampling never settles, so the best plan seen is kept: its violation and cost.
        records: list[tuple[float, float]] = []
        while len(records) < self.max_iterations and not self._stalled(records):
            memory, _ = engine.advance(memory, request.values, request.start, 0)
            record = _best(memory.rollout.overshoot, memory.rollout.cost)
            if not records or record < records[-1]:
                kept = memory
            records.append(min([record, *records[-1:]]))
        found = engine.found(kept, request.values)._replace(
            first=None,
            status=Status.CONVERGED if self._stalled(records) else Status.ITERATION_LIMIT,
            cost_history=np.array([cost for _, cost in records[:1] + records]),
        )
        return found, engine.backend, compiling + engine.compile_seconds

    def _stalled(self, records: list[tuple[float, float]], window: int = 50) -> bool:
        if len(records) <= window:
            return False
        (violation, cost), (old_violation, old_cost) = records[-1], records[-1 - window]
        return violation == old_violation and not old_cost - cost > self.tolerance * abs(cost)


def _best(violation: Array, cost: Array) -> tuple[float, float]:
    return min(
        (v, c) if np.isfinite(c) else (math.inf,) * 2 for v, c in zip(violation, cost, strict=True)
    )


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
