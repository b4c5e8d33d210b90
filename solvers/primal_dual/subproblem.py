"""The barrier problem of each mode: that of the cost, or that of the restoration phase."""

import jax
import jax.numpy as jnp
import numpy as np

from svddp.solvers.primal_dual.problem import Problem
from svddp.solvers.primal_dual.state import State
from svddp.solvers.sweeps.newton import Subproblem

# A proximal term on the multipliers (delta_c of WB 13). With it an equality is condensed into its
# stage like an inequality, which needs no null space and bears rows that are redundant or zero.
PROXIMAL = 1e-8
# What is left of the cost in the restoration phase.
_RESTORING_COST = 1e-10


def cost_unit(state: State) -> jax.Array:
    """What 1 is in the user's units of cost. A huge unit makes the cost itself negligible."""
    unit: jax.Array = state.scales.cost * jnp.where(
        state.restoration.active, 1 / _RESTORING_COST, 1
    )
    return unit


def present_barrier(state: State) -> jax.Array:
    """mu of the phase that each mode is in."""
    return jnp.where(state.restoration.active, state.restoration.barrier, state.barrier)


def subproblem(problem: Problem, state: State) -> Subproblem:
    """In restoration every row but the bounds is elastic, and costs half its squared violation."""
    structure, restoration, unit = problem.structure, state.restoration, cost_unit(state)
    is_bound, is_gap = structure.is_bound[:, None], structure.is_gap[:, None]
    is_constraint = np.arange(len(is_gap))[:, None] < len(problem.kernels.rows)
    far_start = problem.options.far_start
    proximal = jnp.where(is_constraint, far_start.proximal if far_start else PROXIMAL, 0)
    elastic = jnp.where(is_bound, 0, jnp.where(is_gap, 1 / restoration.gap_weight, 1))
    return Subproblem(
        values=problem.values,
        kinds=structure.kinds,
        bounds=structure.control_bounds,
        scale=state.scales.rows,
        compliance=jnp.where(restoration.active, elastic, proximal) * state.scales.rows**2 / unit,
        elastic=1.0 * restoration.active,
        barrier=present_barrier(state) * unit,
    )
