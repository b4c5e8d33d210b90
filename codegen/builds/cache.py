"""A per-user store of bounded size for build products. It survives races and truncation."""

import atexit
import contextlib
import hashlib
import math
import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import platformdirs

from svddp.model.support.errors import ModelError
from svddp.model.support.files import write_atomically

_DIGEST_SIZE = hashlib.sha256().digest_size
_DEFAULT_MEGABYTES = 1000
# The folder may be one of the user's own, so no other file in it is ever deleted.
_OUR_FILE = re.compile(r"[0-9a-f]{32}\.(so|trace|xla)")


class Entry(NamedTuple):
    """A stored file. Entries sort by when they were last used."""

    used: float
    size: int
    path: Path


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


def size_limit() -> float:
    """In bytes, from `SVDDP_CACHE_MEGABYTES`."""
    given = os.environ.get("SVDDP_CACHE_MEGABYTES") or _DEFAULT_MEGABYTES
    try:
        megabytes = float(given)
    except ValueError:
        megabytes = math.nan
    if not megabytes >= 0:
        raise ModelError(f"SVDDP_CACHE_MEGABYTES must be a number of at least 0, not {given!r}")
    return 1e6 * megabytes


def read(name: str) -> bytes | None:
    """What `write` stored under `name`, or None if that is missing or damaged."""
    try:
        stored = (folder() / name).read_bytes()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(folder() / name)
    content, digest = stored[:-_DIGEST_SIZE], stored[-_DIGEST_SIZE:]
    return content if hashlib.sha256(content).digest() == digest else None


def write(name: str, content: bytes) -> None:
    """Store `content`. Its checksum follows it, where a loader of shared libraries never looks."""
    folder().mkdir(mode=0o700, parents=True, exist_ok=True)
    _evict(down_to=size_limit() - len(content) - _DIGEST_SIZE)
    write_atomically(folder() / name, content + hashlib.sha256(content).digest())


def obtain(name: str, build: Callable[[], bytes]) -> bytes:
    """The entry `name`. If it is missing, one process builds it while any others wait."""
    content = read(name)
    if content is None:
        with _locked(name):
            content = read(name)
            if content is None:
                content = build()
                write(name, content)
    return content


def entries() -> list[Entry]:
    """All that is stored, the longest unused first."""
    found = []
    for path in folder().glob("*"):
        with contextlib.suppress(FileNotFoundError):
            if _OUR_FILE.fullmatch(path.name):
                status = path.stat()
                found.append(Entry(used=status.st_mtime, size=status.st_size, path=path))
    return sorted(found)


def clear() -> None:
    """Processes that are running keep what they have loaded."""
    _evict(down_to=-1)


def _evict(down_to: float) -> None:
    stored = entries()
    size = sum(entry.size for entry in stored)
    for entry in stored:
        if size <= down_to:
            return
        entry.path.unlink(missing_ok=True)
        size -= entry.size


@contextlib.contextmanager
def _locked(name: str) -> Iterator[None]:
    """The system frees the lock of a process that dies. Without locks, a race costs a build."""
    path = folder() / f"{name}.lock"
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError, ImportError):
            import fcntl

            file = held.enter_context(path.open("ab"))
            fcntl.flock(file, fcntl.LOCK_EX)
            # Closing the file would not do, if a forked child had it open too.
            held.callback(fcntl.flock, file, fcntl.LOCK_UN)
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                path.unlink()
