"""Distances between sets of points. SciPy is slow to import, so that waits for the first call."""

import numpy as np

from svddp.model.support.checks import Array


def distances_between(first: Array, second: Array) -> Array:
    """A row for each point of `first`, and a column for each of `second`."""
    from scipy.spatial.distance import cdist

    return np.asarray(cdist(first, second))


def nearest_distances(points: Array, others: Array) -> Array:
    """From each of `points` to the nearest of `others`."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(others).query(points)[0])
