"""Options and output that several commands share."""

import functools
import json
from collections.abc import Callable, Sequence
from typing import Any

import click

from svddp.experiments.commands.outputs import Outputs
from svddp.experiments.runs.methods import METHODS
from svddp.experiments.studies.result_log import Row, plain
from svddp.experiments.studies.runner import Runner
from svddp.solvers.backends.selection import BACKENDS

JSON_FORMAT = 1


def run_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the arguments and options of a command that runs scenarios or users' problems.

    The command gets those on files as its argument `outputs`.
    """

    @click.argument("scenarios", nargs=-1, required=True, metavar="PROBLEM...")
    @click.option("--solver", type=click.Choice(list(METHODS)), default="svddp", show_default=True)
    @click.option(
        "--runs", type=click.IntRange(1), default=1, metavar="K", help="Run seeds 0..K-1."
    )
    @click.option("--backend", type=click.Choice(BACKENDS), default="auto", show_default=True)
    @click.option("--plot", metavar="FILE", help="Draw what was found.")
    @click.option("--animate", "animation", metavar="FILE", help="Draw one run as a GIF.")
    @click.option("--xy", nargs=2, metavar="X Y", help="Draw one state or control against another.")
    @click.option("--csv", metavar="FILE", help="Write one run's states and controls.")
    @click.option("--json", "as_json", is_flag=True, help="Print only JSON on standard output.")
    @functools.wraps(command)
    def with_outputs(
        plot: str | None,
        animation: str | None,
        xy: tuple[str, str] | None,
        csv: str | None,
        **rest: Any,
    ) -> None:
        # A GIF given to --plot is an animation.
        if plot and not animation and plot.lower().endswith(".gif"):
            plot, animation = None, plot
        command(outputs=Outputs(plot=plot, animation=animation, csv=csv, xy=xy), **rest)

    return with_outputs


def print_json(runs: Sequence[Row]) -> None:
    """Strict JSON, in which a number that is not finite is null."""
    click.echo(json.dumps({"format": JSON_FORMAT, "runs": plain(runs)}, allow_nan=False))


def worker_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that say where a study runs."""
    local = click.option("--workers", type=click.IntRange(1), help="Local processes; one per core.")
    remote = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
    return local(remote(command))


def runner_options(folder: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add the options of the runner, which the command gets as its argument `runner`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @click.option("--output", default=folder, show_default=True, help="The results' folder.")
        @worker_options
        @functools.wraps(command)
        def with_runner(
            output: str, workers: int | None, scheduler: str | None, **rest: Any
        ) -> None:
            with Runner(output, workers, scheduler) as runner:
                command(runner=runner, **rest)

        return with_runner

    return decorate
