"""Finding the system's C compiler, and building shared libraries with it through the cache."""

import atexit
import contextlib
import ctypes
import os
import platform
import shlex
import shutil
import signal
import subprocess
import tempfile
import threading
import weakref
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import jax
import jaxlib

from svddp.codegen.builds import cache as store

_FLAGS = ("-fPIC", "-O2", "-fno-math-errno", "-ffp-contract=fast", "-fno-strict-aliasing", "-w")
_LINKING = ("-shared", "-lm", "-pthread")
# The compilers that this process has running, each with its temporary folder.
_running: dict[subprocess.Popen[bytes], str] = {}
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_running.clear)


class BuildError(RuntimeError):
    """The native back end could not be built."""


def find_compiler() -> tuple[str, ...] | None:
    """The command in `CC`, or else the first of cc, gcc and clang on the path."""
    chosen = shlex.split(os.environ.get("CC", ""))
    for name, *options in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if path := shutil.which(name):
            return (path, *options)
    return None


@cache
def machine() -> str:
    """What decides whether machine code built earlier runs here: the CPU and JAX's version."""
    cpu = platform.processor() if platform.system() != "Linux" else ""
    if Path("/proc/cpuinfo").exists():
        first = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
        wanted = ("model name", "flags", "Features", "CPU implementer", "CPU part")
        cpu = "".join(line for line in first if line.startswith(wanted))
    elif platform.system() == "Darwin":
        query = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
        cpu = subprocess.run(query, capture_output=True, text=True, check=False).stdout
    return f"{platform.machine()} {cpu} {jax.__version__} {jaxlib.__version__}"


class Build:
    """A shared library of these translation units, which is built while Python goes on.

    `key` names it in the cache. It is unloaded when nothing refers to it any more.
    """

    def __init__(self, units: Sequence[str]) -> None:
        self._units, self._command, self.key = units, _command(), build_key(units)
        self._outcome: ctypes.CDLL | Exception | None = None
        # A warning about the folder belongs to the caller's thread.
        store.folder()
        self._thread = threading.Thread(target=self._build, name="svddp build", daemon=True)
        self._thread.start()

    @property
    def is_over(self) -> bool:
        return self._outcome is not None

    @property
    def has_failed(self) -> bool:
        return isinstance(self._outcome, Exception)

    def library(self) -> ctypes.CDLL:
        """The loaded library, once it is there."""
        if not self.is_over:
            self._thread.join()
        if not self.is_over:
            # The thread was left behind in a fork.
            self._build()
        if isinstance(self._outcome, ctypes.CDLL):
            return self._outcome
        raise self._outcome or BuildError("the build did not end")

    def _build(self) -> None:
        name = f"{self.key}.so"
        try:
            content = store.obtain(name, lambda: _compile(self._command, self._units))
            self._outcome = _load(name, content)
        except Exception as error:
            self._outcome = error


def build_key(units: Sequence[str]) -> str:
    """What names the library of `units`, as the present compiler would build it for this CPU."""
    command = _command()
    compiler = Path(command[0]).resolve()
    identity = compiler, compiler.stat().st_size, compiler.stat().st_mtime_ns
    return store.fingerprint(*units, command, identity, machine())


def build(source: str) -> tuple[ctypes.CDLL, str]:
    """The library that `source` compiles to, and its key in the cache."""
    started = Build([source])
    return started.library(), started.key


@atexit.register
def stop_compilers() -> None:
    """End those that are still running, and remove their files."""
    for process, folder in list(_running.items()):
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
        shutil.rmtree(folder, ignore_errors=True)


def _command() -> list[str]:
    compiler = find_compiler()
    if compiler is None:
        wanted = os.environ.get("CC") or "cc, gcc or clang"
        raise BuildError(f"no C compiler was found ({wanted})")
    own_cpu = "-march=native" if platform.machine() in ("x86_64", "AMD64") else "-mcpu=native"
    return [*compiler, *_FLAGS, *shlex.split(os.environ.get("SVDDP_CFLAGS", own_cpu))]


def _compile(command: list[str], units: Sequence[str]) -> bytes:
    with tempfile.TemporaryDirectory(prefix="svddp-", ignore_cleanup_errors=True) as folder:
        names = [f"unit{i}" for i in range(len(units))]
        for name, source in zip(names, units, strict=True):
            Path(folder, f"{name}.c").write_text(source, encoding="utf-8")
        compiling = [*command, f"-I{jax.ffi.include_dir()}", "-c"]
        _run([[*compiling, f"{name}.c"] for name in names], folder)
        _run([[*command, *(f"{name}.o" for name in names), "-o", "built.so", *_LINKING]], folder)
        if not Path(folder, "built.so").exists():
            raise BuildError(f"{command[0]} failed: it wrote no library")
        return Path(folder, "built.so").read_bytes()


def _run(commands: list[list[str]], folder: str) -> None:
    """Side by side."""
    processes = [_start(command, folder) for command in commands]
    complaints = [process.communicate()[1].decode(errors="replace") for process in processes]
    for process in processes:
        _running.pop(process, None)
    if any(process.returncode for process in processes):
        raise BuildError(f"{commands[0][0]} failed: {''.join(complaints).strip()[:1000]}")


def _start(command: list[str], folder: str) -> subprocess.Popen[bytes]:
    """In a session of its own, so that Ctrl-C in a notebook does not pass for a failed build."""
    try:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=os.environ | {"TMPDIR": folder},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            start_new_session=True,
        )
    except OSError as error:
        raise BuildError(f"{command[0]} does not run: {error.strerror}") from None
    _running[process] = folder
    return process


def _load(name: str, content: bytes) -> ctypes.CDLL:
    try:
        library = ctypes.CDLL(str(store.folder() / name))
    except OSError:
        # Another process may have cleared the cache just now.
        with tempfile.TemporaryDirectory(prefix="svddp-") as folder:
            Path(folder, name).write_bytes(content)
            try:
                library = ctypes.CDLL(str(Path(folder, name)))
            except OSError as error:
                raise BuildError(f"the built library does not load: {error}") from None
    unload = ctypes.CDLL(None).dlclose
    weakref.finalize(library, unload, ctypes.c_void_p(library._handle)).atexit = False
    return library
