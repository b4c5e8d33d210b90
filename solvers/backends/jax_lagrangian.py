"""The Lagrangian's expansion at every stage, as `JaxNewton.linearise` keeps it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.codegen.routines.kernels import Kernels
from svddp.solvers.backends.jax_entries import Condensed, Entries
from svddp.solvers.backends.jax_path import StagePath
from svddp.solvers.backends.jax_riccati import Dynamics
from svddp.solvers.backends.step_function import UserStep
from svddp.solvers.sweeps import small_matrices
from svddp.solvers.sweeps.newton import Groups, Subproblem

# A fixed control is held by a weight that leaves it no step, and has no dual error.
_FIXING_WEIGHT = 1e100


class Expansion(NamedTuple):
    """The Lagrangian of a stage with its rows condensed, with axes (steps, variables, ..., N).

    The Newton system's gradient is `gradient + offset + barrier * centring`.
    """

    hessian: jax.Array
    gradient: jax.Array
    offset: jax.Array
    centring: jax.Array

    def quadratics(self, barrier: jax.Array, shift: jax.Array) -> jax.Array:
        gradient = self.gradient + self.offset + barrier * self.centring
        return jnp.concatenate([self.hessian + _diagonal(shift), gradient[:, :, None]], axis=2)


class Expansions(NamedTuple):
    """All that the Newton step needs of the iterate."""

    running: Expansion
    terminal: Expansion
    dynamics: Dynamics
    rows: Condensed


class Lagrangian:
    """Without `curvature`, its only second derivatives are the cost's and the blocks' own."""

    def __init__(self, kernels: Kernels, user: UserStep | None, curvature: bool) -> None:
        self._kernels, self._user, self._curvature = kernels, user, curvature

    def expand(
        self,
        problem: Subproblem,
        paths: tuple[StagePath, StagePath],
        entries: Entries,
        rows: Condensed,
        exact: jax.Array,
    ) -> Expansions:
        running, terminal = paths
        groups = [Groups.of_entries(self._kernels, field) for field in rows]
        along = Condensed(*(group.running for group in groups))
        at_end = Condensed(*(group.terminal[None] for group in groups))
        bounds = Condensed(*(group.bounds for group in groups))
        gaps = Condensed(*(group.gaps for group in groups))
        nx, costates = self._kernels.nx, gaps.multiplier

        stages, jacobians = self._stage(running, along, costates, exact, self._user)
        # The start is fixed, so an infinite derivative by it does no harm.
        jacobians = jacobians.at[0, :, :nx].set(small_matrices.finite_or_zero(jacobians[0, :, :nx]))
        gradient = stages.gradient + (jacobians * costates[:, :, None]).sum(1)
        gradient = gradient.at[1:, :nx].add(-costates[:-1]).at[0, :nx].set(0)
        fixed = Groups.of_entries(self._kernels, entries.fixed).bounds[:, : self._kernels.nu]
        end, _ = self._stage(terminal, at_end, costates[-1:, :0], exact, user=None)
        return Expansions(
            running=_with_bounds(stages._replace(gradient=gradient), bounds, fixed),
            terminal=end._replace(gradient=end.gradient - costates[-1]),
            dynamics=Dynamics(
                jacobians=jacobians,
                gaps=gaps.residual,
                compliance=Groups.of_rows(self._kernels, problem.compliance).gaps,
            ),
            rows=rows,
        )

    def _stage(
        self,
        path: StagePath,
        rows: Condensed,
        costates: jax.Array,
        exact: jax.Array,
        user: UserStep | None,
    ) -> tuple[Expansion, jax.Array]:
        """A stage's expansion, whose gradient still lacks the costates, and its Jacobians."""
        found = path.derivatives(rows.multiplier, rows.weight, exact * rows.multiplier)
        jacobian = found.jacobian + (user.jacobian_by_parts(path.z) if user else 0)
        hessian, costates = found.hessian, costates.swapaxes(0, 1)
        if self._curvature:
            bent = path.curvature(costates, found.pull)
            bent += user.curvature_by_parts(path.z, costates) if user else 0
            hessian += jnp.where(exact != 0, bent, 0)
        offset, centring = jax.vmap(path.gradient)(jnp.stack([rows.offset, rows.centring]))
        expansion = Expansion(
            hessian=hessian, gradient=found.gradient, offset=offset, centring=centring
        )
        return jax.tree.map(lambda array: jnp.moveaxis(array, -2, 0), (expansion, jacobian))


def _diagonal(entries: jax.Array) -> jax.Array:
    """From shape (..., n, N) to (..., n, n, N)."""
    return jnp.where(np.eye(entries.shape[-2], dtype=bool)[:, :, None], entries[..., None, :], 0)


def _with_bounds(stages: Expansion, bounds: Condensed, fixed: jax.Array) -> Expansion:
    nu = fixed.shape[1]

    def padded(controls: jax.Array) -> jax.Array:
        return jnp.pad(controls, ((0, 0), (stages.gradient.shape[1] - nu, 0), (0, 0)))

    def pull(rows: jax.Array) -> jax.Array:
        return padded(rows[:, nu:] - rows[:, :nu])

    weight = jnp.where(fixed, _FIXING_WEIGHT, bounds.weight[:, :nu] + bounds.weight[:, nu:])
    return Expansion(
        hessian=stages.hessian + _diagonal(padded(weight)),
        gradient=jnp.where(padded(fixed), 0, stages.gradient + pull(bounds.multiplier)),
        offset=stages.offset + pull(bounds.offset),
        centring=stages.centring + pull(bounds.centring),
    )
