"""The C that is the same for every problem."""

from functools import cache
from pathlib import Path


@cache
def fixed_file(name: str) -> str:
    """The text of a file in `c/`."""
    return (Path(__file__).parent / "c" / name).read_text(encoding="utf-8")
