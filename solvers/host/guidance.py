"""DDP iterations on modes that springs pull along given routes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from svddp.model.graph import Values
from svddp.solvers.engine import rounds, schedule
from svddp.solvers.engine.descent import descend
from svddp.solvers.engine.settings import AS_STATED, Overrides
from svddp.solvers.engine.state import History, ModeBatch, Plan, Scales
from svddp.solvers.engine.task import Task
from svddp.solvers.host.batches import blank_batch, plans_of, with_plans
from svddp.solvers.host.programs import Setup, task_inputs, task_program
from svddp.solvers.host.time_slices import Clock
from svddp.solvers.sweeps.array_types import (
    Count,
    Real,
    Tree,
)
from svddp.solvers.sweeps.barrier import Springs
from svddp.solvers.sweeps.newton import MODES

# The clock is read after this many iterations. It is fixed, so that results do not depend on it.
_SLICE = 12


class Phase(NamedTuple):
    """Some iterations under these springs, with the barrier's parabola times `stiffening`."""

    overrides: Overrides
    springs: Springs
    stiffening: float
    iterations: int


class Guide:
    """Runs phases on `MODES` modes."""

    def __init__(self, setup: Setup, values: Values, clock: Clock) -> None:
        self._values, self._clock = values, clock
        # With no rounds the barrier is light, and does not push modes off their routes.
        self._setup = setup._replace(modes=MODES, rule=None).with_settings(rounds=0, jitter=None)
        self._program = task_program(self._setup, _iterate)

    def compile_jobs(self) -> list[Callable[[], object]]:
        """What is still to be compiled."""
        if self._program.is_ready:
            return []
        kernels = self._setup.sweeps.kernels
        batch = blank_batch(kernels.graph.horizon, kernels.nx, kernels.nu, MODES)
        scales = Scales(cost=1.0, controls=np.ones(kernels.nu), rows=np.ones(len(kernels.rows)))
        springs = Springs(stiffness=batch.rollout.states[0], anchors=batch.rollout.states[1:])
        phase = Phase(overrides=AS_STATED, springs=springs, stiffening=1.0, iterations=0)
        return [partial(self._program.prepare, *self._arguments(scales, batch, phase, 0))]

    def run(self, first: Plan, scales: Scales, phases: Sequence[Phase]) -> list[Plan]:
        """The modes, best first, after the phases. All start as `first`."""
        (horizon, nu), nx = first.controls.shape, first.states.shape[1]
        batch = with_plans(blank_batch(horizon, nx, nu, MODES), [first] * MODES)
        for phase in phases:
            batch = self._run_phase(scales, batch, phase)
        return plans_of(batch)

    def _run_phase(self, scales: Scales, batch: ModeBatch, phase: Phase) -> ModeBatch:
        for done in range(0, phase.iterations, _SLICE):
            if self._clock.seconds_left <= 0 or (done and batch.settled.all()):
                break
            iterations = min(_SLICE, phase.iterations - done)
            batch = self._program(*self._arguments(scales, batch, phase, iterations))
        return batch

    def _arguments(
        self, scales: Scales, batch: ModeBatch, phase: Phase, iterations: int
    ) -> tuple[Tree, ...]:
        inputs = task_inputs(self._setup, self._values, phase.overrides)
        return inputs, scales, batch, phase.springs, phase.stiffening, iterations


def _iterate(
    task: Task,
    scales: Scales,
    batch: ModeBatch,
    springs: Springs,
    stiffening: Real,
    iterations: Count,
) -> ModeBatch:
    level = schedule.level(task, scales, stiffening)
    level = level._replace(barrier=level.barrier._replace(springs=springs))
    descent = rounds.exploring_descent(task, scales, level)
    batch = rounds.rescored(task, scales, level, batch)
    return descend(task, scales, descent, batch, History.counter(), iterations)[0]
