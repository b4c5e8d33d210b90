"""The paper's trajectory-optimisation tables, with its convergence and trajectory figures."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from svddp.experiments import jobs as job_running
from svddp.experiments.field_plots import draw_body, draw_field, draw_path
from svddp.experiments.figures import new_figure, saved
from svddp.experiments.jobs import Job
from svddp.experiments.result_log import Row
from svddp.experiments.runner import Runner
from svddp.experiments.summaries import column, errors_note, mean_and_deviation
from svddp.experiments.tables import markdown_table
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
_Grid = dict[tuple[float, int, str], list[Job]]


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
        best = _best_cells(results)
        _draw_convergence(convergence.add_subplot(1, len(grids), i), system, best, results)
        _draw_trajectories(trajectories.add_subplot(1, len(grids), i), grid[best[-1]])
    saved(convergence, runner.log.folder / "convergence.png")
    saved(trajectories, runner.log.folder / "trajectories.png")
    legend = "Cost: mean ± standard deviation. (n) plans violate a constraint by over 1e-3."
    return "\n\n".join([legend, *tables]) + "\n" + errors_note(rows)


def _grid(system: str, quick: bool, seeds: int) -> _Grid:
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


def _best_cells(results: dict[tuple[float, int, str], list[Row]]) -> list[tuple[float, int, str]]:
    """For each method, the setting with the most modes and the lowest mean cost."""

    def merit(cell: tuple[float, int, str]) -> tuple[int, float]:
        return -cell[1], float(np.mean([row.get("cost") or np.inf for row in results[cell]]))

    return [min((c for c in results if c[2].startswith(m)), key=merit) for m in ("UG", "MG", "SV")]


def _draw_convergence(axes: "Axes", system: str, cells: list, results: dict) -> None:
    for cell in cells:
        histories = [row["cost_history"] for row in results[cell] if not row["error"]]
        length = max(map(len, histories), default=0)
        padded = np.array([h + h[-1:] * (length - len(h)) for h in histories], dtype=float)
        axes.plot(padded.mean(0), label=f"{cell[2]}, temperature {cell[0]}")
    axes.set(
        title=f"{system}, {cells[0][1]} modes", xlabel="iteration", ylabel="mean cost", yscale="log"
    )
    axes.legend()


def _draw_trajectories(axes: "Axes", jobs: list[Job]) -> None:
    scenario = load_scenario(jobs[0].description()["scenario"])
    draw_field(axes, scenario)
    for i, job in enumerate(jobs):
        states = job_running.plan(job).states
        draw_path(axes, scenario, states, color="C0", linewidth=1, label="" if i else "SVDDP")
    draw_body(axes, scenario, states, poses=3)
    options = _PUBLISHED | _OPTIONS[scenario.system] | {"max_iterations": 300}
    local = job_running.plan(Job("plan", scenario, "ddp", options, 0))
    draw_path(axes, scenario, local.states, color="C3", label="DDP")
    axes.legend()
