"""Drawing the regions that constraints forbid."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from svddp.experiments.display.curves import drawable
from svddp.experiments.display.panels import FORBIDDEN
from svddp.experiments.plane.regions import Plane, ResidualGrid, Section
from svddp.experiments.plane.tracks import Limits
from svddp.model.support.checks import Array

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# The entries of a legend: what is drawn, and its text.
Legend: TypeAlias = dict["Artist", str]
_MOST_SECTIONS = 6
_OUT_OF_REACH = "0.93"
_LEAST_REACH = 0.05


def draw_grids(
    axes: "Axes", grids: Sequence[ResidualGrid], colour: str | None = None, filled: bool = True
) -> list["Artist"]:
    """Shade what `grids` forbid, in grey or else faintly in `colour`. Equalities are dashed."""
    drawn: list[Artist] = []
    for x, y, residual, equality, _ in grids:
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


def draw_reach(axes: "Axes", grids: Sequence[ResidualGrid]) -> bool:
    """Tint where the point cannot be, and so no region is known. Return whether there is any."""
    # A point that moves on a line reaches next to none of the plane.
    if not grids or not _LEAST_REACH < grids[0].reached.mean() < 1:
        return False
    grid = grids[0]
    # The regions end at the last node that was reached, so the tint starts there.
    axes.contourf(grid.x, grid.y, 1.0 - grid.reached, [1e-3, 2], colors=_OUT_OF_REACH, zorder=0.4)
    return True


def draw_fixed_regions(axes: "Axes", plane: Plane, view: Limits) -> Legend:
    """What is forbidden at every step, in grey."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    entries: Legend = {}
    grids = plane.fixed_grids(view)
    if draw_reach(axes, grids):
        entries[Patch(facecolor=_OUT_OF_REACH, edgecolor="0.8")] = "out of reach"
    if draw_grids(axes, [grid for grid in grids if not grid.equality]):
        entries[Patch(facecolor=FORBIDDEN, edgecolor="0.5")] = "forbidden"
    if draw_grids(axes, [grid for grid in grids if grid.equality]):
        entries[Line2D([], [], color="0.5", linestyle="--", linewidth=0.8)] = "required"
    return entries


def draw_sections(axes: "Axes", plane: Plane, view: Limits, times: Array, track: Array) -> Legend:
    """Each constraint that changes, in colour, at the step where it is tightest."""
    entries: Legend = {}
    for number, section in enumerate(plane.sections):
        # Past a few, colours tell nothing apart, and one entry stands for the rest.
        colour = f"C{2 + min(number, _MOST_SECTIONS)}"
        grids = plane.section_grids([section], view, section.step)
        # What a waypoint forbids is nearly the whole plane, so it is only outlined.
        if not draw_grids(axes, grids, colour, filled=not section.is_waypoint):
            continue
        axes.plot(*track[section.step], "o", color=colour, markersize=5, zorder=4)
        own_text = f"{section.name} at {times[section.step]:.3g} s"
        text = own_text if number < _MOST_SECTIONS else "others, each where tightest"
        if text not in entries.values():
            entries[_legend_key(section, grids, colour)] = text
    return entries


def _legend_key(section: Section, grids: Sequence[ResidualGrid], colour: str) -> "Artist":
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    is_curve = all(grid.equality for grid in grids)
    if is_curve or section.is_waypoint:
        return Line2D([], [], color=colour, ls="--" if is_curve else "-", linewidth=0.8)
    return Patch(color=colour, alpha=0.35)
