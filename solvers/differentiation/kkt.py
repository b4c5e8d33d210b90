"""The optimality conditions at an optimum, with its active constraints taken as equalities.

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
from svddp.solvers.interior_point.problem import Options, Problem, Structure
from svddp.solvers.interior_point.state import Scales
from svddp.solvers.sweeps.ddp import Sweeps
from svddp.solvers.sweeps.horizon import ByEntry, ByStep
from svddp.solvers.sweeps.newton import MODES, Groups, Iterate, Kind, Subproblem, per_entry

# The sweep lets an equality give way a little, and needs that to keep its digits. So three lanes
# give way by different amounts, from which the exact step is extrapolated.
_COMPLIANCES = 1e-9 * np.array([1, 2, 3, 1, 2, 3, 1, 1])
# The other lanes are regularised, for an optimum that is not unique. The first row of weights whose
# lanes could all be factorised is used.
_REGULARISATIONS = np.array([0, 0, 0, 1e-9, 1e-9, 1e-9, 1e-6, 1e-3])
_WEIGHTS = np.array(
    [[3, -3, 1, 0, 0, 0, 0, 0], [0, 0, 0, 3, -3, 1, 0, 0], *np.eye(MODES)[6:]], dtype=float
)
# Polishing has succeeded when a step is this short, in the variables' scales. It must not move
# them by more than the second number, or it has found another point.
_SHORT, _FAR, _MOST_STEPS = 1e-8, 0.05, 8
# The adjoint's right-hand side is made so large that the conditions' own residual does not count.
_AMPLIFIED = 1e12
_TINY = 1e-30


class Point(NamedTuple):
    """One trajectory with its multipliers, or a step of these."""

    states: ByStep[Any]
    controls: ByStep[Any]
    multipliers: ByEntry[Any]


class Pull(NamedTuple):
    """A gradient with respect to the states and the controls."""

    states: ByStep[Any]
    controls: ByStep[Any]


class _Step(NamedTuple):
    """`start` has no multipliers on the inactive rows, and `length` is in the variables' scales."""

    start: Point
    change: Point
    length: jax.Array


def polish(sweeps: Sweeps, values: Values, structure: Structure, point: Point) -> tuple[Point, Any]:
    """The exact optimum next to `point`, or `point` if none is found; and its cost."""
    problem = _problem(sweeps, values, structure)
    present, unit = _subproblem(problem, point)

    def improve(carry: tuple[Point, jax.Array, jax.Array, jax.Array]) -> tuple[Any, ...]:
        old, _, moved, count = carry
        step = _newton_step(problem, present, unit, old, pull=None)
        new = jax.tree.map(jnp.add, step.start, step.change)
        return new, step.length, moved + step.length, count + 1

    def goes_on(carry: tuple[Point, jax.Array, jax.Array, jax.Array]) -> jax.Array:
        _, length, moved, count = carry
        # The first step may change only the multipliers, and with them the active set.
        return ((length > _SHORT) | (count < 2)) & (moved <= _FAR) & (count < _MOST_STEPS)

    zero = jnp.zeros(())
    polished, length, moved, _ = jax.lax.while_loop(goes_on, improve, (point, zero, zero, zero))
    point = select((length <= _SHORT) & (moved <= _FAR), polished, point)
    return point, sweeps.newton.evaluate(present, _in_lanes(point)).cost[0]


def adjoint(
    sweeps: Sweeps, values: Values, structure: Structure, point: Point, pull: Pull
) -> tuple[Point, Point]:
    """The point, and how it moves if the cost gains the linear term `pull`.

    That is zero if the optimum is so degenerate that no lane could be factorised.
    """
    problem = _problem(sweeps, values, structure)
    present, unit = _subproblem(problem, point)
    at_end = jnp.zeros((1, sweeps.kernels.nu))
    whole = jnp.concatenate([pull.states, jnp.concatenate([pull.controls, at_end])], axis=1)
    size = (jnp.abs(whole) * _variable_scales(problem, present)).max()
    factor = _AMPLIFIED * unit / jnp.where(size > 0, size, 1)
    step = _newton_step(problem, present, unit, point, factor * whole)
    is_sound = (size > 0) & (step.length < jnp.inf)
    return step.start, jax.tree.map(lambda a: jnp.where(is_sound, a / factor, 0), step.change)


def _problem(sweeps: Sweeps, values: Values, structure: Structure) -> Problem:
    return Problem(sweeps, values, structure, Options(tolerance=0.0, constraint_tolerance=0.0))


