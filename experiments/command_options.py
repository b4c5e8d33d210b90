"""What `svddp plan` and `svddp mpc` share: their options and their JSON."""

import json
import math
from collections.abc import Callable, Sequence
from typing import Any

import click
import numpy as np

from svddp.experiments.methods import METHODS
from svddp.solvers.backends import BACKENDS

JSON_FORMAT = 1


def run_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the arguments and options of a command that runs scenarios."""
    options = [
        click.argument("scenarios", nargs=-1, required=True, metavar="SCENARIO..."),
        click.option("--solver", type=click.Choice(list(METHODS)), default="svddp", show_default=True),
        click.option("--runs", type=click.IntRange(1), default=1, help="Run seeds 0..K-1.", metavar="K"),
        click.option("--backend", type=click.Choice(BACKENDS), default="auto", show_default=True),
        click.option("--plot", metavar="FILE", help="Draw the field and what was found."),
        click.option("--json", "as_json", is_flag=True, help="Print only JSON on standard output."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def print_json(runs: Sequence[dict[str, Any]]) -> None:
    """Strict JSON, in which a number that is not finite is null."""
    click.echo(json.dumps({"format": JSON_FORMAT, "runs": _plain(list(runs))}, allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
