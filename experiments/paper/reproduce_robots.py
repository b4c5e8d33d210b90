"""The paper's last appendix: successes by step, for the swimmer and the ant."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from svddp.experiments.display.tables import markdown_table
from svddp.experiments.paper.groups import run_groups
from svddp.experiments.runs.methods import Options
from svddp.experiments.studies.jobs import Job
from svddp.experiments.studies.result_log import Row
from svddp.experiments.studies.runner import Runner
from svddp.systems import Scenario, load_scenario

TEMPERATURES = (0.01, 0.1, 1, 5, 10, 20)
_METHODS = ("svddp", "mg-meddp", "ug-meddp")
_STEPS = (150, 200, 250, 300)
_FIELDS_TEMPERATURE = 0.1
# The ant's shipped options count on detours. To explore its way out of a pocket, it must look
# further ahead and iterate more. Plain DDP gets as many iterations.
_ANT_HORIZON = 54
_ANT_EXPLORING = {"soft_iterations": 12, "iterations_per_round": 12, "jitter": 0.5}
_ANT_PLAIN = {"iterations_per_round": 24}


class _Line(NamedTuple):
    """The first cells of a row of the table. Plain DDP has a dash for its temperature."""

    fields: str
    temperature: float | str
    method: str


def reproduce_robot(system: str, runner: Runner, quick: bool, seeds: int | None) -> str:
    """Run the study, and return its table."""
    seeds = seeds or (1 if quick else 10)
    jobs: dict[_Line, list[Job]] = {}
    if system == "ant" and not quick:
        five_fields = [_field("ant", i) for i in range(5)]
        jobs |= _jobs("5 fields", five_fields, _FIELDS_TEMPERATURE, seeds)
    first_field = [_field(system, 0)]
    for temperature in [_FIELDS_TEMPERATURE] if quick else TEMPERATURES:
        jobs |= _jobs("field 0", first_field, temperature, seeds)
    results, note = run_groups(runner, jobs)
    header = ["on", "temperature", "method", "runs", *(f"by step {step}" for step in _STEPS)]
    table = [[*line, len(rows), *_successes(rows)] for line, rows in results.items()]
    return markdown_table(header, table) + "\n" + note


def _field(system: str, number: int) -> Scenario:
    field = load_scenario(f"{system}-{number}")
    assert field.mpc is not None
    if system != "ant":
        return field
    return replace(field, mpc=field.mpc._replace(horizon=_ANT_HORIZON))


def _options(field: Scenario, method: str) -> Options:
    """The paper's MPC has no detours, which would hide the rules' differences."""
    options = field.tuned_options(method) | {"route_searches": 0}
    if field.system != "ant":
        return options
    return options | (_ANT_PLAIN if method == "ddp" else _ANT_EXPLORING)


def _jobs(
    label: str, fields: Sequence[Scenario], temperature: float, seeds: int
) -> dict[_Line, list[Job]]:
    jobs = {}
    for method in _METHODS:
        options = _options(fields[0], method) | {"temperature": temperature}
        jobs[_Line(fields=label, temperature=temperature, method=method)] = [
            Job(task="mpc", scenario=field, method=method, options=options, seed=seed)
            for seed in range(seeds)
            for field in fields
        ]
    jobs[_Line(fields=label, temperature="-", method="ddp")] = [
        Job(task="mpc", scenario=field, method="ddp", options=_options(field, "ddp"), seed=0)
        for field in fields
    ]
    return jobs


def _successes(rows: Sequence[Row]) -> list[int]:
    """How many runs had succeeded by each of the steps."""
    steps_taken = [row["steps"] for row in rows if row["success"]]
    return [sum(taken <= step for taken in steps_taken) for step in _STEPS]
