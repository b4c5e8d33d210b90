"""The Riccati recursion in JAX: the steps that DDP shares, and the interior point's two scans.

A quadratic is its Hessian with its gradient as a last column, so that one product serves both.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from svddp.solvers.sweeps import small_matrices
from svddp.solvers.sweeps.array_types import (
    Tree,
)
from svddp.solvers.sweeps.newton import Factorisation


class Minimum(NamedTuple):
    """Q at its best controls.

    Attributes:
        value: `[V_xx | V_x]`.
        solved: `[K | kappa]`.
        saved: Twice what kappa saves.
        pivots: Those of Q_uu.
    """

    value: jax.Array
    solved: jax.Array
    saved: jax.Array
    pivots: jax.Array


class Dynamics(NamedTuple):
    """The linearised gaps, of shapes (T, nx, nz, N) and (T, nx, N), and (nx, N) for all steps."""

    jacobians: jax.Array
    gaps: jax.Array
    compliance: jax.Array


class Factors(NamedTuple):
    """kappa, and the value function of the next state as seen across the gap, for each step."""

    feedforward: jax.Array
    values: jax.Array


def propagate(value: jax.Array, jacobian: jax.Array) -> jax.Array:
    """`[F' V_xx F | F' V_x]`."""
    nx = len(value)
    pushed = small_matrices.product(value[:, :nx], jacobian)
    return small_matrices.product(jacobian, jnp.concatenate([pushed, value[:, nx:]], 1))


def eliminate_controls(q: jax.Array, q_uu: jax.Array, right: jax.Array) -> Minimum:
    """Eqs. A.10 and A.12. `right` is `[Q_ux | Q_u]`. Of `q` only the states' part is read."""
    nx, nu = len(q) - len(q_uu), len(q_uu)
    upper, pivots = small_matrices.eliminate(q_uu, right)
    whitened = upper[:, nu:]
    saved = small_matrices.product(whitened, whitened * small_matrices.inverse(pivots)[:, None])
    value = jnp.concatenate([q[:nx, :nx], q[:nx, -1:]], axis=1) - saved[:nx]
    square = (value[:, :nx] + value[:, :nx].swapaxes(0, 1)) / 2
    return Minimum(
        solved=-small_matrices.substitute(upper, pivots, whitened),
        saved=saved[nx, nx],
        value=jnp.concatenate([square, value[:, nx:]], axis=1),
        pivots=pivots,
    )


def gains_of(solved_by_step: jax.Array) -> jax.Array:
    """K of all steps. The start is fixed, so an infinite derivative by it does no harm."""
    gains = solved_by_step[:, :, :-1]
    return gains.at[0].set(small_matrices.finite_or_zero(gains[0]))


@jax.jit
def recede(
    dynamics: Dynamics, quadratics: jax.Array, end: jax.Array, elastic: jax.Array
) -> Factorisation:
    """Sweep back from the value function `end`, through the stages' `quadratics`."""
    nx = len(end)
    elastic_gaps = jnp.where(elastic.any(), nx, 0)

    def step(value: jax.Array, inputs: Tree) -> tuple[jax.Array, Tree]:
        jacobian, gap, quadratic = inputs
        value = jnp.concatenate([value[:, :nx], _affine(value, gap)[:, None]], axis=1)
        value, convex = _eliminate_gaps(value, dynamics.compliance, elastic_gaps)
        q = quadratic + propagate(value, jacobian)
        right = jnp.concatenate([q[nx:, :nx], q[nx:, -1:]], axis=1)
        least = eliminate_controls(q, q[nx:, nx:-1], right)
        return least.value, (least.solved, value, least.pivots, convex)

    inputs = dynamics.jacobians, dynamics.gaps, quadratics
    solved_by_step, values, pivots, convex = jax.lax.scan(step, end, inputs, reverse=True)[1]
    return Factorisation(
        factors=Factors(feedforward=solved_by_step[:, :, nx], values=values),
        gains=gains_of(solved_by_step),
        failed=~((pivots > 0).all((0, 1)) & convex.all(0)),
    )


def advance(dynamics: Dynamics, factorised: Factorisation) -> tuple[jax.Array, ...]:
    """The steps of the states, of the controls and of the costates."""

    def step(dx: jax.Array, inputs: Tree) -> tuple[jax.Array, Tree]:
        jacobian, gap, gains, factors = inputs
        du = factors.feedforward + _times(gains, dx)
        moved = _times(jacobian, jnp.concatenate([dx, du]))
        costate_step = _affine(factors.values, moved)
        following = moved + gap - dynamics.compliance * costate_step
        return following, (following, du, costate_step)

    start = jnp.zeros_like(dynamics.gaps[0])
    inputs = dynamics.jacobians, dynamics.gaps, factorised.gains, factorised.factors
    states, controls, costates = jax.lax.scan(step, start, inputs)[1]
    return jnp.concatenate([start[None], states]), controls, costates


def _eliminate_gaps(
    value: jax.Array, compliance: jax.Array, count: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """`(I + V compliance)^-1 V`, and whether all pivots were positive.

    An elastic gap is one more control, whose cost is `gap^2 / (2 compliance)`.
    """

    def eliminate(i: jax.Array, carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        value, convex = carry
        row = value[i]
        pivot = 1 + compliance[i] * row[i]
        inverse = compliance[i] * small_matrices.inverse(pivot)
        return value - inverse * (row[:-1, None] * row), convex & (pivot > 0)

    return jax.lax.fori_loop(0, count, eliminate, (value, jnp.ones(value.shape[-1], bool)))


def _times(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    return small_matrices.product(matrix.swapaxes(0, 1), vector[:, None])[:, 0]


def _affine(value: jax.Array, dx: jax.Array) -> jax.Array:
    """The gradient of the quadratic `value` at `dx`."""
    return value[:, -1] + _times(value[:, :-1], dx)
