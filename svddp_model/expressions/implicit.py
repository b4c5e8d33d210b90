"""Solving `residual(a) = 0` for accelerations, with derivatives through one factorisation.

Differentiating the factorisation itself would give a graph several times larger. So each entry of
the solution carries a tag: an added `chain < -inf`, which is zero with zero derivatives, and whose
chain lists the system's key and inputs. Tags survive substitution, and `jacobian` follows them.
"""

import secrets
from collections import deque
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias
from weakref import WeakValueDictionary

import casadi as ca

from svddp.model.expressions.guards import guarded
from svddp.model.expressions.linear import factorise
from svddp.model.expressions.rigid_bodies import RigidBodies
from svddp.model.expressions.tape import Tape, TapeScalar, apply

# Which operands of an entry can be its tag. CasADi writes `-x + tag` as `tag - x`.
_TAG_PLACES = {ca.OP_ADD: (0, 1), ca.OP_SUB: (0,)}


class System:
    """`matrix @ a = residual(0)`, where `residual(a)` falls with `a` at the rate `matrix`.

    A robot's system has the same equations as `rigid_bodies` too.
    """

    def __init__(
        self,
        inputs: ca.SX,
        a: ca.SX,
        matrix: ca.SX,
        residual: ca.SX,
        rigid_bodies: RigidBodies | None = None,
    ) -> None:
        self.inputs, self._a, self._residual = inputs, a, residual
        self.rigid_bodies = rigid_bodies
        self._matrix, self._solve = matrix, factorise(matrix)
        self.solution = self._solve(ca.substitute(residual, a, ca.SX.zeros(a.numel())))

    def __reduce__(self) -> tuple[Any, ...]:
        return System, (self.inputs, self._a, self._matrix, self._residual, self.rigid_bodies)

    def solved_at(self, arguments: ca.SX) -> ca.SX:
        """The solution with `arguments` for the inputs, and no tags."""
        return self._solution_function(arguments)

    def rigid_bodies_at(self, arguments: ca.SX, a: ca.SX) -> RigidBodies:
        """`rigid_bodies` with `arguments` for the inputs, and a new reference."""
        bodies = self.rigid_bodies
        assert bodies is not None
        reference = ca.SX.sym("reference", bodies.reference.numel())
        positions, displacements, velocities, force = ca.substitute(
            [bodies.positions, bodies.displacements, bodies.velocities, self._guarded_force],
            [self.inputs, self._a, bodies.reference],
            [arguments, a, reference],
        )
        return RigidBodies(
            skeleton=bodies.skeleton,
            positions=positions,
            displacements=displacements,
            reference=reference,
            velocities=velocities,
            force=force,
        )

    @cached_property
    def _guarded_force(self) -> ca.SX:
        assert self.rigid_bodies is not None
        return guarded([self.inputs, self._a], [ca.densify(self.rigid_bodies.force)])[0]

    @cached_property
    def _solution_function(self) -> ca.Function:
        solution = guarded([self.inputs], [ca.densify(self.solution)])
        return ca.Function("solution", [self.inputs], solution)

    @cached_property
    def slopes(self) -> ca.Function:
        """The solution's Jacobian."""
        (residual,) = guarded([self.inputs, self._a], [self._residual])
        change = ca.substitute(smallest_jacobian(residual, self.inputs), self._a, self.solution)
        (slopes,) = guarded([self.inputs], [ca.sparsify(self._solve(change))])
        return ca.Function("slopes", [self.inputs], [slopes])


# Random keys cannot be mistaken for those of a graph that another process made.
_systems: WeakValueDictionary[float, System] = WeakValueDictionary()
# A tag cannot keep its system alive. This does, until a problem or a robot holds `systems_of` it.
_newest: deque[System] = deque(maxlen=32)


def solve_implicit(
    a: ca.SX, matrix: ca.SX, residual: ca.SX, rigid_bodies: RigidBodies | None = None
) -> ca.SX:
    """The `a` at which `residual`, of the form `forcing - matrix @ a`, is zero."""
    unknown = set(map(hash, a.nonzeros()))
    equations = ca.vertcat(residual, ca.vec(matrix))
    if rigid_bodies:
        # A symbol that cancels out of the equations is still read by the loops over bodies.
        read = rigid_bodies.positions, rigid_bodies.velocities, rigid_bodies.force
        equations = ca.vertcat(equations, *read)
    inputs = [s for s in ca.symvar(equations) if hash(s) not in unknown]
    system = System(ca.vertcat(ca.SX(0, 1), *inputs), a, matrix, residual, rigid_bodies)
    key = float(secrets.randbits(52))
    _systems[key] = system
    _newest.append(system)
    return tagged(system.solution, key, inputs)


def tagged(solution: ca.SX, key: float, arguments: Sequence[ca.SX]) -> ca.SX:
    """`solution`, tagged as that of the system `key` at the `arguments`."""
    chain = ca.SX(key)
    for argument in reversed(arguments):
        chain = ca.copysign(argument, chain)
    entries = enumerate(ca.densify(solution).nonzeros(), 1)
    return ca.vertcat(*[entry + (ca.copysign(chain, i) < -ca.inf) for i, entry in entries])


