"""What a problem's graph says about how to solve it."""

import casadi as ca
import numpy as np

from svddp.model.graph import Graph
from svddp.model.support.checks import Array
from svddp.solvers.results.multipliers import Multipliers

# An obstacle is touched if its multiplier is above this share of the largest force on a state.
_TOUCHING = 1e-6


def curved_rows(graph: Graph) -> list[int]:
    """The path inequalities that are not linear in the states, obstacles among them."""

    def find() -> list[int]:
        rows, own = graph.running.plain_rows, graph.x[: len(graph.state_names)]
        residuals = ca.vertcat(ca.SX(0, 1), *[row.residual for row in rows])
        curved = ca.which_depends(residuals, own, 2, True) if rows else []
        searched = range(len(rows), len(graph.running.rows))
        return [*(i for i, row in enumerate(rows) if curved[i] and not row.equality), *searched]

    return graph.derived("curved rows", find)


def has_equalities(graph: Graph) -> bool:
    """Relaxed-barrier DDP meets these only roughly, by a penalty."""
    return any(row.equality for row in (*graph.running.rows, *graph.terminal.rows))


def must_arrive(graph: Graph) -> bool:
    """Whether constraints say where a plan ends."""
    return any(constraint.terminal for constraint in graph.constraints)


def is_unconstrained(graph: Graph) -> bool:
    rows = graph.running.rows, graph.terminal.rows, graph.state_bound_rows, graph.control_bound_rows
    return not any(rows)


def touches_obstacle(graph: Graph, multipliers: Multipliers) -> bool:
    """Along the way, or only at the end, as when the cost draws the last state into a pocket."""
    rows = curved_rows(graph)
    places = {graph.running.rows[i].place for i in rows}
    at_end = [i for i, row in enumerate(graph.terminal.rows) if row.place in places]
    forces: Array = np.append(multipliers.path[:, rows], multipliers.terminal[at_end])
    return bool(np.any(forces > _TOUCHING * np.abs(multipliers.dynamics).max()))
