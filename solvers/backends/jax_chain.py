"""A large robot's step in JAX: the generated routines, with forward dynamics between them."""

from collections.abc import Callable, Mapping

import casadi as ca
import jax
import jax.numpy as jnp
import numpy as np

from svddp.codegen.routines.chain import LinkKernels
from svddp.codegen.routines.kernels import StageKernels
from svddp.codegen.routines.routine import Routine
from svddp.solvers.backends.jax_rigid_bodies import Arguments, JaxRigidBodies
from svddp.solvers.backends.jax_sparse import densify

Function = Callable[..., tuple[jax.Array, ...]]


class JaxChain:
    """Completes a stage's routines, as `c/chain/` does, but chains by JAX's differentiation."""

    def __init__(self, kernels: StageKernels, functions: Mapping[str, Function]) -> None:
        assert kernels.chain is not None
        self._kernels, self._chain, self._functions = kernels, kernels.chain, dict(functions)
        # Under jit the stages of one robot share a trace.
        skeletons = {link.first_number: link.skeleton for link in self._chain.links}
        self._accelerate = {
            key: jax.jit(JaxRigidBodies(own).accelerations) for key, own in skeletons.items()
        }

    def values(self, *inputs: jax.Array) -> tuple[jax.Array, ...]:
        """The stage's cost and next state."""
        return *self.cost(*inputs), *self.step(*inputs)

    def cost(self, z: jax.Array, *others: jax.Array) -> tuple[jax.Array, ...]:
        return self._generated(self._chain.values.only("cost"))(self._at_rest(z), *others)

    def step(self, *inputs: jax.Array) -> tuple[jax.Array, ...]:
        return _over_batch(lambda *point: (self._step(*point),))(*inputs)

    def derivatives(self, *inputs: jax.Array) -> tuple[jax.Array, ...]:
        """The stage's `derivatives`, with the dynamics' Jacobian."""
        _, gradient, hessian = self._generated(self._kernels.derivatives)(*inputs)
        return *_over_batch(self._jacobian)(*inputs[:3]), gradient, hessian

    def curvature(self, *inputs: jax.Array) -> tuple[jax.Array, ...]:
        """The stage's `curvature`, with the dynamics' part."""
        (of_dynamics,) = _over_batch(self._hessian)(*inputs[:4])
        (of_features,) = self._generated(self._kernels.curvature[0])(*inputs)
        return (of_dynamics.at[self._kernels.generated_curvature_places].add(of_features),)

    def _generated(self, routine: Routine) -> Function:
        return self._functions[routine.name]

    def _at_rest(self, z: jax.Array) -> jax.Array:
        """The variables w, with no accelerations yet."""
        return jnp.concatenate([jnp.zeros((self._chain.accelerations, *z.shape[1:])), z])

    def _step(self, z: jax.Array, fixed: jax.Array, staged: jax.Array) -> jax.Array:
        w = self._at_rest(z)
        for link in self._chain.links:
            accelerate = self._accelerate[link.first_number]
            w = w.at[link.accelerations].set(accelerate(*self._arguments(link, w, fixed, staged)))
        return self._generated(self._chain.values.only("next"))(w, fixed, staged)[0]

    def _jacobian(self, z: jax.Array, fixed: jax.Array, staged: jax.Array) -> tuple[jax.Array]:
        jacobian = jax.jacfwd(self._step)(z, fixed, staged)
        return (_nonzeros(self._chain.jacobian_pattern, jacobian),)

    def _hessian(
        self, z: jax.Array, fixed: jax.Array, staged: jax.Array, costate: jax.Array
    ) -> tuple[jax.Array]:
        hessian = jax.hessian(lambda z: costate @ self._step(z, fixed, staged))(z)
        return (_nonzeros(self._kernels.curvature[1], hessian),)

    def _arguments(
        self, link: LinkKernels, w: jax.Array, fixed: jax.Array, staged: jax.Array
    ) -> tuple[jax.Array, Arguments]:
        """With the skeleton's numbers before them."""
        positions, velocities, force, added = self._generated(link.arguments)(w, fixed, staged)
        arguments = Arguments(
            positions=positions,
            velocities=velocities,
            force=force,
            added_mass=densify(link.added_mass, added, symmetric=True),
        )
        return fixed[link.first_number :][: len(link.skeleton.numbers)], arguments


def _nonzeros(pattern: ca.Sparsity, matrix: jax.Array) -> jax.Array:
    rows, columns = np.array(pattern.get_triplet(), dtype=int)
    return matrix[rows, columns]


def _over_batch(function: Function) -> Function:
    """For inputs `(z, fixed, ...)`, of which all but `fixed` have batch axes after the first."""

    def batched(z: jax.Array, fixed: jax.Array, *others: jax.Array) -> tuple[jax.Array, ...]:
        batch = jnp.broadcast_shapes(*(array.shape[1:] for array in (z, *others)))

        def flat(array: jax.Array) -> jax.Array:
            whole = jnp.broadcast_to(jnp.moveaxis(array, 0, -1), (*batch, len(array)))
            return whole.reshape(int(np.prod(batch)), len(array))

        at_each = jax.vmap(lambda z, *others: function(z, fixed, *others), out_axes=1)
        return tuple(each.reshape(len(each), *batch) for each in at_each(*map(flat, (z, *others))))

    return batched
