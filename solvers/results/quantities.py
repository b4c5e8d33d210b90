"""What a solution knows beside its states and controls. None of it needs the problem."""

from typing import NamedTuple

import numpy as np

from svddp.model.graph import Graph
from svddp.model.support.checks import Array


class PhaseTimes(NamedTuple):
    """Where a phase lies in a solution.

    Attributes:
        name: The phase's name.
        start: Its first step.
        end: The step at which it has ended, which is the next phase's `start`.
        start_time: The time of `start`, in seconds.
        end_time: The time of `end`, in seconds.
    """

    name: str
    start: int
    end: int
    start_time: float
    end_time: float


class Quantities(NamedTuple):
    """Attributes:
    constants: Each variable's and integral's numbers, by name.
    algebraic: Each algebraic unknown at steps 0..T-1, by name; shape (T, size).
    phases: Each one's name, first step, and the step after it.
    hidden_controls: Their names, by which a later solve knows that it can start from them.
    """

    constants: dict[str, Array]
    algebraic: dict[str, Array]
    phases: tuple[tuple[str, int, int], ...]
    hidden_controls: tuple[str, ...]


NONE = Quantities(constants={}, algebraic={}, phases=(), hidden_controls=())


def quantities_of(graph: Graph, states: Array, controls: Array) -> Quantities:
    """Of a trajectory with its hidden entries."""
    hidden, algebraic = graph.hidden, {}
    if hidden.is_empty and not graph.phases:
        return NONE
    if hidden.collocation and graph.algebraics:
        ends = np.cumsum([unknown.size for unknown in graph.algebraics])[:-1]
        parts = np.split(controls[:, hidden.collocation.algebraic[0]], ends, axis=1)
        algebraic = {z.name: part for z, part in zip(graph.algebraics, parts, strict=True)}
    return Quantities(
        constants={name: states[-1, entries] for name, entries in hidden.constants.items()},
        algebraic=algebraic,
        phases=tuple((phase.name, phase.start, phase.end) for phase in graph.phases),
        hidden_controls=tuple(hidden.control_names),
    )
