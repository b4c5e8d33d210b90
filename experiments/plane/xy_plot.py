"""One expression against another, with the modes, the plans and the forbidden region."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from svddp.experiments.display.curves import broken_at_jumps
from svddp.experiments.display.figures import heading, literal, new_figure, saved
from svddp.experiments.display.motion import Motion, Quantity, motion_of
from svddp.experiments.plane.regions import plane_of
from svddp.experiments.plane.shading import (
    Legend,
    draw_fixed_regions,
    draw_sections,
)
from svddp.experiments.plane.tracks import (
    Limits,
    checked_limits,
    extent_of,
    height_share,
    track_of,
    view_of,
)
from svddp.model.support.aliases import FilePath
from svddp.model.support.checks import Array
from svddp.solvers import Simulation, Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PLANS = 24
# Axes whose ranges differ by less than this are taken to be in the same unit.
_ALIKE = 4
_LEGEND_LETTERS = 100
_NO_PROBLEM = "The forbidden region is not drawn without the problem."


def plot_xy(
    solution: Solution | Simulation,
    x: Quantity,
    y: Quantity,
    path: FilePath | None = None,
    *,
    limits: ArrayLike | None = None,
) -> "Figure":
    """Draw `y` against `x`, and save the figure if there is a `path`.

    A solution is drawn with all its modes, and a closed-loop run with the plans that it kept.
    What the constraints and bounds forbid is grey. A constraint that also depends on something
    else, such as the time, is drawn in colour as it is at the step where it is tightest.

    Args:
        x, y: Scalar expressions, or names such as "heading", "position[0]" and "time".
        limits: The view, as ((left, right), (bottom, top)).
    """
    motion = motion_of(solution)
    point = (x, y)
    track = track_of(motion, point)
    labels = [motion.labels(own, 1, name)[0] for own, name in zip(point, "xy", strict=True)]
    modes = [track_of(mode, point) for mode in motion.other_modes()]
    plans = [track_of(plan, point) for plan in motion.some_plans(_MOST_PLANS)]
    after = track_of(motion.after_jumps, point) if motion.jumps else track
    tracks = [track, after, *(mode for mode in modes if _is_near(mode, track))]
    view, equal = _choose_view(tracks, labels, checked_limits(limits))

    figure = new_figure(7, 1.5 + 6.2 * (height_share(view) if equal else 0.7))
    figure.set_layout_engine("compressed")
    axes = figure.add_subplot()
    entries = _draw_own_track(axes, motion, track, after)
    entries |= _draw_other_tracks(axes, modes, plans)
    entries |= _draw_markers(axes, motion, track)
    if motion.origin is not None:
        plane = plane_of(motion, point)
        entries |= draw_fixed_regions(axes, plane, view)
        entries |= draw_sections(axes, plane, view, motion.times, track)
    axes.set(xlim=view[0], ylim=view[1], xlabel=literal(labels[0]), ylabel=literal(labels[1]))
    axes.set_aspect("equal" if equal else "auto")
    _draw_legend(figure, entries)
    heading(figure, motion.title, "" if motion.origin else _NO_PROBLEM)
    return saved(figure, path)


def _choose_view(
    tracks: Sequence[Array], labels: Sequence[str], limits: Limits | None
) -> tuple[Limits, bool]:
    """The user's `limits` or else a view of `tracks`, and whether both axes get one scale."""
    equal = _in_one_unit(labels, limits or extent_of(tracks))
    return limits or view_of(tracks, equal), equal


def _draw_legend(figure: "Figure", entries: Legend) -> None:
    texts = [literal(text) for text in entries.values()]
    columns = _LEGEND_LETTERS // (max(map(len, texts)) + 7)
    figure.legend(list(entries), texts, loc="outside lower center", ncols=columns, fontsize="small")


def _draw_own_track(axes: "Axes", motion: Motion, track: Array, after: Array) -> Legend:
    """Draw `track`, which jumps to `after`."""
    jumps = [step for step in motion.jumps if not np.allclose(track[step], after[step], atol=0)]
    (line,) = axes.plot(*broken_at_jumps(track, after, jumps).T, "C0", linewidth=2.2, zorder=3)
    is_plan = isinstance(motion.source, Solution)
    entries: Legend = {line: "plan" if is_plan else "closed loop"}
    if lines := [axes.plot(*np.transpose([track[i], after[i]]), "C0:")[0] for i in jumps]:
        entries[lines[0]] = "jump"
    return entries


def _draw_other_tracks(axes: "Axes", modes: list[Array], plans: list[Array]) -> Legend:
    entries: Legend = {}
    lines = [axes.plot(*mode.T, color="C0", linewidth=1, alpha=0.45)[0] for mode in modes]
    if shown := sum(bool(np.isfinite(mode).all(axis=1).any()) for mode in modes):
        entries[lines[0]] = "1 other mode" if shown == 1 else f"{shown} other modes"
    lines = [axes.plot(*plan.T, color="C1", linewidth=0.9, alpha=0.7)[0] for plan in plans]
    if lines:
        entries[lines[0]] = "its plans"
    return entries


def _draw_markers(axes: "Axes", motion: Motion, track: Array) -> Legend:
    source = motion.source
    entries: Legend = {}
    if changes := [phase.end for phase in motion.phases[:-1]]:
        (markers,) = axes.plot(*track[changes].T, "D", color="black", mfc="white", zorder=3.5)
        entries[markers] = "next phase"
    entries[axes.plot(*track[0], "o", color="black", zorder=4)[0]] = "start"
    entries[axes.plot(*track[-1], "s", color="black", zorder=4)[0]] = "end"
    if isinstance(source, Simulation) and source.fell_back.any():
        (markers,) = axes.plot(*track[:-1][source.fell_back].T, "x", color="C3", zorder=4)
        entries[markers] = "fell back"
    return entries


def _is_near(mode: Array, track: Array) -> bool:
    """Whether a view can hold `mode` too: an unfinished one may be far off."""
    size = np.ptp(extent_of([track]), axis=1).max()
    return bool(np.ptp(extent_of([track, mode]), axis=1).max() <= _ALIKE * size)


def _in_one_unit(labels: Sequence[str], extent: Limits) -> bool:
    """Whether to give both axes one scale, so that a round obstacle is drawn round."""
    first, second = (label.rpartition("[")[0] for label in labels)
    spans = np.ptp(extent, axis=1)
    # A straight run along one of two lengths has hardly any width.
    are_lengths = (first and first == second) or set(labels) <= {"x", "y", "z"}
    most_ratio = _ALIKE**2 if are_lengths else _ALIKE
    return "time" not in labels and bool(spans.max() <= most_ratio * spans.min())
