"""A JAX function as plain equations, which can be stored and hold for every horizon."""

import re
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

# The horizon while a function is traced.
(HORIZON,) = jax.export.symbolic_shape("T")
# Each number of these types has an exact float64, or is random bits.
_TYPES = {"float64", "bool", "int32", "int64", "uint32", "uint64", "key<fry>"}
_BIT_PRIMITIVES = {"random_bits", "shift_right_logical", "or"}
_KEY_PRIMITIVES = {"random_split", "slice", "squeeze", "unstack", "while", "scan", "cond"}
_IDENTITIES = {"copy", "stop_gradient", "random_wrap", "random_unwrap"}
_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr"}


class UnsupportedError(NotImplementedError):
    """The function does something that the interpreter has no instruction for."""


@dataclass(frozen=True)
class Size:
    """A whole number that grows with the horizon."""

    per_step: int
    extra: int


# A variable's number, or a constant.
Atom = int | np.ndarray


class Equation(NamedTuple):
    """`shapes` are those of the outputs. With `grows`, they or the `options` hold a `Size`."""

    primitive: str
    inputs: tuple[Atom, ...]
    outputs: tuple[int, ...]
    shapes: tuple[Any, ...]
    options: dict[str, Any]
    grows: bool


@dataclass(frozen=True)
class Trace:
    """A function, or the body of a loop or branch, which may read the variables around it."""

    inputs: tuple[int, ...]
    equations: tuple[Equation, ...]
    outputs: tuple[Atom, ...]


def trace_of(function: core.ClosedJaxpr) -> Trace:
    """The equations of a traced `function`, with the functions that it calls written in place."""
    return _Reader().read(function)


def at_horizon(value: Any, horizon: int) -> Any:
    """`value`, a number or nested tuples, with each `Size` as a number."""
    if isinstance(value, Size):
        return value.per_step * horizon + value.extra
    if type(value) is tuple:
        return tuple(at_horizon(part, horizon) for part in value)
    return value


def size_of(dimension: Any) -> int | Size:
    """A dimension of a traced array."""
    if not jax.export.is_symbolic_dim(dimension):
        return int(dimension)
    found = re.fullmatch(r"(?:(\d+)\*)?T(?: ([+-]) (\d+))?", str(dimension))
    if found is None:
        raise UnsupportedError(f"an axis of length {dimension}")
    per_step, sign, extra = found.groups()
    return Size(per_step=int(per_step or 1), extra=int(sign + extra) if extra else 0)


class _Reader:
    def __init__(self) -> None:
        self._variables = 0
        self._met_size = False

    def read(self, function: core.ClosedJaxpr) -> Trace:
        inputs = self._fresh(len(function.jaxpr.invars))
        equations: list[Equation] = []
        outputs = self._inline(function, inputs, equations)
        return Trace(inputs=inputs, equations=tuple(equations), outputs=outputs)

    def _fresh(self, count: int) -> tuple[int, ...]:
        self._variables += count
        return tuple(range(self._variables - count, self._variables))

    def _inline(
        self, function: core.ClosedJaxpr, arguments: tuple[Atom, ...], equations: list[Equation]
    ) -> tuple[Atom, ...]:
        jaxpr = function.jaxpr
        known: dict[Any, Atom] = dict(zip(jaxpr.invars, arguments, strict=True))
        known.update(zip(jaxpr.constvars, map(_constant, function.consts), strict=True))

        def atoms(variables: list[Any]) -> tuple[Atom, ...]:
            return tuple(
                _constant(np.asarray(v.val, _type_of(v)))
                if isinstance(v, core.Literal)
                else known[v]
                for v in variables
            )

        for equation in jaxpr.eqns:
            outputs = self._add(equation, atoms(equation.invars), equations)
            known.update(zip(equation.outvars, outputs, strict=True))
        return atoms(jaxpr.outvars)

    def _add(
        self, equation: core.JaxprEqn, inputs: tuple[Atom, ...], equations: list[Equation]
    ) -> tuple[Atom, ...]:
        name, options = equation.primitive.name, equation.params
        if name in _CALLS:
            return self._inline(options[_CALLS[name]], inputs, equations)
        if name == "platform_index":
            fits = [names is None or "cpu" in names for names in options["platforms"]]
            return (_constant(fits.index(True)),)
        if name == "cond" and isinstance(inputs[0], np.ndarray):
            return self._inline(options["branches"][int(inputs[0])], inputs[1:], equations)
        primitive = _on_floats(equation)
        if primitive in _IDENTITIES:
            return inputs
        self._met_size = False
        shapes = tuple(self._plain(_shape(variable.aval)) for variable in equation.outvars)
        plain = {key: self._plain(value) for key, value in options.items()}
        outputs = self._fresh(len(shapes))
        equations.append(
            Equation(
                primitive=primitive,
                inputs=inputs,
                outputs=outputs,
                shapes=shapes,
                options=plain,
                grows=self._met_size,
            )
        )
        return outputs

    def _plain(self, value: Any) -> Any:
        """An option without JAX's own classes. What no instruction depends on becomes None."""
        if isinstance(value, tuple):
            return tuple(map(self._plain, value))
        if isinstance(value, Enum):
            return value.name
        if isinstance(value, int | str | np.integer):
            return value
        if isinstance(value, core.ClosedJaxpr):
            met_size = self._met_size
            inner = self.read(value)
            self._met_size = met_size
            return inner
        if jax.export.is_symbolic_dim(value):
            self._met_size = True
            return size_of(value)
        return None


def _constant(value: Any) -> np.ndarray:
    array = np.asarray(value)
    return array.view(np.float64) if array.dtype == np.uint64 else array.astype(np.float64)


def _type_of(variable: Any) -> Any:
    return variable.aval.dtype


def _shape(array: Any) -> tuple[Any, ...]:
    return (*array.shape, 2) if array.dtype.name == "key<fry>" else tuple(array.shape)


def _on_floats(equation: core.JaxprEqn) -> str:
    """The primitive that does the same when all arrays are float64."""
    name: str = equation.primitive.name
    given = _type_of(equation.invars[0]).name if equation.invars else ""
    results = {_type_of(variable).name for variable in equation.outvars}
    if name in _IDENTITIES:
        is_known = results <= _TYPES
    elif "uint64" in results:
        is_known = name in _BIT_PRIMITIVES
    elif "key<fry>" in results:
        is_known = name in _KEY_PRIMITIVES
    elif given == "uint64":
        return "copy" if (name, results) == ("bitcast_convert_type", {"float64"}) else "bits"
    else:
        is_known = results <= _TYPES
    if not is_known:
        raise UnsupportedError(f"{name} with a result of type {', '.join(results)}")
    if name == "convert_element_type":
        if results == {"bool"} and given != "bool":
            return "to_truth"
        return "to_whole" if given == "float64" and results != {"float64"} else "copy"
    if name in ("and", "or", "not"):
        return f"{name}_{given}"
    return f"{name}_whole" if name in ("div", "sign") and given != "float64" else name
