"""A step as a chain of forward dynamics, one link for each stage of the integrator.

Written out as one graph, a large robot's step has derivatives of a million operations. Here the
accelerations of each stage are symbols instead, so that only the small expressions between the
stages are differentiated. The back ends work out the rigid bodies' part by loops.
"""

from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple

import casadi as ca

from svddp.model.expressions.implicit import Solve, System, read_solve, tagged, untagged
from svddp.model.expressions.rigid_bodies import RigidBodies

# Up to about this many operations of forward dynamics, unrolled code is faster and quick to build.
_LARGE_OPERATIONS = 3000


class Link(NamedTuple):
    """The symbols `accelerations` solve `equations`, which may read those of earlier links."""

    accelerations: ca.SX
    equations: RigidBodies


class Chain(NamedTuple):
    """`step` reads the accelerations of the `links`.

    The other two have those written out, without and with the tags of `implicit`.
    """

    links: tuple[Link, ...]
    step: ca.SX
    unrolled: ca.SX
    tagged: ca.SX


class _Call(NamedTuple):
    key: float
    system: System
    arguments: ca.SX
    accelerations: ca.SX


def is_large(system: System) -> bool:
    """Whether it is a robot's, and too large to unroll."""
    return system.rigid_bodies is not None and ca.n_nodes(system.solution) > _LARGE_OPERATIONS


def chained(step: ca.SX, lower: Callable[..., ca.SX]) -> Chain | None:
    """The chain of the tagged `step`, or None if it solves for no robot's accelerations.

    `lower` is `Lowering.lower`.
    """
    cutter = _Cutter()
    cut = ca.vertcat(*map(cutter.cut, ca.densify(step).nonzeros()))
    calls = list(cutter.calls.values())
    if not calls:
        return None
    parts = [cut, *(call.arguments for call in calls)]
    lowered = untagged(lower(parts, unknowns=[call.accelerations for call in calls]))
    ends = list(accumulate((part.numel() for part in parts), initial=0))
    cut, *arguments = ca.vertsplit(lowered, ends)
    calls = [call._replace(arguments=own) for call, own in zip(calls, arguments, strict=True)]
    return Chain(
        links=tuple(map(_link, calls)),
        step=cut,
        unrolled=_written_out(cut, calls, with_tags=False),
        tagged=_written_out(cut, calls, with_tags=True),
    )


def _link(call: _Call) -> Link:
    equations = call.system.rigid_bodies_at(call.arguments, call.accelerations)
    return Link(accelerations=call.accelerations, equations=equations)


def _written_out(step: ca.SX, calls: list[_Call], with_tags: bool) -> ca.SX:
    symbols, values = ca.SX(0, 1), ca.SX(0, 1)
    for call in calls:
        arguments = ca.substitute(call.arguments, symbols, values)
        solved = call.system.solved_at(arguments)
        solved = tagged(solved, call.key, arguments.nonzeros()) if with_tags else solved
        symbols, values = ca.vertcat(symbols, call.accelerations), ca.vertcat(values, solved)
    return ca.densify(ca.substitute(step, symbols, values))


class _Cutter:
    """Puts symbols in place of robots' accelerations, and never visits the graphs behind them.

    Attributes:
        calls: One for each solve, in an order fit for evaluation.
    """

    def __init__(self) -> None:
        self.calls: dict[tuple[int, ...], _Call] = {}
        # By hash. Each node is kept beside its copy, so that no other node can take its hash.
        self._copies: dict[int, tuple[ca.SX, ca.SX]] = {}

    def cut(self, root: ca.SX) -> ca.SX:
        pending = [root]
        while pending:
            node = pending.pop()
            if hash(node) in self._copies:
                continue
            solve = read_solve(node)
            solve = solve if solve and solve.system.rigid_bodies else None
            operands = list(solve.arguments) if solve else _operands(node)
            if missing := [operand for operand in operands if hash(operand) not in self._copies]:
                pending += [node, *missing]
                continue
            copies = [self._copies[hash(operand)][1] for operand in operands]
            copy = self._acceleration(solve, copies) if solve else _rebuilt(node, copies)
            self._copies[hash(node)] = node, copy
        return self._copies[hash(root)][1]

    def _acceleration(self, solve: Solve, arguments: list[ca.SX]) -> ca.SX:
        key = id(solve.system), *map(hash, solve.arguments)
        if key not in self.calls:
            symbols = ca.SX.sym("acceleration", solve.system.solution.numel())
            self.calls[key] = _Call(
                key=solve.key,
                system=solve.system,
                arguments=ca.vertcat(*arguments),
                accelerations=symbols,
            )
        return self.calls[key].accelerations[solve.entry]


def _operands(node: ca.SX) -> list[ca.SX]:
    """Those of a lookup are the arguments of the call behind it."""
    owner = node.dep(0) if node.is_output() else node
    return [] if owner.is_leaf() else [owner.dep(i) for i in range(owner.n_dep())]


def _rebuilt(node: ca.SX, operands: list[ca.SX]) -> ca.SX:
    if node.is_output():
        return node.dep(0).which_function()(*operands)
    if not operands:
        return node
    return (ca.SX.unary if len(operands) == 1 else ca.SX.binary)(node.op(), *operands)
