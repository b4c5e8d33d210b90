"""Compiling the engine's functions once for each problem, and keeping them between processes."""

import contextlib
import hashlib
import inspect
import pickle
import time
from collections.abc import Callable, Hashable
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from svddp.codegen import cache as store
from svddp.codegen.toolchain import machine
from svddp.model.graph import Values
from svddp.solvers.exploration import Exploration
from svddp.solvers.state import Settings, Task
from svddp.solvers.sweeps import Sweeps

# These apply to our functions only. The engine's arrays are too small for XLA's threads and
# kernel libraries to pay, and its older emitters compile them in half the time.
_TUNING = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
}
_shared: dict[Hashable, "Compiled"] = {}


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
            self._executable = (
                jax.jit(self._function).lower(*arguments).compile(_compiler_options())
            )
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
    return serialize_executable.deserialize_and_load(
        *pickle.loads(stored), execution_devices=devices
    )


def with_task(sweeps: Sweeps, function: Callable[..., Any], rule: Any, *sizes: int) -> Compiled:
    """`function(task, rule, *arguments, *sizes)` as a function of `(inputs, rule, *arguments)`.

    `inputs` come from `task_inputs`.
    """

    def on_inputs(inputs: Any, rule: Any, *arguments: Any) -> Any:
        values, bounds, settings = inputs
        task = Task(sweeps, values, bounds, None if settings is None else Settings(*settings))
        return function(task, rule, *arguments, *sizes)

    def create() -> Compiled:
        if sweeps.key is None or not (rule is None or type(rule).__module__.startswith("svddp.")):
            return Compiled(on_inputs, None)
        # Problems that differ only in their numbers share code.
        names = function.__module__, function.__qualname__, rule and inspect.getsource(type(rule))
        key = (sweeps.key, sweeps.kernels.signature, names, sizes)
        return _shared.setdefault(key, Compiled(on_inputs, key))

    return sweeps.kernels.graph.derived((sweeps, function, jax.tree.structure(rule), sizes), create)


def task_inputs(sweeps: Sweeps, values: Values, settings: Settings | None) -> tuple[Any, ...]:
    """The arrays of a `Task`."""
    numbers = None if settings is None else np.array([n for n in settings if n is not None])
    return sweeps.kernels.extend(values), sweeps.kernels.graph.control_bounds, numbers


def as_tree(exploration: Exploration | None) -> Any:
    """A rule as a JAX argument. A plain function is compiled in; a pytree's numbers are not."""
    if exploration is None or not jax.tree_util.all_leaves([exploration]):
        return exploration
    return jax.tree_util.Partial(exploration)


def seed_words(seed: int) -> np.ndarray:
    """A seed as the data of a random key."""
    return np.array([seed >> 32 & 0xFFFFFFFF, seed & 0xFFFFFFFF], dtype=np.uint32)


def random_key(words: Any) -> jax.Array:
    """The key with this data, whatever generator the user's own JAX code prefers."""
    return jax.random.wrap_key_data(words, impl="threefry2x32")
