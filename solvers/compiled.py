"""Compiling the engine's functions once for each problem, and keeping them between processes."""

import contextlib
import hashlib
import pickle
import time
from collections.abc import Callable, Hashable
from functools import cache
from pathlib import Path
from typing import Any

import jax
from jax.experimental import serialize_executable

from svddp.codegen import cache as store
from svddp.codegen.toolchain import machine


# These apply to our functions only. The engine's arrays are too small for XLA's threads and
# kernel libraries to pay, and its older emitters compile them in half the time.
_TUNING = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
}


@cache
def _compiler_options() -> dict[str, Any]:
    """Those of `_TUNING` that this version of XLA knows."""
    known = {}
    for name, value in _TUNING.items() if jax.default_backend() == "cpu" else ():
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: None).lower().compile({name: value})
            known[name] = value
    return known


@cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class Compiled:
    """`function`, compiled for the arguments of its first call; later ones must be alike.

    `key` names all else that the function depends on. With None, nothing is kept on disk.
    """

    def __init__(self, function: Callable[..., Any], key: Hashable | None) -> None:
        self._function, self._key = function, key
        self._executable: Any = None

    def prepare(self, *arguments: Any) -> float:
        """Compile or load the function if that is still to do, and return the seconds taken."""
        if self._executable is not None:
            return 0.0
        began = time.perf_counter()
        name = self._file_name(arguments)
        self._executable = _load(name) if name else None
        if self._executable is None:
            self._executable = jax.jit(self._function).lower(*arguments).compile(_compiler_options())
            if name:
                store.write(name, pickle.dumps(serialize_executable.serialize(self._executable)))
        return time.perf_counter() - began

    def __call__(self, *arguments: Any) -> Any:
        self.prepare(*arguments)
        return self._executable(*arguments)

    def _file_name(self, arguments: tuple[Any, ...]) -> str | None:
        if self._key is None or jax.default_backend() != "cpu":
            return None
        shapes = [jax.typeof(leaf) for leaf in jax.tree.leaves(arguments)]
        structure = jax.tree.structure(arguments)
        random = jax.config.jax_threefry_partitionable
        parts = (self._key, structure, shapes, random, machine(), _source_digest())
        return store.fingerprint(*parts) + ".xla"


def _load(name: str) -> Any:
    # The cache is the user's own and holds machine code anyway, so pickle adds no risk here.
    stored = store.read(name)
    if stored is None:
        return None
    devices = jax.devices("cpu")[:1]
    return serialize_executable.deserialize_and_load(*pickle.loads(stored), execution_devices=devices)
