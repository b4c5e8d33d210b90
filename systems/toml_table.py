"""Reading a TOML file so that every error names the file, the key and the cause."""

import json
import os
import re
import tomllib
import unicodedata
from collections.abc import Callable, Collection
from typing import Any, NoReturn, TypeVar

from svddp.model.support.aliases import (
    FilePath,
)
from svddp.model.support.checks import Array, number_array
from svddp.model.support.errors import ModelError, suggest
from svddp.model.support.files import read_bounded
from svddp.systems.toml_limits import check_limits

_Checked = TypeVar("_Checked")


class Table:
    """One table of a file. `keys` are all that it may hold."""

    def __init__(self, file: str, entries: object, keys: Collection[str], prefix: str = "") -> None:
        self.file, self._prefix = file, prefix
        if not isinstance(entries, dict):
            self.fail(f"{prefix[:-1]} must be a table, not {entries!r:.60}")
        self.entries: dict[str, Any] = entries
        for key in entries:
            if key not in keys:
                self.fail(f"unknown key {prefix + key!r}; {suggest(key, keys)}")

    @classmethod
    def read(cls, path: FilePath, keys: Collection[str], version: int) -> "Table":
        """The file's top table. Its optional `format` may not be newer than `version`."""
        file = os.fspath(path)
        text = _decoded(read_bounded(file))
        try:
            entries = _parsed(text)
            _require_known_format(entries.pop("format", version), version)
        except ModelError as error:
            raise ModelError(f"{file}: {error}") from None
        return cls(file, entries, keys)

    def fail(self, cause: str) -> NoReturn:
        raise ModelError(f"{self.file}: {cause}") from None

    def get(self, key: str, check: Callable[..., _Checked], *limits: object) -> _Checked:
        """`check(name, value, *limits)` of the entry `key`."""
        if key not in self.entries:
            self.fail(f"the key {self._prefix + key!r} is missing")
        try:
            return check(self._prefix + key, self.entries[key], *limits)
        except ModelError as error:
            self.fail(str(error))

    def table(self, key: str, keys: Collection[str]) -> "Table | None":
        """The table under `key`, if there is one."""
        if key not in self.entries:
            return None
        return Table(self.file, self.entries[key], keys, f"{self._prefix}{key}.")


def _parsed(text: str) -> dict[str, Any]:
    check_limits(text)
    try:
        entries = tomllib.loads(text)
    except ValueError as error:
        raise ModelError(f"not valid TOML: {_cause(text, error)}") from None
    if "\ufffd" in repr(entries):
        raise ModelError("a key or value is not UTF-8; save the file as that")
    return entries


def _require_known_format(stated: object, newest: int) -> None:
    if isinstance(stated, bool) or stated not in range(1, newest + 1):
        raise ModelError(f"format is {stated!r}, but this svddp reads up to {newest}")


def _decoded(content: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with any line ends. A comment may be in any code page."""
    # TOML begins with ASCII as JSON does, so JSON's rule finds the encoding.
    text = content.decode(json.detect_encoding(content), errors="replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _cause(text: str, error: ValueError) -> str:
    """The error, naming a character such as a no-break space that looks right and is not."""
    if place := re.search(r"at line (\d+), column (\d+)", str(error)):
        character = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
        if not character.isascii():
            return f"{error}, which is a {unicodedata.name(character, ascii(character))}"
    return str(error)


def whole(value: object) -> object:
    """`value`, as an integer if it is a float such as 150.0."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def number_list(name: str, value: object, meaning: Collection[str]) -> Array:
    """A list with one number for each name in `meaning`."""
    entries = value if isinstance(value, list) else []
    if len(entries) != len(meaning) or any(type(entry) not in (int, float) for entry in entries):
        raise ModelError(
            f"{name} must be a list of {len(meaning)} numbers ({', '.join(meaning)}), "
            f"not {value!r:.60}"
        )
    return number_array(name, value)
