"""Solving `residual(a) = 0` for accelerations, with derivatives through one factorisation.

Differentiating the factorisation itself would give a graph several times larger. So each entry of
the solution carries a mark: an added `chain < -inf`, which is zero with zero derivatives, and whose
chain lists the system's key and inputs. Marks survive substitution, and `jacobian` follows them.
"""

import secrets
from collections import deque
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import casadi as ca

from svddp.model.expressions.guards import guarded
from svddp.model.expressions.linear import factorise
from svddp.model.expressions.tape import Tape, apply


class _System:
    """`matrix @ a = residual(0)`, where `residual(a)` falls with `a` at the rate `matrix`."""

    def __init__(self, inputs: ca.SX, a: ca.SX, matrix: ca.SX, residual: ca.SX) -> None:
        self.inputs, self._a, self._residual = inputs, a, residual
        self._matrix, self._solve = matrix, factorise(matrix)
        self.solution = self._solve(ca.substitute(residual, a, ca.SX.zeros(a.numel())))

    def __reduce__(self) -> tuple[Any, ...]:
        return _System, (self.inputs, self._a, self._matrix, self._residual)

    @cached_property
    def slopes(self) -> ca.Function:
        """The solution's Jacobian."""
        (residual,) = guarded([self.inputs, self._a], [self._residual])
        change = ca.substitute(smallest_jacobian(residual, self.inputs), self._a, self.solution)
        (slopes,) = guarded([self.inputs], [ca.sparsify(self._solve(change))])
        return ca.Function("slopes", [self.inputs], [slopes])


# Random keys cannot be mistaken for those of a graph that another process made.
_systems: WeakValueDictionary[float, _System] = WeakValueDictionary()
# A mark cannot keep its system alive. This does, until a problem or a robot holds `systems_of` it.
_newest: deque[_System] = deque(maxlen=32)


def solve_implicit(a: ca.SX, matrix: ca.SX, residual: ca.SX) -> ca.SX:
    """The `a` at which `residual`, of the form `forcing - matrix @ a`, is zero."""
    unknown = set(map(hash, a.nonzeros()))
    inputs = [s for s in ca.symvar(ca.vertcat(residual, ca.vec(matrix))) if hash(s) not in unknown]
    system = _System(ca.vertcat(ca.SX(0, 1), *inputs), a, matrix, residual)
    key = float(secrets.randbits(52))
    _systems[key] = system
    _newest.append(system)
    chain = ca.SX(key)
    for symbol in reversed(inputs):
        chain = ca.copysign(symbol, chain)
    entries = enumerate(ca.densify(system.solution).nonzeros(), 1)
    return ca.vertcat(*[entry + (ca.copysign(chain, i) < -ca.inf) for i, entry in entries])


def systems_of(expression: ca.SX) -> dict[float, _System]:
    """What the marks in `expression` refer to. They work for as long as this is kept."""
    function = ca.Function("marks", ca.symvar(expression), [expression])
    instructions = range(function.n_instructions())
    constants = [k for k in instructions if function.instruction_id(k) == ca.OP_CONST]
    keys = map(function.instruction_constant, constants)
    return {key: system for key in keys if (system := _systems.get(key))}


def adopt(systems: dict[float, _System]) -> None:
    """Make the result of `systems_of` in another process known here."""
    for key, system in systems.items():
        systems[key] = _systems.setdefault(key, system)


def smallest_jacobian(expression: ca.SX, z: ca.SX) -> ca.SX:
    """By forward or reverse mode, whichever leaves fewer operations."""
    modes = ({"allow_reverse": False}, {"allow_forward": False})
    candidates = (ca.cse(ca.jacobian(expression, z, mode)) for mode in modes)
    return ca.sparsify(min(candidates, key=ca.n_nodes))


def unmarked(expression: ca.SX) -> ca.SX:
    """The column `expression` without its marks."""
    inputs = ca.vertcat(ca.SX(0, 1), *ca.symvar(expression))
    tape = Tape.record([inputs], [expression])
    if not any(_is_mark(tape, i) for i in range(len(tape.nodes))):
        return expression
    values = _values(tape, inputs)
    return ca.vertcat(*[values[node] for node in tape.outputs[0]])


def jacobian(expression: ca.SX, z: ca.SX) -> ca.SX:
    """The Jacobian of the dense column `expression`, using its marks."""
    inputs = ca.vertcat(ca.SX(0, 1), *ca.symvar(expression))
    tape = Tape.record([inputs], [expression])
    marks = {i: mark for i in range(len(tape.nodes)) if (mark := _read_mark(tape, i))}
    if not marks:
        return smallest_jacobian(expression, z)

    # Each solution becomes a symbol, whose slopes follow by the chain rule from those before it.
    values, symbols = _values(tape, inputs), {i: ca.SX.sym("a") for i in marks}
    cut = _values(tape, inputs, symbols)
    solved, slopes = ca.SX(0, 1), ca.SX.eye(z.numel())

    def total(outputs: list[int]) -> ca.SX:
        partial = ca.jacobian(ca.vertcat(*[cut[o] for o in outputs]), ca.vertcat(z, solved))
        known = ca.vertcat(ca.SX(0, 1), *[values[i] for i in marks])
        return ca.substitute(partial, ca.vertcat(*symbols.values()), known) @ slopes

    for system, arguments in dict.fromkeys(mark[:2] for mark in marks.values()):
        members = [i for i, mark in marks.items() if mark[:2] == (system, arguments)]
        local = system.slopes(ca.vertcat(*[values[argument] for argument in arguments]))
        rows = local[[marks[i][2] for i in members], :] @ total(list(arguments))
        solved = ca.vertcat(solved, *[symbols[i] for i in members])
        slopes = ca.vertcat(slopes, rows)
    return ca.sparsify(ca.cse(total(tape.outputs[0])))


def _is_mark(tape: Tape, position: int) -> bool:
    op, operands, _ = tape.nodes[position]
    return bool(op == ca.OP_LT and tape.nodes[operands[1]] == (ca.OP_CONST, (), -ca.inf))


def _values(tape: Tape, inputs: ca.SX, replaced: dict[int, ca.SX] | None = None) -> list[ca.SX]:
    values: list[ca.SX] = []
    for position, node in enumerate(tape.nodes):
        if replaced and position in replaced:
            values.append(replaced[position])
        elif _is_mark(tape, position):
            values.append(ca.SX(0))
        elif node.op == ca.OP_INPUT:
            values.append(inputs[node.payload[1]])
        else:
            values.append(apply(node, [values[o] for o in node.operands]))
    return values


def _read_mark(tape: Tape, position: int) -> tuple[_System, tuple[int, ...], int] | None:
    """The system, its arguments and the entry that a node stands for, if it is a whole mark."""
    nodes = tape.nodes
    marks = [o for o in nodes[position].operands if _is_mark(tape, o)]
    if nodes[position].op != ca.OP_ADD or len(marks) != 1:
        return None
    head = nodes[nodes[marks[0]].operands[0]]
    if head.op != ca.OP_COPYSIGN:
        return None
    link, entry = (nodes[operand] for operand in head.operands)
    arguments = []
    while link.op == ca.OP_COPYSIGN:
        arguments.append(link.operands[0])
        link = nodes[link.operands[1]]
    system = _systems.get(link.payload) if link.op == entry.op == ca.OP_CONST else None
    if system is None or len(arguments) != system.inputs.numel():
        return None
    return system, tuple(arguments), int(entry.payload) - 1
