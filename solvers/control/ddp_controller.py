"""The host's side of an MPC step of the DDP family."""

import math
import time
from typing import Any

import numpy as np

from svddp.model.graph import Values
from svddp.model.support.checks import Array
from svddp.model.trajectories.completion import whole_states
from svddp.solvers.compiling.compiled import seed_words
from svddp.solvers.engine.state import Scales
from svddp.solvers.host.batches import blank_batch
from svddp.solvers.host.programs import Setup, task_inputs, task_program
from svddp.solvers.interface.base import Request
from svddp.solvers.planning import first_points
from svddp.solvers.planning.local import STATUS_OF
from svddp.solvers.planning.multipliers import to_multipliers
from svddp.solvers.primal_dual.problem import structure_of
from svddp.solvers.primal_dual.state import LOG_SIZE, Outcome
from svddp.solvers.receding.active_plan import ActivePlan, Source
from svddp.solvers.receding.detour import Traps
from svddp.solvers.receding.explorers import Explorers
from svddp.solvers.receding.plan_scale import PlanScale
from svddp.solvers.receding.step import Measurement, Memory, Stepped, step
from svddp.solvers.receding.traps import can_escape
from svddp.solvers.results.evaluation import evaluate_modes
from svddp.solvers.results.report import Found
from svddp.solvers.results.solution import Status

# What a step costs beside its iterations, as their work.
_OVERHEAD = 3.0
# The estimate of the time for a unit of work rises at once, and falls by this share of the surplus.
_FORGETTING = 0.1
_ON_DETOUR = "Following a detour round a trap, so the plan is feasible but not an optimum."
_OUT_OF_TIME = "Stopped at the step's limit on iterations or time. The next step goes on from here."


