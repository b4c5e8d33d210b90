"""`svddp sweep`."""

import json

import click
import numpy as np

from svddp.experiments.commands.command_options import worker_options
from svddp.experiments.display.tables import markdown_table, seconds
from svddp.experiments.studies.result_log import Row
from svddp.experiments.studies.study import default_output
from svddp.experiments.studies.study import sweep as run_study
from svddp.experiments.studies.summaries import column, grouped, mean_and_deviation, options_text

_HEADER = ["scenario", "method", "options", "successes", "their cost", "median time"]


@click.command()
@click.argument("study", metavar="STUDY.toml")
@click.option("--output", help="The results' folder.  [default: results/STUDY]")
@worker_options
@click.option("--retry-failed", is_flag=True, help="Run again what ended in an error.")
def sweep(
    study: str, output: str | None, workers: int | None, scheduler: str | None, retry_failed: bool
) -> None:
    """Run the grid of solves in STUDY.toml. Run it again to resume."""
    rows = run_study(study, output, workers=workers, scheduler=scheduler, retry_failed=retry_failed)
    groups = grouped(rows, lambda row: (row["scenario"], row["method"], json.dumps(row["options"])))
    click.echo(markdown_table(_HEADER, map(_cells, groups.values())))
    click.echo(f"Wrote {output or default_output(study)}/results.csv", err=True)


def _cells(seeds: list[Row]) -> list[object]:
    first = seeds[0]
    successes = [row for row in seeds if row["success"]]
    times = column(seeds, "seconds")
    return [
        first["scenario"],
        first["method"],
        options_text(first["options"]),
        f"{len(successes)} of {len(seeds)}",
        mean_and_deviation(column(successes, "cost")),
        seconds(float(np.median(times))) if len(times) else "-",
    ]
