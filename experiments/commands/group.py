"""All commands under one name."""

from collections.abc import Callable

import click

from svddp.experiments.commands.cache_command import cache
from svddp.experiments.commands.mpc_command import mpc
from svddp.experiments.commands.plan_command import plan
from svddp.experiments.commands.reproduce_command import reproduce
from svddp.experiments.commands.sweep_command import sweep
from svddp.experiments.commands.tune_command import tune

_STUDIES = (sweep, tune, reproduce)


@click.group(
    commands=[plan, mpc, *_STUDIES, cache],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="svddp")
@click.pass_context
def commands(context: click.Context) -> None:
    """Robot trajectory optimisation with Stein variational DDP."""
    before_a_study: Callable[[], None] = context.obj
    if context.invoked_subcommand in [study.name for study in _STUDIES]:
        before_a_study()
