"""Lagrange multipliers: as solvers give them, and by the names that the user chose."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from svddp.model.graph import Graph
from svddp.model.support.checks import Array
from svddp.solvers.results.multiplier_layout import Layout


class Multipliers(NamedTuple):
    """In the user's units, with hidden states and controls.

    The Lagrangian is the cost plus each multiplier times its residual.

    Attributes:
        dynamics: Shape (T, nx), of `step(x_t, u_t) - x_{t+1} = 0`.
        path: Shape (T, len(graph.running.rows)); zero at step 0 for rows with `skips_start`.
        terminal: Shape (len(graph.terminal.rows),).
        state_bounds: Shape (T + 1, nx), the upper bound's minus the lower bound's; zero at step 0.
        control_bounds: Shape (T, nu), signed likewise.
    """

    dynamics: Array
    path: Array
    terminal: Array
    state_bounds: Array
    control_bounds: Array

    def fit(self, graph: Graph) -> bool:
        """Whether they have the shapes that `graph` needs, and are finite."""
        steps, nx, nu = graph.horizon, graph.state_bounds.shape[1], graph.control_bounds.shape[1]
        path = len(graph.running.rows)
        terminal = len(graph.terminal.rows)
        shapes = [(steps, nx), (steps, path), (terminal,), (steps + 1, nx), (steps, nu)]
        return [a.shape for a in self] == shapes and all(np.isfinite(a).all() for a in self)


class Labelled(NamedTuple):
    """What a solution keeps: the multipliers, and where each name's are. It needs no graph."""

    raw: Multipliers
    layout: Layout


class NamedMultipliers(Mapping[str, Array]):
    """`Solution.multipliers`. Each look-up makes a new array, so a solve pays for none."""

    def __init__(self, labelled: Labelled | None, solver: str) -> None:
        self._labelled, self._solver = labelled, solver
        self._layout = labelled.layout if labelled else {}

    def __getitem__(self, name: str) -> Array:
        if name not in self._layout:
            raise KeyError(self._why_missing(name))
        first, stop, columns = self._layout[name]
        running, end = self._sources
        places = np.cumsum([not column.adds for column in columns], dtype=int) - 1
        table = np.zeros((len(running) + 1, places.max(initial=-1) + 1))
        for place, column in zip(places, columns, strict=True):
            signed = column.sign * np.append(running[:, column.running], end[column.end])
            table[:, place] += signed if column.equality else np.maximum(signed, 0)
        return table[first:stop]

    def __contains__(self, name: object) -> bool:
        return name in self._layout

    def __iter__(self) -> Iterator[str]:
        return iter(self._layout)

    def __len__(self) -> int:
        return len(self._layout)

    def __repr__(self) -> str:
        return f"<multipliers of {self._names() or 'nothing'}>"

    @cached_property
    def _sources(self) -> tuple[Array, Array]:
        """What `Column.running` and `Column.end` index."""
        assert self._labelled is not None
        raw = self._labelled.raw
        zeros = np.zeros((len(raw.path), 1))
        running = np.hstack([raw.path, raw.state_bounds[:-1], raw.control_bounds, zeros])
        return running, np.concatenate([raw.terminal, raw.state_bounds[-1], [0.0]])

    def _names(self) -> str:
        return ", ".join(map(repr, self._layout))

    def _why_missing(self, name: object) -> str:
        if self._labelled is None:
            return (
                f"this solution from {self._solver} has no multipliers. MPPI, published=True, "
                "MPC plans that are not optima, solves that broke off and files from older "
                "versions have none"
            )
        known = self._names() or "none, as the problem has no constraint or bound"
        return f"no constraint or bound is named {name!r}; known: {known}"