def _in_lanes(point: Point) -> Iterate:
    states, controls, multipliers = (jnp.repeat(array[..., None], MODES, -1) for array in point)
    return Iterate(
        states=states,
        controls=controls,
        slacks=jnp.zeros_like(multipliers),
        multipliers=multipliers,
    )


def _subproblem(problem: Problem, point: Point) -> tuple[Subproblem, jax.Array]:
    """With no barrier, and the scales of the interior point; and the scale of the cost."""
    iterate, structure = _in_lanes(point), problem.structure
    states, controls = scaling.variable_scales(problem, iterate)
    rows, zeros = jnp.ones((len(problem.kernels.rows), MODES)), jnp.zeros(MODES)
    scale = jnp.concatenate([rows, controls, controls, states])
    present = Subproblem(
        values=problem.values,
        kinds=structure.kinds,
        bounds=structure.control_bounds,
        scale=scale,
        compliance=jnp.zeros_like(scale),
        elastic=zeros,
        barrier=zeros,
    )
    cost, _, residuals = problem.sweeps.newton.evaluate(present, iterate, residuals=True)
    # At a cost of zero the gradient gives no scale, so it is taken from a whole move away.
    least = scaling.cost_of_move(problem, present, iterate, share=_FAR)
    problem = problem._replace(options=problem.options._replace(least_cost=least))
    scales = scaling.measured(problem, present, iterate, cost, residuals, Scales(1, 1, 1, 0))
    compliance = jnp.where(
        structure.is_gap[:, None], 0, _COMPLIANCES * scales.rows**2 / scales.cost
    )
    return present._replace(scale=scales.rows, compliance=compliance), scales.cost[0]


def _variable_scales(problem: Problem, present: Subproblem) -> jax.Array:
    scales = Groups.of_rows(problem.kernels, present.scale[:, 0])
    return jnp.concatenate([scales.gaps, scales.bounds[: problem.kernels.nu]])


def _newton_step(
    problem: Problem, present: Subproblem, unit: jax.Array, point: Point, pull: jax.Array | None
) -> _Step:
    newton = problem.sweeps.newton
    iterate, holds = _with_active_set(problem, present, unit, _in_lanes(point))
    model = newton.linearise(present, iterate, jnp.ones(MODES))
    pulls = None if pull is None else jnp.repeat(pull[..., None], MODES, -1)
    given = present, iterate, model.expansions
    factorised = newton.factorise(*given, _REGULARISATIONS * unit, pull=pulls)
    step, outlook = newton.direction(*given, factorised)

    is_sound = (factorised.failed == 0) & jnp.isfinite(outlook.length)
    is_usable = (is_sound | (_WEIGHTS == 0)).all(1)
    weights = jnp.asarray(_WEIGHTS)[jnp.argmax(1.0 * is_usable)]

    def combined(lanes: jax.Array) -> jax.Array:
        return (jnp.where(weights != 0, lanes, 0) * weights).sum(-1)

    change = Point(
        states=combined(step.states),
        controls=combined(step.controls),
        multipliers=jnp.where(holds, combined(step.multipliers), 0),
    )
    return _Step(
        start=point._replace(multipliers=jnp.where(holds, point.multipliers, 0)),
        change=change,
        length=jnp.where(
            is_usable.any(), jnp.where(weights != 0, outlook.length, 0).max(), jnp.inf
        ),
    )


def _with_active_set(
    problem: Problem, present: Subproblem, unit: jax.Array, iterate: Iterate
) -> tuple[Iterate, jax.Array]:
    """An inequality is active if its multiplier outweighs its slack, and then it has no slack.

    The second result says which entries hold as equalities.
    """
    residuals = problem.sweeps.newton.evaluate(present, iterate, residuals=True).residuals
    scale = per_entry(problem.kernels, problem.horizon, present.scale)
    is_inequality, multipliers = problem.is_inequality, iterate.multipliers
    is_active = multipliers * scale / unit + residuals / scale > 0
    active = jnp.maximum(multipliers, _TINY * unit / scale)
    iterate = iterate._replace(
        slacks=jnp.where(is_inequality & ~is_active, scale, 0),
        multipliers=jnp.where(is_inequality, jnp.where(is_active, active, 0), multipliers),
    )
    return iterate, (is_inequality & is_active)[:, 0] | (problem.structure.kinds == Kind.EQUALITY)
