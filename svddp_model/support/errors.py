"""The exception for input that svddp cannot accept."""

import difflib
from collections.abc import Iterable


class ModelError(ValueError):
    """A problem, expression, option or file is wrong. The message says where and what to write."""


def suggest(name: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown `name`: the nearest known one, or all of them."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name), choices, n=1)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    return "known: " + (", ".join(map(repr, choices)) or "none")
