"""Which trial points the filter line search accepts (WB section 2.3)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from svddp.solvers.interior_point.direction import Direction
from svddp.solvers.primal_dual.problem import Problem
from svddp.solvers.primal_dual.state import FILTER_SIZE, LineSearch, State
from svddp.solvers.primal_dual.subproblem import cost_unit, present_barrier
from svddp.solvers.sweeps.newton import Linearisation, Merit

# gamma_theta and gamma_phi of WB 18, s_theta and s_phi of WB 19, and eta of WB 20.
_THETA_MARGIN = 1e-5
_PHI_MARGIN = 1e-8
_THETA_POWER = 1.1
_PHI_POWER = 2.3
_ARMIJO = 1e-4
# theta_min and theta_max, as factors on the first infeasibility.
_SMALL, _MOST = 1e-4, 10.0
# The share of its expected decrease that the Lagrangian must show to accept a step by itself.
_LAGRANGIAN_DECREASE = 0.1
# What phi may rise by for each unit of theta, beyond what its slope foretells.
_MOST_PRICE = 100.0
_ROUNDING = 1e-14


class Point(NamedTuple):
    """phi, theta and the Lagrangian of the barrier problem, scaled."""

    objective: jax.Array
    infeasibility: jax.Array
    lagrangian: jax.Array


def point_of(state: State, merit: Merit) -> Point:
    """phi is the cost with the barrier and, in restoration, the penalty."""
    unit = cost_unit(state)
    total = merit.cost + jnp.where(state.restoration.active, merit.penalty, 0)
    objective = total / unit - present_barrier(state) * merit.log_slacks
    return Point(
        objective=objective,
        infeasibility=merit.infeasibility,
        lagrangian=objective + merit.multiplier_term / unit,
    )


def augmented(search: LineSearch, point: Point, where: jax.Array) -> LineSearch:
    """WB 22."""
    slot = where & (jnp.arange(FILTER_SIZE)[:, None] == search.entries % FILTER_SIZE)
    theta, phi = point.infeasibility, point.objective
    return search._replace(
        infeasibilities=jnp.where(slot, (1 - _THETA_MARGIN) * theta, search.infeasibilities),
        objectives=jnp.where(slot, phi - _PHI_MARGIN * theta, search.objectives),
        entries=search.entries + where,
    )


class AcceptanceTest:
    """The tests of a trial point against the present one, which is `old`."""

    def __init__(
        self, problem: Problem, state: State, model: Linearisation, direction: Direction
    ) -> None:
        unit, merit = cost_unit(state), model.merit
        self.old = point_of(state, merit)
        self._search, self._restoring = state.line_search, state.restoration.active
        self._slope = direction.summary.slope / unit
        sizes = jnp.abs(self.old.objective) + (jnp.abs(merit.cost) + model.errors.force) / unit
        self._phi_noise = _ROUNDING * sizes
        self._theta_noise = 0.1 * _ROUNDING * problem.structure.constraints

    def accepts(self, new: Point, size: jax.Array) -> jax.Array:
        decreases = jnp.where(self.needs_armijo(size), self._armijo(new, size), self._improves(new))
        bounded = new.infeasibility <= _MOST * self._search.first_infeasibility
        filtered = decreases & self._passes_filter(new) & self._is_worth_it(new, size)
        regular = filtered | self._lowers_lagrangian(new, size)
        accepted = jnp.where(self._restoring, decreases, regular & bounded)
        return accepted & jnp.isfinite(new.objective + new.infeasibility)

    def needs_armijo(self, size: jax.Array) -> jax.Array:
        """The switching condition, WB 19. Restoration has no constraints to trade against."""
        theta = self.old.infeasibility
        promising = size * jnp.maximum(-self._slope, 0) ** _PHI_POWER > theta**_THETA_POWER
        small = theta <= _SMALL * self._search.first_infeasibility
        needed: jax.Array = self._restoring | promising & small
        return needed

    def _armijo(self, new: Point, size: jax.Array) -> jax.Array:
        return new.objective <= self.old.objective + _ARMIJO * size * self._slope + self._phi_noise

    def _improves(self, new: Point) -> jax.Array:
        theta, phi = self.old.infeasibility, self.old.objective
        return self._beats(new, (1 - _THETA_MARGIN) * theta, phi - _PHI_MARGIN * theta)

    def _is_worth_it(self, new: Point, size: jax.Array) -> jax.Array:
        """The filter alone would pay any price for a little less infeasibility."""
        price = 2 * size * jnp.maximum(self._slope, 0) + _MOST_PRICE * self.old.infeasibility
        return new.objective <= self.old.objective + price + self._phi_noise

    def _passes_filter(self, new: Point) -> jax.Array:
        return self._beats(new, self._search.infeasibilities, self._search.objectives).all(0)

    def _beats(self, new: Point, theta: jax.Array, phi: jax.Array) -> jax.Array:
        more_feasible: jax.Array = new.infeasibility <= theta + self._theta_noise
        return more_feasible | (new.objective <= phi + self._phi_noise)

    def _lowers_lagrangian(self, new: Point, size: jax.Array) -> jax.Array:
        """This takes the place of WB's second-order correction.

        A good step along a curved constraint can raise both phi and theta, but not the Lagrangian,
        whose model the step minimises.
        """
        slope = self._slope - (self.old.lagrangian - self.old.objective)
        wanted = self.old.lagrangian + _LAGRANGIAN_DECREASE * size * slope + self._phi_noise
        return (slope < 0) & (new.lagrangian <= wanted)
