"""DDP iterations on modes that springs pull along given routes."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from svddp.model.graph import Values
from svddp.solvers.engine import rounds, schedule
from svddp.solvers.engine.descent import Descent, descend
from svddp.solvers.engine.driver import Result, Setup, finish
from svddp.solvers.engine.programs import task_inputs, with_task
from svddp.solvers.engine.state import Easing, History, Scales, Swarm, Task
from svddp.solvers.sweeps.barrier import Springs
from svddp.solvers.sweeps.ddp import Rollout
from svddp.solvers.sweeps.newton import MODES


class Policies(NamedTuple):
    """Trajectories with the gains that hold them, and the modes in the last axis."""

    states: Any
    controls: Any
    gains: Any


class Phase(NamedTuple):
    """Some iterations under these springs, with the barrier's parabola times `stiffening`."""

    springs: Springs
    stiffening: float
    iterations: int


class Guide:
    """Runs phases on `MODES` modes."""

    def __init__(self, setup: Setup, values: Values) -> None:
        self._setup, self._values = setup, values
        self._program = with_task(setup.sweeps, _run, None, MODES)

    def compile_jobs(self) -> list[Callable[[], object]]:
        """What is still to be compiled."""
        if self._program.is_ready:
            return []
        kernels = self._setup.sweeps.kernels
        horizon, nx, nu = kernels.graph.horizon, kernels.nx, kernels.nu
        policies = Policies(
            states=np.zeros((horizon + 1, nx, MODES)),
            controls=np.zeros((horizon, nu, MODES)),
            gains=np.zeros((horizon, nu, nx, MODES)),
        )
        scales = Scales(cost=1.0, controls=np.ones(nu), rows=np.ones(len(kernels.rows)))
        springs = Springs(stiffness=policies.states[0], anchors=policies.states[1:])
        phase = Phase(springs=springs, stiffening=1.0, iterations=0)
        inputs = self._inputs(Easing())
        return [partial(self._program.prepare, inputs, None, scales, policies, phase)]

    def run(
        self, easing: Easing, scales: Scales, policies: Policies, phase: Phase
    ) -> tuple[Policies, Result]:
        gains, result = self._program(self._inputs(easing), None, scales, policies, phase)
        return Policies(states=result.states, controls=result.controls, gains=gains), result

    def _inputs(self, easing: Easing) -> tuple[Any, ...]:
        settings = self._setup.settings._replace(jitter=None)
        return task_inputs(self._setup.sweeps, self._values, settings, easing)


def _run(
    task: Task, _: None, scales: Scales, policies: Policies, phase: Phase, modes: int
) -> tuple[Any, Result]:
    level = schedule.level(task, scales, phase.stiffening)
    level = level._replace(barrier=level.barrier._replace(springs=phase.springs))
    unscored = jnp.zeros(modes)
    rollout = Rollout(policies.states, policies.controls, unscored, unscored, unscored)
    swarm = rounds.rescored(task, scales, level, Swarm.fresh(rollout, policies.gains))
    descent = Descent(
        barrier=level.barrier,
        allowance=level.allowance,
        tolerance=rounds.EXPLORING_TOLERANCE * scales.cost,
        dynamics_curvature=task.settings.second_order,
    )
    unread = History(costs=jnp.zeros(1), iterations=jnp.zeros((), int))
    swarm = descend(task, scales, descent, swarm, unread, phase.iterations)[0]
    return swarm.gains, finish(task, scales, swarm)
