"""One expression against another, with the modes, the plans and the forbidden region."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from svddp.experiments.display.figures import FilePath, heading, literal, new_figure, saved
from svddp.experiments.display.motion import Motion, broken_at_jumps, drawable, held, motion_of
from svddp.experiments.display.panels import FORBIDDEN
from svddp.experiments.display.regions import Field, Limits, Plane
from svddp.model.support.checks import Array, number_array
from svddp.model.support.errors import ModelError
from svddp.solvers import Simulation, Solution

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Point = tuple[Any, Any]
_MOST_PLANS = 24
_MOST_SECTIONS = 6
# Axes whose ranges differ by less than this are taken to be in the same unit.
_ALIKE = 4
_MARGIN = 0.15
_LEGEND_LETTERS = 100
_OUT_OF_REACH, _LEAST_REACH = "0.93", 0.05
_NO_PROBLEM = "The forbidden region is not drawn without the problem."


def plot_xy(
    solution: Solution | Simulation,
    x: Any,
    y: Any,
    path: FilePath | None = None,
    *,
    limits: Any = None,
) -> "Figure":
    """Draw `y` against `x`, and save the figure if there is a `path`.

    A solution is drawn with all its modes, and a closed-loop run with the plans that it kept.
    What the constraints and bounds forbid is grey. A constraint that also depends on something
    else, such as the time, is drawn in colour as it is at the step where it is tightest.

    Args:
        x, y: Scalar expressions, or names such as "heading", "position[0]" and "time".
        limits: The view, as ((left, right), (bottom, top)).
    """
    motion, point = motion_of(solution), (x, y)
    track = track_of(motion, point)
    labels = [motion.labels(own, 1, name)[0] for own, name in zip(point, "xy", strict=True)]
    modes = [track_of(mode, point) for mode in motion.other_modes()]
    plans = [track_of(plan, point) for plan in motion.some_plans(_MOST_PLANS)]
    after = track_of(motion.after_jumps, point) if motion.jumps else track
    tracks = [track, after, *(mode for mode in modes if _is_near(mode, track))]
    equal = _in_one_unit(labels, checked_limits(limits) or _extent(tracks))
    view = checked_limits(limits) or view_of(tracks, equal)

    figure = new_figure(7, 1.5 + 6.2 * (height_share(view) if equal else 0.7))
    figure.set_layout_engine("compressed")
    axes = figure.add_subplot()
    entries = _draw_own_track(axes, motion, track, after)
    entries |= _draw_other_tracks(axes, modes, plans)
    entries |= _draw_marks(axes, motion, track)
    if motion.origin is not None:
        entries |= _draw_regions(axes, motion, plane_of(motion, point), view, track)
    axes.set(xlim=view[0], ylim=view[1], xlabel=literal(labels[0]), ylabel=literal(labels[1]))
    axes.set_aspect("equal" if equal else "auto")
    texts = [literal(text) for text in entries.values()]
    columns = _LEGEND_LETTERS // (max(map(len, texts)) + 7)
    figure.legend(list(entries), texts, loc="outside lower center", ncols=columns, fontsize="small")
    heading(figure, motion.title, "" if motion.origin else _NO_PROBLEM)
    return saved(figure, path)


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


def plane_of(motion: Motion, point: Point) -> Plane:
    return Plane(motion, ca.vertcat(*map(motion.symbolic, point)))


def checked_limits(limits: Any) -> Limits | None:
    if limits is None:
        return None
    ends = number_array("limits", limits)
    if ends.shape != (2, 2) or (ends[:, 0] >= ends[:, 1]).any():
        raise ModelError(f"limits must be ((left, right), (bottom, top)), not {limits!r:.60}")
    return _as_limits(ends)


def view_of(tracks: Sequence[Array], equal: bool) -> Limits:
    """A view of `tracks` with room around them, which at `equal` scales is not too narrow."""
    ends = np.array(_extent(tracks))
    middles, spans = ends.mean(axis=1), np.ptp(ends, axis=1)
    if equal:
        spans = np.maximum(spans, 0.4 * spans.max())
    spans = np.where(spans > 1e-9 * np.abs(middles), spans, np.maximum(np.abs(middles), 1))
    halves = spans / 2 + _MARGIN * (spans.max() if equal else spans)
    return _as_limits(np.column_stack([middles - halves, middles + halves]))


def height_share(view: Limits) -> float:
    """The height that suits `view` at equal scales, as a share of the figure's width."""
    width, height = np.ptp(view, axis=1)
    return float(np.clip(height / width, 0.3, 1))


def draw_fields(
    axes: "Axes", fields: Sequence[Field], colour: str | None = None, filled: bool = True
) -> list["Artist"]:
    """Shade what `fields` forbid, in grey or else faintly in `colour`. Equalities are dashed."""
    drawn: list[Artist] = []
    for x, y, residual, equality, _ in fields:
        values = np.ma.masked_invalid(drawable(residual))
        if not values.count() or values.max() <= 0:
            continue
        if filled and not equality:
            fill: dict[str, Any] = {"colors": colour or FORBIDDEN, "alpha": 0.2 if colour else 1}
            drawn.append(axes.contourf(x, y, values, [0, 2 * values.max()], zorder=0.5, **fill))
        if values.min() < 0:
            edge: dict[str, Any] = {
                "colors": colour or "0.5",
                "linestyles": "--" if equality else "-",
            }
            drawn.append(axes.contour(x, y, values, [0], linewidths=0.8, zorder=0.6, **edge))
    return drawn


