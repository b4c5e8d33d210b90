"""Collecting instructions, without those whose result is known or was computed before."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache

import numpy as np

from svddp.codegen.interpreter.instructions import BLOCK, Instruction, Op, Shape, View, dense

# The buffers of the program's arguments and results, each packed end to end.
ARGUMENTS, RESULTS = 0, 1
# A constant up to this size is stored in the form that it is read in. Larger ones are spread out
# as the program runs.
_SMALL = 8 * BLOCK
_NO_WRAP, _UNUSED = -1, (0, 0)
# Indexing makes many operations on constants alone, and these are among them.
_FOLDED: dict[Op, Callable[..., np.ndarray]] = {
    Op.ADD: np.add,
    Op.MULTIPLY: np.multiply,
    Op.MAXIMUM: np.maximum,
    Op.MINIMUM: np.minimum,
    Op.LESS: np.less,
    Op.EQUAL: np.equal,
    Op.SELECT: lambda which, *choices: np.choose(which.astype(int), choices),
}


class Builder:
    """`sizes` holds each buffer's, and `constants` the content of those that are known."""

    def __init__(self, argument_size: int) -> None:
        self.instructions: list[Instruction] = []
        self.sizes = [argument_size, 0]
        self.constants: dict[int, np.ndarray] = {}
        self._constant_buffers: dict[bytes, int] = {}
        self._computed: dict[Hashable, View] = {}
        self._labels = 0

    def emit(self, instruction: Instruction) -> None:
        self.instructions.append(instruction)

    def new(self, shape: Shape) -> View:
        """An array in a buffer of its own."""
        self.sizes.append(math.prod(shape))
        return dense(len(self.sizes) - 1, shape)

    def blank(self, shape: Shape) -> View:
        """A new array that will be filled part by part."""
        view = self.new(shape)
        self.emit(Instruction(Op.BEGIN_BUFFER, defines=(view.buffer,)))
        return view

    def label(self) -> int:
        self._labels += 1
        return self._labels

    def constant(self, value: np.ndarray | float) -> View:
        array = np.asarray(value, np.float64)
        content = array.tobytes()
        if content not in self._constant_buffers:
            buffer = self._constant_buffers[content] = self.new(array.shape).buffer
            self.constants[buffer] = array.ravel()
        return dense(self._constant_buffers[content], array.shape)

    def value_of(self, view: View) -> np.ndarray:
        """The content of a constant."""
        strides = [8 * stride for stride in view.strides]
        return np.ndarray(view.shape, float, self.constants[view.buffer], 8 * view.offset, strides)

    @contextmanager
    def scope(self) -> Iterator[None]:
        """For instructions that may be jumped over, so that no later one uses their results."""
        outside = dict(self._computed)
        yield
        self._computed = outside

    def contiguous(self, view: View) -> View:
        """`view` in row-major order, which may take a copy."""
        if view.is_contiguous or not view.size:
            return view
        if view.buffer in self.constants and view.size <= _SMALL:
            return self.constant(self.value_of(view))
        if view not in self._computed:
            self._computed[view] = self.copy_of(view)
        return self._computed[view]

    def reshaped(self, view: View, shape: Shape) -> View:
        if not any(view.strides):
            return View(
                buffer=view.buffer, offset=view.offset, shape=shape, strides=(0,) * len(shape)
            )
        view = self.contiguous(view)
        return dense(view.buffer, shape, view.offset)

    def copy_of(self, view: View) -> View:
        """A new array that may be changed."""
        result = self.new(view.shape)
        self.assign(result, view)
        return result

    def assign(self, target: View, source: View) -> None:
        """Copy `source` to an array of its shape in another buffer."""
        if not target.size:
            return
        words = copy_words(target, source)
        read = (source.buffer,)
        if not self._is_whole(target):
            self.emit(Instruction(op=Op.COPY, words=words, reads=read, updates=(target.buffer,)))
            return
        is_move = self._is_whole(source)
        self.emit(
            Instruction(
                op=Op.COPY, words=words, reads=read, defines=(target.buffer,), is_move=is_move
            )
        )

    def elementwise(self, op: Op, *operands: View) -> View:
        """An operand may be a scalar, or have length 1 on some axes."""
        key = op, *operands
        if key not in self._computed:
            self._computed[key] = self._elementwise(op, operands)
        return self._computed[key]

    def _elementwise(self, op: Op, operands: Sequence[View]) -> View:
        shape = _broadcast(*(operand.shape for operand in operands))
        count = math.prod(shape)
        if not count:
            return self.constant(np.zeros(shape))
        is_known = all(operand.buffer in self.constants for operand in operands)
        if is_known and op in _FOLDED and count <= _SMALL:
            with np.errstate(all="ignore"):
                return self.constant(_FOLDED[op](*map(self.value_of, operands)))
        result = self.new(shape)
        forms = [self._operand(view, shape) for view in operands]
        padded: list[tuple[View | int, int]] = [*forms, _UNUSED, _UNUSED]
        reads = {view.buffer for view, _ in forms}
        out_of_step = {view.buffer for view, wrap in forms if view.offset or wrap != _NO_WRAP}
        instruction = Instruction(
            op=op,
            words=(count, result, *padded[0], *padded[1], *padded[2]),
            reads=tuple(reads),
            defines=(result.buffer,),
            may_overwrite=tuple(reads - out_of_step if count > 1 else reads),
        )
        self.emit(instruction)
        return result

    def _operand(self, view: View, shape: Shape) -> tuple[View, int]:
        """The fields of `Operand` in C."""
        if view.size == 1 or not any(view.strides):
            return view, 0
        if view.shape != shape:
            view = view.spread(shape, tuple(range(len(shape))))
        is_row_of_modes = shape[-1] == BLOCK and view.strides[-1] == 1
        if is_row_of_modes and not view.is_contiguous and not any(view.strides[:-1]):
            return view, BLOCK - 1
        return self.contiguous(view), _NO_WRAP

    def _is_whole(self, view: View) -> bool:
        return view.size == self.sizes[view.buffer] and view.is_contiguous


def copy_words(target: View, source: View) -> tuple[int | View, ...]:
    """The record `Copy` in C, with axes merged wherever both sides allow it."""
    axes: list[tuple[int, int, int]] = []
    for count, to_stride, from_stride in zip(
        target.shape, target.strides, source.strides, strict=True
    ):
        if count == 1:
            continue
        if axes and axes[-1][1:] == (count * to_stride, count * from_stride):
            count *= axes.pop()[0]
        axes.append((count, to_stride, from_stride))
    axes = [(1, 0, 0)] * (2 - len(axes)) + axes
    return target, source, len(axes), *(word for axis in axes for word in axis)


@lru_cache(maxsize=1024)
def _broadcast(*shapes: Shape) -> Shape:
    return np.broadcast_shapes(*shapes)
