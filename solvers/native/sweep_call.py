"""A call of a native sweep as a JAX primitive, for the interpreter and for XLA alike."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import mlir

from svddp.codegen.c_target.c_source import SWEEPS
from svddp.solvers.native.library import make_known_to_xla
from svddp.solvers.sweeps.array_types import (
    Length,
    Reals,
    Shape,
)


class SweepSize(NamedTuple):
    """The work of one call. Threads share it by `groups` or, with none, by vectors of modes.

    `operations` is roughly the arithmetic of one such item.
    """

    horizon: Length
    modes: Length
    groups: int
    operations: Length


class Sweeper(NamedTuple):
    """Calls the sweeps of the `NativeLibrary` that has this `target` and `number`."""

    target: str
    number: int

    def __call__(
        self,
        sweep: str,
        size: SweepSize,
        shapes: Sequence[Shape],
        arrays: Sequence[Reals | None],
        reuse: dict[int, int] | None = None,
    ) -> Sequence[jax.Array]:
        """Results of these `shapes`. `reuse` maps the arrays that are overwritten to those."""
        return _sweep.bind(
            *(np.zeros(0) if array is None else _as_floats(array) for array in arrays),
            library=self,
            sweep=SWEEPS.index(sweep),
            size=size,
            shapes=tuple(shapes),
            reuse=tuple((reuse or {}).items()),
        )


def _as_floats(array: Reals) -> jax.Array:
    is_ready = isinstance(array, jax.Array) and array.dtype == np.float64
    return array if is_ready else jnp.asarray(array, jnp.float64)


def _through_xla(
    *arrays: jax.Array,
    library: Sweeper,
    sweep: int,
    size: SweepSize,
    shapes: Sequence[Shape],
    reuse: Sequence[tuple[int, int]],
) -> Sequence[jax.Array]:
    """See `c/runtime/xla.h`."""
    make_known_to_xla(library.number)
    header = np.array([library.number, sweep, *size], np.int64)
    results = [jax.ShapeDtypeStruct(shape, jnp.float64) for shape in shapes]
    aliases = {argument + 1: result for argument, result in reuse}
    return jax.ffi.ffi_call(library.target, results, input_output_aliases=aliases)(header, *arrays)


def _results(*_: object, shapes: Sequence[Shape], **__: object) -> list[jax.core.ShapedArray]:
    return [jax.core.ShapedArray(shape, np.float64) for shape in shapes]


_sweep = Primitive("sweep")
_sweep.multiple_results = True
_sweep.def_impl(_through_xla)
_sweep.def_abstract_eval(_results)
mlir.register_lowering(_sweep, mlir.lower_fun(_through_xla, multiple_results=True))
