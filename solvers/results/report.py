"""From a solver's raw trajectories to a `Solution`, with one ranking and one set of messages."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from svddp.model.graph import SYMBOLIC_LOCK, Graph, Values
from svddp.model.support.checks import Array
from svddp.model.trajectories.completion import settled
from svddp.solvers.results import diagnosis
from svddp.solvers.results.evaluation import evaluate_modes
from svddp.solvers.results.multiplier_layout import layout_of
from svddp.solvers.results.multipliers import Labelled, Multipliers
from svddp.solvers.results.quantities import quantities_of
from svddp.solvers.results.solution import Origin, Solution, Status, Trajectory


class Found(NamedTuple):
    """What a solver found, with hidden entries, and with modes in the first axis.

    `status` is the solver's own view; `report` overrules it where the numbers disagree.
    `message` replaces the default text unless the status is overruled; a violated constraint is
    named after it. `note` is always added. `multipliers` has an entry for each mode.
    `first` is the mode to return, if that is not the best by `ranking`.
    """

    states: Array
    controls: Array
    gains: Array | None
    cost: Array
    violation: Array
    status: Status
    cost_history: Array
    note: str = ""
    message: str = ""
    multipliers: Sequence[Multipliers | None] | None = None
    first: int | None = None


class Run(NamedTuple):
    """Who solved, and how long it took."""

    solver: str
    backend: str
    solve_seconds: float
    compile_seconds: float


def ranking(cost: Array, violation: Array, tolerance: float) -> list[int]:
    """Feasible modes by cost, then the others by violation, then those that are not finite."""
    if len(cost) == 1:
        return [0]
    excess = np.where(violation <= tolerance, 0, violation)
    excess[~np.isfinite(cost + violation)] = np.inf
    return np.lexsort((cost, excess)).tolist()


def report(graph: Graph, values: Values, found: Found, tolerance: float, run: Run) -> Solution:
    """The solution for the best of the modes `found`, or for its `first`."""
    nx = len(graph.state_names)
    nu = len(graph.control_names)
    found = _settled(graph, values, found)
    order = ranking(found.cost, found.violation, tolerance)
    order.sort(key=lambda mode: mode != found.first)
    states, controls = found.states[order], found.controls[order]
    modes = tuple(
        Trajectory(
            states=x[:, :nx],
            controls=u[:, :nu],
            cost=float(found.cost[i]),
            violation=float(found.violation[i]),
        )
        for i, x, u in zip(order, states, controls, strict=True)
    )
    best = modes[0]
    origin = Origin(
        graph=graph, values=values, states=states[0].copy(), controls=controls[0].copy()
    )
    status = _status(found, best, tolerance)
    gains = np.zeros((graph.horizon, nu, nx))
    if found.gains is not None:
        gains[:] = found.gains[order[0], :, :nu, :nx]
    with SYMBOLIC_LOCK:
        message = _message(found, status, origin, best.violation, tolerance)
    return Solution(
        **best._asdict(),
        gains=gains,
        times=graph.times(values, states[0]).copy(),
        status=status,
        message=message,
        modes=modes,
        cost_history=found.cost_history,
        **run._asdict(),
        state_names=tuple(graph.state_names),
        control_names=tuple(graph.control_names),
        _origin=origin,
        _multipliers=_labelled(graph, found, order[0]),
        _quantities=quantities_of(graph, origin.states, origin.controls),
    )


def _settled(graph: Graph, values: Values, found: Found) -> Found:
    """The modes as the user stated the problem, which is not quite as a solver sees it.

    A soft row costs its violation and not its slack, and a row at a fixed start is only checked.
    """
    if graph.hidden.is_empty and not graph.schedule.size:
        return found
    with SYMBOLIC_LOCK:
        modes = [settled(graph, values, *m) for m in zip(found.states, found.controls, strict=True)]
    states, controls = map(np.array, zip(*modes, strict=True))
    cost, violation = evaluate_modes(graph, values, states, controls)
    return found._replace(states=states, controls=controls, cost=cost, violation=violation)


def _labelled(graph: Graph, found: Found, mode: int) -> Labelled | None:
    raw = None if found.multipliers is None else found.multipliers[mode]
    if raw is None:
        return None
    # Copies, which neither change with the solver's buffers nor keep all modes alive.
    own = Multipliers(*(np.array(array, dtype=float) for array in raw))
    if graph.schedule.size or graph.start_controls:
        own.path[~graph.active_rows] = own.control_bounds[1:, graph.start_controls] = 0
    return Labelled(raw=own, layout=layout_of(graph))


def _status(found: Found, best: Trajectory, tolerance: float) -> Status:
    if not np.isfinite(best.cost + best.violation):
        return Status.NOT_FINITE
    # A solver that says why it stalled, such as for a bad option, has shown no infeasibility.
    unexplained = found.status is Status.STALLED and not found.message
    if (found.status is Status.CONVERGED or unexplained) and best.violation > tolerance:
        return Status.INFEASIBLE
    return found.status


def _message(found: Found, status: Status, origin: Origin, size: float, tolerance: float) -> str:
    if size > tolerance and (cause := diagnosis.violation_by_start(origin, tolerance)):
        return f"Infeasible: {cause}. Change x0, or declare the state with free_start=True."
    if not found.message or status is not found.status:
        parts = [_default_message(status, origin, size, tolerance)]
    elif not np.isfinite(size):
        # Only the default text names the term that is not finite.
        parts = [found.message, _default_message(status, origin, size, tolerance)]
    elif size > tolerance:
        parts = [found.message, f"In this result, {diagnosis.worst_violation(origin, size)}."]
    else:
        parts = [found.message]
    return " ".join(part for part in (*parts, found.note) if part)


def _default_message(status: Status, origin: Origin, size: float, tolerance: float) -> str:
    if status is Status.CONVERGED:
        return "Converged."
    if status is Status.NOT_FINITE:
        cause = diagnosis.first_not_finite(origin) or "the derivatives overflow along the horizon"
        return (
            f"Not finite: {cause}. Start from another guess, shorten dt, or keep the term smooth "
            "there (a squared distance in place of a norm, say)."
        )
    if status is Status.STALLED:
        return (
            "Stalled: no step lowers the cost, though its slope is not zero, so this may not be an "
            "optimum. Smooth any abs, min, max or table with a kink, or write it as constraints."
        )
    violation = diagnosis.worst_violation(origin, size) if size > tolerance else ""
    if status is Status.INFEASIBLE:
        return (
            f"Infeasible: {violation or 'the constraints could not be met accurately'}. Check that "
            "the constraints can hold from this start, or try more modes or another guess."
        )
    return (
        f"Stopped at the iteration limit{violation and ', and '}{violation}. "
        "Raise the limit, or pass this solution as the guess for another solve."
    )
