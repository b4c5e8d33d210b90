"""Refusing TOML that would take `tomllib` minutes, or overflow the stack or a float."""

import re

from svddp.model.support.errors import ModelError

# Each is far past what a real file needs. Parsing a key is quadratic in its parts.
MAX_KEY_PARTS = 16
MAX_DEPTH = 16
MAX_DIGITS = 100
MAX_TEXT = 10_000

# Closing quotes are optional and nothing backtracks, so one pass reads even a broken file.
_TEXT_OR_COMMENT = re.compile(
    r"""
      "{3} (?: [^"\\]++ | \\. | "{1,2}+(?!") )*+ "{0,5}
    | '{3} (?: [^']++ | '{1,2}+(?!') )*+ '{0,5}
    | " (?: [^"\\\n]++ | \\. )*+ "?
    | ' [^'\n]*+ '?
    | \# [^\n]*+
    """,
    re.VERBOSE | re.DOTALL,
)
_LONG_KEY = re.compile(rf"\.(?:[^.,=\n]*+\.){{{MAX_KEY_PARTS - 1}}}")
_LONG_WORD = re.compile(rf"(?<![\w.])\w{{{MAX_DIGITS + 1}}}")
_BRACKET = re.compile(r"[][{}]")


def check_limits(text: str) -> None:
    """Raise an error that names the line, if the TOML `text` is past a limit."""
    bare = _TEXT_OR_COMMENT.sub(_blanked, text)
    if found := _LONG_KEY.search(bare):
        raise _past_limit(found, f"a key has more than {MAX_KEY_PARTS} parts")
    if found := _LONG_WORD.search(bare):
        raise _past_limit(found, f"a number or key is longer than {MAX_DIGITS} characters")
    depth = 0
    for found in _BRACKET.finditer(bare):
        depth += 1 if found[0] in "[{" else -1
        if depth > MAX_DEPTH:
            raise _past_limit(found, f"lists or tables are nested more than {MAX_DEPTH} deep")


def _blanked(found: re.Match[str]) -> str:
    """Only the line ends of a text or comment, whose dots and brackets mean nothing."""
    if len(found[0]) > MAX_TEXT and not found[0].startswith("#"):
        raise _past_limit(found, f"a text is longer than {MAX_TEXT:,} characters")
    return "\n" * found[0].count("\n")


def _past_limit(found: re.Match[str], cause: str) -> ModelError:
    line = found.string.count("\n", 0, found.start()) + 1
    return ModelError(f"line {line}: {cause}")
