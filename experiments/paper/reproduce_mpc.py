"""The paper's main table: MPC through the car's and the quadrotor's fields."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from svddp.experiments.display.tables import markdown_table, seconds
from svddp.experiments.runs.methods import option_names
from svddp.experiments.studies.jobs import Job
from svddp.experiments.studies.result_log import Row
from svddp.experiments.studies.runner import Runner
from svddp.experiments.studies.summaries import column, errors_note, wilson_interval
from svddp.systems import Scenario, load_scenario


class Line(NamedTuple):
    """A row of the table, and the paper's success rate for the car and the quadrotor."""

    label: str
    method: str
    variant: str = "tuned"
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
    Line("SVDDP, no feedback", "svddp", "no feedback", (74, 45)),
    Line("MG-MEDDP, no feedback", "mg-meddp", "no feedback", (71, 56)),
    Line("UG-MEDDP, no feedback", "ug-meddp", "no feedback", (68, 52)),
    Line("SVDDP as published", "svddp", "published", (84, 92)),
    Line("MG-MEDDP as published", "mg-meddp", "published", (72, 71)),
    Line("UG-MEDDP as published", "ug-meddp", "published", (79, 70)),
)
_SYSTEMS = ("car", "quadrotor")
_DETERMINISTIC = ("ddp", "fatrop")
# The paper gives no values for these.
_PUBLISHED = {"published": True, "iterations_per_round": 10, "temperature": 20, "margin": 0.02}
_BARRIERS = {"car": (0.1, 5e-4), "quadrotor": (0.02, 2e-4)}
_HEADER = (
    *("method", "success", "95 % interval", "paper", "with violation", "mean violation"),
    *("step time", "99th percentile", "roughness"),
)


def reproduce_mpc(runner: Runner, quick: bool, seeds: int | None) -> str:
    """Run the study, and return its tables."""
    seeds = seeds or (1 if quick else 10)
    lines = [
        line for line in LINES if not quick or (line.variant == "tuned" and line.method != "fatrop")
    ]
    jobs = {}
    for system in _SYSTEMS:
        fields = [load_scenario(f"{system}-{i}") for i in range(2 if quick else 10)]
        for line in lines:
            own = range(1 if line.method in _DETERMINISTIC else seeds)
            jobs[system, line] = [
                Job("mpc", f, line.method, _options(f, line), s) for f in fields for s in own
            ]
    rows = runner.run([job for own in jobs.values() for job in own])
    runner.log.write_table(rows)
    tables = [
        f"{system}\n\n"
        + markdown_table(
            _HEADER, [_cells(line, i, runner.run(jobs[system, line])) for line in lines]
        )
        for i, system in enumerate(_SYSTEMS)
    ]
    return "\n\n".join(tables) + "\n" + errors_note(rows)


def _options(scenario: Scenario, line: Line) -> dict[str, Any]:
    if line.variant == "published":
        weight, relaxation = _BARRIERS[scenario.system]
        return _PUBLISHED | {"barrier_weight": weight, "barrier_relaxation": relaxation}
    feedback = {"feedback": False} if line.variant == "no feedback" else {}
    # The paper's MPC has no interior point and no detours, which would hide the rules' differences.
    relaxed = {"refine": False} if "refine" in option_names(line.method) else {}
    return scenario.tuned_options(line.method) | feedback | relaxed


def _cells(line: Line, system: int, rows: Sequence[Row]) -> list[object]:
    successes = sum(row["success"] for row in rows)
    reached = [row for row in rows if row.get("reached")]
    violations = column([row for row in reached if not row["success"]], "violation")
    times = [time for row in rows for time in row.get("step_seconds", [])]
    return [
        line.label,
        f"{100 * successes / len(rows):.0f} % of {len(rows)}",
        "{:.0f}-{:.0f}".format(*100 * np.array(wilson_interval(successes, len(rows)))),
        f"{line.paper[system]} %" if line.paper else "-",
        f"{100 * len(reached) / len(rows):.0f} %",
        f"{violations.mean():.1e}" if len(violations) else "-",
        *(map(seconds, np.percentile(times, [50, 99])) if times else "--"),
        f"{column(rows, 'roughness').mean():.3f}" if times else "-",
    ]
