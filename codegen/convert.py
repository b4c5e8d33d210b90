"""Any CasADi function, or CasADi or SymPy expressions, as a plain JAX function."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import jax
import numpy as np

from svddp.codegen.jax_target.jax_printer import jax_function
from svddp.codegen.jax_target.jax_runtime import _argument, _place
from svddp.codegen.routines.routine import Routine, require_size
from svddp.model.expressions.guards import guarded
from svddp.model.support.errors import ModelError
from svddp.model.translation.from_mx import expand
from svddp.model.translation.symbols import Symbols

# Up to here one line for each operation runs faster than the loop, and compiles in seconds.
_LOOP_ABOVE = 3000


def to_jax(inputs: Any, outputs: Any = None) -> Callable[..., Any]:
    """`to_jax(casadi_function)`, or `to_jax(inputs, outputs)` for CasADi or SymPy expressions.

    `inputs` and `outputs` are each one item or a list. The result takes one array for each input,
    works under `jit`, `vmap` and `grad`, and computes in the precision of its arguments. It returns
    one output bare and several as a tuple: a scalar with shape (), a column (n,), a matrix (n, m).
    """
    if isinstance(inputs, ca.Function) and outputs is None:
        function = expand(inputs)
        symbols = function.sx_in()
        return _wrap(inputs.name_in(), symbols, function.call(symbols))
    if isinstance(inputs, ca.Function) or outputs is None:
        raise ModelError("call to_jax(casadi_function) or to_jax(inputs, outputs)")
    known, names, symbols = Symbols(), [], []
    for given in _listed(inputs):
        twins = known.declare(given)
        names.append(twins[0].name if len(twins) == 1 else str(given))
        symbols.append(known.convert(given, "an input"))
    converted = [known.convert(output, f"output {i}") for i, output in enumerate(_listed(outputs))]
    if any(ca.depends_on(output, known.time) for output in converted):
        raise ModelError("an output depends on the time by itself: add it to the inputs")
    return _wrap(names, symbols, converted)


def array_shape(matrix: ca.SX) -> tuple[int, ...]:
    """() for a scalar, (n,) for a column, and (n, m) otherwise."""
    rows, columns = matrix.shape
    return (rows, columns) if columns != 1 else () if rows == 1 else (rows,)


def places(matrix: ca.SX) -> list[int] | None:
    """Where the nonzeros stand, counted column by column; None if everywhere."""
    return None if matrix.is_dense() else list(matrix.sparsity().find())


def _listed(items: Any) -> Sequence[Any]:
    return items if isinstance(items, list | tuple) else [items]


def _wrap(names: Sequence[str], inputs: list[ca.SX], outputs: list[Any]) -> Callable[..., Any]:
    outputs = [ca.SX(output) for output in outputs]
    require_size("the function", ca.vertcat(ca.SX(0, 1), *map(ca.vec, outputs)))
    routine = Routine.of(
        "converted",
        {f"input{i}": symbol for i, symbol in enumerate(inputs or [ca.SX(0, 1)])},
        {f"output{i}": output for i, output in enumerate(guarded(inputs, outputs))},
    )
    flat_function = jax_function(routine, _LOOP_ABOVE)
    reading = [(name, array_shape(s), places(s)) for name, s in zip(names, inputs, strict=True)]
    writing = [(array_shape(output), places(output)) for output in outputs]

    @jax.jit
    def evaluate(*arrays: jax.Array) -> Any:
        nonzeros = flat_function(*arrays or [np.zeros(0)])
        results = tuple(_place(n, *form) for n, form in zip(nonzeros, writing, strict=True))
        return results[0] if len(results) == 1 else results

    def converted(*arguments: Any) -> Any:
        if len(arguments) != len(reading):
            raise ModelError(
                f"the function takes {len(reading)} arguments ({', '.join(names)}), "
                f"but {len(arguments)} were given"
            )
        arrays = []
        for value, (name, shape, kept) in zip(arguments, reading, strict=True):
            try:
                flat = _argument(name, value, shape if math.prod(shape) else np.shape(value))
            except ValueError as error:
                raise ModelError(f"the input {error}") from None
            arrays.append(flat if kept is None else flat[np.array(kept, dtype=int)])
        return evaluate(*arrays)

    return converted
