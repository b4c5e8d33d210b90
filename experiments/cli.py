"""The `svddp` command. It imports little until it is ready for Ctrl-C."""

import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import NoReturn

from svddp.experiments.interrupts import INTERRUPTED, ending_at_once


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Bad input ends it with one line on standard error and status 2."""
    with ExitStack() as interrupts:
        interrupts.enter_context(ending_at_once())
        # A study has workers to stop, so there Ctrl-C is an exception again.
        _run(arguments, before_a_study=interrupts.close)


def _run(arguments: Sequence[str] | None, before_a_study: Callable[[], None]) -> None:
    import click

    from svddp.codegen import BuildError
    from svddp.experiments.commands.group import commands
    from svddp.model import ModelError

    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: click.echo(f"warning: {message}", err=True)
            commands.main(arguments, prog_name="svddp", standalone_mode=False, obj=before_a_study)
    except click.exceptions.NoArgsIsHelpError as request:
        click.echo(request.format_message())
    except click.ClickException as error:
        _fail(error.format_message())
    except (ModelError, BuildError, OSError) as error:
        _fail(str(error))
    except (click.Abort, KeyboardInterrupt):
        _fail("interrupted", INTERRUPTED)


def _fail(message: str, status: int = 2) -> NoReturn:
    print(f"svddp: {' '.join(message.split())}", file=sys.stderr)
    sys.exit(status)
