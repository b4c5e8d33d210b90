"""The paper's trajectory-optimisation tables, with its convergence and trajectory figures."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from svddp.experiments.display.figures import new_figure, saved
from svddp.experiments.display.tables import markdown_table
from svddp.experiments.plots.field_plots import draw_body, draw_field, draw_path
from svddp.experiments.studies.jobs import Job, plan
from svddp.experiments.studies.result_log import Row
from svddp.experiments.studies.runner import Runner
from svddp.experiments.studies.summaries import column, errors_note, mean_and_deviation
from svddp.solvers import Solution
from svddp.systems import load_scenario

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
# A temperature, a number of modes and a column.
_Cell = tuple[float, int, str]


def reproduce_plan(runner: Runner, quick: bool, seeds: int | None, systems: Sequence[str]) -> str:
    """Run the study, draw its figures beside the results, and return its tables."""
    seeds = seeds or (2 if quick else 15)
    grids = {system: _grid(system, quick, seeds) for system in systems}
    rows = runner.run([job for grid in grids.values() for jobs in grid.values() for job in jobs])
    runner.log.write_table(rows)
    convergence, trajectories = (new_figure(5 * len(grids), 5) for _ in range(2))
    tables = []
    for i, (system, grid) in enumerate(grids.items(), 1):
        results = {cell: runner.run(jobs) for cell, jobs in grid.items()}
        settings = dict.fromkeys(cell[:2] for cell in grid)
        table = [[*s, *(_cell(results[(*s, name)]) for name in _COLUMNS)] for s in settings]
        tables.append(f"{system}\n\n{markdown_table(['temperature', 'modes', *_COLUMNS], table)}")
        best, local = _best_cells(results), _plain_ddp(system)
        panels = [figure.add_subplot(1, len(grids), i) for figure in (convergence, trajectories)]
        _draw_convergence(panels[0], system, {cell: results[cell] for cell in best}, local)
        _draw_trajectories(panels[1], system, grid[best[-1]], local)
    saved(convergence, runner.log.folder / "convergence.png")
    saved(trajectories, runner.log.folder / "trajectories.png")
    legend = "Cost: mean ± standard deviation. (n) plans violate a constraint by over 1e-3."
    return "\n\n".join([legend, *tables]) + "\n" + errors_note(rows)


def _grid(system: str, quick: bool, seeds: int) -> dict[_Cell, list[Job]]:
    scenario, grid = load_scenario(_FIELDS[system]), {}
    temperatures, modes = (
        (TEMPERATURES[system][1:2], MODES[:1]) if quick else (TEMPERATURES[system], MODES)
    )
    for temperature, count, name in itertools.product(temperatures, modes, _COLUMNS):
        method, own = _COLUMNS[name]
        options = _PUBLISHED | _OPTIONS[system] | own | {"temperature": temperature, "modes": count}
        grid[temperature, count, name] = [
            Job("plan", scenario, method, options, s) for s in range(seeds)
        ]
    return grid


def _cell(rows: Sequence[Row]) -> str:
    violating = len(rows) - int((column(rows, "violation") <= 1e-3).sum())
    return mean_and_deviation(column(rows, "cost")) + (f" ({violating})" if violating else "")


def _best_cells(results: dict[_Cell, list[Row]]) -> list[_Cell]:
    """For each method, the setting with the most modes and the lowest mean cost."""

    def merit(cell: _Cell) -> tuple[int, float]:
        return -cell[1], float(np.mean([row.get("cost") or np.inf for row in results[cell]]))

    return [min((c for c in results if c[2].startswith(m)), key=merit) for m in ("UG", "MG", "SV")]


def _plain_ddp(system: str) -> Solution:
    options = _PUBLISHED | _OPTIONS[system] | {"max_iterations": 300}
    return plan(Job("plan", load_scenario(_FIELDS[system]), "ddp", options, 0))


def _draw_convergence(
    axes: "Axes", system: str, results: dict[_Cell, list[Row]], local: Solution
) -> None:
    histories = {
        f"{name}, temperature {temperature}": [r["cost_history"] for r in rows if not r["error"]]
        for (temperature, _, name), rows in results.items()
    }
    length = max((len(history) for own in histories.values() for history in own), default=1)
    histories["DDP"] = [local.cost_history[:length].tolist()]
    for (label, own), colour in zip(histories.items(), ("C2", "C1", "C0", "C3"), strict=True):
        padded = np.array([h + h[-1:] * (length - len(h)) for h in own], dtype=float)
        axes.plot(padded.mean(0), color=colour, label=label)
    title = f"{system}, {next(iter(results))[1]} modes"
    axes.set(title=title, xlabel="iteration", ylabel="mean cost", yscale="log")
    axes.legend()


def _draw_trajectories(axes: "Axes", system: str, jobs: list[Job], local: Solution) -> None:
    scenario = load_scenario(_FIELDS[system])
    draw_field(axes, scenario)
    for i, job in enumerate(jobs):
        states = plan(job).states
        draw_path(axes, scenario, states, color="C0", linewidth=1, label="" if i else "SVDDP")
    draw_body(axes, scenario, states, poses=3)
    draw_path(axes, scenario, local.states, color="C3", label="DDP")
    axes.legend()
