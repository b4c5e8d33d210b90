"""Between a solution's multipliers and the flat entries of the interior point."""

from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse import csr_array

from svddp.codegen.routines.kernels import Kernels, StageKernels
from svddp.model.graph import Stage
from svddp.model.support.checks import Array
from svddp.solvers.results.multipliers import Multipliers
from svddp.solvers.sweeps.newton import Groups


class _Order(NamedTuple):
    """A stage's kernels sort its rows into blocks, and add the states' bounds to them.

    Attributes:
        own: 1 where a row of the kernels is one of the stage's, or a smooth piece of it; shape
            (kernels' rows, stage's rows).
        bounds: Where the bounds stand among the kernels' rows.
        signs: Which state each bound is on, with -1 for a lower one; shape (bounds, nx).
    """

    own: csr_array
    bounds: np.ndarray
    signs: Array


def to_multipliers(kernels: Kernels, entries: Array) -> Multipliers:
    """Those of one mode."""
    groups, (running, terminal) = Groups.of_entries(kernels, entries), _orders(kernels)
    along = groups.running[:, running.bounds] @ running.signs
    lower, upper = groups.bounds[:, : kernels.nu], groups.bounds[:, kernels.nu :]
    return Multipliers(
        dynamics=groups.gaps,
        path=groups.running @ running.own,
        terminal=groups.terminal @ terminal.own,
        state_bounds=np.vstack([along, groups.terminal[terminal.bounds] @ terminal.signs]),
        control_bounds=upper - lower,
    )


def to_entries(kernels: Kernels, multipliers: Multipliers) -> Array:
    """The inverse. A bound that is not active gets its opposite's multiplier, negated."""
    running, terminal = _orders(kernels)
    along = _shared_out(multipliers.path, running)
    along[:, running.bounds] = multipliers.state_bounds[:-1] @ running.signs.T
    end = _shared_out(multipliers.terminal, terminal)
    end[terminal.bounds] = terminal.signs @ multipliers.state_bounds[-1]
    bounds = np.hstack([-multipliers.control_bounds, multipliers.control_bounds])
    entries: Array = Groups(
        running=along, terminal=end, bounds=bounds, gaps=multipliers.dynamics
    ).entries(np)
    return entries


def _shared_out(multipliers: Array, order: _Order) -> Array:
    """Evenly among each row's pieces."""
    shared: Array = (multipliers / order.own.sum(0)) @ order.own.T
    return shared


def _orders(kernels: Kernels) -> tuple[_Order, _Order]:
    graph = kernels.graph
    stages = (kernels.running, graph.running), (kernels.terminal, graph.terminal)
    return graph.derived(
        "row orders", lambda: (_order(kernels, *stages[0]), _order(kernels, *stages[1]))
    )


def _order(kernels: Kernels, sorted_stage: StageKernels, stage: Stage) -> _Order:
    graph = kernels.graph
    places = {id(row): i for i, row in enumerate(sorted_stage.rows)}
    bounds = graph.state_bound_rows
    residuals = ca.vertcat(ca.SX(0, 1), *[row.residual for row in bounds])
    stated = {(row.place, row.part): i for i, row in enumerate(stage.rows)}
    pairs = [(i, stated[r.place, r.part]) for i, r in enumerate(sorted_stage.rows) if r.place]
    positions = np.array(pairs, dtype=int).reshape(-1, 2).T
    shape = len(sorted_stage.rows), len(stage.rows)
    return _Order(
        own=csr_array((np.ones(len(pairs)), tuple(positions)), shape=shape),
        bounds=np.array([places[id(row)] for row in bounds], dtype=int),
        signs=ca.evalf(ca.jacobian(residuals, graph.x)).full().reshape(len(bounds), kernels.nx),
    )
