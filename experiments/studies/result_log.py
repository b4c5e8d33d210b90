"""A study's results on disk: one line of JSON for each run, appended as it ends."""

import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from svddp.experiments.display.csv_files import write_csv
from svddp.model.support.aliases import FilePath
from svddp.model.support.errors import ModelError

FORMAT = 1
Row = dict[str, Any]


def plain(value: object) -> object:
    """`value` as strict JSON can hold it: a number that is not finite becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class ResultLog:
    """`runs.jsonl` in `folder`, which one process at a time may hold. Use it in a `with`."""

    def __init__(self, folder: FilePath) -> None:
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self._file = (self.folder / "runs.jsonl").open("a+b")
        try:
            self._lock()
            self.rows = self._read()
        except BaseException:
            self._file.close()
            raise

    def __enter__(self) -> "ResultLog":
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def append(self, key: str, results: Row) -> None:
        """Store one run for good."""
        line = json.dumps(plain({"format": FORMAT, "key": key} | results), allow_nan=False)
        self._file.write(line.encode() + b"\n")
        self._file.flush()
        os.fsync(self._file.fileno())
        self.rows[key] = json.loads(line)

    def write_table(self, rows: Sequence[Row]) -> None:
        """`results.csv`, with a column for each option and version, and none for lists."""
        distinct = {row["key"]: row for row in rows}
        flat = [_flattened(row) for row in distinct.values()]
        header = list(dict.fromkeys(name for row in flat for name in row))
        cells = ([row.get(name) for name in header] for row in flat)
        write_csv(self.folder / "results.csv", header, cells)

    def _lock(self) -> None:
        if os.name == "posix":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise ModelError(f"{self.folder}: another study is writing there") from None

    def _read(self) -> dict[str, Row]:
        self._file.seek(0)
        *lines, rest = self._file.read().split(b"\n")
        rows = [self._parse(number, line) for number, line in enumerate(lines, 1) if line.strip()]
        if rest:
            try:
                rows.append(self._parse(len(lines) + 1, rest))
                self._file.write(b"\n")
            except _Damaged:
                # A kill in the middle of a write: that run is simply done again.
                self._file.truncate(self._file.tell() - len(rest))
        return {row["key"]: row for row in rows}

    def _parse(self, number: int, line: bytes) -> Row:
        where = f"{self._file.name}: line {number}"
        try:
            row: Row = json.loads(line)
            stated, _ = row["format"], row["key"]
        except (ValueError, LookupError, TypeError):
            raise _Damaged(f"{where} is not a result; remove it to go on") from None
        if stated != FORMAT:
            raise ModelError(f"{where} has format {stated!r}, but this svddp reads up to {FORMAT}")
        return row


class _Damaged(ModelError):
    """A line that is no whole result."""


def _flattened(row: Row) -> Row:
    scalars = {name: value for name, value in row.items() if not isinstance(value, dict | list)}
    versions = {f"{name}_version": number for name, number in row["versions"].items()}
    return scalars | row["options"] | versions
