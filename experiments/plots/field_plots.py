"""Scenarios drawn from above or from the side, with trajectories in them."""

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

SIDE = (0, 2)


def panels(count: int, size: float = 5.5) -> tuple["Figure", list["Axes"]]:
    """A figure with `count` panels, in rows of up to five."""
    rows = -(-count // 5)
    columns = -(-count // rows)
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
) -> Any:
    """The way that the robot's point takes."""
    columns = list(plane or scenario.robot.plane)
    return axes.plot(*scenario.robot.position(states)[:, columns].T, **style)[0]


def draw_body(
    axes: "Axes", scenario: Scenario, states: Array, poses: int = 1, plane: Sequence[int] = ()
) -> list[Any]:
    """The robot in `poses` of `states`, evenly spaced, the earlier ones fainter."""
    body, columns = scenario.robot.body, list(plane or scenario.robot.plane)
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
    views = [(*plan, plane) for plan in plans for plane in [(), *[SIDE] * has_spheres(plan[0])]]
    figure, all_axes = panels(len(views))
    for axes, (scenario, entries, plane) in zip(all_axes, views, strict=True):
        draw_field(axes, scenario, plane=plane)
        for i, entry in enumerate(entries):
            label = f"{entry.solver}: cost {entry.cost:.5g}" + ("" if entry.success else ", failed")
            style = {"linestyle": ["-", "--", ":"][i % 3], "linewidth": 2.2, "zorder": 3 + i / 10}
            if np.isfinite(entry.cost):
                draw_path(
                    axes,
                    scenario,
                    entry.solution.states,
                    plane,
                    color=f"C{i}",
                    label=label,
                    **style,
                )
        if np.isfinite(entries[0].cost):
            draw_body(axes, scenario, entries[0].solution.states, 5, plane)
        hold_view(axes)
        for i, mode in enumerate(entries[0].solution.modes[1:]):
            style = {
                "alpha": 0.45,
                "linewidth": 1,
                "label": "" if i else f"{entries[0].solver}: other modes",
            }
            draw_path(axes, scenario, mode.states, plane, color="C0", **style)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.11), ncols=2, fontsize="small")
    return figure
