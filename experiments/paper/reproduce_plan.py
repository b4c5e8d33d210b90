"""The paper's trajectory-optimisation tables, with its convergence and trajectory figures."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from svddp.experiments.display.figures import new_figure, saved
from svddp.experiments.display.tables import markdown_table
from svddp.experiments.paper.groups import run_groups
from svddp.experiments.plots.field_plots import draw_body, draw_field, draw_path
from svddp.experiments.studies.jobs import Job, plan
from svddp.experiments.studies.result_log import Row
from svddp.experiments.studies.runner import Runner
from svddp.experiments.studies.summaries import column, mean_and_deviation
from svddp.solvers import Solution
from svddp.systems import Scenario, load_scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TEMPERATURES = {
    "car": (10, 20, 30, 40),
    "quadrotor": (0.01, 0.1, 1, 5, 10),
    "arm": (10, 20, 30, 40),
}
# Fields in which plain DDP is trapped.
_FIELDS = {"car": "car-0", "quadrotor": "quadrotor-8", "arm": "arm-0"}
MODES = (8, 16, 32, 64)
_COLUMNS = {
    "UG": ("ug-meddp", {}),
    "MG": ("mg-meddp", {}),
    **{f"SV, step {step}": ("svddp", {"step_size": step}) for step in (1, 2, 3, 4)},
}
# The paper's algorithms as written. It gives no barrier or iteration counts; these suit our costs.
_PUBLISHED = {"published": True, "iterations_per_round": 10, "max_iterations": 20}
_OPTIONS = {
    "car": {"rounds": 20, "barrier_weight": 0.1, "barrier_relaxation": 5e-4, "spread": 0.5},
    "quadrotor": {"rounds": 10, "barrier_weight": 0.05, "barrier_relaxation": 5e-5, "spread": 1e-3},
    "arm": {"rounds": 8, "spread": 0.05},
}
_LEGEND = "Cost: mean ± standard deviation. (n) plans violate a constraint by over 1e-3."
_MOST_VIOLATION = 1e-3


class _Cell(NamedTuple):
    """A place in one system's table. `column` is a key of `_COLUMNS`."""

    system: str
    temperature: float
    modes: int
    column: str


_Results = dict[_Cell, list[Row]]


def reproduce_plan(runner: Runner, quick: bool, seeds: int | None, systems: Sequence[str]) -> str:
    """Run the study, draw its figures beside the results, and return its tables."""
    seeds = seeds or (2 if quick else 15)
    jobs = {cell: _jobs(cell, seeds) for system in systems for cell in _cells(system, quick)}
    results, note = run_groups(runner, jobs)
    by_system: dict[str, _Results] = {}
    for cell, rows in results.items():
        by_system.setdefault(cell.system, {})[cell] = rows
    _draw_figures(runner.log.folder, by_system, jobs)
    tables = [f"{system}\n\n{_table(own)}" for system, own in by_system.items()]
    return "\n\n".join([_LEGEND, *tables]) + "\n" + note


def _cells(system: str, quick: bool) -> list[_Cell]:
    temperatures = TEMPERATURES[system][1:2] if quick else TEMPERATURES[system]
    return [
        _Cell(system=system, temperature=temperature, modes=modes, column=name)
        for temperature in temperatures
        for modes in (MODES[:1] if quick else MODES)
        for name in _COLUMNS
    ]


@cache
def _field(system: str) -> Scenario:
    return load_scenario(_FIELDS[system])


def _jobs(cell: _Cell, seeds: int) -> list[Job]:
    method, of_column = _COLUMNS[cell.column]
    of_row = {"temperature": cell.temperature, "modes": cell.modes}
    options = _PUBLISHED | _OPTIONS[cell.system] | of_column | of_row
    return [
        Job(task="plan", scenario=_field(cell.system), method=method, options=options, seed=seed)
        for seed in range(seeds)
    ]


def _table(results: _Results) -> str:
    lines: dict[tuple[float, int], list[str]] = {}
    for cell, rows in results.items():
        lines.setdefault((cell.temperature, cell.modes), []).append(_cost_text(rows))
    cells = [[*setting, *costs] for setting, costs in lines.items()]
    return markdown_table(["temperature", "modes", *_COLUMNS], cells)


def _cost_text(rows: Sequence[Row]) -> str:
    violating = len(rows) - int((column(rows, "violation") <= _MOST_VIOLATION).sum())
    return mean_and_deviation(column(rows, "cost")) + (f" ({violating})" if violating else "")


def _draw_figures(
    folder: Path, by_system: dict[str, _Results], jobs: dict[_Cell, list[Job]]
) -> None:
    count = len(by_system)
    convergence = new_figure(5 * count, 5)
    trajectories = new_figure(5 * count, 5)
    for place, (system, results) in enumerate(by_system.items(), 1):
        best = {family: _best_cell(results, family) for family in ("UG", "MG", "SV")}
        shown = {cell: results[cell] for cell in best.values()}
        local = _plain_ddp(system)
        _draw_convergence(convergence.add_subplot(1, count, place), system, shown, local)
        axes = trajectories.add_subplot(1, count, place)
        _draw_trajectories(axes, system, jobs[best["SV"]], local)
    saved(convergence, folder / "convergence.png")
    saved(trajectories, folder / "trajectories.png")


def _best_cell(results: _Results, family: str) -> _Cell:
    """Of the columns whose names start so, the cell with the most modes and the lowest cost."""

    def rank(cell: _Cell) -> tuple[int, float]:
        return -cell.modes, float(np.mean([row.get("cost") or np.inf for row in results[cell]]))

    return min((cell for cell in results if cell.column.startswith(family)), key=rank)


def _plain_ddp(system: str) -> Solution:
    options = _PUBLISHED | _OPTIONS[system] | {"max_iterations": 300}
    return plan(Job(task="plan", scenario=_field(system), method="ddp", options=options, seed=0))


def _draw_convergence(axes: "Axes", system: str, results: _Results, local: Solution) -> None:
    histories = {
        f"{cell.column}, temperature {cell.temperature}": [
            row["cost_history"] for row in rows if not row["error"]
        ]
        for cell, rows in results.items()
    }
    length = max((len(history) for own in histories.values() for history in own), default=1)
    histories["DDP"] = [local.cost_history[:length].tolist()]
    for (label, own), colour in zip(histories.items(), ("C2", "C1", "C0", "C3"), strict=True):
        padded = np.array([h + h[-1:] * (length - len(h)) for h in own], dtype=float)
        axes.plot(padded.mean(0), color=colour, label=label)
    title = f"{system}, {next(iter(results)).modes} modes"
    axes.set(title=title, xlabel="iteration", ylabel="mean cost", yscale="log")
    axes.legend()


def _draw_trajectories(axes: "Axes", system: str, jobs: list[Job], local: Solution) -> None:
    scenario = _field(system)
    draw_field(axes, scenario)
    for i, job in enumerate(jobs):
        states = plan(job).states
        draw_path(axes, scenario, states, color="C0", linewidth=1, label="" if i else "SVDDP")
    draw_body(axes, scenario, states, poses=3)
    draw_path(axes, scenario, local.states, color="C3", label="DDP")
    axes.legend()
