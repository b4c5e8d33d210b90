"""SymPy's functions and relations, each as a function of SX arguments."""

import functools
import math
import operator
from collections.abc import Callable

import casadi as ca
import sympy as sp

from svddp.model.expressions.linear_algebra import determinant


def _sinc(x: ca.SX) -> ca.SX:
    # Near 0 the derivatives of the quotient cancel to nothing; the series is exact to rounding.
    near = ca.fabs(x) < 0.25
    series = ca.SX(1)
    for k in range(14, 0, -2):
        series = 1 - series * x**2 / (k * (k + 1))
    return ca.if_else(near, series, ca.sin(x) / ca.if_else(near, 1, x))


def _erfinv(x: ca.SX) -> ca.SX:
    # CasADi's erfinv is good to 8 digits, and one Newton step doubles that.
    guess = ca.erfinv(x)
    step = (ca.erf(guess) - x) * ca.exp(guess**2) * (math.sqrt(math.pi) / 2)
    return guess - ca.if_else(ca.fabs(x) < 1, step, 0)


def _acot(x: ca.SX) -> ca.SX:
    side = 1 - 2 * (x < 0)
    return ca.atan2(side, side * x)


def _mod(dividend: ca.SX, divisor: ca.SX) -> ca.SX:
    rest = ca.fmod(dividend, divisor)
    return rest + (ca.sign(rest) * ca.sign(divisor) < 0) * divisor


def identity(value: ca.SX) -> ca.SX:
    return value


def fold(join: Callable[[ca.SX, ca.SX], ca.SX]) -> Callable[..., ca.SX]:
    return lambda *values: functools.reduce(join, values)


FUNCTIONS: dict[type, Callable[..., ca.SX]] = {
    sp.Add: fold(operator.add),
    sp.Pow: operator.pow,
    sp.UnevaluatedExpr: identity,
    sp.exp: ca.exp,
    sp.log: lambda x, base=None: ca.log(x) if base is None else ca.log(x) / ca.log(base),
    sp.sin: ca.sin,
    sp.cos: ca.cos,
    sp.tan: ca.tan,
    sp.cot: lambda x: ca.cos(x) / ca.sin(x),
    sp.sec: lambda x: 1 / ca.cos(x),
    sp.csc: lambda x: 1 / ca.sin(x),
    sp.sinc: _sinc,
    sp.asin: ca.asin,
    sp.acos: ca.acos,
    sp.atan: ca.atan,
    sp.acot: _acot,
    sp.asec: lambda x: ca.acos(1 / x),
    sp.acsc: lambda x: ca.asin(1 / x),
    sp.atan2: ca.atan2,
    sp.sinh: ca.sinh,
    sp.cosh: ca.cosh,
    sp.tanh: ca.tanh,
    sp.coth: lambda x: 1 / ca.tanh(x),
    sp.sech: lambda x: 1 / ca.cosh(x),
    sp.csch: lambda x: 1 / ca.sinh(x),
    sp.asinh: ca.asinh,
    sp.acosh: ca.acosh,
    sp.atanh: ca.atanh,
    sp.acoth: lambda x: ca.atanh(1 / x),
    sp.asech: lambda x: ca.acosh(1 / x),
    sp.acsch: lambda x: ca.asinh(1 / x),
    sp.erf: ca.erf,
    sp.erfc: lambda x: 1 - ca.erf(x),
    sp.erf2: lambda x, y: ca.erf(y) - ca.erf(x),
    sp.erfinv: _erfinv,
    sp.erfcinv: lambda x: _erfinv(1 - x),
    sp.floor: ca.floor,
    sp.ceiling: ca.ceil,
    sp.frac: lambda x: x - ca.floor(x),
    sp.Mod: _mod,
    sp.Max: fold(ca.fmax),
    sp.Min: fold(ca.fmin),
    sp.Abs: ca.fabs,
    sp.sign: ca.sign,
    sp.Heaviside: lambda x, at_zero: ca.if_else(x == 0, at_zero, x > 0),
    sp.DiracDelta: lambda *_: ca.SX(0),
    sp.KroneckerDelta: lambda i, j, *_: i == j,
    sp.re: identity,
    sp.im: lambda _: ca.SX(0),
    sp.arg: lambda x: math.pi * (x < 0),
    sp.conjugate: identity,
    sp.Trace: ca.trace,
    sp.Determinant: determinant,
    sp.Lt: operator.lt,
    sp.Le: operator.le,
    sp.Gt: operator.gt,
    sp.Ge: operator.ge,
    sp.Eq: operator.eq,
    sp.Ne: operator.ne,
    sp.And: fold(ca.logic_and),
    sp.Or: fold(ca.logic_or),
    sp.Not: ca.logic_not,
    sp.Xor: fold(lambda a, b: ca.logic_not(a) != ca.logic_not(b)),
    sp.Implies: lambda a, b: ca.logic_or(ca.logic_not(a), b),
    sp.ITE: ca.if_else,
}
