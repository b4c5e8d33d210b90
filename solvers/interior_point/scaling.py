"""Each mode's own scales, measured at its present point, so that the user's units do not matter."""

import jax
import jax.numpy as jnp
import numpy as np

from svddp.solvers.primal_dual.problem import Problem
from svddp.solvers.primal_dual.state import Scales, State
from svddp.solvers.sweeps.newton import Groups, Iterate, Linearisation, Subproblem

# No variable is expected to grow past this many times the largest state.
_SPREAD = 1e3
# A controller can bring its states ever nearer to zero, until their squares underflow.
_LEAST_SIZE = 1e-30
# A row whose gradient is below this share of its value is at a stationary point.
_FLAT = 1e-6
# The scales are measured again when a variable has grown, or the cost has shrunk, by these.
_GROWTH, _SHRINKAGE = 30.0, 1e-2
# A cost whose optimum is zero would shrink for ever.
_MOST_MEASUREMENTS = 10
_COST_FACTOR = 2.0
# The scale of an implicit step's row is at most this many times its state's. But it stays above
# this share of the row's reach, or the Riccati sweep would lose all digits.
_OF_STATE, _OF_REACH = 10.0, 1 / 300


def variable_scales(problem: Problem, iterate: Iterate) -> tuple[jax.Array, jax.Array]:
    """The largest size of each state and each control.

    One that has hardly moved yet may still do so. It gets 1, or less if its bounds or all the
    other variables are smaller.
    """
    states, controls = jnp.abs(iterate.states).max(0), jnp.abs(iterate.controls).max(0)
    largest = states.max(0)
    usual = jnp.where(largest > 0, jnp.clip(_SPREAD * largest, _LEAST_SIZE, 1), 1)

    def scales(size: jax.Array, bounds: jax.Array) -> jax.Array:
        room = jnp.abs(bounds).max(0)[:, None]
        return jnp.maximum(size, jnp.where(room > 0, jnp.minimum(room, usual), usual))

    structure, nx = problem.structure, problem.kernels.nx
    states = jnp.maximum(states, structure.least_scales[:nx, None])
    controls = jnp.maximum(controls, structure.least_scales[nx:, None])
    return scales(states, structure.state_bounds), scales(controls, structure.control_bounds)


def measured(
    problem: Problem,
    present: Subproblem,
    iterate: Iterate,
    cost: jax.Array,
    residuals: jax.Array,
    old: Scales,
) -> Scales:
    """The cost and each row by its gradient, upwards as well as down.

    `present` has the variables' scales. Unscaled, a row of size 1e-9 would pass as met.
    """
    cost_reach, row_reach = problem.sweeps.newton.measure(present, iterate)
    sizes = Groups.of_entries(problem.kernels, jnp.abs(residuals))
    size = jnp.concatenate([sizes.running.max(0), sizes.terminal])
    rows = jnp.where(row_reach > _FLAT * size, row_reach, size)
    if problem.structure.stepped is not None:
        rows = _with_stiff_rows_tightened(problem, present, rows)
    cost_reach = jnp.maximum(cost_reach, problem.options.least_cost)
    return Scales(
        cost=_COST_FACTOR * jnp.where(cost_reach > 0, cost_reach, 1),
        rows=jnp.concatenate([jnp.where(rows > 0, rows, 1), present.scale[len(rows) :]]),
        cost_then=jnp.abs(cost),
        measurements=old.measurements + 1,
    )


def cost_of_move(
    problem: Problem, present: Subproblem, iterate: Iterate, share: float
) -> jax.Array:
    """How the cost's scale changes as each variable moves by about `share` of its own.

    At an optimum the gradient may be only rounding, and this is then a scale to go by.
    """
    kernels = problem.kernels
    states, controls = variable_scales(problem, iterate)
    # Uneven, so that no difference of two variables stays as it is.
    move = share * (1 + np.cos(np.arange(kernels.nx + kernels.nu)) / 2)[:, None]
    moved = iterate._replace(
        states=iterate.states + move[: kernels.nx] * states,
        controls=iterate.controls + move[kernels.nx :] * controls,
    )
    scale = jnp.concatenate([present.scale[: len(kernels.rows)], controls, controls, states])
    before, after = (
        problem.sweeps.newton.measure(present._replace(scale=scale), point)[0]
        for point in (iterate, moved)
    )
    return jnp.where(jnp.isfinite(after - before), jnp.abs(after - before), 0)


def _with_stiff_rows_tightened(problem: Problem, present: Subproblem, rows: jax.Array) -> jax.Array:
    """A stiff rate makes its row steep, yet an error in that row can pass whole into the state."""
    states = Groups.of_rows(problem.kernels, present.scale).gaps
    own = (problem.structure.stepped[:, :, None] * states).sum(1)
    return jnp.where(own > 0, jnp.clip(_OF_STATE * own, _OF_REACH * rows, rows), rows)


def outgrown(state: State, model: Linearisation) -> jax.Array:
    """Whether a mode has left its scales so far behind that its tolerances mean little."""
    scales = state.scales
    shrunk = jnp.abs(model.merit.cost) < _SHRINKAGE * scales.cost_then
    shrunk &= ~state.restoration.active & (scales.measurements < _MOST_MEASUREMENTS)
    stale: jax.Array = (model.errors.extent > _GROWTH) | shrunk
    return stale
