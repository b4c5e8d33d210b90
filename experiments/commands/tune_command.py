"""`svddp tune`."""

import click

from svddp.experiments.commands.command_options import runner_options
from svddp.experiments.display.tables import markdown_table
from svddp.experiments.studies.runner import Runner
from svddp.experiments.studies.summaries import options_text
from svddp.experiments.studies.tuning import TUNABLE
from svddp.experiments.studies.tuning import tune as tune_methods


@click.command()
@click.argument("system", type=click.Choice(["car", "quadrotor"]))
@click.option(
    "--solver",
    "methods",
    type=click.Choice(TUNABLE),
    multiple=True,
    help="By default, all of them.",
)
@click.option("--trials", type=click.IntRange(1), default=12, show_default=True, help="Per solver.")
@click.option("--fields", type=click.IntRange(1), default=10, show_default=True, help="Per trial.")
@runner_options("results/tune")
def tune(system: str, methods: tuple[str, ...], trials: int, fields: int, runner: Runner) -> None:
    """Tune the MPC options of each solver for SYSTEM, on random fields. Run it again to resume."""
    chosen = tune_methods(runner, system, methods or TUNABLE, trials, fields)
    rows = [[method, options_text(options)] for method, options in chosen.items()]
    click.echo(markdown_table(["solver", "options"], rows))
    click.echo(f"Wrote {runner.log.folder / system}.json", err=True)
