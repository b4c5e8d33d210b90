"""The engine's functions on the native back end: traced once, and run by the interpreter in C."""

import pickle
import threading
import time
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from svddp.codegen.builds import cache as store
from svddp.codegen.builds.recent import Recent
from svddp.codegen.interpreter.instructions import BLOCK
from svddp.codegen.interpreter.program import Program, assemble
from svddp.codegen.interpreter.trace import HORIZON, Trace, UnsupportedError, trace_of
from svddp.solvers.compiling.compiled import Compiled, source_digest
from svddp.solvers.compiling.packing import Layout, pack
from svddp.solvers.native.sweeps import NativeSweeps
from svddp.solvers.sweeps.array_types import (
    Shape,
    Tree,
)
from svddp.solvers.sweeps.horizon import Growth, growth_of_leaves
from svddp.solvers.sweeps.newton import entries_per_step

# A thread keeps its memory between calls if that has at most this many numbers.
_KEPT_NUMBERS = 2**24


class _Traced(NamedTuple):
    """With the tree and the types of the results."""

    trace: Trace
    structure: PyTreeDef
    dtypes: list[np.dtype]


class _Assembled(NamedTuple):
    program: Program
    code_address: int
    results: Layout


class _Memory(NamedTuple):
    numbers: np.ndarray
    address: int


_traced: Recent[_Traced] = Recent(32)
_assembled: Recent[_Assembled] = Recent(64)
_of_thread = threading.local()


class Interpreted:
    """Like `Compiled`, with no XLA. `key` must not depend on the horizon."""

    def __init__(self, function: Callable[..., Tree], key: Hashable, sweeps: NativeSweeps) -> None:
        self._function, self._key, self._sweeps = function, key, sweeps
        self._assembled: _Assembled | None = None
        self._by_xla: Compiled | None = None

    @property
    def is_ready(self) -> bool:
        return self._assembled is not None or self._by_xla is not None

    def prepare(self, *arguments: Tree) -> float:
        """Trace and assemble the function if that is still to do, and return the seconds taken."""
        if self.is_ready:
            return 0.0
        began = time.perf_counter()
        try:
            self._assembled = self._assemble(arguments)
        except UnsupportedError as error:
            warnings.warn(
                f"svddp compiles its engine with XLA, which takes longer, because JAX "
                f"{jax.__version__} traced it with {error}",
                stacklevel=2,
            )
            self._sweeps.library.load()
            self._by_xla = Compiled(self._function, self._key, threads=False)
            self._by_xla.prepare(*arguments)
        return time.perf_counter() - began

    def __call__(self, *arguments: Tree) -> Tree:
        self.prepare(*arguments)
        if self._assembled is None:
            return self._by_xla and self._by_xla(*arguments)
        program, code_address, results = self._assembled
        loaded = self._sweeps.library.load()
        memory = _memory(program.size)
        memory.numbers[: len(program.constants)] = program.constants
        pack(arguments, out=memory.numbers[program.arguments])
        loaded.interpret(code_address, memory.address, loaded.sweeps)
        return results.unpack(memory.numbers[program.results].copy())

    def _assemble(self, arguments: Tree) -> _Assembled:
        layout = Layout(arguments)
        horizon = self._sweeps.kernels.graph.horizon
        sizes = self._sizes(arguments, layout, horizon)
        name = store.fingerprint(self._key, layout.structure, sizes, layout.dtypes, source_digest())

        def stored() -> _Traced:
            # The cache is the user's own and holds machine code anyway: pickle adds no risk.
            content = store.obtain(
                f"{name}.trace", lambda: pickle.dumps(self._trace(layout, sizes))
            )
            traced: _Traced = pickle.loads(content)
            return traced

        return _assembled.get(
            (name, horizon), lambda: _assemble(_traced.get(name, stored), layout, horizon)
        )

    def _sizes(self, arguments: Tree, layout: Layout, horizon: int) -> list[tuple[int, Shape]]:
        """For each array, what a step adds to its first axis, and its shape with no steps."""
        entries = entries_per_step(self._sweeps.kernels)
        per_step = {Growth.NOTHING: 0, Growth.ONE: 1, Growth.ENTRIES: entries}
        growths = (per_step[growth] for growth in growth_of_leaves(arguments))
        return [
            (growth, (shape[0] - growth * horizon, *shape[1:]) if growth else shape)
            for growth, shape in zip(growths, layout.shapes, strict=True)
        ]

    def _trace(self, layout: Layout, sizes: list[tuple[int, Shape]]) -> _Traced:
        shapes = [
            (growth * HORIZON + shape[0], *shape[1:]) if growth else shape
            for growth, shape in sizes
        ]
        with jax.enable_x64(True):
            arguments = _described(layout.structure, shapes, layout.dtypes)
            jaxpr, results = jax.make_jaxpr(self._function, return_shape=True)(*arguments)
            leaves, structure = jax.tree.flatten(results)
            return _Traced(
                trace=trace_of(jaxpr), structure=structure, dtypes=[leaf.dtype for leaf in leaves]
            )


def _assemble(traced: _Traced, arguments: Layout, horizon: int) -> _Assembled:
    program = assemble(traced.trace, arguments.shapes, horizon)
    results = Layout(_described(traced.structure, program.result_shapes, traced.dtypes))
    return _Assembled(program=program, code_address=program.code.ctypes.data, results=results)


def _described(structure: PyTreeDef, shapes: Sequence[Shape], dtypes: list[np.dtype]) -> Tree:
    return jax.tree.unflatten(structure, map(jax.ShapeDtypeStruct, shapes, dtypes))


def _memory(size: int) -> _Memory:
    """At least `size` numbers, aligned, that no other thread uses."""
    memory: _Memory | None = getattr(_of_thread, "memory", None)
    if memory is None or len(memory.numbers) < size:
        raw = np.zeros(size + BLOCK)
        numbers = raw[-(raw.ctypes.data // raw.itemsize) % BLOCK :]
        memory = _Memory(numbers=numbers, address=numbers.ctypes.data)
        if size <= _KEPT_NUMBERS:
            _of_thread.memory = memory
    return memory
