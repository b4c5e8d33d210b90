"""A routine as the source of a JAX function.

Each input and output holds its entries in the first axis. Any further axes are batch axes.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import casadi as ca

from svddp.codegen import jax_runtime
from svddp.codegen.operations import OPERATIONS
from svddp.codegen.routine import Routine


def literal(value: float) -> str:
    """`value` in Python, to the last bit."""
    if math.isnan(value):
        return "jnp.nan"
    text = "jnp.inf" if math.isinf(value) else repr(abs(value))
    return f"(-{text})" if math.copysign(1, value) < 0 else text


def print_jax(routine: Routine) -> str:
    """The source of `routine`, which returns a tuple of its outputs."""
    return "\n".join(_Printer(routine).lines()) + "\n"


def load(source: str) -> dict[str, Any]:
    """What `source`, printed by this package, defines."""
    namespace = dict(vars(jax_runtime))
    exec(compile(source, "<svddp generated>", "exec"), namespace)
    return namespace


def jax_function(routine: Routine) -> Callable[..., tuple[Any, ...]]:
    """`routine` as a function."""
    function: Callable[..., tuple[Any, ...]] = load(print_jax(routine))[routine.name]
    return function


class _Printer:
    def __init__(self, routine: Routine) -> None:
        self.routine, self.nodes = routine, routine.tape.nodes
        self.inputs = list(routine.inputs)
        self.order = routine.tape.needed(node for output in routine.tape.outputs for node in output)
        payloads = (self.nodes[i].payload for i in self.order if self.nodes[i].op == ca.OP_CALL)
        self.tables = {t: f"_{routine.name}_table{i}" for i, t in enumerate(dict.fromkeys(payloads))}

    def lines(self) -> Iterator[str]:
        for values, name in self.tables.items():
            yield f"{name} = ({', '.join(map(literal, values))},)"
        arguments = ", ".join(self.inputs)
        yield f"def {self.routine.name}({arguments}):"
        for position in self.order:
            if self.nodes[position].op != ca.OP_CONST:
                yield f"    v{position} = {self.expression(position)}"
        yield "    return ("
        for name, output in zip(self.routine.outputs, self.routine.tape.outputs, strict=True):
            yield f"        _stack([{self.numbers(output)}], {arguments}),  # {name}"
        yield "    )"

    def expression(self, position: int) -> str:
        node = self.nodes[position]
        if node.op == ca.OP_INPUT:
            return f"{self.inputs[node.payload[0]]}[{node.payload[1]}]"
        if node.op == ca.OP_CALL:
            return f"_lookup({self.tables[node.payload]}, {self.number(node.operands[0])})"
        operation = OPERATIONS[node.op]
        return operation.jax.format(
            *[
                self.condition(operand) if i < operation.conditions else self.number(operand)
                for i, operand in enumerate(node.operands)
            ]
        )

    def is_truth(self, position: int) -> bool:
        op = self.nodes[position].op
        return op in OPERATIONS and OPERATIONS[op].truth

    def number(self, position: int) -> str:
        if self.nodes[position].op == ca.OP_CONST:
            return literal(self.nodes[position].payload)
        return f"jnp.where(v{position}, 1.0, 0.0)" if self.is_truth(position) else f"v{position}"

    def numbers(self, positions: Sequence[int]) -> str:
        return ", ".join(map(self.number, positions))

    def condition(self, position: int) -> str:
        return f"v{position}" if self.is_truth(position) else f"({self.number(position)} != 0)"
