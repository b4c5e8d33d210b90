"""Constants and algebraic unknowns entry by entry, as tables and plots list them."""

import numpy as np

from svddp.model.graph import Graph
from svddp.model.support.checks import Array
from svddp.model.variables import entry_names
from svddp.solvers.results.quantities import Quantities


def constant_entries(quantities: Quantities) -> dict[str, float]:
    """Each entry of each variable and integral, by its label."""
    return {
        label: float(value)
        for name, values in quantities.constants.items()
        for label, value in zip(entry_names(name, values.size), values, strict=True)
    }


def algebraic_entries(quantities: Quantities, steps: int) -> tuple[tuple[str, ...], Array]:
    """The labels of the algebraic unknowns' entries, and a column of `steps` values for each."""
    unknowns = quantities.algebraic
    labels = [own for name, table in unknowns.items() for own in entry_names(name, table.shape[1])]
    return tuple(labels), np.hstack([np.zeros((steps, 0)), *unknowns.values()])


def algebraic_bounds(graph: Graph) -> Array:
    """The lower and upper bounds of those entries, shape (2, entries)."""
    return np.hstack([np.zeros((2, 0)), *([z.lower, z.upper] for z in graph.algebraics)])
