"""Reading files of bounded size, and writing them whole or not at all."""

import os
import uuid
from pathlib import Path

from svddp.model.support.aliases import (
    FilePath,
)
from svddp.model.support.errors import ModelError

_MAX_TEXT_BYTES = 16 * 2**20


def write_atomically(path: FilePath, content: bytes) -> None:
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


def read_bounded(name: str) -> bytes:
    """The bytes of a text file of a size that we accept."""
    try:
        with open(name, "rb") as file:
            content = file.read(_MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise ModelError(f"{name}: {error.strerror}") from None
    if len(content) > _MAX_TEXT_BYTES:
        raise ModelError(f"{name}: the file is larger than {_MAX_TEXT_BYTES // 2**20} MiB")
    return content
