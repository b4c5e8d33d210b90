"""The paper's last appendix: successes by step, for the swimmer and the ant."""

from collections.abc import Sequence

from svddp.experiments.display.tables import markdown_table
from svddp.experiments.studies.jobs import Job
from svddp.experiments.studies.result_log import Row
from svddp.experiments.studies.runner import Runner
from svddp.experiments.studies.summaries import errors_note
from svddp.systems import load_scenario

TEMPERATURES = (0.01, 0.1, 1, 5, 10, 20)
_METHODS = ("svddp", "mg-meddp", "ug-meddp")
_STEPS = (150, 200, 250, 300)
_FIELDS_TEMPERATURE = 0.1


def reproduce_robot(system: str, runner: Runner, quick: bool, seeds: int | None) -> str:
    """Run the study, and return its table."""
    seeds = seeds or (1 if quick else 10)
    first = [load_scenario(f"{system}-0")]
    groups = [("field 0", first, t) for t in ([_FIELDS_TEMPERATURE] if quick else TEMPERATURES)]
    if system == "ant" and not quick:
        groups.insert(
            0, ("5 fields", [load_scenario(f"ant-{i}") for i in range(5)], _FIELDS_TEMPERATURE)
        )
    jobs: dict[tuple[str, object, str], list[Job]] = {}
    for name, fields, temperature in groups:
        for method in _METHODS:
            options = fields[0].tuned_options(method) | {"temperature": temperature}
            jobs[name, temperature, method] = [
                Job("mpc", field, method, options, seed)
                for seed in range(seeds)
                for field in fields
            ]
        jobs[name, "-", "ddp"] = [Job("mpc", f, "ddp", f.tuned_options("ddp"), 0) for f in fields]
    rows = runner.run([job for own in jobs.values() for job in own])
    runner.log.write_table(rows)
    table = [[*key, *_successes(runner.run(own))] for key, own in jobs.items()]
    header = ["on", "temperature", "method", "runs", *(f"by step {step}" for step in _STEPS)]
    return markdown_table(header, table) + "\n" + errors_note(rows)


def _successes(rows: Sequence[Row]) -> list[int]:
    return [len(rows), *(sum(r["success"] and r["steps"] <= step for r in rows) for step in _STEPS)]
