"""Reading text as people save it, and writing files whole or not at all."""

import json
import os
import uuid
from pathlib import Path

from svddp.model.errors import ModelError

MAX_TEXT_BYTES = 16 * 2**20


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace `path` by `content`. A reader, or a crash, finds the old file or the new one."""
    target = Path(path).resolve()
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, with any line ends and byte-order mark."""
    name = os.fspath(path)
    try:
        with open(path, "rb") as file:
            content = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise ModelError(f"{name}: {error.strerror}") from None
    if len(content) > MAX_TEXT_BYTES:
        raise ModelError(f"{name}: the file is larger than {MAX_TEXT_BYTES // 2**20} MiB")
    # Our formats begin with ASCII as JSON does, so its rule finds the encoding.
    encoding = json.detect_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ModelError(f"{name}: line {line} is not {encoding}; save the file as UTF-8") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
