"""The generated part of a large robot's step: what lies between its stages' forward dynamics.

The variables w are the accelerations of all links of the chain, then z. The *rows* are, for each
link, its displacements, velocities, accelerations and force, and last the next state. The back ends
join the rows' derivatives by w with those of the rigid bodies, which they have in closed form.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import casadi as ca
import numpy as np

from svddp.codegen.routines.data import Data
from svddp.codegen.routines.routine import Routine, require_size
from svddp.model.expressions.implicit import smallest_jacobian
from svddp.model.expressions.rigid_bodies import RigidBodies, Skeleton
from svddp.model.stepping.chain import Chain, Link
from svddp.model.variables import column

# A link's rows: its displacements, velocities, accelerations and force.
_ROW_KINDS = 4
# Roughly the arithmetic of the loops for one body, and for each pair of a body and its ancestor.
_BODY_OPERATIONS, _PAIR_OPERATIONS = 1500, 100


class LinkKernels(NamedTuple):
    """One forward dynamics of the chain.

    Attributes:
        first_number: Where the skeleton's numbers start in `fixed`.
        arguments: Gives the positions, the velocities, the force at no acceleration, and the added
            mass, which is the rate at which the force falls with the accelerations.
        added_mass: The pattern of that, which holds its lower triangle.
    """

    skeleton: Skeleton
    first_number: int
    first_acceleration: int
    arguments: Routine
    added_mass: ca.Sparsity

    @property
    def accelerations(self) -> slice:
        """Their place in w."""
        return slice(self.first_acceleration, self.first_acceleration + self.skeleton.size)

    @property
    def rows(self) -> slice:
        return slice(_ROW_KINDS * self.accelerations.start, _ROW_KINDS * self.accelerations.stop)


class ChainKernels:
    """The routines of a `Chain`, whose inputs are w, `fixed` and `staged`.

    Attributes:
        values: The stage's cost and the next state.
        slopes: The rows' Jacobian, row by row, with the pattern `slope_pattern`.
        jacobian_pattern: That of the next state's total derivative by z.
    """

    def __init__(self, chain: Chain, cost: ca.SX, z: ca.SX, staged: ca.SX, data: Data) -> None:
        accelerations = column([link.accelerations for link in chain.links])
        self.accelerations, self._w = accelerations.numel(), ca.vertcat(accelerations, z)
        first_numbers = _store_skeletons(chain, data)
        step, links = _lifted(chain, self._w, data)
        self._inputs = {"w": self._w, "fixed": data.fixed, "staged": staged}
        self._rows = column([*(row for link in links for row in _rows_of(link)), step])
        self._references = column([link.equations.reference for link in links])
        self._positions = column([link.equations.positions for link in links])
        self.links = list(self._link_kernels(links, first_numbers))
        self.values = Routine.of("chain_values", self._inputs, {"cost": cost, "next": step})
        slopes = self._slopes()
        self.slopes = Routine.of("chain_slopes", self._inputs, {"slopes": slopes.T})
        self.slope_pattern: ca.Sparsity = slopes.sparsity()
        self._reach = self._reach_of_variables()
        reached = _dense(self.slope_pattern)[_ROW_KINDS * self.accelerations :] @ self._reach
        self.jacobian_pattern = _pattern(reached)

    @cached_property
    def hessian(self) -> tuple[Routine, ca.Sparsity]:
        """The Hessian by w of `weights' rows`, and its pattern."""
        weights = ca.SX.sym("weights", self._rows.numel())
        hessian = ca.hessian(ca.dot(weights, self._rows), self._w)[0]
        hessian = ca.sparsify(self._at_positions(ca.tril(hessian)))
        inputs = self._inputs | {"weights": weights}
        return Routine.of("chain_hessian", inputs, {"hessian": hessian}), hessian.sparsity()

    @cached_property
    def curvature_pattern(self) -> ca.Sparsity:
        """That of the next state's second derivatives by z, as a lower triangle."""
        curved = _dense(self.hessian[1])
        for link in self.links:
            reads = _dense(self.slope_pattern)[link.rows][: 3 * link.skeleton.size].any(0)
            curved |= np.outer(reads, reads)
        return _pattern(np.tril(self._reach.T @ (curved | curved.T) @ self._reach))

    def coupled(self, link: LinkKernels) -> list[int]:
        """The earlier accelerations that `link` reads."""
        reads = _dense(self.slope_pattern)[link.rows, : link.first_acceleration]
        return np.flatnonzero(reads.any(0)).tolist()

    def routines(self, curvature: bool) -> list[Routine]:
        second = [self.hessian[0]] if curvature else []
        return [*(link.arguments for link in self.links), self.values, self.slopes, *second]

    @property
    def layout(self) -> list[object]:
        """All that the loops need to know beside the routines, and none of the robots' numbers."""
        links = [
            (link.skeleton.layout, link.first_number, link.added_mass.get_triplet())
            for link in self.links
        ]
        return [*links, self.slope_pattern.get_triplet()]

    @property
    def operations(self) -> int:
        """Roughly the arithmetic of the Jacobian."""
        total = len(self.slopes.tape.nodes)
        for link in self.links:
            pairs = int(link.skeleton.ancestry.sum())
            total += _BODY_OPERATIONS * len(link.skeleton.bodies)
            total += (_PAIR_OPERATIONS + 2 * self._reach.shape[1]) * pairs
        return total

    def _link_kernels(self, links: list[Link], first_numbers: list[int]) -> Iterator[LinkKernels]:
        starts = accumulate((link.accelerations.numel() for link in links), initial=0)
        for i, (link, first_number) in enumerate(zip(links, first_numbers, strict=True)):
            a, equations = link
            added_mass = ca.sparsify(ca.tril(-ca.jacobian(equations.force, a)))
            outputs = {
                "positions": equations.positions,
                "velocities": equations.velocities,
                "force": ca.densify(ca.substitute(equations.force, a, 0 * a)),
                "added_mass": added_mass,
            }
            yield LinkKernels(
                skeleton=equations.skeleton,
                first_number=first_number,
                first_acceleration=next(starts),
                arguments=Routine.of(f"link{i}_arguments", self._inputs, outputs),
                added_mass=added_mass.sparsity(),
            )

    def _slopes(self) -> ca.SX:
        """A force's slope by its own accelerations is left out, as that is the added mass."""
        require_size("the dynamics' Jacobian", self._rows, copies=8)
        slopes = ca.sparsify(self._at_positions(smallest_jacobian(self._rows, self._w)))
        kept = _dense(slopes.sparsity())
        for link in self.links:
            kept[link.rows.stop - link.skeleton.size : link.rows.stop, link.accelerations] = False
        return ca.project(slopes, _pattern(kept))

    def _at_positions(self, derivative: ca.SX) -> ca.SX:
        return ca.substitute(derivative, self._references, self._positions)

    def _reach_of_variables(self) -> np.ndarray:
        """Whether each entry of w depends on each entry of z."""
        reach = np.eye(self._w.numel(), dtype=bool)[:, self.accelerations :]
        for link in self.links:
            reach[link.accelerations] = _dense(self.slope_pattern)[link.rows].any(0) @ reach
        return reach


