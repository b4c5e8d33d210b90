"""Evaluating an expression for many rows of numbers, without CasADi's copies of them."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from svddp.model.support.checks import Array

# Rows go in chunks of one size, so that the function is mapped only once.
_CHUNK = 32


class Batched:
    """Call it with one array for each input, all with the same number of rows."""

    def __init__(self, inputs: Sequence[ca.SX], output: ca.SX) -> None:
        joined = ca.vertcat(*map(ca.vec, inputs))
        self._function = ca.Function("batched", [joined], [ca.densify(ca.vec(output))]).map(_CHUNK)
        self._widths = joined.numel(), output.numel()

    def __call__(self, *inputs: Array) -> Array:
        rows, (input_width, output_width) = len(inputs[0]), self._widths
        padded = -(-rows // _CHUNK) * _CHUNK
        given, results = np.zeros((padded, input_width)), np.empty((padded, output_width))
        np.concatenate(inputs, axis=1, out=given[:rows])
        buffer, evaluate = self._function.buffer()
        for start in range(0, padded, _CHUNK):
            buffer.set_arg(0, given[start : start + _CHUNK].data)
            buffer.set_res(0, results[start : start + _CHUNK].data)
            evaluate()
        return results[:rows]
