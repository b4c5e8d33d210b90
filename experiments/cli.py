"""The `svddp` command."""

import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

import click

from svddp.codegen import BuildError
from svddp.experiments.commands.mpc_command import mpc
from svddp.experiments.commands.plan_command import plan
from svddp.experiments.commands.reproduce_command import reproduce
from svddp.experiments.commands.sweep_command import sweep
from svddp.experiments.commands.tune_command import tune
from svddp.model import ModelError


@click.group(
    commands=[plan, mpc, sweep, tune, reproduce],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="svddp")
def commands() -> None:
    """Robot trajectory optimisation with Stein variational DDP."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Bad input ends it with one line on standard error and status 2."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: click.echo(f"warning: {message}", err=True)
            commands.main(arguments, prog_name="svddp", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as request:
        click.echo(request.format_message())
    except click.ClickException as error:
        _fail(error.format_message())
    except (ModelError, BuildError, OSError) as error:
        _fail(str(error))
    except (click.Abort, KeyboardInterrupt):
        _fail("interrupted", 130)


def _fail(message: str, status: int = 2) -> NoReturn:
    click.echo(f"svddp: {' '.join(message.split())}", err=True)
    sys.exit(status)
