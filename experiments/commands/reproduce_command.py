"""`svddp reproduce`."""

from collections.abc import Callable
from typing import Any

import click

from svddp.experiments.commands.command_options import runner_options
from svddp.experiments.paper.reproduce_mpc import reproduce_mpc
from svddp.experiments.paper.reproduce_plan import TEMPERATURES, reproduce_plan
from svddp.experiments.paper.reproduce_robots import reproduce_robot
from svddp.experiments.studies.runner import Runner
from svddp.model.support.files import write_atomically


@click.group()
def reproduce() -> None:
    """Run one of the paper's studies. Run it again to resume."""


def _study(tables: Callable[..., str]) -> click.Command:
    """The command that prints and stores what `tables` returns."""

    @reproduce.command(tables.__name__, help=tables.__doc__)
    @click.option("--quick", is_flag=True, help="Run a small part of it.")
    @click.option("--seeds", type=click.IntRange(1), help="In place of the paper's number.")
    @runner_options(f"results/{tables.__name__}")
    def command(runner: Runner, **options: Any) -> None:
        text = tables(runner, **options)
        write_atomically(runner.log.folder / "tables.md", text.encode())
        click.echo(text)
        click.echo(f"The tables and all runs are in {runner.log.folder}", err=True)

    return command


@_study
def mpc(runner: Runner, quick: bool, seeds: int | None) -> str:
    """MPC for the car and the quadrotor: 10 fields, 10 seeds, every method."""
    return reproduce_mpc(runner, quick, seeds)


@click.option(
    "--system",
    "systems",
    type=click.Choice(list(TEMPERATURES)),
    multiple=True,
    help="By default, all.",
)
@_study
def plan(runner: Runner, quick: bool, seeds: int | None, systems: tuple[str, ...]) -> str:
    """Plans for the car, the quadrotor and the arm, over temperatures, modes and Stein steps."""
    return reproduce_plan(runner, quick, seeds, systems or list(TEMPERATURES))


@_study
def swimmer(runner: Runner, quick: bool, seeds: int | None) -> str:
    """MPC for the swimmer, over temperatures."""
    return reproduce_robot("swimmer", runner, quick, seeds)


@_study
def ant(runner: Runner, quick: bool, seeds: int | None) -> str:
    """MPC for the ant, over temperatures and five fields."""
    return reproduce_robot("ant", runner, quick, seeds)
