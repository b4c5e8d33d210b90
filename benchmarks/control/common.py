"""What the problems share: the record of a best cost, free time and straight-line guesses."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from svddp.model import Problem

INF = np.inf
PI = np.pi
DEGREE = np.pi / 180


class Case(NamedTuple):
    """A problem, the lowest cost known on its grid, and the relative excess that still counts."""

    build: Callable[[], tuple]
    best_cost: float
    allowance: float = 1e-4

    @property
    def name(self):
        return self.build.__name__


def free_time_problem(steps, guess, shortest, longest):
    """A problem whose duration starts at `guess` and is chosen by the solver."""
    return Problem(steps, guess / steps, free_time=(shortest, longest))


def ramp(first, last, rows):
    """`rows` evenly spaced vectors from `first` to `last`."""
    return np.linspace(np.array(first, float), np.array(last, float), rows)
