"""Expressions that are valid, but hardly what their author meant."""

import math
import sys
import warnings
from pathlib import Path
from types import FrameType

import casadi as ca

from svddp.model.expressions.tape import Tape
from svddp.model.support.errors import ModelError

_ARITHMETIC = frozenset(
    {ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_DIV, ca.OP_NEG, ca.OP_TWICE}
    | {ca.OP_FMOD, ca.OP_REMAINDER}
)
EXACT_TIME = (
    "p.time is compared with `==`, which rounding makes false even at the step that is meant: "
    "3 * 0.1 is not 0.3. Give the step's number instead, as in at=3"
)


def warn(message: str) -> None:
    """A warning that points at the user's own line."""
    package, level = str(Path(__file__).parents[1]), 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def require_no_nan(label: str, expression: ca.SX) -> None:
    """Refuse a constant NaN, unless it is a whole branch, as a `Piecewise` with no default has."""
    symbols = ca.symvar(expression)
    function = ca.Function("constants", symbols, [expression])
    ops = map(function.instruction_id, range(function.n_instructions()))
    constants = (function.instruction_constant(k) for k, op in enumerate(ops) if op == ca.OP_CONST)
    if not any(map(math.isnan, constants)):
        return
    tape = Tape.record(symbols, [expression])
    used = {o for node in tape.nodes if node.op != ca.OP_IF_ELSE_ZERO for o in node.operands}
    nodes = [tape.nodes[position] for position in used.union(tape.outputs[0])]
    if any(node.op == ca.OP_CONST and math.isnan(node.payload) for node in nodes):
        raise ModelError(
            f"{label} holds the constant NaN. The likely cause is a function of Python's math "
            "module, or float(), on a CasADi symbol, which gives NaN: write casadi.sin(x) for "
            "math.sin(x), and so on"
        )


def warn_of_exact_time(label: str, expression: ca.SX, time: ca.SX, parameters: ca.SX) -> None:
    """Warn if `expression` tests whether the time equals some number or parameter."""
    symbols = ca.symvar(expression)
    known = {hash(time), *map(hash, parameters.nonzeros())}
    if hash(time) not in map(hash, symbols):
        return
    others = ca.vertcat(ca.SX(0, 1), *[symbol for symbol in symbols if hash(symbol) not in known])
    tape = Tape.record([time, parameters, others], [expression])
    timed, steady = set[int](), set[int]()
    for position, (op, operands, payload) in enumerate(tape.nodes):
        if op == ca.OP_INPUT:
            (timed, steady, set())[payload[0]].add(position)
        elif steady.issuperset(operands):
            steady.add(position)
        elif not all(operand in timed or operand in steady for operand in operands):
            continue
        elif op in _ARITHMETIC:
            timed.add(position)
        elif op in (ca.OP_EQ, ca.OP_NE) and not _is_start(tape, operands):
            warn(f"{label}: {EXACT_TIME}")
            return


def _is_start(tape: Tape, operands: tuple[int, ...]) -> bool:
    """`time == 0` is exact."""
    nodes = {tape.nodes[operand] for operand in operands}
    return nodes == {(ca.OP_INPUT, (), (0, 0)), (ca.OP_CONST, (), 0.0)}