def systems_of(expression: ca.SX) -> dict[float, System]:
    """What the tags in `expression` refer to. They work for as long as this is kept."""
    function = ca.Function("tags", ca.symvar(expression), [expression])
    instructions = range(function.n_instructions())
    constants = [k for k in instructions if function.instruction_id(k) == ca.OP_CONST]
    keys = map(function.instruction_constant, constants)
    return {key: system for key in keys if (system := _systems.get(key))}


def adopt(systems: dict[float, System]) -> None:
    """Make the result of `systems_of` in another process known here."""
    for key, system in systems.items():
        systems[key] = _systems.setdefault(key, system)


def smallest_jacobian(expression: ca.SX, z: ca.SX) -> ca.SX:
    """By forward or reverse mode, whichever leaves fewer operations."""
    modes = ({"allow_reverse": False}, {"allow_forward": False})
    candidates = (ca.cse(ca.jacobian(expression, z, mode)) for mode in modes)
    return ca.sparsify(min(candidates, key=ca.n_nodes))


def untagged(expression: ca.SX) -> ca.SX:
    """The column `expression` without its tags."""
    inputs = ca.vertcat(ca.SX(0, 1), *ca.symvar(expression))
    tape = Tape.record([inputs], [expression])
    if not any(map(_is_tag, tape.scalars())):
        return expression
    values = _values(tape, inputs)
    return ca.vertcat(*[values[node] for node in tape.outputs[0]])


def jacobian(expression: ca.SX, z: ca.SX) -> ca.SX:
    """The Jacobian of the dense column `expression`, using its tags."""
    inputs = ca.vertcat(ca.SX(0, 1), *ca.symvar(expression))
    tape = Tape.record([inputs], [expression])
    solves = {node.position: solve for node in tape.scalars() if (solve := read_solve(node))}
    if not solves:
        return smallest_jacobian(expression, z)

    # Each solution becomes a symbol, whose slopes follow by the chain rule from those before it.
    values, symbols = _values(tape, inputs), {i: ca.SX.sym("a") for i in solves}
    cut = _values(tape, inputs, symbols)
    solved, slopes = ca.SX(0, 1), ca.SX.eye(z.numel())

    def total(outputs: list[int]) -> ca.SX:
        partial = ca.jacobian(ca.vertcat(*[cut[o] for o in outputs]), ca.vertcat(z, solved))
        known = ca.vertcat(ca.SX(0, 1), *[values[i] for i in solves])
        return ca.substitute(partial, ca.vertcat(*symbols.values()), known) @ slopes

    for members in _by_call(solves):
        call = solves[members[0]]
        arguments = [argument.position for argument in call.arguments]
        local = call.system.slopes(ca.vertcat(*[values[argument] for argument in arguments]))
        rows = local[[solves[i].entry for i in members], :] @ total(arguments)
        solved = ca.vertcat(solved, *[symbols[i] for i in members])
        slopes = ca.vertcat(slopes, rows)
    return ca.sparsify(ca.cse(total(tape.outputs[0])))


# A scalar of a graph, in either of its forms.
_Scalar: TypeAlias = ca.SX | TapeScalar


class Solve(NamedTuple):
    """An `entry` of the solution of a `system`, with `arguments` for its inputs."""

    key: float
    system: System
    arguments: tuple[_Scalar, ...]
    entry: int


def read_solve(node: _Scalar) -> Solve | None:
    """What `node` stands for, if it is an entry with a whole tag."""
    operands = [node.dep(i) for i in _TAG_PLACES.get(node.op(), ())]
    tags = list(filter(_is_tag, operands))
    if len(tags) != 1 or tags[0].dep(0).op() != ca.OP_COPYSIGN:
        return None
    link, entry = tags[0].dep(0).dep(0), tags[0].dep(0).dep(1)
    arguments = []
    while link.op() == ca.OP_COPYSIGN:
        arguments.append(link.dep(0))
        link = link.dep(1)
    system = _systems.get(float(link)) if link.is_constant() and entry.is_constant() else None
    if system is None or len(arguments) != system.inputs.numel():
        return None
    return Solve(
        key=float(link), system=system, arguments=tuple(arguments), entry=int(float(entry)) - 1
    )


def _by_call(solves: dict[int, Solve]) -> list[list[int]]:
    """The positions of `solves`, in groups that share their system and their arguments."""
    groups: dict[Hashable, list[int]] = {}
    for position, solve in solves.items():
        groups.setdefault((solve.system, solve.arguments), []).append(position)
    return list(groups.values())


def _is_tag(node: _Scalar) -> bool:
    return bool(
        node.op() == ca.OP_LT and node.dep(1).is_constant() and float(node.dep(1)) == -ca.inf
    )


def _values(tape: Tape, inputs: ca.SX, replaced: dict[int, ca.SX] | None = None) -> list[ca.SX]:
    values: list[ca.SX] = []
    for node, scalar in zip(tape.nodes, tape.scalars(), strict=True):
        if replaced and scalar.position in replaced:
            values.append(replaced[scalar.position])
        elif _is_tag(scalar):
            values.append(ca.SX(0))
        elif node.op == ca.OP_INPUT:
            values.append(inputs[node.payload[1]])
        else:
            values.append(apply(node, [values[o] for o in node.operands]))
    return values
