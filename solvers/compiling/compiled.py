"""The engine's functions compiled by XLA, and kept between problems and processes."""

import contextlib
import hashlib
import pickle
import time
from collections.abc import Callable, Hashable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from svddp.codegen.builds import cache as store
from svddp.codegen.builds.recent import Recent
from svddp.codegen.builds.toolchain import machine
from svddp.solvers.compiling import forks
from svddp.solvers.compiling.packing import Layout, pack, pack_traced
from svddp.solvers.sweeps.array_types import (
    Counts,
    Tree,
)

# These apply to our functions only. The engine's arrays are too small for XLA's threads and
# kernel libraries to pay, and its older emitters compile them in half the time.
_NO_THREADS = "xla_disable_hlo_passes"
_TUNING: dict[str, str | bool] = {
    _NO_THREADS: "cpu-parallel-task-assigner",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
}


class _Executable(NamedTuple):
    run: jax.stages.Compiled
    results: Layout


# Each takes some hundred of the 65,530 memory maps that Linux allows a process.
_recent: Recent[_Executable] = Recent(16)


@cache
def _compiler_options() -> dict[str, str | bool]:
    """Those of `_TUNING` that this version of XLA knows."""
    known = {}
    for name, value in _TUNING.items() if jax.default_backend() == "cpu" else ():
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: None).lower().compile({name: value})
            known[name] = value
    return known


@cache
def source_digest() -> str:
    """Changes with any Python source that the engine's code depends on."""
    packages = (Path(own).parents[1] for own in (__file__, store.__file__))
    sources = sorted(path for package in packages for path in package.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class Compiled:
    """`function`, compiled in float64 for its first call's arguments; later ones must be alike.

    It takes and returns trees of NumPy arrays. A large array that does not change goes in as
    `resident`, which is not copied and becomes the last argument. `key` names all else that the
    function depends on; with None, nothing is kept on disk.
    """

    def __init__(self, function: Callable[..., Tree], key: Hashable | None, threads: bool) -> None:
        self._function, self._key, self._threads = function, key, threads
        self._executable: _Executable | None = None

    @property
    def is_ready(self) -> bool:
        return self._executable is not None

    def prepare(self, *arguments: Tree, resident: tuple[jax.Array, ...] = ()) -> float:
        """Compile or load the function if that is still to do, and return the seconds taken."""
        if self.is_ready:
            return 0.0
        began = time.perf_counter()
        self._ready(arguments, resident)
        return time.perf_counter() - began

    def __call__(self, *arguments: Tree, resident: tuple[jax.Array, ...] = ()) -> Tree:
        run, results = self._ready(arguments, resident)
        with jax.enable_x64(True):
            return results.unpack(np.asarray(run(pack(arguments), *resident)))

    def _ready(self, arguments: Tree, resident: tuple[jax.Array, ...]) -> _Executable:
        forks.require_xla()
        if self._executable is None:
            name = self._file_name(Layout(arguments), resident)
            build = partial(self._compile, arguments, resident)
            if name is not None:
                build = partial(_recent.get, name, partial(_kept, name, build))
            with jax.enable_x64(True):
                self._executable = build()
        return self._executable

    def _compile(self, arguments: Tree, resident: tuple[jax.Array, ...]) -> _Executable:
        layout, results = Layout(arguments), []

        def on_vector(vector: jax.Array, *resident: jax.Array) -> jax.Array:
            returned = self._function(*layout.unpack(vector), *resident)
            results.append(Layout(returned))
            return pack_traced(returned)

        options = dict(_compiler_options())
        if self._threads:
            options.pop(_NO_THREADS, None)
        run = jax.jit(on_vector).lower(pack(arguments), *resident).compile(options)
        return _Executable(run=run, results=results[0])

    def _file_name(self, layout: Layout, resident: tuple[jax.Array, ...]) -> str | None:
        if self._key is None or jax.default_backend() != "cpu":
            return None
        arguments = (
            layout.structure,
            layout.shapes,
            layout.dtypes,
            [array.shape for array in resident],
        )
        random = jax.config.values["jax_threefry_partitionable"]
        return store.fingerprint(self._key, arguments, random, machine(), source_digest()) + ".xla"


def _kept(name: str, build: Callable[[], _Executable]) -> _Executable:
    """What is stored under `name`, or else what `build` gives."""
    if jax.config.values["jax_compilation_cache_dir"]:
        # What comes out of JAX's own cache cannot be stored again, and need not be.
        return build()
    built: list[_Executable] = []

    def as_bytes() -> bytes:
        built.append(build())
        return pickle.dumps((built[0].results, serialize(built[0].run)))

    content = store.obtain(name, as_bytes)
    if built:
        return built[0]
    # The cache is the user's own and holds machine code anyway: pickle adds no risk.
    results, (code, takes, gives) = pickle.loads(content)
    run = deserialize_and_load(code, takes, gives, execution_devices=jax.devices("cpu")[:1])
    return _Executable(run=run, results=results)


def seed_words(seed: int) -> np.ndarray:
    """A seed as the data of a random key."""
    return np.array([seed >> 32 & 0xFFFFFFFF, seed & 0xFFFFFFFF], dtype=np.uint32)


def random_key(words: Counts) -> jax.Array:
    """The key with this data, whatever generator the user's own JAX code prefers."""
    return jax.random.wrap_key_data(words, impl="threefry2x32")