def draw_reach(axes: "Axes", fields: Sequence[Field]) -> bool:
    """Tint where the point cannot be, and so no region is known. Return whether there is any."""
    # A point that moves on a line reaches next to none of the plane.
    if not fields or not _LEAST_REACH < fields[0].reached.mean() < 1:
        return False
    x, y, *_, reached = fields[0]
    # The regions end at the last node that was reached, so the tint starts there.
    axes.contourf(x, y, 1.0 - reached, [1e-3, 2], colors=_OUT_OF_REACH, zorder=0.4)
    return True


def _draw_own_track(
    axes: "Axes", motion: Motion, track: Array, after: Array
) -> dict["Artist", str]:
    """Draw `track`, which jumps to `after`. Like the next ones, it returns the legend's entries."""
    jumps = [step for step in motion.jumps if not np.allclose(track[step], after[step], atol=0)]
    (line,) = axes.plot(*broken_at_jumps(track, after, jumps).T, "C0", linewidth=2.2, zorder=3)
    is_plan = isinstance(motion.source, Solution)
    entries: dict[Artist, str] = {line: "plan" if is_plan else "closed loop"}
    if lines := [axes.plot(*np.transpose([track[i], after[i]]), "C0:")[0] for i in jumps]:
        entries[lines[0]] = "jump"
    return entries


def _draw_other_tracks(axes: "Axes", modes: list[Array], plans: list[Array]) -> dict["Artist", str]:
    entries: dict[Artist, str] = {}
    lines = [axes.plot(*mode.T, color="C0", linewidth=1, alpha=0.45)[0] for mode in modes]
    if shown := sum(bool(np.isfinite(mode).all(axis=1).any()) for mode in modes):
        entries[lines[0]] = f"{shown} other mode{'s' * (shown > 1)}"
    lines = [axes.plot(*plan.T, color="C1", linewidth=0.9, alpha=0.7)[0] for plan in plans]
    if lines:
        entries[lines[0]] = "its plans"
    return entries


def _draw_marks(axes: "Axes", motion: Motion, track: Array) -> dict["Artist", str]:
    source = motion.source
    entries: dict[Artist, str] = {}
    if changes := [phase.end for phase in motion.phases[:-1]]:
        (marks,) = axes.plot(*track[changes].T, "D", color="black", mfc="white", zorder=3.5)
        entries[marks] = "next phase"
    entries[axes.plot(*track[0], "o", color="black", zorder=4)[0]] = "start"
    entries[axes.plot(*track[-1], "s", color="black", zorder=4)[0]] = "end"
    if isinstance(source, Simulation) and source.fell_back.any():
        (marks,) = axes.plot(*track[:-1][source.fell_back].T, "x", color="C3", zorder=4)
        entries[marks] = "fell back"
    return entries


def _draw_regions(
    axes: "Axes", motion: Motion, plane: Plane, view: Limits, track: Array
) -> dict["Artist", str]:
    """Draw what is forbidden, and return the legend's entries."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    entries: dict[Artist, str] = {}
    fields = plane.fixed_fields(view)
    if draw_reach(axes, fields):
        entries[Patch(facecolor=_OUT_OF_REACH, edgecolor="0.8")] = "out of reach"
    if draw_fields(axes, [field for field in fields if not field.equality]):
        entries[Patch(facecolor=FORBIDDEN, edgecolor="0.5")] = "forbidden"
    if draw_fields(axes, [field for field in fields if field.equality]):
        entries[Line2D([], [], color="0.5", linestyle="--", linewidth=0.8)] = "required"
    for number, section in enumerate(plane.sections):
        name, step = section.name, section.step
        # Past a few, colours tell nothing apart, and one entry stands for the rest.
        colour = f"C{2 + min(number, _MOST_SECTIONS)}"
        # What a waypoint forbids is nearly the whole plane, so it is only outlined.
        fields = plane.section_fields([section], view, step)
        if draw_fields(axes, fields, colour, filled=not section.is_waypoint):
            axes.plot(*track[step], "o", color=colour, markersize=5, zorder=4)
            text = f"{name} at {motion.times[step]:.3g} s"
            text = text if number < _MOST_SECTIONS else "others, each where tightest"
            if text not in entries.values():
                is_curve = all(field.equality for field in fields)
                line = Line2D([], [], color=colour, ls="--" if is_curve else "-", linewidth=0.8)
                is_area = not is_curve and not section.is_waypoint
                entries[Patch(color=colour, alpha=0.35) if is_area else line] = text
    return entries


def _extent(tracks: Sequence[Array]) -> Limits:
    points = np.vstack(tracks)
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        return (0.0, 0.0), (0.0, 0.0)
    return _as_limits(np.column_stack([points.min(axis=0), points.max(axis=0)]))


def _is_near(mode: Array, track: Array) -> bool:
    """Whether a view can hold `mode` too: an unfinished one may be far off."""
    size = np.ptp(_extent([track]), axis=1).max()
    return bool(np.ptp(_extent([track, mode]), axis=1).max() <= _ALIKE * size)


def _in_one_unit(labels: Sequence[str], extent: Limits) -> bool:
    """Whether to give both axes one scale, so that a round obstacle is drawn round."""
    first, second = (label.rpartition("[")[0] for label in labels)
    spans = np.ptp(extent, axis=1)
    # A straight run along one of two lengths has hardly any width.
    lengths = (first and first == second) or set(labels) <= {"x", "y", "z"}
    return "time" not in labels and bool(spans.max() <= _ALIKE ** (1 + bool(lengths)) * spans.min())


def _as_limits(ends: Array) -> Limits:
    (left, right), (bottom, top) = ends.tolist()
    return (left, right), (bottom, top)