class Controller:
    """See `Planner`. `searches` says whether to look for ways out of traps."""

    def __init__(self, setup: Setup, searches: bool, max_seconds: float | None) -> None:
        self.setup, self.backend, self.max_seconds = setup, setup.sweeps.name, max_seconds
        kernels = setup.sweeps.kernels
        self._structure = structure_of(kernels)
        self._has_explorers = setup.modes > 1
        self._has_traps = searches and self._has_explorers and can_escape(kernels.graph)
        self.program = task_program(setup, step, form=self._has_traps)
        self._seconds_per_work: float | None = None

    def begin(self, request: Request) -> Memory:
        zeros = np.zeros(self.setup.sweeps.kernels.nx)
        return Memory(
            plan=self._first_plan(request),
            scale=PlanScale(reach=zeros, cost=0.0, largest=0.0, end=zeros, is_stalled=False),
            explorers=self._first_explorers(request.seed) if self._has_explorers else None,
            traps=Traps.none(self.setup.sweeps.kernels) if self._has_traps else None,
        )

    def arguments(self, memory: Memory, values: Values, measured: Measurement) -> tuple[Any, ...]:
        """Those of `program`."""
        return task_inputs(self.setup, values), self._structure, memory, measured

    def advance(
        self, memory: Memory, values: Values, start: Array, shift: int, deadline: float = math.inf
    ) -> tuple[Memory, Array | None]:
        """`deadline` is a time of `perf_counter`. Compiling does not count against it."""
        measured = Measurement(start=start, shift=shift, budget=math.inf)
        if deadline < math.inf:
            began = time.perf_counter()
            self._learn_pace(memory, values, measured)
            seconds = deadline - began
            assert self._seconds_per_work is not None
            measured = measured._replace(budget=seconds / self._seconds_per_work - _OVERHEAD)
        stepped = self._timed(self.arguments(memory, values, measured))
        return stepped.memory, stepped.control if np.isfinite(stepped.control).all() else None

    def violation(self, memory: Memory, values: Values) -> float:
        return float(memory.plan.violation)

    def found(self, memory: Memory, values: Values) -> Found:
        kernels, plan = self.setup.sweeps.kernels, memory.plan
        states, controls, gains = _modes(memory)
        cost, violation = evaluate_modes(kernels.graph, values, states, controls)
        multipliers = to_multipliers(kernels, plan.multipliers) if plan.has_multipliers else None
        status, message = _ending(plan, float(self.setup.settings.constraint_tolerance))
        logged = np.arange(max(int(plan.iterations) - LOG_SIZE, 0), int(plan.iterations))
        return Found(
            states=states,
            controls=controls,
            gains=gains,
            cost=cost,
            violation=violation,
            status=status,
            cost_history=np.append(plan.costs[logged % LOG_SIZE], plan.cost),
            message=message,
            multipliers=[multipliers] + [None] * (len(cost) - 1),
            first=0,
        )

    def _learn_pace(self, memory: Memory, values: Values, measured: Measurement) -> None:
        """By a short step that is thrown away, if none has been timed yet."""
        if self._seconds_per_work is None:
            self._timed(self.arguments(memory, values, measured._replace(budget=_OVERHEAD)))

    def _timed(self, arguments: tuple[Any, ...]) -> Stepped:
        self.program.prepare(*arguments)
        began = time.perf_counter()
        stepped: Stepped = self.program(*arguments)
        pace = (time.perf_counter() - began) / (stepped.work + _OVERHEAD)
        surplus = max((self._seconds_per_work or pace) - pace, 0)
        self._seconds_per_work = pace + (1 - _FORGETTING) * surplus
        return stepped

    def _first_plan(self, request: Request) -> ActivePlan:
        graph, guess, start = request.graph, request.guess.for_rollout(), request.start
        controls = first_points.nudged(graph, guess.controls) if request.at_rest else guess.controls
        has_states = guess.states is not None
        return ActivePlan(
            states=whole_states(graph, request.values, start, controls, guess.states),
            controls=controls,
            gains=guess.complete(start).gains,
            multipliers=np.zeros(len(self._structure.kinds)),
            source=int(Source.GUESSED_STATES if has_states else Source.GUESSED_CONTROLS),
            cost=math.inf,
            violation=math.inf,
            outcome=int(Outcome.RUNNING),
            costs=np.zeros(LOG_SIZE),
            iterations=0.0,
        )

    def _first_explorers(self, seed: int) -> Explorers:
        kernels = self.setup.sweeps.kernels
        return Explorers(
            batch=blank_batch(kernels.graph.horizon, kernels.nx, kernels.nu, self.setup.modes),
            scales=Scales(cost=1.0, controls=np.ones(kernels.nu), rows=np.ones(len(kernels.rows))),
            calibrated_at=0.0,
            key=seed_words(seed),
            iterations_left=0,
        )


def _modes(memory: Memory) -> list[Array]:
    """The states, controls and gains of the plan, and of all explorers but the worst."""
    plan = memory.plan
    own = [array[None] for array in (plan.states, plan.controls, plan.gains)]
    if memory.explorers is None:
        return own
    batch = memory.explorers.batch
    if not memory.explorers.calibrated_at:
        return [array.repeat(len(batch.damping), 0) for array in own]
    better = np.argsort(batch.rollout.cost + batch.rollout.penalty)[:-1]
    others = batch.rollout.states, batch.rollout.controls, batch.gains
    return [
        np.concatenate([first, np.moveaxis(np.asarray(rest), -1, 0)[better]])
        for first, rest in zip(own, others, strict=True)
    ]


def _ending(plan: ActivePlan, tolerance: float) -> tuple[Status, str]:
    status = STATUS_OF[Outcome(plan.outcome)]
    if plan.source == Source.DETOUR:
        return Status.CONVERGED, _ON_DETOUR
    if plan.source == Source.PENALTY and plan.violation > tolerance:
        return Status.INFEASIBLE, ""
    return status, _OUT_OF_TIME if status is Status.ITERATION_LIMIT else ""
