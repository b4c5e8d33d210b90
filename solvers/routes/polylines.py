"""Polylines: arrays with one point in each row."""

import numpy as np

from svddp.model.support.checks import Array


def arc_lengths(points: Array) -> Array:
    """The length up to each point."""
    steps = np.sqrt((np.diff(points, axis=0) ** 2).sum(1))
    return np.concatenate([[0.0], np.cumsum(steps)])


def interpolated(places: Array, known: Array, points: Array) -> Array:
    """The polyline at `places`, where its `points` lie at the rising places `known`."""
    return np.column_stack([np.interp(places, known, column) for column in points.T])


def resampled(points: Array, count: int) -> Array:
    """`count` points, evenly spread over the rows."""
    return interpolated(
        np.linspace(0, len(points) - 1, count), np.arange(float(len(points))), points
    )


def nearest(points: Array, others: Array) -> np.ndarray:
    """For each of `points`, the index of the nearest of `others`."""
    centred = others - others[0]
    closeness = (points - others[0]) @ centred.T - (centred**2).sum(1) / 2
    indices: np.ndarray = closeness.argmax(1)
    return indices
