"""`svddp sweep`."""

import json

import click
import numpy as np

from svddp.experiments.command_options import worker_options
from svddp.experiments.study import default_output
from svddp.experiments.study import sweep as run_study
from svddp.experiments.summaries import column, grouped, mean_and_deviation
from svddp.experiments.tables import markdown_table, seconds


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
    table = []
    for group in grouped(rows, lambda row: (row["method"], json.dumps(row["options"]))).values():
        options = ", ".join(f"{name}={value}" for name, value in group[0]["options"].items())
        good, times = [row for row in group if row["success"]], column(group, "seconds")
        median = seconds(float(np.median(times))) if len(times) else "-"
        costs = mean_and_deviation(column(good, "cost"))
        table.append([group[0]["method"], options, f"{len(good)} of {len(group)}", costs, median])
    click.echo(
        markdown_table(["method", "options", "successes", "their cost", "median time"], table)
    )
    click.echo(f"Wrote {output or default_output(study)}/results.csv", err=True)
