"""The optimality conditions at an optimum, with no barrier.

Newton's method on them removes what the barrier and the tolerance have left, so that the optimum is
a smooth function of the problem's numbers. The same matrix, with another right-hand side, gives the
adjoint. Both are the interior point's Riccati sweep.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.model.graph import Values
from svddp.solvers.engine.state import select
from svddp.solvers.interior_point import scaling
from svddp.solvers.primal_dual.problem import Options, Problem, Structure
from svddp.solvers.primal_dual.state import Scales
from svddp.solvers.sweeps.ddp import Sweeps
from svddp.solvers.sweeps.horizon import ByEntry, ByStep
from svddp.solvers.sweeps.newton import MODES, Groups, Iterate, Kind, Subproblem, per_entry

# The sweep lets an active row give way a little. Too much makes it inexact, and too little costs it
# its digits, so pairs of lanes try several amounts. The last pair is regularised, for an optimum
# that is not unique. That shortens its steps, which then count so many times longer.
_COMPLIANCES = np.repeat([1e-10, 1e-8, 1e-6, 1e-8], 2)
_REGULARISATIONS = np.repeat([0, 0, 0, 1e-8], 2)
_HANDICAPS = np.repeat([1, 1, 1, 1e2], 2)
_SIGNS = np.tile([1.0, -1.0], MODES // 2)
# Polishing ends at a step this short, in the variables' scales, and is kept if it ended at the
# second. It must not move them by more than the third, or it has found another point.
_SHORT, _NEARLY, _FAR, _MOST_STEPS = 1e-10, 1e-5, 0.1, 15
# The adjoint is checked by moves of this length along it, until it changes by less than this share.
_PROBE, _ACCURATE, _MOST_SWEEPS = 1e-6, 1e-5, 8
# A pull as large as the cost's gradient counts as moving the variables by at least this.
_LEAST_MOVE = 1e-1
# A step leaves the multiplier of an inequality at least this share of itself, and above the second.
_KEPT, _TINY = 1e-4, 1e-60


class Point(NamedTuple):
    """One trajectory with its multipliers, or a step of these."""

    states: ByStep[Any]
    controls: ByStep[Any]
    multipliers: ByEntry[Any]


class Pull(NamedTuple):
    """A gradient with respect to the states and the controls."""

    states: ByStep[Any]
    controls: ByStep[Any]


class _Conditions(NamedTuple):
    """With no barrier and the scales of the interior point. `unit` is that of the cost."""

    problem: Problem
    present: Subproblem
    unit: jax.Array


class _Polishing(NamedTuple):
    """For each lane: the `length` of its last step, and that of all of them."""

    points: Point
    length: jax.Array
    moved: jax.Array
    steps: jax.Array


class _Refining(NamedTuple):
    """For each lane: the adjoint, and the share by which the last sweep changed it."""

    adjoints: Point
    change: jax.Array
    sweeps: jax.Array


def polish(sweeps: Sweeps, values: Values, structure: Structure, point: Point) -> tuple[Point, Any]:
    """The exact optimum next to `point`, or `point` if none is found; and its cost."""
    conditions = _conditions(sweeps, values, structure, point)
    problem = conditions.problem

    def improve(old: _Polishing) -> _Polishing:
        step = _newton_step(conditions, old.points, pull=None)
        new, length = jax.tree.map(jnp.add, old.points, step), _length(conditions, step)
        least = jnp.where(problem.is_inequality, _KEPT * old.points.multipliers, -jnp.inf)
        return _Polishing(
            points=new._replace(multipliers=jnp.maximum(new.multipliers, least)),
            length=jnp.where(old.moved + length <= _FAR, _HANDICAPS * length, jnp.inf),
            moved=old.moved + length,
            steps=old.steps + 1,
        )

    def goes_on(state: _Polishing) -> jax.Array:
        # The first step may change only the multipliers.
        is_unsettled = (state.length.min() > _SHORT) | (state.steps < 2)
        return is_unsettled & (state.length.min() < jnp.inf) & (state.steps < _MOST_STEPS)

    # Rows that are not imposed may come with any multiplier.
    point = point._replace(multipliers=jnp.where(_has_multiplier(problem), point.multipliers, 0))
    zeros = jnp.zeros(MODES)
    first = _Polishing(points=_in_lanes(point), length=zeros, moved=zeros, steps=jnp.zeros(()))
    last = jax.lax.while_loop(goes_on, improve, first)
    point = select(last.length.min() <= _NEARLY, _of_least(last.points, last.length), point)
    return point, sweeps.newton.evaluate(conditions.present, _iterate(_in_lanes(point))).cost[0]


def adjoint(
    sweeps: Sweeps, values: Values, structure: Structure, point: Point, pull: Pull
) -> Point:
    """How the point moves if the cost gains the linear term `pull`.

    One sweep gives that. Iterative refinement then removes the sweep's own error: the two lanes of
    a pair move a little either way along the result, and their Newton steps show what is missing.
    It is zero if the optimum is so degenerate that no lane could be factorised.
    """
    conditions, points = _conditions(sweeps, values, structure, point), _in_lanes(point)
    controls = jnp.concatenate([pull.controls, jnp.zeros((1, sweeps.kernels.nu))])
    whole = jnp.concatenate([pull.states, controls], axis=1)[..., None]
    # This factor makes the pull as large as the cost's own gradient.
    first_factor = conditions.unit / (jnp.abs(whole) * _variable_scales(conditions)).max()
    # Active rows may hold the variables still, and then only the multipliers move.
    least = _LEAST_MOVE / first_factor

    def refine(old: _Refining) -> _Refining:
        size = _length(conditions, old.adjoints)
        factor = _SIGNS * jnp.where(old.sweeps > 0, _PROBE / jnp.maximum(size, least), first_factor)
        moved = jax.tree.map(lambda at, along: at + factor * along, points, old.adjoints)
        steps = _newton_step(conditions, moved, factor * whole)
        change = jax.tree.map(lambda step: _mean_of_pairs(step / factor), steps)
        share = _HANDICAPS * _length(conditions, change) / jnp.maximum(size, least)
        return _Refining(
            adjoints=jax.tree.map(jnp.add, old.adjoints, change),
            change=jnp.where(jnp.isfinite(share), share, jnp.inf),
            sweeps=old.sweeps + 1,
        )

    def goes_on(state: _Refining) -> jax.Array:
        is_rough = (state.change.min() > _ACCURATE) | (state.sweeps < 2)
        return is_rough & (state.sweeps < _MOST_SWEEPS)

    zeros = jax.tree.map(jnp.zeros_like, points)
    first = _Refining(adjoints=zeros, change=jnp.zeros(MODES), sweeps=jnp.zeros(()))
    last = jax.lax.while_loop(goes_on, refine, first)
    best: Point = _of_least(select(last.change < jnp.inf, last.adjoints, zeros), last.change)
    return best


def _mean_of_pairs(lanes: jax.Array) -> jax.Array:
    """In both lanes of each."""
    pairs = lanes.reshape(*lanes.shape[:-1], MODES // 2, 2)
    return jnp.repeat((pairs[..., 0] + pairs[..., 1]) / 2, 2, -1)


def _of_least(points: Point, score: jax.Array) -> Point:
    lane = jnp.argmin(score)
    return Point(*(array[..., lane] for array in points))


def _in_lanes(point: Point) -> Point:
    return Point(*(jnp.repeat(array[..., None], MODES, -1) for array in point))


def _iterate(points: Point) -> Iterate:
    return Iterate(
        states=points.states,
        controls=points.controls,
        slacks=jnp.zeros_like(points.multipliers),
        multipliers=points.multipliers,
    )


def _has_multiplier(problem: Problem) -> jax.Array:
    kinds = problem.structure.kinds
    flags: jax.Array = (kinds == Kind.INEQUALITY) | (kinds == Kind.EQUALITY)
    return flags


def _conditions(sweeps: Sweeps, values: Values, structure: Structure, point: Point) -> _Conditions:
    problem = Problem(
        sweeps=sweeps,
        values=values,
        structure=structure,
        options=Options(tolerance=0.0, constraint_tolerance=0.0),
    )
    iterate = _iterate(_in_lanes(point))
    states, controls = scaling.variable_scales(problem, iterate)
    rows, zeros = jnp.ones((len(problem.kernels.rows), MODES)), jnp.zeros(MODES)
    scale = jnp.concatenate([rows, controls, controls, states])
    present = Subproblem(
        values=values,
        kinds=structure.kinds,
        bounds=structure.control_bounds,
        scale=scale,
        compliance=jnp.zeros_like(scale),
        elastic=zeros,
        barrier=zeros,
    )
    cost, _, residuals = sweeps.newton.evaluate(present, iterate, residuals=True)
    # At a cost of zero the gradient gives no scale, so that is taken a long move away.
    least = scaling.cost_of_move(problem, present, iterate, share=_FAR)
    problem = problem._replace(options=problem.options._replace(least_cost=least))
    none = Scales(cost=zeros, rows=scale, cost_then=zeros, measurements=zeros)
    scales = scaling.measured(problem, present, iterate, cost, residuals, none)
    compliance = _COMPLIANCES * scales.rows**2 / scales.cost * ~structure.is_gap[:, None]
    present = present._replace(scale=scales.rows, compliance=compliance)
    return _Conditions(problem=problem, present=present, unit=scales.cost[0])


def _variable_scales(conditions: _Conditions) -> jax.Array:
    """Shape (nx + nu, N)."""
    kernels = conditions.problem.kernels
    scales = Groups.of_rows(kernels, conditions.present.scale)
    return jnp.concatenate([scales.gaps, scales.bounds[: kernels.nu]])


def _length(conditions: _Conditions, steps: Point) -> jax.Array:
    """The largest change of a variable in each lane, in its scale."""
    sizes = jnp.concatenate([jnp.abs(steps.states).max(0), jnp.abs(steps.controls).max(0)])
    return (sizes / _variable_scales(conditions)).max(0)


def _newton_step(conditions: _Conditions, points: Point, pull: jax.Array | None) -> Point:
    """NaN in a lane that could not be factorised."""
    problem, present, unit = conditions
    newton, iterate = problem.sweeps.newton, _with_slacks(conditions, points)
    given = present, iterate, newton.linearise(present, iterate, jnp.ones(MODES)).expansions
    factorised = newton.factorise(*given, _REGULARISATIONS * unit, pull=pull)
    step = newton.direction(*given, factorised)[0]
    return Point(
        states=jnp.where(factorised.failed == 0, step.states, jnp.nan),
        controls=step.controls,
        multipliers=jnp.where(_has_multiplier(problem)[:, None], step.multipliers, 0),
    )


def _with_slacks(conditions: _Conditions, points: Point) -> Iterate:
    """Each row's weight in the sweep is then its multiplier over its slack.

    So an active row holds as an equality and an inactive one drops out, with no decision between
    them. Such a decision goes wrong where the active rows are redundant.
    """
    (problem, present, unit), iterate = conditions, _iterate(points)
    residuals = problem.sweeps.newton.evaluate(present, iterate, residuals=True).residuals
    scale = per_entry(problem.kernels, problem.horizon, present.scale)
    positive = jnp.maximum(iterate.multipliers, _TINY * unit / scale)
    return iterate._replace(
        slacks=jnp.where(problem.is_inequality, jnp.maximum(-residuals, _TINY**2 * scale), 0),
        multipliers=jnp.where(problem.is_inequality, positive, iterate.multipliers),
    )
