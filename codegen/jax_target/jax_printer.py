"""A routine as the source of a JAX function.

Each input and output holds its entries in the first axis. Any further axes are batch axes.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from svddp.codegen.jax_target import jax_runtime
from svddp.codegen.jax_target.schedule import PRODUCTS, Kind, scheduled
from svddp.codegen.routines.operations import OPERATIONS
from svddp.codegen.routines.routine import Routine

LOOP_ABOVE = 1000
# Results of one instruction. Wider ones are often part empty, and narrower ones many.
_WIDTH = 16


class Style(NamedTuple):
    """How a routine is printed.

    Attributes:
        loop_above: With more operations than this it is one loop, and otherwise a line for each.
        pin_angles: Makes it faster and less readable: see `_pinned` in `jax_runtime`.
        uniform: The name of an input that will have no batch axes, and no derivative.
    """

    loop_above: int = LOOP_ABOVE
    pin_angles: bool = False
    uniform: str | None = None


def literal(value: float) -> str:
    """`value` in Python, to the last bit."""
    if math.isnan(value):
        return "jnp.nan"
    text = "jnp.inf" if math.isinf(value) else repr(abs(value))
    return f"(-{text})" if math.copysign(1, value) < 0 else text


def print_jax(routine: Routine, style: Style) -> str:
    """The source of `routine`, which returns a tuple of its outputs."""
    return "\n".join(_Printer(routine, style).lines()) + "\n"


def load(source: str) -> dict[str, Any]:
    """What `source`, printed by this package, defines."""
    namespace = dict(vars(jax_runtime))
    exec(compile(source, "<svddp generated>", "exec"), namespace)
    return namespace


def jax_function(routine: Routine, loop_above: int = LOOP_ABOVE) -> Callable[..., tuple[Any, ...]]:
    """`routine` as a function."""
    source = print_jax(routine, Style(loop_above=loop_above, pin_angles=True))
    function: Callable[..., tuple[Any, ...]] = load(source)[routine.name]
    return function


class _Printer:
    def __init__(self, routine: Routine, style: Style) -> None:
        self.style, self.pinned = style, (ca.OP_SIN, ca.OP_COS) if style.pin_angles else ()
        self.routine, self.nodes = routine, routine.tape.nodes
        self.inputs = list(routine.inputs)
        self.order = routine.tape.needed(node for output in routine.tape.outputs for node in output)
        payloads = (self.nodes[i].payload for i in self.order if self.nodes[i].op == ca.OP_CALL)
        self.tables = {
            t: f"_{routine.name}_table{i}" for i, t in enumerate(dict.fromkeys(payloads))
        }

    def lines(self) -> Iterator[str]:
        for values, name in self.tables.items():
            yield f"{name} = ({', '.join(map(literal, values))},)"
        arguments = ", ".join(self.inputs)
        yield f"def {self.routine.name}({arguments}):"
        operations = sum(bool(self.nodes[position].operands) for position in self.order)
        is_long = operations > self.style.loop_above
        yield from self.loop(arguments) if is_long else self.straight(arguments)

    def loop(self, arguments: str) -> Iterator[str]:
        name = self.style.uniform
        uniform = self.inputs.index(name) if name in self.inputs else None
        found = scheduled(self.routine.tape, list(self.routine.inputs.values()), _WIDTH, uniform)
        instructions = [
            [kind, start, *np.ravel(operands, "F"), *np.ravel(coefficients, "F")]
            for kind, start, operands, coefficients in found.instructions
        ]
        yield "    kinds = ["
        yield from (
            f"        lambda a, b, c, d, first, second: {self.kind(k)}," for k in found.kinds
        )
        yield "    ]"
        yield "    tables = {"
        yield f'        "width": {_WIDTH},'
        yield f'        "uniform": {uniform},'
        yield f'        "entries": {found.entries},'
        yield f'        "rows": {found.rows},'
        yield f'        "constants": [{", ".join(map(literal, found.constants))}],'
        yield f'        "splits": {np.cumsum([len(rows) for rows in found.outputs])[:-1].tolist()},'
        tables = {"outputs": np.concatenate(found.outputs), "instructions": instructions}
        for name, table in tables.items():
            packed = np.asarray(table, "<i4").tobytes().hex()
            yield f'        "{name}":'
            yield from (f'        "{packed[i : i + 88]}"' for i in range(0, len(packed), 88))
            yield "        ,"
        yield "    }"
        yield f"    return _run_program(kinds, tables, {arguments})"

    def kind(self, kind: Kind) -> str:
        operands = [
            f"jax.lax.stop_gradient({name})" if kind.stops_gradient else name for name in "abcd"
        ]
        if kind.op == PRODUCTS:
            return "first * {} * {} + second * {} * {}".format(*operands)
        if kind.op == ca.OP_CALL:
            return f"_lookup({self.tables[kind.table]}, a)"
        operation = OPERATIONS[kind.op]
        conditions = [f"({name} != 0)" for name in operands[: operation.conditions]]
        return operation.jax.format(*conditions, *operands[operation.conditions :])

    def straight(self, arguments: str) -> Iterator[str]:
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
        template = f"_pinned({operation.jax}, {{0}})" if node.op in self.pinned else operation.jax
        return template.format(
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
