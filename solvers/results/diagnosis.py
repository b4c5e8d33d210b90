"""Naming the term and step behind a NaN, an infinity or a violation."""

import casadi as ca
import numpy as np

from svddp.model.graph import Graph, Term
from svddp.model.relations import Row
from svddp.model.support.checks import Array
from svddp.model.trajectories.sampling import along
from svddp.solvers.results.solution import Origin


def residuals(origin: Origin) -> tuple[list[Row], Array]:
    """All constraints and bounds, and their residuals at steps 0..T, masked where idle."""
    graph = origin.graph
    path = [*graph.running.rows, *graph.state_bound_rows, *graph.control_bound_rows]
    end = [*graph.terminal.rows, *graph.state_bound_rows]
    table = along(*origin, [row.residual for row in path + end])
    idle = np.zeros(table.shape, dtype=bool)
    idle[0, : len(path)] = [row.skips_start for row in path]
    idle[:-1, : len(graph.running.rows)] = ~_judged_rows(origin)
    idle[-1, : len(path)] = idle[:-1, len(path) :] = True
    return path + end, np.ma.masked_array(table, idle)


def _judged_rows(origin: Origin) -> np.ndarray:
    """`Graph.judged_rows` by the trajectory's own schedule, which a closed-loop run has too."""
    graph, staged = origin.graph, origin.values.staged[:-1]
    schedule = staged[:, staged.shape[1] - graph.schedule.shape[1] :]
    judged = np.ones((len(staged), len(graph.running.rows)), dtype=bool)
    for i, row in enumerate(graph.running.rows):
        if row.mask is not None:
            judged[:, i] = schedule[:, row.mask]
    judged[0] = graph.judged_rows[0]
    return judged


def worst_row(origin: Origin) -> tuple[Row, int, float] | None:
    """The row that is violated most, its step and by how much; None if there are no rows."""
    rows, table = residuals(origin)
    violations = np.ma.where([row.equality for row in rows], np.ma.abs(table), table)
    if not violations.count():
        return None
    step, row = np.unravel_index(np.ma.argmax(violations), table.shape)
    return rows[row], int(step), float(violations[step, row])


def worst_violation(origin: Origin, violation: float) -> str:
    """Which constraint is violated by `violation`, and where."""
    worst = worst_row(origin)
    if worst is None or worst[2] < violation / 2:
        return f"the states miss the dynamics by {violation:.3g}"
    row, step, size = worst
    where = f"between steps {step} and {step + 1}" if row.part else f"at step {step}"
    collocation = origin.graph.hidden.collocation
    if collocation and collocation.state_of(row.place) is not None:
        where += " (a state whose time constant is under a millionth of dt should be algebraic)"
    return f"{row.name} is violated by {size:.3g} {where}"


def violation_by_start(origin: Origin, tolerance: float) -> str | None:
    """A constraint at step 0 that `x0` itself violates, which no solver can mend."""
    if not any(row.checks_start and row.skips_start for row in origin.graph.running.rows):
        return None
    rows, table = residuals(origin)
    for row, residual in zip(rows, np.ma.filled(table[0], 0), strict=True):
        size = abs(residual) if row.equality else residual
        if row.skips_start and size > tolerance:
            return f"x0 violates {row.name} by {size:.3g} at step 0"
    return None


def first_not_finite(origin: Origin) -> str | None:
    """The first term that is NaN or infinite, or else the first whose derivatives are."""
    terms, holds = _terms(origin.graph)
    return _value_not_finite(origin, terms, holds) or _derivative_not_finite(origin, terms, holds)


def _terms(graph: Graph) -> tuple[list[Term], np.ndarray]:
    """All dynamics, costs and rows, and whether each holds at each of the steps 0..T."""
    rows = [Term(row.name, row.residual) for row in graph.running.rows]
    running = [*graph.dynamics, *graph.running.costs, *rows]
    end = [*graph.terminal.costs, *(Term(row.name, row.residual) for row in graph.terminal.rows)]
    holds = np.zeros((graph.horizon + 1, len(running) + len(end)), dtype=bool)
    holds[:-1, : len(running)] = holds[-1, len(running) :] = True
    holds[:-1, len(running) - len(rows) : len(running)] = graph.judged_rows
    return running + end, holds


def _value_not_finite(origin: Origin, terms: list[Term], holds: np.ndarray) -> str | None:
    """A term, or a state if that was not finite before any term."""
    table = along(*origin, [_column(terms)])
    bad_state = _first(~np.isfinite(origin.states))
    found = _first(holds & ~np.isfinite(table))
    if found and not (bad_state and bad_state[0] <= found[0]):
        return f"{terms[found[1]].name} is {table[found]} at step {found[0]}"
    if bad_state is None:
        return None
    name = origin.graph.all_state_names[bad_state[1]]
    source = "step_function" if origin.graph.step_function else "integrating its rate"
    return f"{source} makes {name!r} {origin.states[bad_state]} at step {bad_state[0]}"


def _derivative_not_finite(origin: Origin, terms: list[Term], holds: np.ndarray) -> str | None:
    column = _column(terms)
    z = ca.vertcat(origin.graph.x, origin.graph.u)
    for order in ("derivative", "second derivative"):
        # A sum is not finite exactly when one of its entries is not.
        column = ca.densify(ca.sum2(ca.jacobian(column, z)))
        if found := _first(holds & ~np.isfinite(along(*origin, [column]))):
            return f"the {order} of {terms[found[1]].name} is not finite at step {found[0]}"
    return None


def _column(terms: list[Term]) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *[term.expression for term in terms])


def _first(flags: np.ndarray) -> tuple[int, int] | None:
    places = np.argwhere(flags)
    return (int(places[0, 0]), int(places[0, 1])) if len(places) else None
