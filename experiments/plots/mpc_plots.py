"""Closed-loop runs as a picture and as an animation."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from svddp.experiments.display import gif
from svddp.experiments.display.curves import held
from svddp.experiments.display.figures import legend, new_figure
from svddp.experiments.plots.field_plots import (
    SIDE,
    draw_body,
    draw_field,
    draw_path,
    has_spheres,
    hold_view,
    panels,
)
from svddp.experiments.runs.closed_loop import Outcome
from svddp.experiments.runs.shared_problems import shared_problem
from svddp.model.problem import graph_of
from svddp.model.support.aliases import FilePath
from svddp.model.support.checks import Array
from svddp.model.support.files import write_atomically
from svddp.solvers import Simulation, Solution
from svddp.systems import Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D


def plot_runs(method: str, runs: Sequence[tuple[Scenario, Sequence[Outcome]]]) -> "Figure":
    """One panel for each scenario. With one scenario, its first run's controls stand beside it."""
    figure, all_axes = panels(max(len(runs), 2))
    for axes, (scenario, outcomes) in zip(all_axes, runs, strict=False):
        draw_field(axes, scenario, closed_loop=True)
        for outcome in outcomes:
            colour = "C0" if outcome.success else "C3"
            draw_path(axes, scenario, outcome.simulation.states, color=colour, linewidth=1.3)
        draw_body(axes, scenario, outcomes[0].simulation.states, poses=7)
        successes = sum(outcome.success for outcome in outcomes)
        axes.set_title(f"{axes.get_title()}, {method}: {successes} of {len(outcomes)} succeed")
    if len(runs) == 1:
        scenario, outcomes = runs[0]
        _draw_controls(all_axes[1], scenario, outcomes[0].simulation)
    return figure


def _draw_controls(axes: "Axes", scenario: Scenario, run: Simulation) -> None:
    graph = graph_of(shared_problem(scenario, "mpc").problem)
    lines = axes.plot(run.times, held(run.controls, len(run.times)), drawstyle="steps-post")
    for line, bounds in zip(lines, graph.control_bounds.T, strict=True):
        for bound in bounds[np.isfinite(bounds)]:
            axes.axhline(bound, color=line.get_color(), linestyle=":", linewidth=1)
    legend(axes, dict(zip(lines, graph.control_names, strict=True)), ncols=1 + len(lines) // 7)
    axes.set(title="controls of seed 0", xlabel="time (s)")


def animate(scenario: Scenario, result: Solution | Simulation, path: FilePath) -> None:
    """Write a plan, or a closed-loop run with the plans that it kept, as a GIF."""
    figure = new_figure(9 if scenario.robot.side_view else 5, 5, dpi=80)
    write_atomically(path, gif.record(figure, _frames(figure, scenario, result)))


def _frames(figure: "Figure", scenario: Scenario, result: Solution | Simulation) -> Iterator[float]:
    """Draw each frame in turn, and yield for how long it shows."""
    axes = figure.add_subplot(1, 2 if scenario.robot.side_view else 1, 1)
    side = figure.add_subplot(1, 2, 2) if scenario.robot.side_view else None
    states = result.states
    plans = result.plans if isinstance(result, Simulation) else ()
    draw_field(axes, scenario, closed_loop=isinstance(result, Simulation))
    drawn = [draw_path(axes, scenario, states), *draw_body(axes, scenario, states, poses=20)]
    hold_view(axes)
    name = axes.get_title()
    last = len(states) - 1
    stride = math.ceil(len(states) / gif.MOST_FRAMES)
    for step in [*range(0, last, stride), last]:
        for artist in drawn:
            artist.remove()
        drawn = [draw_path(axes, scenario, states[: step + 1], color="C0", linewidth=2)]
        if step < len(plans):
            drawn += _draw_plan(axes, scenario, plans[step])
        drawn += draw_body(axes, scenario, states[[step]])
        if side is not None:
            drawn += _draw_side(side, scenario, states[[step]])
        axes.set_title(f"{name}, {step * scenario.dt:.2f} s")
        yield stride * scenario.dt


def _draw_plan(axes: "Axes", scenario: Scenario, plan: Solution | None) -> list["Line2D"]:
    """All its modes, with the best one solid."""
    return [
        draw_path(axes, scenario, mode.states, color="C1", alpha=0.3 if rank else 1)
        for rank, mode in enumerate(plan.modes if plan else ())
    ]


def _draw_side(axes: "Axes", scenario: Scenario, state: Array) -> list["Line2D"]:
    """A view that stands still among spheres, and otherwise follows the robot."""
    if not axes.patches:
        axes.axhspan(-1, 0, color="0.85")
        if has_spheres(scenario):
            draw_field(axes, scenario, plane=SIDE)
    x, reach = (0.2, 0.9) if has_spheres(scenario) else (scenario.robot.position(state)[0, 0], 1.4)
    limits = {"xlim": (x - reach, x + reach), "ylim": (-0.3, 1.5)}
    axes.set(**limits, aspect=1, xlabel="x", ylabel="z", title="from the side")
    return draw_body(axes, scenario, state, plane=SIDE)
