"""One stage's emitted JAX functions, applied to all steps and modes at once.

Arrays hold entries in the first axis, then steps, then modes.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.codegen.builds.cache import fingerprint
from svddp.codegen.jax_target.jax_printer import Style, load, print_jax
from svddp.codegen.routines.kernels import BlockKernels, StageKernels
from svddp.codegen.routines.routine import Routine
from svddp.solvers.backends.jax_chain import Function, JaxChain
from svddp.solvers.backends.jax_near_pairs import JaxNearPairs
from svddp.solvers.backends.jax_sparse import densify
from svddp.solvers.sweeps import barrier

_ALL_STEPS = Style(pin_angles=True, uniform="fixed")
# Inside a scan the batch is only the modes, too small to hide the cost of each pass of the loop.
_IN_SCAN = _ALL_STEPS._replace(loop_above=1500)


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


class Instances(NamedTuple):
    """A block's features, data and residuals, with axes (entry, instance, steps, N)."""

    kernel: BlockKernels
    y: jax.Array
    data: jax.Array
    residuals: jax.Array


class _Rows(NamedTuple):
    """`Instances`, with the barrier's sharpness and argument for each row."""

    kernel: BlockKernels
    y: jax.Array
    data: jax.Array
    residuals: jax.Array
    sharpness: jax.Array
    t: jax.Array


