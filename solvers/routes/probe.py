"""The problem's own generated functions, applied to many points or branches."""

from collections.abc import Callable

import numpy as np

from svddp.model.graph import Values
from svddp.model.support.checks import Array
from svddp.solvers.host.time_slices import Clock
from svddp.solvers.routes.space import is_obstacle
from svddp.solvers.sweeps.ddp import BRANCH_LANES, BranchEnds, Branches, Sweeps

LANES = BRANCH_LANES


class Probe:
    """Arrays hold groups in the first axis and `LANES` in the last. A group shares its time."""

    def __init__(self, sweeps: Sweeps, values: Values, clock: Clock) -> None:
        kernels, self._branch, self._clock = sweeps.kernels, sweeps.branch, clock
        self._values = kernels.data.extend(values)
        self._obstacles = is_obstacle(kernels)[: len(kernels.running.rows)].astype(float)

    @property
    def out_of_time(self) -> bool:
        return self._clock.seconds_left <= 0

    def compile_jobs(self) -> list[Callable[[], object]]:
        """What is still to be compiled."""
        return self._branch.compile_jobs(self._values)

    def is_clear(self, steps: np.ndarray, states: Array, controls: Array) -> np.ndarray:
        """Whether each point is outside all obstacles at its group's step; shape (G, LANES)."""
        points = Branches(
            weights=self._obstacles, steps=0, first_steps=steps, states=states, controls=controls
        )
        clear: np.ndarray = self._branch(self._values, points).worst <= 0
        return clear

    def roll_out(self, first_step: int, steps: int, states: Array, controls: Array) -> BranchEnds:
        """Hold the controls for some `steps`, and check all inequalities on the way."""
        branches = Branches(
            weights=np.ones_like(self._obstacles),
            steps=steps,
            first_steps=np.full(len(states), first_step),
            states=states,
            controls=controls,
        )
        return self._branch(self._values, branches)
