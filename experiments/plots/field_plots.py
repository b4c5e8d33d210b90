"""Scenarios drawn from above or from the side, with trajectories in them."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from svddp.experiments.display.figures import new_figure
from svddp.experiments.runs.comparison import Entry
from svddp.model.support.checks import Array
from svddp.systems import Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

SIDE = (0, 2)


def panels(count: int, size: float = 5.5) -> tuple["Figure", list["Axes"]]:
    """A figure with `count` panels, in rows of up to five."""
    rows = math.ceil(count / 5)
    columns = math.ceil(count / rows)
    size = size if count < 4 else 4.2
    figure = new_figure(size * columns, (size + 0.7) * rows)
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def draw_field(
    axes: "Axes", scenario: Scenario, closed_loop: bool = False, plane: Sequence[int] = ()
) -> None:
    """The obstacles, the start and the goal, in the system's own plane or, for spheres, in any."""
    from matplotlib.patches import Circle

    columns = list(plane or scenario.robot.plane)
    for obstacle in scenario.obstacles:
        x, y = obstacle[columns] if has_spheres(scenario) else obstacle[:2]
        axes.add_patch(Circle((x, y), obstacle[-1], color="0.72", linewidth=0))
    x, y = scenario.goal[columns]
    if closed_loop and scenario.mpc:
        axes.add_patch(Circle((x, y), scenario.mpc.goal_radius, fill=False, linestyle=":"))
    draw_path(axes, scenario, scenario.start[None], plane, marker="o", color="black", zorder=5)
    axes.plot(x, y, "k*", markersize=13, zorder=5)
    names = ["xyz"[i] for i in columns]
    axes.set(title=scenario.name.replace("$", r"\$"), xlabel=names[0], ylabel=names[1], aspect=1)


def has_spheres(scenario: Scenario) -> bool:
    """Whether the field needs a second view to be understood."""
    return bool(scenario.obstacles.shape[1] == 4)


def draw_path(
    axes: "Axes", scenario: Scenario, states: Array, plane: Sequence[int] = (), **style: Any
) -> "Line2D":
    """The way that the robot's point takes."""
    columns = list(plane or scenario.robot.plane)
    return axes.plot(*scenario.robot.position(states)[:, columns].T, **style)[0]


def draw_body(
    axes: "Axes", scenario: Scenario, states: Array, poses: int = 1, plane: Sequence[int] = ()
) -> list["Line2D"]:
    """The robot in `poses` of `states`, evenly spaced, the earlier ones fainter."""
    body = scenario.robot.body
    columns = list(plane or scenario.robot.plane)
    return [
        axes.plot(*line[:, columns].T, color="0.15", alpha=0.25 + 0.75 * share, zorder=4)[0]
        for share in np.linspace(1, 0, poses)
        for line in (body(states[round(share * (len(states) - 1))]) if body else [])
    ]


def hold_view(axes: "Axes") -> None:
    """Keep the present view, with some room, whatever is drawn next."""
    axes.margins(0.06)
    axes.autoscale_view()
    axes.set_autoscale_on(False)


def plot_plans(plans: Sequence[tuple[Scenario, Sequence[Entry]]]) -> "Figure":
    """One panel for each scenario: each solver's best plan, and the first solver's other modes."""
    views = [
        (scenario, entries, plane)
        for scenario, entries in plans
        for plane in ([(), SIDE] if has_spheres(scenario) else [()])
    ]
    figure, all_axes = panels(len(views))
    for axes, (scenario, entries, plane) in zip(all_axes, views, strict=True):
        draw_field(axes, scenario, plane=plane)
        _draw_best_plans(axes, scenario, entries, plane)
        hold_view(axes)
        _draw_other_modes(axes, scenario, entries[0], plane)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.11), ncols=2, fontsize="small")
    return figure


def _draw_best_plans(
    axes: "Axes", scenario: Scenario, entries: Sequence[Entry], plane: Sequence[int]
) -> None:
    for i, entry in enumerate(entries):
        if not np.isfinite(entry.cost):
            continue
        draw_path(
            axes,
            scenario,
            entry.solution.states,
            plane,
            color=f"C{i}",
            label=f"{entry.solver}: cost {entry.cost:.5g}" + ("" if entry.success else ", failed"),
            linestyle=["-", "--", ":"][i % 3],
            linewidth=2.2,
            zorder=3 + i / 10,
        )
    if np.isfinite(entries[0].cost):
        draw_body(axes, scenario, entries[0].solution.states, poses=5, plane=plane)


def _draw_other_modes(axes: "Axes", scenario: Scenario, entry: Entry, plane: Sequence[int]) -> None:
    for i, mode in enumerate(entry.solution.modes[1:]):
        label = "" if i else f"{entry.solver}: other modes"
        draw_path(
            axes, scenario, mode.states, plane, color="C0", alpha=0.45, linewidth=1, label=label
        )
