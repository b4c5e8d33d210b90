"""The rules for arithmetic, reductions, products and random numbers."""

import math
from functools import partial

import numpy as np

from svddp.codegen.interpreter.builder import Builder
from svddp.codegen.interpreter.instructions import Instruction, Op, Shape, View
from svddp.codegen.interpreter.rule import Application, Rule
from svddp.codegen.interpreter.trace import UnsupportedError

_ELEMENTWISE = {
    "add": Op.ADD,
    "sub": Op.SUBTRACT,
    "mul": Op.MULTIPLY,
    "div": Op.DIVIDE,
    "max": Op.MAXIMUM,
    "min": Op.MINIMUM,
    "lt": Op.LESS,
    "le": Op.LESS_OR_EQUAL,
    "eq": Op.EQUAL,
    "ne": Op.NOT_EQUAL,
    "and_bool": Op.MULTIPLY,
    "or_bool": Op.MAXIMUM,
    "neg": Op.NEGATE,
    "abs": Op.ABSOLUTE,
    "is_finite": Op.IS_FINITE,
    "to_whole": Op.WHOLE_PART,
    "sqrt": Op.SQUARE_ROOT,
    "exp": Op.EXPONENTIAL,
    "log": Op.LOGARITHM,
    "cos": Op.COSINE,
    "erf_inv": Op.INVERSE_ERF,
    "pow": Op.POWER,
    "rem": Op.REMAINDER,
    "or_uint64": Op.BITWISE_OR,
    "shift_right_logical": Op.SHIFT_RIGHT,
}


def _elementwise(op: Op, builder: Builder, given: Application) -> View:
    return builder.elementwise(op, *given.operands)


def _mirrored(op: Op, builder: Builder, given: Application) -> View:
    return builder.elementwise(op, *reversed(given.operands))


def _against_zero(op: Op, builder: Builder, given: Application) -> View:
    return builder.elementwise(op, given.operands[0], builder.constant(0))


def _whole_quotient(builder: Builder, given: Application) -> View:
    return builder.elementwise(Op.WHOLE_PART, builder.elementwise(Op.DIVIDE, *given.operands))


def _whole_sign(builder: Builder, given: Application) -> View:
    return clamped(builder, builder.constant(-1), given.operands[0], builder.constant(1))


def _integer_power(builder: Builder, given: Application) -> View:
    exponent = given.options.get("y", 2)
    result = given.operands[0]
    if exponent < 1:
        return builder.elementwise(Op.POWER, result, builder.constant(exponent))
    for _ in range(exponent - 1):
        result = builder.elementwise(Op.MULTIPLY, result, given.operands[0])
    return result


def _select(builder: Builder, given: Application) -> View:
    which, result, *others = given.operands
    for index, other in enumerate(others, 1):
        chosen = which
        if len(others) > 1:
            chosen = builder.elementwise(Op.EQUAL, which, builder.constant(index))
        result = builder.elementwise(Op.SELECT, chosen, result, other)
    return result


def clamped(builder: Builder, least: View, value: View, most: View) -> View:
    return builder.elementwise(Op.MINIMUM, builder.elementwise(Op.MAXIMUM, value, least), most)


def _reduced(builder: Builder, op: Op, operand: View, axes: Shape, shape: Shape) -> View:
    before = tuple(range(min(axes)))
    after = tuple(axis for axis in range(min(axes), len(operand.shape)) if axis not in axes)
    sizes = [math.prod(operand.shape[axis] for axis in group) for group in (before, axes, after)]
    operand = builder.contiguous(operand.permuted((*before, *sorted(axes), *after)))
    result = builder.new(shape)
    words: tuple[int | View, ...] = result, operand, *sizes
    builder.emit(Instruction(op, words, reads=(operand.buffer,), defines=(result.buffer,)))
    return result


def _reduction(op: Op, of_nothing: float, builder: Builder, given: Application) -> View:
    (operand,) = given.operands
    if not operand.size:
        return builder.constant(of_nothing).spread(given.shape, ())
    if operand.size == math.prod(given.shape):
        return builder.reshaped(operand, given.shape)
    return _reduced(builder, op, operand, given.options["axes"], given.shape)


def _argmin(builder: Builder, given: Application) -> View:
    axes = given.options["axes"]
    return _reduced(builder, Op.PLACE_OF_LEAST, given.operands[0], axes, given.shape)


def _argmax(builder: Builder, given: Application) -> View:
    negated = builder.elementwise(Op.NEGATE, *given.operands)
    return _argmin(builder, given._replace(operands=[negated]))


def _product(builder: Builder, given: Application) -> View:
    (left_terms, right_terms), (batch, _) = given.options["dimension_numbers"]
    if batch:
        raise UnsupportedError("a product of matrices with batch axes")
    left, right = given.operands
    rows = tuple(axis for axis in range(len(left.shape)) if axis not in left_terms)
    columns = tuple(axis for axis in range(len(right.shape)) if axis not in right_terms)
    sizes = [
        math.prod(view.shape[axis] for axis in axes)
        for view, axes in ((left, rows), (left, left_terms), (right, columns))
    ]
    left = builder.contiguous(left.permuted((*rows, *left_terms)))
    right = builder.contiguous(right.permuted((*right_terms, *columns)))
    result = builder.new(given.shape)
    words: tuple[int | View, ...] = result, left, right, *sizes
    reads = left.buffer, right.buffer
    builder.emit(
        Instruction(op=Op.MATRIX_PRODUCT, words=words, reads=reads, defines=(result.buffer,))
    )
    return result


def _sort(builder: Builder, given: Application) -> View:
    if len(given.operands) > 1 or len(given.shape) > 1:
        raise UnsupportedError("sorting anything but one vector")
    result = builder.copy_of(given.operands[0])
    builder.emit(Instruction(Op.SORT, (result, result.size), updates=(result.buffer,)))
    return result


def _draw(op: Op, builder: Builder, given: Application) -> View:
    key = builder.contiguous(given.operands[0])
    result = builder.new(given.shape)
    if key.shape != (2,) or given.options.get("bit_width", 64) != 64:
        raise UnsupportedError("random numbers from several keys, or of fewer than 64 bits")
    words = result, key, math.prod(given.options["shape"])
    builder.emit(Instruction(op, words, reads=(key.buffer,), defines=(result.buffer,)))
    return result


RULES: dict[str, Rule] = {
    **{name: partial(_elementwise, op) for name, op in _ELEMENTWISE.items()},
    "gt": partial(_mirrored, Op.LESS),
    "ge": partial(_mirrored, Op.LESS_OR_EQUAL),
    "not_bool": partial(_against_zero, Op.EQUAL),
    "to_truth": partial(_against_zero, Op.NOT_EQUAL),
    "div_whole": _whole_quotient,
    "sign_whole": _whole_sign,
    "integer_pow": _integer_power,
    "square": _integer_power,
    "select_n": _select,
    "clamp": lambda builder, given: clamped(builder, *given.operands),
    "reduce_sum": partial(_reduction, Op.SUM, 0),
    "reduce_max": partial(_reduction, Op.LARGEST, -np.inf),
    "reduce_min": partial(_reduction, Op.LEAST, np.inf),
    "reduce_or": partial(_reduction, Op.LARGEST, 0),
    "reduce_and": partial(_reduction, Op.LEAST, 1),
    "argmin": _argmin,
    "argmax": _argmax,
    "dot_general": _product,
    "sort": _sort,
    "random_bits": partial(_draw, Op.RANDOM_BITS),
    "random_split": partial(_draw, Op.RANDOM_KEYS),
    "dim_as_value": lambda builder, given: builder.constant(given.options["dim"]),
}
