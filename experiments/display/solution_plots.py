"""Plots of any solution: states, controls with bounds, constraints and cost history."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from svddp.experiments.display.figures import FilePath, new_figure, saved
from svddp.model.support.checks import Array
from svddp.solvers import Solution
from svddp.solvers.results.diagnosis import residuals

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LABELS = 12


def plot_solution(solution: Solution, path: FilePath | None = None) -> "Figure":
    """Draw `solution` in four panels, and save the figure if there is a `path`.

    Bounds and constraints need the problem: for a saved solution, pass it to `Solution.load`.
    """
    figure = new_figure(11, 7)
    (states, controls), (constraints, history) = figure.subplots(2, 2)
    graph = solution._origin.graph if solution._origin else None
    times = solution.times
    draw_series(states, times, solution.states, solution.state_names, graph and graph.state_bounds)
    draw_series(
        controls, times, solution.controls, solution.control_names, graph and graph.control_bounds
    )
    states.set_title("states")
    controls.set_title("controls")
    _draw_constraints(constraints, solution)
    draw_history(history, {solution.solver: solution})
    figure.suptitle(
        f"{solution.solver}: {solution.status}, cost {solution.cost:.6g}, "
        f"violation {solution.violation:.2g}"
    )
    return saved(figure, path)


def draw_series(
    axes: "Axes", times: Array, table: Array, names: Sequence[str], bounds: Array | None
) -> None:
    """One line for each column, held over each step if there is a row less than `times`."""
    held = len(table) < len(times)
    table = np.vstack([table, table[-1:]]) if held else table
    for i, name in enumerate(names):
        style = "steps-post" if held else "default"
        (line,) = axes.plot(times, table[:, i], drawstyle=style, label=_plain(name))
        # A far bound would flatten the curves.
        reach = 5 * np.abs(table[np.isfinite(table)]).max(initial=0)
        for bound in [] if bounds is None else bounds[:, i]:
            if abs(bound) <= reach:
                axes.axhline(bound, color=line.get_color(), linestyle=":", linewidth=1)
    axes.set_xlabel("time (s)")
    _legend(axes)


def draw_history(axes: "Axes", solutions: dict[str, Solution]) -> None:
    """The best cost at each iteration."""
    for name, solution in solutions.items():
        axes.plot(solution.cost_history, marker="o", markevery=[-1], label=_plain(name))
    costs = np.concatenate([solution.cost_history for solution in solutions.values()])
    costs = costs[np.isfinite(costs)]
    if len(costs) and 0 < 30 * costs.min() < costs.max():
        axes.set_yscale("log")
    axes.set(title="cost history", xlabel="iteration")
    _legend(axes)


def _draw_constraints(axes: "Axes", solution: Solution) -> None:
    axes.set(title="constraints: the largest residual, feasible up to 0", xlabel="time (s)")
    groups = defaultdict(list)
    origin = solution._origin
    if origin and origin.graph:
        rows, table = residuals(origin)
        for row, column in zip(rows, table.T, strict=True):
            if "constraint" in row.name.split()[:2]:
                name = row.name.rpartition("[")[0] if row.name.endswith("]") else row.name
                groups[name].append(abs(column) if row.equality else column)
    for name, columns in groups.items():
        worst = np.ma.max(np.ma.stack(columns), axis=0)
        axes.plot(solution.times, worst, "o" if worst.count() == 1 else "-", label=_plain(name))
    axes.axhline(0, color="black", linestyle=":", linewidth=1)
    if not groups:
        note = "none beside the bounds" if origin and origin.graph else "the problem is not loaded"
        axes.text(0.5, 0.7, note, transform=axes.transAxes, horizontalalignment="center")
    _legend(axes)


def _legend(axes: "Axes") -> None:
    count = len(axes.get_legend_handles_labels()[1])
    if 0 < count <= _MOST_LABELS:
        axes.legend(fontsize="small", ncols=1 + count // 7)


def _plain(name: str) -> str:
    """A user's name, safe from being read as mathematics."""
    return name.replace("$", r"\$")
