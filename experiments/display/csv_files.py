"""Writing CSV in which a spreadsheet finds no formula."""

import csv
import io
from collections.abc import Iterable, Sequence

from svddp.experiments.display.motion import Motion
from svddp.model.support.aliases import FilePath
from svddp.model.support.files import write_atomically

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(path: FilePath, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write UTF-8, whole or not at all. None is an empty cell, and numbers keep every digit."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in (header, *rows))
    write_atomically(path, text.getvalue().encode(errors="backslashreplace"))


def write_trajectory(path: FilePath, motion: Motion) -> None:
    """A row for each time, and a second one after a jump."""
    names = [*motion.names, *motion.constants]
    leading = ["time", "phase"] if motion.phases else ["time"]
    header = [*(_unused(name, names) for name in leading), *names]
    rows = []
    for step in range(len(motion.times)):
        if step in motion.jumps:
            rows.append(_row(motion, step, starts_step=False))
        rows.append(_row(motion.after_jumps, step, starts_step=step < len(motion.controls)))
    write_csv(path, header, rows)


def _row(motion: Motion, step: int, starts_step: bool) -> list[object]:
    """Without `starts_step`, the row is the end of the step before, and in that one's phase."""
    acting: list[object] = [None] * (len(motion.control_names) + len(motion.algebraic_names))
    if starts_step:
        acting = [*motion.controls[step].tolist(), *motion.algebraic[step].tolist()]
    within = step if starts_step else step - 1
    phase = [phase.name for phase in motion.phases if phase.start <= within < phase.end]
    states = motion.states[step].tolist()
    return [float(motion.times[step]), *phase, *states, *acting, *motion.constants.values()]


def _unused(name: str, taken: Sequence[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _cell(value: object) -> object:
    """An apostrophe marks text for a spreadsheet, which may also skip spaces before a formula."""
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value
