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
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from svddp.codegen.builds import cache as store
from svddp.codegen.builds.toolchain import machine
from svddp.solvers.backends.packing import Layout, pack, pack_traced

# These apply to our functions only. The engine's arrays are too small for XLA's threads and
# kernel libraries to pay, and its older emitters compile them in half the time.
_NO_THREADS = "xla_disable_hlo_passes"
_TUNING: dict[str, str | bool] = {
    _NO_THREADS: "cpu-parallel-task-assigner",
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
    packages = (Path(own).parents[1] for own in (__file__, store.__file__))
    sources = sorted(path for package in packages for path in package.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class Compiled:
    """`function`, compiled in float64 for its first call's arguments; later ones must be alike.

    It takes and returns trees of NumPy arrays. A large array that does not change goes in as
    `resident`, which is not copied and becomes the last argument. `key` names all else that the
    function depends on; with None, nothing is kept on disk.
    """

    def __init__(self, function: Callable[..., Any], key: Hashable | None, threads: bool) -> None:
        self._function, self._key, self._threads = function, key, threads
        self._executable: Any = None

    @property
    def is_ready(self) -> bool:
        return self._executable is not None

    def prepare(self, *arguments: Any, resident: tuple[jax.Array, ...] = ()) -> float:
        """Compile or load the function if that is still to do, and return the seconds taken."""
        if self.is_ready:
            return 0.0
        began, layout = time.perf_counter(), Layout(arguments)
        name = self._file_name(layout, resident)
        stored = store.read(name) if name else None
        with jax.enable_x64(True):
            if stored is None:
                self._results, executable = self._compile(layout, pack(arguments), resident)
                if name:
                    store.write(name, pickle.dumps((self._results, serialize(executable))))
            else:
                # The cache is the user's own and holds machine code anyway: pickle adds no risk.
                self._results, (code, takes, gives) = pickle.loads(stored)
                executable = deserialize_and_load(
                    code, takes, gives, execution_devices=jax.devices("cpu")[:1]
                )
        self._executable = executable
        return time.perf_counter() - began

    def __call__(self, *arguments: Any, resident: tuple[jax.Array, ...] = ()) -> Any:
        self.prepare(*arguments, resident=resident)
        with jax.enable_x64(True):
            return self._results.unpack(np.asarray(self._executable(pack(arguments), *resident)))

    def _compile(self, layout: Layout, vector: np.ndarray, resident: Any) -> tuple[Layout, Any]:
        layouts = []

        def on_vector(vector: jax.Array, *resident: jax.Array) -> jax.Array:
            results = self._function(*layout.unpack(vector), *resident)
            layouts.append(Layout(results))
            return pack_traced(results)

        options = dict(_compiler_options())
        if self._threads:
            options.pop(_NO_THREADS, None)
        executable = jax.jit(on_vector).lower(vector, *resident).compile(options)
        return layouts[0], executable

    def _file_name(self, layout: Layout, resident: Any) -> str | None:
        if self._key is None or jax.default_backend() != "cpu":
            return None
        arguments = layout.structure, layout.parts, [array.shape for array in resident]
        random = jax.config.values["jax_threefry_partitionable"]
        return store.fingerprint(self._key, arguments, random, machine(), _source_digest()) + ".xla"


def seed_words(seed: int) -> np.ndarray:
    """A seed as the data of a random key."""
    return np.array([seed >> 32 & 0xFFFFFFFF, seed & 0xFFFFFFFF], dtype=np.uint32)


def random_key(words: Any) -> jax.Array:
    """The key with this data, whatever generator the user's own JAX code prefers."""
    return jax.random.wrap_key_data(words, impl="threefry2x32")
