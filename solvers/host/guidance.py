"""DDP iterations on modes that springs pull along given routes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from svddp.model.graph import Values
from svddp.solvers.engine import rounds, schedule
from svddp.solvers.engine.descent import descend
from svddp.solvers.engine.state import AS_STATED, History, ModeBatch, Overrides, Plan, Scales, Task
from svddp.solvers.host.batches import blank_batch, plans_of, with_plans
from svddp.solvers.host.driver import Setup
from svddp.solvers.host.programs import task_inputs, with_task
from svddp.solvers.host.time_slices import Clock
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
        self._sweeps, self._values, self._clock = setup.sweeps, values, clock
        # With no rounds the barrier is light, and does not push modes off their routes.
        self._settings = setup.settings._replace(rounds=0.0, jitter=None)
        self._program = with_task(setup.sweeps, _iterate, None, MODES)

    def compile_jobs(self) -> list[Callable[[], object]]:
        """What is still to be compiled."""
        if self._program.is_ready:
            return []
        kernels = self._sweeps.kernels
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
    ) -> tuple[Any, ...]:
        inputs = task_inputs(self._sweeps, self._values, self._settings, phase.overrides)
        return inputs, None, scales, batch, phase.springs, phase.stiffening, iterations


def _iterate(
    task: Task,
    _: None,
    scales: Scales,
    batch: ModeBatch,
    springs: Springs,
    stiffening: Any,
    iterations: Any,
    *__: int,
) -> ModeBatch:
    level = schedule.level(task, scales, stiffening)
    level = level._replace(barrier=level.barrier._replace(springs=springs))
    descent = rounds.exploring_descent(task, scales, level)
    batch = rounds.rescored(task, scales, level, batch)
    return descend(task, scales, descent, batch, History.counter(), iterations)[0]
