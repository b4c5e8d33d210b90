"""One stage's emitted JAX functions, applied to all steps and modes at once.

Arrays hold entries in the first axis, then steps, then modes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca
import jax
import jax.numpy as jnp
import numpy as np

from svddp.codegen.builds.cache import fingerprint
from svddp.codegen.jax_target.jax_printer import LOOP_ABOVE, load, print_jax
from svddp.codegen.routines.kernels import BlockKernels, StageKernels
from svddp.solvers.backends import barrier

# Inside a scan the batch is only the modes, too small to hide the cost of a turn of the loop.
_LOOP_ABOVE_IN_SCAN = 1500


class Span(NamedTuple):
    """What some steps see of the parameters and the barrier.

    Attributes:
        staged: Shape (entries, steps, 1).
        shifts: Shape (rows, steps, N), or None.
        at_start: Whether each is step 0, shape (steps, 1).
    """

    fixed: jax.Array
    staged: jax.Array
    weight: jax.Array
    sharpness: jax.Array
    shifts: jax.Array | None
    at_start: np.ndarray


class _Rows(NamedTuple):
    """A block's rows, with axes (row of a turn, turn, steps, N)."""

    kernel: BlockKernels
    y: jax.Array
    data: jax.Array
    residuals: jax.Array
    sharpness: jax.Array
    t: jax.Array


def densify(pattern: ca.Sparsity, nonzeros: jax.Array, symmetric: bool = False) -> jax.Array:
    """The matrix with these nonzeros; they are its lower triangle if it is `symmetric`."""
    places = np.full(pattern.shape, pattern.nnz())
    rows, columns = pattern.get_triplet()
    places[rows, columns] = np.arange(pattern.nnz())
    if symmetric:
        places[columns, rows] = np.arange(pattern.nnz())
    return jnp.concatenate([nonzeros, jnp.zeros((1, *nonzeros.shape[1:]))])[places]


class JaxStage:
    """`key` names its code."""

    def __init__(self, kernels: StageKernels, curvature: bool) -> None:
        self.kernels = kernels
        in_scan = [kernels.values, *([kernels.curvature[0]] if curvature else [])]
        sources = {
            routine.name: print_jax(
                routine, _LOOP_ABOVE_IN_SCAN if routine in in_scan else LOOP_ABOVE, pin_angles=True
            )
            for routine in kernels.routines(curvature)
        }
        self.key = fingerprint(*sources.values(), kernels.layout(curvature))
        # Under jit each routine is traced once, however many sweeps call it.
        self._functions = {name: jax.jit(load(source)[name]) for name, source in sources.items()}
        self.values = self._functions[kernels.values.name]

    def penalty(self, z: jax.Array, span: Span) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The barrier and the overshoot, shape (N,), and the residuals, shape (steps * rows, N)."""
        total = overshoot = jnp.zeros(z.shape[-1])
        residuals = [jnp.zeros((z.shape[1], 0, z.shape[2]))]
        for rows in self._rows(z, span):
            equality = rows.kernel.block.equality
            total += _skip(rows, span, barrier.value(rows.t, equality)).sum((0, 1, 2))
            g = _skip(rows, span, rows.residuals)
            scaled = (jnp.abs(g) if equality else g) * rows.sharpness
            overshoot = jnp.maximum(overshoot, scaled.max((0, 1, 2)))
            residuals.append(g.transpose(2, 1, 0, 3).reshape(z.shape[1], -1, z.shape[2]))
        flat = jnp.concatenate(residuals, axis=1).reshape(-1, z.shape[2])
        return span.weight * total, overshoot, flat

    def derivatives(
        self, z: jax.Array, span: Span, row_curvature: jax.Array
    ) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
        """The dynamics' Jacobian, the gradient and Hessian of cost plus barrier, and the pull."""
        pulls, stiffnesses = [jnp.zeros((0, *z.shape[1:]))], [jnp.zeros((0, *z.shape[1:]))]
        for rows in self._rows(z, span):
            equality = rows.kernel.block.equality
            first = rows.sharpness * barrier.slope(rows.t, equality)
            second = rows.sharpness**2 * barrier.stiffness(rows.t, equality)
            sums = self._functions[rows.kernel.sums.name]
            parts = sums(rows.y, rows.data, first, second, row_curvature * first)
            for collected, part in zip((pulls, stiffnesses), parts, strict=True):
                collected.append(span.weight * _skip(rows, span, part.sum(1)))
        pull, stiffness = jnp.concatenate(pulls), jnp.concatenate(stiffnesses)
        derivatives = self._functions[self.kernels.derivatives.name]
        jacobian, gradient, hessian = derivatives(z, span.fixed, span.staged, pull, stiffness)
        return (
            densify(self.kernels.jacobian.sparsity(), jacobian),
            gradient,
            densify(self.kernels.hessian.sparsity(), hessian, symmetric=True),
            pull,
        )

    def curvature(self, *arguments: jax.Array) -> jax.Array:
        """The stage's `curvature` routine, as a full matrix."""
        routine, pattern = self.kernels.curvature
        return densify(pattern, self._functions[routine.name](*arguments)[0], symmetric=True)

    def _rows(self, z: jax.Array, span: Span) -> Iterator[_Rows]:
        (features,) = self._functions[self.kernels.features.name](z, span.fixed, span.staged)
        for kernel in self.kernels.blocks:
            block = kernel.block
            source = span.staged if kernel.per_step else span.fixed[:, None, None]
            data = _by_turn(source, kernel.data_start, block.count, block.c.numel())
            y = features[kernel.feature_start : kernel.feature_start + block.y.numel(), None]
            (residuals,) = self._functions[kernel.rows.name](y, data)
            place = kernel.row_start, block.count, block.width
            sharpness = _by_turn(span.sharpness[:, None, None], *place)
            t = residuals * sharpness
            if span.shifts is not None:
                t += _by_turn(span.shifts, *place)
            yield _Rows(kernel, y, data, residuals, sharpness, t)


def _by_turn(array: jax.Array, start: int, turns: int, size: int) -> jax.Array:
    part = array[start : start + turns * size]
    return part.reshape(turns, size, *array.shape[1:]).swapaxes(0, 1)


def _skip(rows: _Rows, span: Span, array: jax.Array) -> jax.Array:
    return jnp.where(span.at_start, 0, array) if rows.kernel.block.skips_start else array
