"""Writing CSV in which a spreadsheet finds no formula."""

import csv
import io
import os
from collections.abc import Iterable, Sequence

from svddp.model.support.files import write_atomically

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Write UTF-8, whole or not at all. None is an empty cell, and numbers keep every digit."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in (header, *rows))
    write_atomically(path, text.getvalue().encode(errors="backslashreplace"))


def _cell(value: object) -> object:
    """An apostrophe marks text for a spreadsheet, which may also skip spaces before a formula."""
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value
