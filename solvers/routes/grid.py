"""Cells over the seen states and the angles, and how often a tree has visited each."""

import numpy as np

from svddp.model.support.checks import Array
from svddp.solvers.routes.space import Space

_CELLS_PER_TURN = 12
# Cells are hashed into a table of this size, so that the grid needs no limits.
_TABLE_SIZE, _MULTIPLIER = 2**16, 40_503
# Visits to a place at any angle count for this much, beside those to the cell itself.
_PLACE_WEIGHT = 0.25
# An angle is easier to mend than a position, so it counts for this much in a miss.
_ANGLE_WEIGHT = 0.5
# This share of a level goes to the nodes that are nearest to the goal, however often visited.
_GREEDY_SHARE = 0.05


class Grid:
    """`cell_size` is that of the states that are no angles."""

    def __init__(self, space: Space, cell_size: float, goal: Array) -> None:
        self._space = space
        self._goal = goal
        self._count = len(space.lengths)
        self._states = space.lengths + space.angles
        sector = 2 * np.pi / _CELLS_PER_TURN
        self._sizes = np.array([cell_size] * self._count + [sector] * len(space.angles))
        self._factors = np.array([pow(_MULTIPLIER, i + 1, _TABLE_SIZE) for i in self._states])
        self._cell_visits, self._place_visits = np.zeros((2, _TABLE_SIZE))

    def misses(self, states: Array) -> Array:
        """How many cells each state is from the goal."""
        offsets = self._in_cells(states - self._goal)
        for column, angle in enumerate(self._space.angles, self._count):
            if angle not in self._space.wound:
                offsets[:, column] -= _CELLS_PER_TURN * np.rint(
                    offsets[:, column] / _CELLS_PER_TURN
                )
            offsets[:, column] *= _ANGLE_WEIGHT
        misses: Array = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
        return misses

    def separation(self, first: Array, second: Array) -> float:
        """The most cells that two trajectories are apart."""
        return float(np.abs(self._in_cells(first - second)).max())

    def visit(
        self, states: Array, misses: Array, most: int, random: np.random.Generator
    ) -> np.ndarray:
        """Choose at most `most` of the states, from the least visited cells, and count them."""
        cells, places = self._hashed(states)
        visits = self._cell_visits[cells] + _rank_among_equals(cells, random)
        crowding = (1 + visits) * (1 + _PLACE_WEIGHT * self._place_visits[places])
        crowding[np.argsort(misses)[: int(_GREEDY_SHARE * most)]] = 0
        chosen = np.argsort(crowding + _PLACE_WEIGHT * random.random(len(cells)))[:most]
        np.add.at(self._cell_visits, cells[chosen], 1.0)
        np.add.at(self._place_visits, places[chosen], 1.0)
        return chosen

    def _in_cells(self, states: Array) -> Array:
        coordinates: Array = states[:, self._states] / self._sizes
        return coordinates

    def _hashed(self, states: Array) -> tuple[np.ndarray, np.ndarray]:
        """Each state's cell, and its cell without the angles."""
        indices = np.floor(self._in_cells(states).clip(-1e9, 1e9)).astype(np.int64)
        places = indices[:, : self._count] @ self._factors[: self._count]
        angles = indices[:, self._count :] % _CELLS_PER_TURN @ self._factors[self._count :]
        return (places + angles) % _TABLE_SIZE, places % _TABLE_SIZE


def _rank_among_equals(cells: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """0 for one state in each cell, 1 for the next, and so on, in random order."""
    order = np.argsort(cells + random.random(len(cells)))
    is_first = np.diff(cells[order], prepend=-1) != 0
    ranks = np.empty(len(cells), int)
    ranks[order] = np.arange(len(cells)) - np.flatnonzero(is_first)[np.cumsum(is_first) - 1]
    return ranks
