"""What stays fixed while the interior point runs: the kinds of the constraints, and the options."""

from typing import NamedTuple

import jax
import numpy as np

from svddp.codegen.routines.kernels import Kernels
from svddp.model.contacts.standing import typical_sizes
from svddp.model.graph import Values
from svddp.model.support.checks import Array
from svddp.solvers.primal_dual.far_start import FarStart
from svddp.solvers.sweeps.array_types import Flags, Reals
from svddp.solvers.sweeps.ddp import Sweeps
from svddp.solvers.sweeps.horizon import ByEntry
from svddp.solvers.sweeps.newton import Groups, Kind


class Structure(NamedTuple):
    """The constraints as arrays, so that problems which differ only in these share their code.

    Attributes:
        kinds: The `Kind` of each entry.
        is_bound, is_gap: For each row, whether it bounds one variable, or is a gap.
        is_duration: For each state and then each control, whether it is a free duration.
        stepped: 1 where a row of the kernels is part of a state's implicit step, with shape
            (rows, nx); None for an explicit integrator.
        state_bounds, control_bounds: Shapes (2, nx) and (2, nu).
        least_scales: For each state and then each control, its size if the model knows it, or 0.
        inequalities, constraints: How many entries are inequalities, at least 1, and not idle.
    """

    kinds: ByEntry[Reals]
    is_bound: Flags
    is_gap: Flags
    is_duration: Flags
    stepped: Reals
    state_bounds: Reals
    control_bounds: Reals
    least_scales: Reals
    inequalities: Reals
    constraints: Reals

    @classmethod
    def of(cls, kernels: Kernels) -> "Structure":
        graph, kinds = kernels.graph, _kinds(kernels)
        bounds = {id(row) for row in graph.state_bound_rows if not row.equality}
        of_states = [id(row) in bounds for row in kernels.rows]
        durations = [*graph.durations[0], *(kernels.nx + i for i in graph.durations[1])]
        return cls(
            kinds=kinds,
            is_bound=np.array(of_states + [True] * (2 * kernels.nu) + [False] * kernels.nx),
            is_gap=np.array([False] * (len(of_states) + 2 * kernels.nu) + [True] * kernels.nx),
            is_duration=np.isin(np.arange(kernels.nx + kernels.nu), durations),
            stepped=_stepped(kernels),
            state_bounds=graph.state_bounds,
            control_bounds=graph.control_bounds,
            least_scales=typical_sizes(graph),
            inequalities=float(max(np.sum(kinds == Kind.INEQUALITY), 1)),
            constraints=float(np.sum(kinds != Kind.IDLE)),
        )


def structure_of(kernels: Kernels) -> Structure:
    """Made once for a graph."""
    return kernels.graph.derived("structure", lambda: Structure.of(kernels))


class Options(NamedTuple):
    """The solver's two tolerances, and more.

    Attributes:
        least_cost: A size below which the cost is not resolved.
        far_start: The settings for a start that is far from feasible, if it is one.
    """

    tolerance: Reals
    constraint_tolerance: Reals
    least_cost: Reals = 0.0
    far_start: FarStart | None = None


class Problem(NamedTuple):
    """The sweeps of a problem, with the numbers of one solve."""

    sweeps: Sweeps
    values: Values
    structure: Structure
    options: Options

    @property
    def kernels(self) -> Kernels:
        return self.sweeps.kernels

    @property
    def horizon(self) -> int:
        """As in `Task`."""
        steps: int = self.values.staged.shape[0]
        return steps - 1

    @property
    def is_inequality(self) -> jax.Array:
        """Shape (entries, 1)."""
        flags: jax.Array = self.structure.kinds[:, None] == Kind.INEQUALITY
        return flags


def _stepped(kernels: Kernels) -> Array | None:
    collocation = kernels.graph.hidden.collocation
    if collocation is None:
        return None
    states = [collocation.state_of(row.place) for row in kernels.rows]
    return np.array([[state == i for i in range(kernels.nx)] for state in states], dtype=float)


def _kinds(kernels: Kernels) -> Array:
    graph, horizon = kernels.graph, kernels.graph.horizon
    rows = np.array([Kind.EQUALITY if row.equality else Kind.INEQUALITY for row in kernels.rows])
    running = np.tile(rows[: len(kernels.running.rows)], (horizon, 1))
    running[0, [i for i, row in enumerate(kernels.running.rows) if row.skips_start]] = Kind.IDLE

    lower, upper = graph.control_bounds
    fixed = np.tile(lower == upper, (horizon, 1))
    # The hidden controls that choose a duration, a variable or a free start act at step 0 only.
    fixed[1:, graph.start_controls + graph.durations[1]] = True
    below, above = np.where(np.isfinite(graph.control_bounds), Kind.INEQUALITY, Kind.IDLE)
    groups = Groups(
        running=running,
        terminal=rows[len(kernels.running.rows) :],
        bounds=np.hstack([np.where(fixed, Kind.FIXED, below), np.where(fixed, Kind.IDLE, above)]),
        gaps=np.full((horizon, kernels.nx), Kind.EQUALITY),
    )
    kinds: Array = groups.entries(np).astype(float)
    return kinds
