"""Every scalar operation of CasADi, and how each target writes it."""

from typing import NamedTuple

import casadi as ca


class Operation(NamedTuple):
    """`jax` and `c` are templates over the operands `{0}` and `{1}`.

    In JAX, a `truth` operation gives a boolean, and its first `conditions` operands are booleans.
    In C every value is a vector of doubles; the functions are in `c/lanes.h`, and `{angle}` holds
    the operand's sine and cosine.
    """

    jax: str
    c: str
    truth: bool = False
    conditions: int = 0


def _library(jax_name: str, c_name: str, operands: int = 1) -> Operation:
    """An operation that both targets take from their maths library, C lane by lane."""
    arguments = ", ".join(f"{{{i}}}" for i in range(operands))
    each = "each" if operands == 1 else "each_pair"
    return Operation(f"{jax_name}({arguments})", f"{each}({c_name}, {arguments})")


def _comparison(sign: str) -> Operation:
    return Operation(f"{{0}} {sign} {{1}}", f"truth({{0}} {sign} {{1}})", truth=True)


_IDENTITY = Operation("{0}", "{0}")

OPERATIONS: dict[int, Operation] = {
    ca.OP_ASSIGN: _IDENTITY,
    ca.OP_LIFT: _IDENTITY,
    ca.OP_PRINTME: _IDENTITY,
    ca.OP_ADD: Operation("{0} + {1}", "{0} + {1}"),
    ca.OP_SUB: Operation("{0} - {1}", "{0} - {1}"),
    ca.OP_MUL: Operation("{0} * {1}", "{0} * {1}"),
    ca.OP_DIV: Operation("{0} / {1}", "{0} / {1}"),
    ca.OP_NEG: Operation("-{0}", "-{0}"),
    ca.OP_INV: Operation("1.0 / {0}", "1.0 / {0}"),
    ca.OP_SQ: Operation("{0} * {0}", "{0} * {0}"),
    ca.OP_TWICE: Operation("2.0 * {0}", "{0} + {0}"),
    ca.OP_POW: _library("jnp.power", "pow", 2),
    ca.OP_CONSTPOW: _library("jnp.power", "pow", 2),
    ca.OP_SQRT: Operation("jnp.sqrt({0})", "lane_sqrt({0})"),
    ca.OP_HYPOT: _library("jnp.hypot", "hypot", 2),
    ca.OP_EXP: Operation("jnp.exp({0})", "lane_exp({0})"),
    ca.OP_EXPM1: Operation("jnp.expm1({0})", "lane_expm1({0})"),
    ca.OP_LOG: Operation("jnp.log({0})", "lane_log({0})"),
    ca.OP_LOG1P: Operation("jnp.log1p({0})", "lane_log1p({0})"),
    ca.OP_SIN: Operation("jnp.sin({0})", "{angle}.sin"),
    ca.OP_COS: Operation("jnp.cos({0})", "{angle}.cos"),
    ca.OP_TAN: Operation("jnp.tan({0})", "{angle}.sin / {angle}.cos"),
    ca.OP_ASIN: _library("jnp.arcsin", "asin"),
    ca.OP_ACOS: _library("jnp.arccos", "acos"),
    ca.OP_ATAN: _library("jnp.arctan", "atan"),
    ca.OP_ATAN2: _library("jnp.arctan2", "atan2", 2),
    ca.OP_SINH: _library("jnp.sinh", "sinh"),
    ca.OP_COSH: _library("jnp.cosh", "cosh"),
    ca.OP_TANH: Operation("jnp.tanh({0})", "lane_tanh({0})"),
    ca.OP_ASINH: _library("jnp.arcsinh", "asinh"),
    ca.OP_ACOSH: _library("jnp.arccosh", "acosh"),
    ca.OP_ATANH: _library("jnp.arctanh", "atanh"),
    ca.OP_ERF: _library("jax.scipy.special.erf", "erf"),
    ca.OP_ERFINV: Operation("jax.scipy.special.erfinv({0})", "lane_inverse_erf({0})"),
    ca.OP_FLOOR: _library("jnp.floor", "floor"),
    ca.OP_CEIL: _library("jnp.ceil", "ceil"),
    ca.OP_FMOD: _library("jnp.fmod", "fmod", 2),
    ca.OP_REMAINDER: _library("_remainder", "remainder", 2),
    ca.OP_FABS: Operation("jnp.abs({0})", "lane_abs({0})"),
    ca.OP_SIGN: Operation("jnp.sign({0})", "lane_sign({0})"),
    ca.OP_COPYSIGN: Operation("jnp.copysign({0}, {1})", "lane_copysign({0}, {1})"),
    ca.OP_FMIN: Operation("jnp.fmin({0}, {1})", "lane_fmin({0}, {1})"),
    ca.OP_FMAX: Operation("jnp.fmax({0}, {1})", "lane_fmax({0}, {1})"),
    ca.OP_LT: _comparison("<"),
    ca.OP_LE: _comparison("<="),
    ca.OP_EQ: _comparison("=="),
    ca.OP_NE: _comparison("!="),
    ca.OP_NOT: Operation("jnp.logical_not({0})", "truth({0} == 0.0)", True, 1),
    ca.OP_AND: Operation("{0} & {1}", "truth(({0} != 0.0) & ({1} != 0.0))", True, 2),
    ca.OP_OR: Operation("{0} | {1}", "truth(({0} != 0.0) | ({1} != 0.0))", True, 2),
    ca.OP_IF_ELSE_ZERO: Operation(
        "jnp.where({0}, {1}, 0.0)", "choose({0} != 0.0, {1}, splat(0.0))", conditions=1
    ),
}
