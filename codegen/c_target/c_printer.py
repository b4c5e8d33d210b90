"""A routine as a C function in which each number is a vector of modes."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import casadi as ca

from svddp.codegen.routines.operations import OPERATIONS
from svddp.codegen.routines.routine import Routine

# Inputs that are the same for every mode, and so are plain doubles.
_UNIFORM = frozenset({"fixed", "staged", "data"})
# Compilers take more than linear time on long functions, so those are cut into parts.
_PART_SIZE = 1000


def literal(value: float) -> str:
    """`value` in C, to the last bit."""
    if math.isnan(value):
        return "NAN"
    if math.isinf(value):
        return "INFINITY" if value > 0 else "(-INFINITY)"
    return f"({value.hex()})"


def integer_table(name: str, entries: Iterable[int]) -> str:
    """A constant array. C has no empty ones."""
    return f"static const int {name}[] = {{{', '.join(map(str, entries)) or 0}}};"


def pattern_tables(name: str, pattern: ca.Sparsity) -> list[str]:
    """The arrays `<name>_rows` and `<name>_columns`, with an entry for each nonzero."""
    rows, columns = pattern.get_triplet()
    return [integer_table(f"{name}_rows", rows), integer_table(f"{name}_columns", columns)]


class Printed(NamedTuple):
    """A routine takes its inputs and then its outputs as pointers.

    Attributes:
        header: What its callers include: a short routine itself, or else its declaration.
        functions: The rest, as pieces that may go into different translation units.
    """

    header: str
    functions: list[str]


def print_c(routine: Routine, inlined_below: int = 0) -> Printed:
    """The C source of `routine`, which is inlined if it has fewer operations than that."""
    return _Printer(routine).printed(inlined_below)


class _Printer:
    def __init__(self, routine: Routine) -> None:
        self.routine, self.nodes = routine, routine.tape.nodes
        self.inputs = list(routine.inputs)
        self.writes: dict[int, list[str]] = {}
        for name, output in zip(routine.outputs, routine.tape.outputs, strict=True):
            for i, node in enumerate(output):
                self.writes.setdefault(node, []).append(f"{name}_out[{i}]")
        self.steps = [i for i in routine.tape.needed(self.writes) if self.nodes[i].operands]
        self.arguments = self.inputs + [f"{name}_out" for name in routine.outputs]
        self.signature = ", ".join(
            [f"const {'double' if n in _UNIFORM else 'vec'} *restrict {n}" for n in self.inputs]
            + [f"vec *restrict {name}_out" for name in routine.outputs]
        )

    def printed(self, inlined_below: int) -> Printed:
        whole = f"void {self.routine.name}({self.signature})"
        if len(self.steps) <= _PART_SIZE:
            body = [*self.part(self.steps, {}), *self.leaves()]
            if len(self.steps) < inlined_below:
                return Printed(header=_function(f"INLINE {whole}", body), functions=[])
            return Printed(f"APART {whole};", [_function(f"APART {whole}", body)])
        parts = [self.steps[i : i + _PART_SIZE] for i in range(0, len(self.steps), _PART_SIZE)]
        slots = self.carry_slots(parts)
        names = [f"{self.routine.name}_part{i}" for i in range(len(parts))]
        heads = [f"APART void {name}({self.signature}, vec *restrict carried)" for name in names]
        calls = [
            f"  vec carried[{max(slots.values(), default=0) + 1}];",
            *(f"  {name}({', '.join(self.arguments)}, carried);" for name in names),
        ]
        functions = [
            _function(head, self.part(part, slots)) for head, part in zip(heads, parts, strict=True)
        ]
        declared = "".join(f"{head};\n" for head in heads)
        functions.append(declared + _function(f"APART {whole}", [*calls, *self.leaves()]))
        return Printed(f"APART {whole};", functions)

    def leaves(self) -> Iterator[str]:
        """The outputs that are constants or inputs."""
        for node, targets in self.writes.items():
            if not self.nodes[node].operands:
                yield from (f"  {target} = {self.operand(node)};" for target in targets)

    def carry_slots(self, parts: list[list[int]]) -> dict[int, int]:
        """A slot for each value that a later part reads; slots are reused to stay in cache."""
        last_read = {
            o: i for i, part in enumerate(parts) for node in part for o in self.nodes[node].operands
        }
        slots: dict[int, int] = {}
        free: list[int] = []
        released: list[list[int]] = [[] for _ in parts]
        used = 0
        for i, part in enumerate(parts):
            for node in part:
                if last_read.get(node, i) > i:
                    slots[node] = free.pop() if free else used
                    used = max(used, slots[node] + 1)
                    released[last_read[node]].append(slots[node])
            free += released[i]
        return slots

    def part(self, steps: list[int], slots: dict[int, int]) -> Iterator[str]:
        angles: set[str] = set()
        payloads = (self.nodes[i].payload for i in steps if self.nodes[i].op == ca.OP_CALL)
        tables = {values: f"table{i}" for i, values in enumerate(dict.fromkeys(payloads))}
        for values, name in tables.items():
            yield f"  static const double {name}[] = {{{', '.join(map(literal, values))}}};"
        for position in steps:
            node = self.nodes[position]
            operands = [
                f"carried[{slots[o]}]" if o < steps[0] and o in slots else self.operand(o)
                for o in node.operands
            ]
            if node.op == ca.OP_CALL:
                table = tables[node.payload]
                value = f"lane_lookup({table}, {len(node.payload)}, {operands[0]})"
            else:
                template, angle = OPERATIONS[node.op].c, f"angle{node.operands[0]}"
                if "{angle}" in template and angle not in angles:
                    angles.add(angle)
                    yield f"  Angle {angle} = lane_angle({operands[0]});"
                value = template.format(*operands, angle=angle)
            yield f"  vec v{position} = {value};"
            carried = [f"carried[{slots[position]}]"] if position in slots else []
            for target in self.writes.get(position, []) + carried:
                yield f"  {target} = v{position};"

    def operand(self, position: int) -> str:
        node = self.nodes[position]
        if node.op == ca.OP_CONST:
            return f"splat({literal(node.payload)})"
        if node.op != ca.OP_INPUT:
            return f"v{position}"
        name, entry = self.inputs[node.payload[0]], node.payload[1]
        return f"splat({name}[{entry}])" if name in _UNIFORM else f"{name}[{entry}]"


def _function(head: str, body: Iterable[str]) -> str:
    return "\n".join([f"{head} {{", *body, "}"])
