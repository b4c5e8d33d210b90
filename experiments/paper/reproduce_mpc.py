"""The paper's main table: MPC through the car's and the quadrotor's fields."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from svddp.experiments.display.tables import markdown_table
from svddp.experiments.paper.groups import run_groups
from svddp.experiments.runs.methods import Options, option_names
from svddp.experiments.studies.jobs import Job
from svddp.experiments.studies.result_log import Row
from svddp.experiments.studies.runner import Runner
from svddp.experiments.studies.summaries import (
    column,
    step_time_cells,
    wilson_interval,
)
from svddp.systems import Scenario, load_scenario


class Line(NamedTuple):
    """A row of the table. `paper` has the paper's success rates for the car and the quadrotor."""

    label: str
    method: str
    variant: Literal["tuned", "no feedback", "published"] = "tuned"
    paper: tuple[int, int] | None = None


LINES = (
    Line("SVDDP", "svddp", paper=(84, 92)),
    Line("MG-MEDDP", "mg-meddp", paper=(72, 71)),
    Line("UG-MEDDP", "ug-meddp", paper=(79, 70)),
    Line("DDP", "ddp", paper=(10, 30)),
    Line("SV-MPPI", "sv-mppi", paper=(39, 69)),
    Line("MG-MPPI", "mg-mppi", paper=(8, 9)),
    Line("UG-MPPI", "ug-mppi", paper=(6, 72)),
    Line("random restarts", "restarts"),
    Line("Fatrop", "fatrop"),
    Line("SVDDP, no feedback", "svddp", variant="no feedback", paper=(74, 45)),
    Line("MG-MEDDP, no feedback", "mg-meddp", variant="no feedback", paper=(71, 56)),
    Line("UG-MEDDP, no feedback", "ug-meddp", variant="no feedback", paper=(68, 52)),
    Line("SVDDP as published", "svddp", variant="published", paper=(84, 92)),
    Line("MG-MEDDP as published", "mg-meddp", variant="published", paper=(72, 71)),
    Line("UG-MEDDP as published", "ug-meddp", variant="published", paper=(79, 70)),
)
_QUICK_LINES = tuple(line for line in LINES if line.variant == "tuned" and line.method != "fatrop")
_SYSTEMS = ("car", "quadrotor")
_DETERMINISTIC = ("ddp", "fatrop")
# The paper gives no values for these.
_PUBLISHED = {"published": True, "iterations_per_round": 10, "temperature": 20, "margin": 0.02}
_BARRIERS = {
    "car": {"barrier_weight": 0.1, "barrier_relaxation": 5e-4},
    "quadrotor": {"barrier_weight": 0.02, "barrier_relaxation": 2e-4},
}
_HEADER = (
    "method",
    "success",
    "95 % interval",
    "paper",
    "with violation",
    "mean violation",
    "step time",
    "99th percentile",
    "roughness",
)


def reproduce_mpc(runner: Runner, quick: bool, seeds: int | None) -> str:
    """Run the study, and return its tables."""
    seeds = seeds or (1 if quick else 10)
    lines = _QUICK_LINES if quick else LINES
    jobs: dict[tuple[str, Line], list[Job]] = {}
    for system in _SYSTEMS:
        fields = [load_scenario(f"{system}-{i}") for i in range(2 if quick else 10)]
        jobs |= {(system, line): _jobs(line, fields, seeds) for line in lines}
    results, note = run_groups(runner, jobs)
    tables = []
    for system in _SYSTEMS:
        cells = [_cells(line, system, results[system, line]) for line in lines]
        tables.append(f"{system}\n\n{markdown_table(_HEADER, cells)}")
    return "\n\n".join(tables) + "\n" + note


def _jobs(line: Line, fields: Sequence[Scenario], seeds: int) -> list[Job]:
    return [
        Job(
            task="mpc", scenario=field, method=line.method, options=_options(field, line), seed=seed
        )
        for field in fields
        for seed in range(1 if line.method in _DETERMINISTIC else seeds)
    ]


def _options(scenario: Scenario, line: Line) -> Options:
    if line.variant == "published":
        return _PUBLISHED | _BARRIERS[scenario.system]
    feedback = {"feedback": False} if line.variant == "no feedback" else {}
    # The paper's MPC has no interior point and no detours, which would hide the rules' differences.
    is_ddp = "refine" in option_names(line.method)
    relaxed = {"refine": False, "route_searches": 0} if is_ddp else {}
    return scenario.tuned_options(line.method) | feedback | relaxed


def _cells(line: Line, system: str, rows: Sequence[Row]) -> list[object]:
    successes = sum(row["success"] for row in rows)
    lowest, highest = wilson_interval(successes, len(rows))
    reached = [row for row in rows if row.get("reached")]
    violations = column([row for row in reached if not row["success"]], "violation")
    times = [time for row in rows for time in row.get("step_seconds", [])]
    return [
        line.label,
        f"{100 * successes / len(rows):.0f} % of {len(rows)}",
        f"{100 * lowest:.0f}-{100 * highest:.0f}",
        f"{line.paper[_SYSTEMS.index(system)]} %" if line.paper else "-",
        f"{100 * len(reached) / len(rows):.0f} %",
        f"{violations.mean():.1e}" if len(violations) else "-",
        *step_time_cells(times),
        f"{column(rows, 'roughness').mean():.3f}" if times else "-",
    ]
