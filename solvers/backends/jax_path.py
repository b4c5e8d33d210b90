"""A problem's routines along the trajectories of an iterate, as the interior point needs them.

Variables and derivatives have the axes of `jax_stage`. Rows have axes (steps, rows, N).
"""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.model.graph import Values
from svddp.solvers.backends.jax_stage import Instances, JaxStage, by_instance, by_step, of_block
from svddp.solvers.sweeps import small_matrices


class Derivatives(NamedTuple):
    """The dynamics' Jacobian, the expansion of cost plus rows, and their pull on the features."""

    jacobian: jax.Array
    gradient: jax.Array
    hessian: jax.Array
    pull: jax.Array


class StagePath:
    """A stage at the points `z` of its `steps`. A row that skips the start is zero there."""

    def __init__(self, stage: JaxStage, z: jax.Array, values: Values, steps: slice) -> None:
        self.z, self._stage, self._kernels = z, stage, stage.kernels
        staged = jnp.asarray(values.staged).T[:, steps, None]
        self._at_start = np.arange(len(values.staged))[steps, None] == 0
        self._inputs = z, jnp.asarray(values.fixed), staged
        self._blocks = list(stage.blocks(*self._inputs))

    def values(self) -> tuple[jax.Array, jax.Array]:
        """The cost of all its steps, and the next states."""
        cost, following = self._stage.values(*self._inputs)
        return cost.sum((0, 1)), following

    def residuals(self) -> jax.Array:
        return self._rows(instances.residuals for instances in self._blocks)

    def change(self, step: jax.Array) -> jax.Array:
        """`J step`, for the rows' Jacobian J."""
        return self._forward(step, output=0)

    def row_reach(self, scale: jax.Array) -> jax.Array:
        """The largest `|J| scale` of each row, for a `scale` of shape (variables, N)."""
        reach = self._forward(jnp.broadcast_to(scale[:, None], self.z.shape), output=1)
        return small_matrices.finite_or_zero(reach).max(0)

    def cost_reach(self, scale: jax.Array) -> jax.Array:
        """The most that the cost of one step changes as one variable moves by its scale."""
        inputs = self._kernels.derivatives.inputs
        none = (jnp.zeros((inputs[name], *self.z.shape[1:])) for name in ("pull", "stiffness"))
        _, gradient, hessian = self._stage.expand(*self._inputs, *none)
        diagonal = hessian[np.diag_indices(len(scale))]
        scale = scale[:, None]
        reach = scale * (jnp.abs(gradient) + scale * jnp.abs(diagonal))
        return small_matrices.finite_or_zero(reach).max((0, 1))

    def gradient(self, weights: jax.Array) -> jax.Array:
        """`J' weights`."""
        pulls = []
        for instances in self._blocks:
            reverse = self._stage.function(instances.kernel.products.reverse)
            pulls.append(reverse(instances.y, instances.data, _of_instances(weights, instances))[0])
        reverse = self._stage.function(self._kernels.products.reverse)
        return reverse(*self._inputs, self._summed(pulls))[0]

    def derivatives(
        self, multipliers: jax.Array, weights: jax.Array, bending: jax.Array
    ) -> Derivatives:
        """The Hessian has `J' weights J`, and the blocks' own curvature times `bending`."""
        sums = []
        for instances in self._blocks:
            factors = (_of_instances(rows, instances) for rows in (multipliers, weights, bending))
            sums.append(
                self._stage.function(instances.kernel.sums)(instances.y, instances.data, *factors)
            )
        pull = self._summed(gradient for gradient, _ in sums)
        stiffness = self._summed(hessian for _, hessian in sums)
        jacobian, gradient, hessian = self._stage.expand(*self._inputs, pull, stiffness)
        return Derivatives(jacobian=jacobian, gradient=gradient, hessian=hessian, pull=pull)

    def curvature(self, costates: jax.Array, pull: jax.Array) -> jax.Array:
        return self._stage.curvature(*self._inputs, costates, pull)

    def _forward(self, step: jax.Array, output: int) -> jax.Array:
        features = self._stage.function(self._kernels.products.forward)(*self._inputs, step)[output]
        parts = []
        for kernel, y, data, _ in self._blocks:
            forward = self._stage.function(kernel.products.forward)
            parts.append(forward(y, data, of_block(features, kernel))[output])
        return self._rows(parts)

    def _rows(self, parts: Iterable[jax.Array]) -> jax.Array:
        """One array of rows, from one part for each block."""
        _, steps, modes = self.z.shape
        rows = map(by_step, self._skipping_start(parts))
        return jnp.concatenate([jnp.zeros((steps, 0, modes)), *rows], axis=1)

    def _summed(self, parts: Iterable[jax.Array]) -> jax.Array:
        """Each block's part summed over its instances, one after the other."""
        sums = self._skipping_start(part.sum(1) for part in parts)
        return jnp.concatenate([self.z[:0], *sums])

    def _skipping_start(self, parts: Iterable[jax.Array]) -> list[jax.Array]:
        return [
            jnp.where(self._at_start, 0, part) if instances.kernel.block.skips_start else part
            for instances, part in zip(self._blocks, parts, strict=True)
        ]


def _of_instances(rows: jax.Array, instances: Instances) -> jax.Array:
    block = instances.kernel.block
    return by_instance(rows.swapaxes(0, 1), instances.kernel.row_start, block.count, block.width)