def _store_skeletons(chain: Chain, data: Data) -> list[int]:
    """Where each link's numbers start in `fixed`. The stages of one robot share them."""
    skeletons = {id(link.equations.skeleton): link.equations.skeleton for link in chain.links}
    starts = {key: data.store_numbers(own.numbers.tolist()) for key, own in skeletons.items()}
    return [starts[id(link.equations.skeleton)] for link in chain.links]


def _lifted(chain: Chain, w: ca.SX, data: Data) -> tuple[ca.SX, list[Link]]:
    """The step and the links, with their numbers as data."""
    all_equations = [link.equations for link in chain.links]
    parts = [chain.step, *(part for each in all_equations for part in _expressions(each))]
    variables = ca.vertcat(w, *(each.reference for each in all_equations))
    lifted = iter(data.lift_each(parts, variables))
    step, links = next(lifted), []
    for link in chain.links:
        equations = link.equations._replace(
            positions=next(lifted),
            displacements=next(lifted),
            velocities=next(lifted),
            force=next(lifted),
        )
        links.append(link._replace(equations=equations))
    return step, links


def _expressions(equations: RigidBodies) -> list[ca.SX]:
    return [equations.positions, equations.displacements, equations.velocities, equations.force]


def _rows_of(link: Link) -> list[ca.SX]:
    equations = link.equations
    return [equations.displacements, equations.velocities, link.accelerations, equations.force]


def _dense(pattern: ca.Sparsity) -> np.ndarray:
    dense = np.zeros(pattern.shape, dtype=bool)
    rows, columns = pattern.get_triplet()
    dense[rows, columns] = True
    return dense


def _pattern(dense: np.ndarray) -> ca.Sparsity:
    rows, columns = np.nonzero(dense)
    return ca.Sparsity.triplet(*dense.shape, rows.tolist(), columns.tolist())
