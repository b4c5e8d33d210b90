"""A user's JAX step, and its derivatives by JAX, in the layout of the sweeps."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from svddp.model.graph import Graph
from svddp.model.support.errors import ModelError


class UserStep:
    """The user's part of the next state; the hidden states' part is zero."""

    def __init__(self, graph: Graph) -> None:
        assert graph.step_function is not None
        self._function = graph.step_function
        self._nx = graph.x.numel()
        self._sizes = len(graph.state_names), len(graph.control_names)
        with jax.enable_x64(True):
            jax.eval_shape(self._step, jnp.zeros(self._nx + graph.u.numel()))

    def _step(self, z: jax.Array) -> jax.Array:
        return self._step_of(z[: self._nx], z[self._nx :])

    def _step_of(self, x: jax.Array, u: jax.Array) -> jax.Array:
        states, controls = self._sizes
        result = jnp.asarray(self._function(x[:states], u[:controls]))
        if result.size != states or result.squeeze().ndim > 1:
            raise ModelError(
                f"step_function returns shape {result.shape}, but the state has shape ({states},)"
            )
        return jnp.pad(result.astype(x.dtype).ravel(), (0, self._nx - states))

    def value(self, z: jax.Array) -> jax.Array:
        """For shape (nz, N)."""
        return _over_last(self._step)(z)

    def jacobian(self, z: jax.Array) -> jax.Array:
        """For shape (nz, T, N)."""
        return _over_last(_over_last(jax.jacfwd(self._step)))(z)

    def curvature(self, z: jax.Array, costate: jax.Array) -> jax.Array:
        """The Hessian of `costate' step`, for shapes (nz, N) and (nx, N)."""
        return _over_last(jax.hessian(lambda z, costate: costate @ self._step(z)))(z, costate)

    def jacobian_by_parts(self, z: jax.Array) -> jax.Array:
        """`jacobian`, with x held while u varies, so that an infinite slope by x spoils no other.

        Varying all of z at once would multiply that slope by zero in the controls' columns.
        """

        def at(x: jax.Array, u: jax.Array) -> jax.Array:
            return jnp.hstack([jax.jacfwd(self._step_of, part)(x, u) for part in (0, 1)])

        return _over_last(_over_last(at))(z[: self._nx], z[self._nx :])

    def curvature_by_parts(self, z: jax.Array, costate: jax.Array) -> jax.Array:
        """`curvature` in the same way, for shapes (nz, T, N) and (nx, T, N)."""

        def weighted(x: jax.Array, u: jax.Array, costate: jax.Array) -> jax.Array:
            return costate @ self._step_of(x, u)

        def at(*point: jax.Array) -> jax.Array:
            xx = jax.hessian(weighted)(*point)
            xu, uu = jax.jacfwd(jax.grad(weighted, (0, 1)), 1)(*point)
            return jnp.block([[xx, xu], [xu.T, uu]])

        return _over_last(_over_last(at))(z[: self._nx], z[self._nx :], costate)


def _over_last(function: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
    return jax.vmap(function, in_axes=-1, out_axes=-1)
