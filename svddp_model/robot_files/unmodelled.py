"""Telling the user what a robot file holds that its model leaves out."""

import warnings
from collections.abc import Iterable

_NAMES_SHOWN = 6


class UnmodelledWarning(UserWarning):
    """A robot file holds something that would change the dynamics, and that the model lacks."""


class Unmodelled:
    """Collects such things by kind, for one warning a file."""

    def __init__(self) -> None:
        self._names: dict[str, dict[str, None]] = {}

    def add(self, what: str, *names: str) -> None:
        self._names.setdefault(what, {}).update(dict.fromkeys(names))

    def warn(self, file: str) -> None:
        """Warn at the line that called the loader."""
        parts = [f"{what} ({listed(n)})" if n else what for what, n in self._names.items()]
        if parts:
            warnings.warn(f"{file}: {'; '.join(parts)}", UnmodelledWarning, stacklevel=3)


def listed(names: Iterable[str]) -> str:
    """The first few of `names`, and how many more there are."""
    quoted = [repr(name) for name in names]
    more = len(quoted) - _NAMES_SHOWN
    return ", ".join(quoted[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")
