"""Where a point of the plane is at each step, and a view that holds such tracks."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from svddp.experiments.display.curves import drawable, held
from svddp.experiments.display.motion import Motion, Quantity
from svddp.model.support.checks import Array, number_array
from svddp.model.support.errors import ModelError

Point: TypeAlias = tuple[Quantity, Quantity]
# A view, as ((left, right), (bottom, top)).
Limits = tuple[tuple[float, float], tuple[float, float]]
_MARGIN = 0.15


def track_of(motion: Motion, point: Point) -> Array:
    """Where `point` is at each step, shape (steps, 2)."""
    columns = [motion.sample(coordinate) for coordinate in point]
    for coordinate, column in zip(point, columns, strict=True):
        if column.shape[1] != 1:
            first = motion.labels(coordinate, column.shape[1], "it")[0]
            raise ModelError(
                f"{coordinate!s:.60} has {column.shape[1]} entries, but an axis shows one: "
                f"choose one, such as {first}"
            )
    return drawable(np.hstack([held(column, len(motion.times)) for column in columns]))


def checked_limits(limits: ArrayLike | None) -> Limits | None:
    if limits is None:
        return None
    ends = number_array("limits", limits)
    if ends.shape != (2, 2) or (ends[:, 0] >= ends[:, 1]).any():
        raise ModelError(f"limits must be ((left, right), (bottom, top)), not {limits!r:.60}")
    return _as_limits(ends)


def view_of(tracks: Sequence[Array], equal: bool) -> Limits:
    """A view of `tracks` with room around them, which at `equal` scales is not too narrow."""
    ends = np.array(extent_of(tracks))
    middles = ends.mean(axis=1)
    spans = np.ptp(ends, axis=1)
    if equal:
        spans = np.maximum(spans, 0.4 * spans.max())
    spans = np.where(spans > 1e-9 * np.abs(middles), spans, np.maximum(np.abs(middles), 1))
    halves = spans / 2 + _MARGIN * (spans.max() if equal else spans)
    return _as_limits(np.column_stack([middles - halves, middles + halves]))


def height_share(view: Limits) -> float:
    """The height that suits `view` at equal scales, as a share of the figure's width."""
    width, height = np.ptp(view, axis=1)
    return float(np.clip(height / width, 0.3, 1))


def extent_of(tracks: Sequence[Array]) -> Limits:
    points = np.vstack(tracks)
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        return (0.0, 0.0), (0.0, 0.0)
    return _as_limits(np.column_stack([points.min(axis=0), points.max(axis=0)]))


def _as_limits(ends: Array) -> Limits:
    (left, right), (bottom, top) = ends.tolist()
    return (left, right), (bottom, top)
