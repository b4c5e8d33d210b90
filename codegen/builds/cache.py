"""A per-user store for build products that survives races, truncation and a read-only home."""

import atexit
import hashlib
import os
import shutil
import tempfile
import warnings
from functools import cache
from pathlib import Path

import platformdirs

from svddp.model.support.files import write_atomically

_DIGEST_SIZE = hashlib.sha256().digest_size


def fingerprint(*parts: object) -> str:
    """A key that changes when the text of any of `parts` does."""
    return hashlib.sha256("\0".join(map(str, parts)).encode()).hexdigest()[:32]


def folder() -> Path:
    """`SVDDP_CACHE_DIR`, or the user's cache folder, or a temporary one if that is read-only."""
    return _writable(os.environ.get("SVDDP_CACHE_DIR") or platformdirs.user_cache_dir("svddp"))


@cache
def _writable(wanted: str) -> Path:
    try:
        Path(wanted).mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=wanted).close()
    except OSError as error:
        warnings.warn(
            f"svddp cannot write to {wanted} ({error.strerror}), so builds last for this process "
            "only. Set SVDDP_CACHE_DIR to a writable folder to keep them",
            stacklevel=2,
        )
        wanted = tempfile.mkdtemp(prefix="svddp-")
        atexit.register(shutil.rmtree, wanted, ignore_errors=True)
    return Path(wanted).absolute()


def read(name: str) -> bytes | None:
    """What `write` stored under `name`, or None if that is missing or damaged."""
    try:
        stored = (folder() / name).read_bytes()
    except OSError:
        return None
    content, digest = stored[:-_DIGEST_SIZE], stored[-_DIGEST_SIZE:]
    return content if hashlib.sha256(content).digest() == digest else None


def write(name: str, content: bytes) -> None:
    """Store `content`. Its checksum follows it, where a loader of shared libraries never looks."""
    folder().mkdir(mode=0o700, parents=True, exist_ok=True)
    write_atomically(folder() / name, content + hashlib.sha256(content).digest())
