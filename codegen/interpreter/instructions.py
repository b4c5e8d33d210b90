"""The instructions of `c/runtime/interpreter.h`, and the arrays that they work on.

All arrays lie in one memory of float64 numbers. Truth values are 0 and 1, whole numbers below 2^53
are exact, a random key is its two words, and random bits stand in a number's place as they are.
"""

import math
from enum import IntEnum, auto
from typing import NamedTuple

Shape = tuple[int, ...]
# Buffers are padded and aligned to this many numbers, which the widest vector holds.
BLOCK = 8


class Op(IntEnum):
    """Those before `COPY` are elementwise."""

    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    MAXIMUM = auto()
    MINIMUM = auto()
    LESS = auto()
    LESS_OR_EQUAL = auto()
    EQUAL = auto()
    NOT_EQUAL = auto()
    SELECT = auto()
    NEGATE = auto()
    ABSOLUTE = auto()
    IS_FINITE = auto()
    WHOLE_PART = auto()
    SQUARE_ROOT = auto()
    EXPONENTIAL = auto()
    LOGARITHM = auto()
    COSINE = auto()
    INVERSE_ERF = auto()
    POWER = auto()
    REMAINDER = auto()
    BITWISE_OR = auto()
    SHIFT_RIGHT = auto()
    COPY = auto()
    GATHER = auto()
    SCATTER = auto()
    SUM = auto()
    LARGEST = auto()
    LEAST = auto()
    PLACE_OF_LEAST = auto()
    MATRIX_PRODUCT = auto()
    SORT = auto()
    RANDOM_BITS = auto()
    RANDOM_KEYS = auto()
    SWEEP = auto()
    JUMP = auto()
    JUMP_UNLESS = auto()
    STOP = auto()
    # These two only guide the layout. The first is a place to jump to, and the second says that a
    # buffer's old content no longer matters.
    LABEL = auto()
    BEGIN_BUFFER = auto()


class View(NamedTuple):
    """An array inside a numbered buffer. Offsets and strides count numbers."""

    buffer: int
    offset: int
    shape: Shape
    strides: Shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_contiguous(self) -> bool:
        expected = 1
        for count, stride in zip(reversed(self.shape), reversed(self.strides), strict=True):
            if count != 1 and stride != expected:
                return False
            expected *= count
        return True

    def permuted(self, axes: Shape) -> "View":
        """With only these axes, in this order."""
        shape = tuple(self.shape[axis] for axis in axes)
        return View(
            buffer=self.buffer,
            offset=self.offset,
            shape=shape,
            strides=tuple(self.strides[axis] for axis in axes),
        )

    def sliced(self, axis: int, start: int, count: int, step: int = 1) -> "View":
        shape = list(self.shape)
        strides = list(self.strides)
        shape[axis] = count
        strides[axis] = step * strides[axis]
        offset = self.offset + start * self.strides[axis]
        return View(buffer=self.buffer, offset=offset, shape=tuple(shape), strides=tuple(strides))

    def at(self, axis: int, index: int) -> "View":
        """One place along `axis`, without that axis."""
        others = tuple(other for other in range(len(self.shape)) if other != axis)
        return self.sliced(axis, index, 1).permuted(others)

    def spread(self, shape: Shape, axes: Shape) -> "View":
        """Broadcast to `shape`, of which the present axes become `axes`."""
        strides = [0] * len(shape)
        for axis, count, stride in zip(axes, self.shape, self.strides, strict=True):
            strides[axis] = stride if count > 1 else 0
        return View(buffer=self.buffer, offset=self.offset, shape=shape, strides=tuple(strides))


def dense(buffer: int, shape: Shape, offset: int = 0) -> View:
    """The array of `shape` in row-major order."""
    strides = [1] * len(shape)
    for axis in range(len(shape) - 1, 0, -1):
        strides[axis - 1] = strides[axis] * shape[axis]
    return View(buffer=buffer, offset=offset, shape=shape, strides=tuple(strides))


class Instruction(NamedTuple):
    """Attributes:
    words: Its record in C. A view stands for its address, and a jump's first word is a label.
    reads: The buffers that it reads.
    defines: Those that it overwrites whole.
    updates: Those that it overwrites in part.
    may_overwrite: Those of `reads` that could be the memory of its result.
    is_move: Whether it only copies one whole buffer to another.
    """

    op: Op
    words: tuple[int | View, ...] = ()
    reads: tuple[int, ...] = ()
    defines: tuple[int, ...] = ()
    updates: tuple[int, ...] = ()
    may_overwrite: tuple[int, ...] = ()
    is_move: bool = False
