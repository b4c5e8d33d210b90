"""Writing CSV in which a spreadsheet finds no formula."""

import csv
import io
import os
from collections.abc import Iterable, Sequence

from svddp.experiments.display.motion import Motion
from svddp.model.support.files import write_atomically

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Write UTF-8, whole or not at all. None is an empty cell, and numbers keep every digit."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in (header, *rows))
    write_atomically(path, text.getvalue().encode(errors="backslashreplace"))


def write_trajectory(path: str | os.PathLike[str], motion: Motion) -> None:
    """A row for each time, with the states and then the controls, which the last row lacks."""
    names = [*motion.state_names, *motion.control_names]
    clock = "time"
    while clock in names:
        clock += "_"
    controls = [*motion.controls.tolist(), [None] * len(motion.control_names)]
    steps = zip(motion.times.tolist(), motion.states.tolist(), controls, strict=True)
    write_csv(path, [clock, *names], ([time, *x, *u] for time, x, u in steps))


def _cell(value: object) -> object:
    """An apostrophe marks text for a spreadsheet, which may also skip spaces before a formula."""
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value
