"""The problem's own generated functions, applied from the host to many points or branches."""

from collections.abc import Callable
from functools import partial

import numpy as np

from svddp.model.graph import Values
from svddp.model.support.checks import Array
from svddp.solvers.engine.pacing import Clock
from svddp.solvers.engine.programs import program
from svddp.solvers.routes.space import is_obstacle
from svddp.solvers.sweeps.ddp import BranchEnds, Branches, Sweeps

# One call of the compiled program takes this many groups of this many lanes.
GROUPS, LANES = 512, 8


class Probe:
    """Arrays hold groups in the first axis and lanes in the last. A group shares its time."""

    def __init__(self, sweeps: Sweeps, values: Values, clock: Clock) -> None:
        kernels, self._clock = sweeps.kernels, clock
        self._program, self._values = program(sweeps, _branch), kernels.data.extend(values)
        self._sizes = kernels.nx, kernels.nu
        self._obstacles = is_obstacle(kernels)[: len(kernels.running.rows)].astype(float)

    @property
    def out_of_time(self) -> bool:
        return self._clock.seconds_left <= 0

    def compile_jobs(self) -> list[Callable[[], object]]:
        """What is still to be compiled."""
        if self._program.is_ready:
            return []
        states, controls = (np.zeros((GROUPS, size, LANES)) for size in self._sizes)
        blank = Branches(self._obstacles, 0, 0, np.zeros(GROUPS), states, controls)
        return [partial(self._program.prepare, self._values, blank)]

    def is_clear(self, steps: Array, states: Array, controls: Array) -> Array:
        """Whether each point is outside all obstacles at its group's step; shape (G, LANES)."""
        points = Branches(
            weights=self._obstacles,
            steps=0,
            groups=len(states),
            first_steps=steps,
            states=states,
            controls=controls,
        )
        clear: Array = self._run(points).worst <= 0
        return clear

    def roll_out(self, first_step: int, steps: int, states: Array, controls: Array) -> BranchEnds:
        """Hold the controls for some `steps`, and check all inequalities on the way."""
        branches = Branches(
            weights=np.ones_like(self._obstacles),
            steps=steps,
            groups=len(states),
            first_steps=np.full(len(states), first_step),
            states=states,
            controls=controls,
        )
        return self._run(branches)

    def _run(self, branches: Branches) -> BranchEnds:
        count, parts = len(branches.states), []
        for first in range(0, max(count, 1), GROUPS):
            batch = branches._replace(
                groups=count - first,
                first_steps=_filled(branches.first_steps[first : first + GROUPS]),
                states=_filled(branches.states[first : first + GROUPS]),
                controls=_filled(branches.controls[first : first + GROUPS]),
            )
            parts.append(self._program(self._values, batch))
        return BranchEnds(*(np.concatenate(arrays)[:count] for arrays in zip(*parts, strict=True)))


def _filled(groups: Array) -> Array:
    """With zeros for the groups that are missing from a whole batch."""
    whole = np.zeros((GROUPS, *groups.shape[1:]))
    whole[: len(groups)] = groups
    return whole


def _branch(sweeps: Sweeps, values: Values, branches: Branches) -> BranchEnds:
    return sweeps.branch(values, branches)
