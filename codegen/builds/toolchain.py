"""Finding the system's C compiler, and building shared libraries with it through the cache."""

import ctypes
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import jax
import jaxlib

from svddp.codegen.builds import cache as store

_FLAGS = ("-shared", "-fPIC", "-O2", "-fno-math-errno", "-ffp-contract=fast", "-w")
_ALIASING = "-fno-strict-aliasing"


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


def build(source: str) -> tuple[ctypes.CDLL, str]:
    """The library that `source` compiles to, and its key in the cache."""
    compiler = find_compiler()
    if compiler is None:
        wanted = os.environ.get("CC") or "cc, gcc or clang"
        raise BuildError(f"no C compiler was found ({wanted})")
    own_cpu = "-march=native" if platform.machine() in ("x86_64", "AMD64") else "-mcpu=native"
    flags = shlex.split(os.environ.get("SVDDP_CFLAGS", own_cpu))
    command = [*compiler, *_FLAGS, _ALIASING, *flags]
    binary = Path(compiler[0]).resolve()
    identity = (binary, binary.stat().st_size, binary.stat().st_mtime_ns)
    key = store.fingerprint(source, command, identity, machine())
    name = f"{key}.so"
    if store.read(name) is None:
        store.write(name, _compile(command, source))
    try:
        return ctypes.CDLL(str(store.folder() / name)), key
    except OSError as error:
        raise BuildError(f"the built library does not load: {error}") from None


def _compile(command: list[str], source: str) -> bytes:
    with tempfile.TemporaryDirectory(prefix="svddp-") as folder:
        Path(folder, "sweeps.c").write_text(source, encoding="utf-8")
        arguments = [f"-I{jax.ffi.include_dir()}", "sweeps.c", "-o", "sweeps.so", "-lm"]
        try:
            result = subprocess.run(
                command + arguments, cwd=folder, capture_output=True, text=True, check=False
            )
        except OSError as error:
            raise BuildError(f"{command[0]} does not run: {error.strerror}") from None
        if result.returncode or not Path(folder, "sweeps.so").exists():
            raise BuildError(f"{command[0]} failed: {result.stderr.strip()[:1000]}")
        return Path(folder, "sweeps.so").read_bytes()
