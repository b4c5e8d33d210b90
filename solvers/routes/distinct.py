"""Which plans take routes that really differ."""

import math
from collections.abc import Sequence

import numpy as np

from svddp.model.graph import Graph
from svddp.model.support.checks import Array
from svddp.solvers.routes.space import space_of

# Plans differ if one strays from the other by this share of its extent.
_APART = 0.07
# A state that moves by less than this share of its size, or of 1, is taken to stand still.
_STILL = 1e-3
# Paths are compared at about this many points.
_POINTS = 32


def distinct(graph: Graph, plans: Sequence[Array]) -> list[int]:
    """The indices of the plans, given by their states, that differ from all kept before them.

    Among obstacles that stand still, the paths through the positions are compared, whatever their
    timing. Otherwise all states are, step by step.
    """
    if not plans:
        return []
    space = space_of(graph)
    stride = math.ceil(graph.horizon / _POINTS)
    by_path = bool(space.positions) and not space.obstacles_move
    states = space.positions if by_path else np.arange(len(graph.state_names))
    sampled = np.array([plan[::-stride][:, states] for plan in plans])
    kept = []
    left = np.flatnonzero(np.isfinite(sampled).all((1, 2)))
    while len(left):
        kept.append(int(left[0]))
        apart = (_paths_apart if by_path else _steps_apart)(sampled[left[0]], sampled[left[1:]])
        left = left[1:][apart]
    return kept


def _paths_apart(own: Array, others: Array) -> np.ndarray:
    """By the Hausdorff distance, less what the spacing of the points can explain."""
    own, others = own - own[0], others - own[0]
    squared = (others**2).sum(2)[:, :, None] + (own**2).sum(1) - 2 * others @ own.T
    furthest = np.maximum(squared.min(1).max(1), squared.min(2).max(1))
    spacing = (np.diff(own, axis=0) ** 2).sum(1).max(initial=0)
    extent = max(np.ptp(own, axis=0).max(), _STILL)
    apart: np.ndarray = furthest - spacing / 4 > (_APART * extent) ** 2
    return apart


def _steps_apart(own: Array, others: Array) -> np.ndarray:
    extent = np.maximum(np.ptp(own, axis=0), _STILL * np.maximum(np.abs(own).max(0), 1))
    apart: np.ndarray = (np.sqrt(((others - own) ** 2).mean(1)) > _APART * extent).any(1)
    return apart
