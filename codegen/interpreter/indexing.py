"""The rules that rearrange arrays. Most of them give a view, and no instruction."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from svddp.codegen.interpreter.arithmetic import clamped
from svddp.codegen.interpreter.builder import Builder, copy_words
from svddp.codegen.interpreter.instructions import Instruction, Op, Shape, View
from svddp.codegen.interpreter.rule import Application, Rule
from svddp.codegen.interpreter.trace import UnsupportedError


def _broadcast(builder: Builder, given: Application) -> View:
    return given.operands[0].spread(given.shape, given.options["broadcast_dimensions"])


def _reshape(builder: Builder, given: Application) -> View:
    operand, order = given.operands[0], given.options["dimensions"]
    return builder.reshaped(operand.permuted(order) if order else operand, given.shape)


def _squeeze(builder: Builder, given: Application) -> View:
    (operand,) = given.operands
    return operand.permuted(_other_axes(operand, given.options["dimensions"]))


def _slice(builder: Builder, given: Application) -> View:
    (view,), steps = given.operands, given.options["strides"]
    for axis, start in enumerate(given.options["start_indices"]):
        view = view.sliced(axis, start, given.shape[axis], steps[axis] if steps else 1)
    return view


def _parts(whole: View, axis: int, shapes: Sequence[Shape]) -> list[View]:
    counts = [shape[axis] for shape in shapes]
    starts = accumulate(counts, initial=0)
    return [whole.sliced(axis, start, count) for start, count in zip(starts, counts, strict=False)]


def _split(builder: Builder, given: Application) -> list[View]:
    return _parts(given.operands[0], given.options["axis"], given.shapes)


def _unstack(builder: Builder, given: Application) -> list[View]:
    return [given.operands[0].at(given.options["axis"], i) for i in range(len(given.shapes))]


def _concatenate(builder: Builder, given: Application) -> View:
    result = builder.blank(given.shape)
    shapes = [operand.shape for operand in given.operands]
    parts = _parts(result, given.options["dimension"], shapes)
    for part, operand in zip(parts, given.operands, strict=True):
        builder.assign(part, operand)
    return result


def _stack(builder: Builder, given: Application) -> View:
    result = builder.blank(given.shape)
    for i, operand in enumerate(given.operands):
        builder.assign(result.at(given.options["axis"], i), operand)
    return result


def _tile(builder: Builder, given: Application) -> View:
    (operand,) = given.operands
    pairs = zip(given.options["reps"], operand.shape, strict=True)
    shape = tuple(count for pair in pairs for count in pair)
    return builder.reshaped(operand.spread(shape, tuple(range(1, len(shape), 2))), given.shape)


def _iota(builder: Builder, given: Application) -> View:
    axis = given.options["dimension"]
    return builder.constant(np.arange(given.shape[axis])).spread(given.shape, (axis,))


def _offsets(
    builder: Builder, array: View, window: Shape, starts: dict[int, View], drops: bool = False
) -> View:
    """Where each window begins in `array`, given its start on some axes.

    A window that would stick out is moved inside or, if it `drops`, gets a negative offset.
    """
    zero = total = builder.constant(0)
    for axis, start in starts.items():
        inside = clamped(builder, zero, start, builder.constant(array.shape[axis] - window[axis]))
        offset = builder.elementwise(Op.MULTIPLY, inside, builder.constant(array.strides[axis]))
        if drops:
            fits = builder.elementwise(Op.EQUAL, inside, start)
            offset = builder.elementwise(Op.SELECT, fits, builder.constant(-array.size), offset)
        total = offset if total is zero else builder.elementwise(Op.ADD, total, offset)
    return builder.contiguous(total)


def _copy_windows(
    builder: Builder, op: Op, indexed: View, offsets: View, windows: View, axes: Shape
) -> None:
    """Between the windows of `indexed` on its `axes`, and the rows of `windows`."""
    if not windows.size:
        return
    first = windows.at(0, 0)
    moving = indexed.permuted(axes)._replace(shape=first.shape)
    target, source = (first, moving) if op is Op.GATHER else (moving, first)
    words = windows.shape[0], offsets, windows.strides[0], *copy_words(target, source)
    builder.emit(
        Instruction(
            op=op, words=words, reads=(source.buffer, offsets.buffer), updates=(target.buffer,)
        )
    )


def _dynamic_slice(builder: Builder, given: Application) -> View:
    array, *starts = given.operands
    result = builder.blank(given.shape)
    axes = tuple(range(len(starts)))
    offsets = _offsets(builder, array, given.shape, dict(enumerate(starts)))
    _copy_windows(builder, Op.GATHER, array, offsets, _by_window(result, axes), axes)
    return result


def _dynamic_update(builder: Builder, given: Application) -> View:
    array, window, *starts = given.operands
    result = builder.copy_of(array)
    axes = tuple(range(len(starts)))
    offsets = _offsets(builder, result, window.shape, dict(enumerate(starts)))
    _copy_windows(builder, Op.SCATTER, result, offsets, _by_window(window, axes), axes)
    return result


def _gather(builder: Builder, given: Application) -> View:
    array, indices = given.operands
    window_axes, collapsed, indexed_axes, *batching = given.options["dimension_numbers"]
    if any(batching) or given.options["mode"] not in ("CLIP", "PROMISE_IN_BOUNDS"):
        raise UnsupportedError("indexing under vmap, or with a fill value")
    result = builder.blank(given.shape)
    starts = _starts(indices, indexed_axes)
    offsets = _offsets(builder, array, given.options["slice_sizes"], starts)
    windows = _by_window(result, window_axes)
    _copy_windows(builder, Op.GATHER, array, offsets, windows, _other_axes(array, collapsed))
    return result


def _scatter(builder: Builder, given: Application) -> View:
    array, indices, updates = given.operands
    window_axes, collapsed, indexed_axes, *batching = given.options["dimension_numbers"]
    if any(batching):
        raise UnsupportedError("indexing under vmap")
    result = builder.copy_of(array)
    axes = _other_axes(array, collapsed)
    windows = _by_window(updates, window_axes)
    counts = dict(zip(axes, windows.shape[1:], strict=True))
    shape = tuple(counts.get(axis, 1) for axis in range(len(array.shape)))
    drops = given.options["mode"] != "CLIP"
    offsets = _offsets(builder, result, shape, _starts(indices, indexed_axes), drops)
    _copy_windows(builder, Op.SCATTER, result, offsets, windows, axes)
    return result


def _starts(indices: View, axes: Shape) -> dict[int, View]:
    return {axis: indices.at(len(indices.shape) - 1, i) for i, axis in enumerate(axes)}


def _by_window(array: View, window_axes: Shape) -> View:
    """`array` with a first axis that counts its windows."""
    others = _other_axes(array, window_axes)
    if len(others) > 1:
        raise UnsupportedError("an index with several axes")
    if others:
        return array.permuted((*others, *window_axes))
    return array.spread((1, *array.shape), tuple(axis + 1 for axis in window_axes))


def _other_axes(array: View, axes: Shape) -> Shape:
    return tuple(axis for axis in range(len(array.shape)) if axis not in axes)


RULES: dict[str, Rule] = {
    "broadcast_in_dim": _broadcast,
    "reshape": _reshape,
    "squeeze": _squeeze,
    "transpose": lambda _, given: given.operands[0].permuted(given.options["permutation"]),
    "slice": _slice,
    "split": _split,
    "unstack": _unstack,
    "concatenate": _concatenate,
    "stack": _stack,
    "tile": _tile,
    "iota": _iota,
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update,
    "gather": _gather,
    "scatter": _scatter,
}
