"""The routines of a block of near pairs in JAX, where the search tries every pair.

Arrays hold entries in the first axis. See `routines/near_pairs.py`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from svddp.codegen.builds.cache import fingerprint
from svddp.codegen.jax_target.jax_printer import Style, load, print_jax
from svddp.codegen.routines.kernels import SearchedKernels
from svddp.model.collisions.pairs import sphere_table

Function = Callable[..., tuple[jax.Array, ...]]
# Each routine runs on all rows of all steps at once, which hides the cost of a loop's iterations.
_STYLE = Style(loop_above=300, pin_angles=True)


class JaxNearPairs:
    """`key` names its code."""

    def __init__(self, kernel: SearchedKernels) -> None:
        self._kernel, self._pairs, self._form = kernel, kernel.pairs, kernel.pairs.form
        sources = {routine.name: print_jax(routine, _STYLE) for routine in self._pairs.generated}
        model = self._form.model
        tables = sphere_table(model).tolist(), model.link_pairs, self._pairs.levers
        self.key = fingerprint(*sources.values(), tables, [len(k.spheres) for k in model.links])
        self._value, self._gradient, self._hessian, self._motion = (
            jax.jit(load(source)[name]) for name, source in sources.items()
        )

    @property
    def functions(self) -> dict[str, Function]:
        """By the names of the block's routines."""
        pairs = self._pairs
        return {
            pairs.rows.name: self._rows,
            pairs.sums.name: self._sums,
            pairs.products.forward.name: self._forward,
            pairs.products.reverse.name: self._reverse,
        }

    def after(self, features_of: Function) -> Function:
        """The stage's features, with this block's pairs filled in."""

        def features(z: jax.Array, fixed: jax.Array, staged: jax.Array) -> tuple[jax.Array]:
            (plain,) = features_of(z, fixed, staged)
            kernel = self._kernel
            first = kernel.feature_start
            end = kernel.feature_start + self._form.inputs.numel()
            scene = fixed[kernel.data_start :][: kernel.block.c.numel()]
            found = self._search(jax.lax.stop_gradient(plain[first:end]), scene)
            return (plain.at[end : end + len(found)].set(found),)

        return features

    def _search(self, inputs: jax.Array, scene: jax.Array) -> jax.Array:
        (motion,) = self._motion(inputs[..., None], jnp.asarray(self._form.shares)[None])
        motions = jnp.split(jnp.moveaxis(motion, 0, -1), 2, axis=-1)
        margin = inputs[-1][..., None, None]
        found = self._form.search(jnp, jax.lax.fori_loop, motions, margin, scene)
        return jnp.moveaxis(jnp.concatenate(found, -1), -1, 0).astype(inputs.dtype)

    def _of_each_row(self, routine: Function, y: jax.Array, scene: jax.Array) -> jax.Array:
        """Its result, with the rows in a new second axis."""
        size = self._form.inputs.numel()
        first, second = jnp.split(jnp.moveaxis(y[size:], 0, -1).astype(int), 2, axis=-1)
        records = self._form.records(jnp, first, second, scene.ravel())
        return routine(y[:size, None], jnp.moveaxis(records, (-1, -2), (0, 1)))[0]

    def _rows(self, y: jax.Array, scene: jax.Array) -> tuple[jax.Array]:
        return (self._of_each_row(self._value, y, scene)[0],)

    def _sums(
        self,
        y: jax.Array,
        scene: jax.Array,
        slope: jax.Array,
        stiffness: jax.Array,
        bending: jax.Array,
    ) -> tuple[jax.Array, jax.Array]:
        own = self._of_each_row(self._gradient, y, scene)
        columns, rows = np.triu_indices(len(own))
        hessians = stiffness * own[rows] * own[columns]
        hessians += bending * self._of_each_row(self._hessian, y, scene)
        return self._padded((slope * own).sum(1)), hessians.sum(1)

    def _forward(
        self, y: jax.Array, scene: jax.Array, step: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        own = self._of_each_row(self._gradient, y, scene)
        change = (own * step[: len(own), None]).sum(0)
        typical = jnp.tensordot(jnp.array(self._pairs.levers), step[: len(own)], 1)
        return change, jnp.broadcast_to(typical, change.shape)

    def _reverse(self, y: jax.Array, scene: jax.Array, weights: jax.Array) -> tuple[jax.Array]:
        return (self._padded((weights * self._of_each_row(self._gradient, y, scene)).sum(1)),)

    def _padded(self, gradient: jax.Array) -> jax.Array:
        """With zeros for the margin and the pairs."""
        rest = jnp.zeros((self._pairs.features - len(gradient), *gradient.shape[1:]))
        return jnp.concatenate([gradient, rest])
