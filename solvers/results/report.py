"""From a solver's raw trajectories to a `Solution`, with one ranking and one set of messages."""

from typing import NamedTuple

import numpy as np

from svddp.model.graph import SYMBOLIC_LOCK, Graph, Values
from svddp.model.support.checks import Array
from svddp.solvers.results import diagnosis
from svddp.solvers.results.solution import Origin, Solution, Status, Trajectory


class Found(NamedTuple):
    """What a solver found, with hidden entries, and with modes in the first axis.

    `status` is the solver's own view; `report` overrules it where the numbers disagree.
    """

    states: Array
    controls: Array
    gains: Array | None
    cost: Array
    violation: Array
    status: Status
    cost_history: Array
    note: str = ""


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


def report(
    graph: Graph, values: Values, found: Found, tolerance: float, run: Run, first: int | None = None
) -> Solution:
    """The solution for the best of the modes `found`, or for the mode `first`."""
    nx, nu = len(graph.state_names), len(graph.control_names)
    order = ranking(found.cost, found.violation, tolerance)
    order.sort(key=lambda mode: mode != first)
    states, controls = found.states[order], found.controls[order]
    modes = tuple(
        Trajectory(x[:, :nx], u[:, :nu], float(found.cost[i]), float(found.violation[i]))
        for i, x, u in zip(order, states, controls, strict=True)
    )
    best, origin = modes[0], Origin(graph, values, states[0].copy(), controls[0].copy())
    status = found.status
    if not np.isfinite(best.cost + best.violation):
        status = Status.NOT_FINITE
    elif status in (Status.CONVERGED, Status.STALLED) and best.violation > tolerance:
        status = Status.INFEASIBLE
    gains = np.zeros((graph.horizon, nu, nx))
    if found.gains is not None:
        gains[:] = found.gains[order[0], :, :nu, :nx]
    with SYMBOLIC_LOCK:
        message = f"{_message(status, origin, best.violation, tolerance)} {found.note}".strip()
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
    )


def _message(status: Status, origin: Origin, size: float, tolerance: float) -> str:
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