class JaxStage:
    """`key` names its code. Only the interior point needs the `products`."""

    def __init__(self, kernels: StageKernels, curvature: bool, products: bool) -> None:
        self.kernels = kernels
        # XLA cannot drop the unread part of a loop, so each output of `values` is a routine.
        cost, step = (kernels.values.only(output) for output in kernels.values.outputs)
        in_scan = [step, *([kernels.curvature[0]] if curvature else [])]
        routines = [cost, step, *kernels.routines(curvature)]
        routines += kernels.product_routines() if products else []
        if kernels.chain:
            routines += [kernels.values, *(link.arguments for link in kernels.chain.links)]
        sources = {
            routine.name: print_jax(routine, _IN_SCAN if routine in in_scan else _ALL_STEPS)
            for routine in routines
        }
        self.key = fingerprint(*sources.values(), kernels.layout(curvature))
        # Under jit each routine is traced once, however many sweeps call it.
        self._functions = {r.name: jax.jit(_loaded(r, sources[r.name])) for r in routines}
        for kernel in kernels.searched:
            self._add_search(JaxNearPairs(kernel))
        if kernels.chain:
            self._add_chain(cost, step, curvature)
        self.values = self.function(kernels.values)
        self.cost, self.step = self.function(cost), self.function(step)

    def _add_search(self, search: JaxNearPairs) -> None:
        features = self.kernels.features.name
        functions = search.functions | {features: search.after(self._functions[features])}
        self._functions |= {name: jax.jit(function) for name, function in functions.items()}
        self.key = fingerprint(self.key, search.key)

    def _add_chain(self, cost: Routine, step: Routine, curvature: bool) -> None:
        chain = JaxChain(self.kernels, self._functions)
        functions: dict[str, Function] = {
            cost.name: chain.cost,
            step.name: chain.step,
            self.kernels.values.name: chain.values,
            self.kernels.derivatives.name: chain.derivatives,
        }
        if curvature:
            functions[self.kernels.curvature[0].name] = chain.curvature
        self._functions |= {name: jax.jit(function) for name, function in functions.items()}

    def function(self, routine: Routine) -> Callable[..., tuple[jax.Array, ...]]:
        """One of the stage's routines, which returns a tuple of its outputs."""
        return self._functions[routine.name]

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
            residuals.append(by_step(g))
        flat = jnp.concatenate(residuals, axis=1).reshape(-1, z.shape[2])
        return span.weight * total, overshoot, flat

    def worst_row(
        self, z: jax.Array, fixed: jax.Array, staged: jax.Array, weights: jax.Array
    ) -> jax.Array:
        """The largest weighted residual of the inequalities that have a weight."""
        worst = jnp.full(z.shape[1:], -jnp.inf)
        for kernel, _, _, residuals in self.blocks(z, fixed, staged):
            place = kernel.row_start, kernel.block.count, kernel.block.width
            weight = by_instance(weights[:, None, None], *place)
            counts = (weight > 0) & (not kernel.block.equality)
            weighted = jnp.where(jnp.isnan(residuals), jnp.inf, weight * residuals)
            worst = jnp.maximum(worst, jnp.where(counts, weighted, -jnp.inf).max((0, 1)))
        return worst

    def derivatives(self, z: jax.Array, span: Span) -> tuple[jax.Array, ...]:
        """The nonzeros of the dynamics' Jacobian, and of the derivatives of cost plus barrier."""
        pulls, stiffnesses = [jnp.zeros((0, *z.shape[1:]))], [jnp.zeros((0, *z.shape[1:]))]
        for rows in self._rows(z, span):
            equality = rows.kernel.block.equality
            first = rows.sharpness * barrier.slope(rows.t, equality)
            second = rows.sharpness**2 * barrier.stiffness(rows.t, equality)
            sums = self.function(rows.kernel.sums)
            parts = sums(rows.y, rows.data, first, second, jnp.zeros_like(first))
            for collected, part in zip((pulls, stiffnesses), parts, strict=True):
                collected.append(span.weight * _skip(rows, span, part.sum(1)))
        pull, stiffness = jnp.concatenate(pulls), jnp.concatenate(stiffnesses)
        return self.function(self.kernels.derivatives)(z, span.fixed, span.staged, pull, stiffness)

    def expand(self, *arguments: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The stage's `derivatives` routine, with full matrices."""
        return self.in_full(*self.function(self.kernels.derivatives)(*arguments))

    def in_full(
        self, jacobian: jax.Array, gradient: jax.Array, hessian: jax.Array
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        """`derivatives` as full matrices."""
        return (
            densify(self.kernels.jacobian.sparsity(), jacobian),
            gradient,
            densify(self.kernels.hessian.sparsity(), hessian, symmetric=True),
        )

    def curvature(self, *arguments: jax.Array) -> jax.Array:
        """The stage's `curvature` routine, as a full matrix."""
        routine, pattern = self.kernels.curvature
        return densify(pattern, self.function(routine)(*arguments)[0], symmetric=True)

    def blocks(self, z: jax.Array, fixed: jax.Array, staged: jax.Array) -> Iterator[Instances]:
        """Each block of rows, evaluated at `z`."""
        (features,) = self.function(self.kernels.features)(z, fixed, staged)
        for kernel in self.kernels.blocks:
            block = kernel.block
            source = staged if kernel.per_step else fixed[:, None, None]
            data = by_instance(source, kernel.data_start, block.count, block.c.numel())
            y = of_block(features, kernel)
            (residuals,) = self.function(kernel.rows)(y, data)
            yield Instances(kernel=kernel, y=y, data=data, residuals=residuals)

    def _rows(self, z: jax.Array, span: Span) -> Iterator[_Rows]:
        for kernel, y, data, residuals in self.blocks(z, span.fixed, span.staged):
            place = kernel.row_start, kernel.block.count, kernel.block.width
            sharpness = by_instance(span.sharpness[:, None, None], *place)
            t = residuals * sharpness
            if span.shifts is not None:
                t += by_instance(span.shifts, *place)
            yield _Rows(
                kernel=kernel, y=y, data=data, residuals=residuals, sharpness=sharpness, t=t
            )


def _loaded(routine: Routine, source: str) -> Callable[..., tuple[jax.Array, ...]]:
    function: Callable[..., tuple[jax.Array, ...]] = load(source)[routine.name]

    def trimmed(*inputs: jax.Array) -> tuple[jax.Array, ...]:
        # The blocks' data follow the parameters, and a loop lays its inputs end to end.
        sizes = routine.inputs.values()
        return function(*(array[:size] for array, size in zip(inputs, sizes, strict=True)))

    return trimmed


def of_block(features: jax.Array, kernel: BlockKernels) -> jax.Array:
    """A block's part of the stage's features, which all its instances share."""
    return features[kernel.feature_start : kernel.feature_start + kernel.block.y.numel(), None]


def by_step(rows: jax.Array) -> jax.Array:
    """From the axes of `Instances` to (steps, rows, N)."""
    return rows.transpose(2, 1, 0, 3).reshape(rows.shape[2], -1, rows.shape[3])


def by_instance(array: jax.Array, start: int, instances: int, size: int) -> jax.Array:
    """`instances` runs of `size` entries from `start` on, with the axes of `Instances`."""
    part = array[start : start + instances * size]
    return part.reshape(instances, size, *array.shape[1:]).swapaxes(0, 1)


def _skip(rows: _Rows, span: Span, array: jax.Array) -> jax.Array:
    return jnp.where(span.at_start, 0, array) if rows.kernel.block.skips_start else array
