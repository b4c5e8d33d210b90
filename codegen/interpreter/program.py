"""A trace as the words that the interpreter runs, and the memory that it runs in."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from svddp.codegen.interpreter.builder import ARGUMENTS, RESULTS, Builder
from svddp.codegen.interpreter.instructions import Op, Shape, View, dense
from svddp.codegen.interpreter.lowering import Lowering
from svddp.codegen.interpreter.memory import Memory, lay_out
from svddp.codegen.interpreter.trace import Trace

# The operation and the length stand before an instruction's record.
_HEAD = 2


class Program(NamedTuple):
    """Before a run, the memory must begin with `constants` and hold the arguments.

    Attributes:
        arguments, results: Where those lie in the memory, each packed end to end.
        size: The numbers in the memory, which is aligned to 64 bytes.
    """

    code: np.ndarray
    constants: np.ndarray
    arguments: slice
    results: slice
    result_shapes: list[Shape]
    size: int


def assemble(trace: Trace, argument_shapes: Sequence[Shape], horizon: int) -> Program:
    """The program of `trace`, for arguments that have these shapes at `horizon`."""
    builder = Builder(sum(map(math.prod, argument_shapes)))
    results = Lowering(builder, horizon).call(trace, _packed(ARGUMENTS, argument_shapes))
    shapes = [result.shape for result in results]
    builder.sizes[RESULTS] = sum(map(math.prod, shapes))
    for place, result in zip(_packed(RESULTS, shapes), results, strict=True):
        builder.assign(place, result)

    memory = lay_out(builder)
    addresses = memory.addresses
    constants = np.zeros(addresses[ARGUMENTS])
    for buffer, content in builder.constants.items():
        if buffer in addresses:
            constants[addresses[buffer] :][: len(content)] = content
    return Program(
        code=_encoded(memory),
        constants=constants,
        arguments=slice(addresses[ARGUMENTS], addresses[ARGUMENTS] + builder.sizes[ARGUMENTS]),
        results=slice(addresses[RESULTS], addresses[RESULTS] + builder.sizes[RESULTS]),
        result_shapes=shapes,
        size=memory.size,
    )


def _packed(buffer: int, shapes: Sequence[Shape]) -> list[View]:
    views, offset = [], 0
    for shape in shapes:
        views.append(dense(buffer, shape, offset))
        offset += math.prod(shape)
    return views


def _encoded(memory: Memory) -> np.ndarray:
    code: list[int] = []
    labels, jumps = {}, []
    for op, words, *_ in memory.instructions:
        if op is Op.LABEL:
            labels[words[0]] = len(code)
        elif op is not Op.BEGIN_BUFFER:
            if op in (Op.JUMP, Op.JUMP_UNLESS):
                jumps.append(len(code) + _HEAD)
            code += op, _HEAD + len(words)
            code += (_address(memory, word) if isinstance(word, View) else word for word in words)
    for place in jumps:
        code[place] = labels[code[place]]
    return np.array([*code, Op.STOP, _HEAD], np.int64)


def _address(memory: Memory, view: View) -> int:
    """An empty array has no memory, and is never read."""
    return memory.addresses[view.buffer] + view.offset if view.size else 0
