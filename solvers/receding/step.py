"""One step of MPC: carry the last plan over, let the scouts look round, and optimise.

Work is counted in iterations of the interior point, so that a deadline needs no clock in here.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from svddp.solvers.engine.state import Task, select
from svddp.solvers.interior_point.problem import Options, Problem, Structure
from svddp.solvers.interior_point.state import Outcome
from svddp.solvers.receding import detour, incumbent, recovery, scouts, stake, traps, warm_start
from svddp.solvers.receding.detour import Detour
from svddp.solvers.receding.incumbent import Carried, Incumbent
from svddp.solvers.receding.scouts import Scouts
from svddp.solvers.receding.stake import Stake
from svddp.solvers.receding.traps import Watch
from svddp.solvers.receding.warm_start import Challenger, Limits, Optimised

# Another route must save this share of the stake, so that the controller does not dither.
_MARGIN = 0.01
# The most iterations of the interior point after the first step, and those that it has to come
# near to feasible: fewer if the last step did not.
_MOST_ITERATIONS, _FEASIBLE_BY, _FEASIBLE_AGAIN_BY = 100.0, 40.0, 10.0
# The work of a DDP iteration on 8 modes, of a turn of the scouts, and of a search for a way.
_DDP_WORK, _SCOUTS_WORK, _SEARCH_WORK = 0.4, 3.0, 15.0


class Traps(NamedTuple):
    watch: Watch
    detour: Detour


class Memory(NamedTuple):
    """`scouts` is None with one mode, and `traps` if there is no search for routes either."""

    plan: Incumbent
    stake: Stake
    scouts: Scouts | None
    traps: Traps | None


class Measurement(NamedTuple):
    """The state with its hidden entries, the steps since the last plan, and the most work to do."""

    start: Any
    shift: Any
    budget: Any


class Stepped(NamedTuple):
    """`control` is NaN if no plan is finite."""

    memory: Memory
    control: Any
    work: Any


def step(
    task: Task, rule: Any, structure: Structure, memory: Memory, measured: Measurement, *_: int
) -> Stepped:
    """Plan again from the measured state."""
    carried = incumbent.carry_over(task, memory.plan, measured.start, measured.shift)
    plan, work = carried.rolled_out, jnp.zeros(())
    challenger = Challenger(states=plan.states, controls=plan.controls, exists=jnp.asarray(False))
    is_planned = jnp.asarray(False)
    if memory.traps is not None:
        memory, plan, work = _along_detour(task, memory, plan)
        is_planned = (work > 0) & _is_feasible(task, plan)
    if memory.scouts is not None:
        has_time = measured.budget >= _usual_work(memory) + _scouts_work(memory.scouts)
        looks = has_time & (work == 0)
        memory, challenger = _with_scouts(task, rule, memory, carried, measured, looks)
        work += looks * _scouts_work(memory.scouts)

    options = Options(task.settings.tolerance, task.settings.constraint_tolerance)
    problem = Problem(task.sweeps, task.values, structure, options)
    budget, margin = measured.budget - work, _MARGIN * memory.stake.cost
    plan, spent = jax.lax.cond(
        is_planned,
        lambda: (plan, jnp.zeros(())),
        lambda: _optimised(task, problem, carried, challenger, budget, margin),
    )
    memory = memory._replace(plan=plan, stake=stake.updated(problem.kernels, memory.stake, plan))
    work += spent
    if memory.traps is not None:
        memory, spent = _with_traps_watched(task, memory, measured.budget >= work + _SEARCH_WORK)
        work += spent
    control = jnp.where(_is_sound(plan), jnp.clip(plan.controls[0], *task.bounds), jnp.nan)
    return Stepped(memory=memory, control=control, work=work)


def _along_detour(
    task: Task, memory: Memory, plan: Incumbent
) -> tuple[Memory, Incumbent, jax.Array]:
    """The plan along the detour and its work, or `plan` and 0 if there is no detour."""
    assert memory.traps is not None and memory.scouts is not None
    old, scales = memory.traps.detour, memory.scouts.scales
    reach, is_on = traps.reach_of(task, memory.stake), old.escape.exists
    followed = jax.lax.cond(
        is_on,
        lambda: detour.follow(task, old, plan, scales, reach),
        lambda: detour.Followed(detour=old, plan=plan),
    )
    has_failed = is_on & (followed.detour.idle >= detour.PATIENCE * task.horizon)
    watch = select(has_failed, traps.after_failure(task, memory.traps.watch), memory.traps.watch)
    # The scouts rest meanwhile, so they must start afresh.
    resting = memory.scouts._replace(calibrated_at=memory.scouts.calibrated_at * ~is_on)
    memory = memory._replace(traps=Traps(watch=watch, detour=followed.detour), scouts=resting)
    return memory, followed.plan, is_on * _DDP_WORK * detour.ITERATIONS


def _with_scouts(
    task: Task, rule: Any, memory: Memory, carried: Carried, measured: Measurement, looks: jax.Array
) -> tuple[Memory, Challenger]:
    assert memory.scouts is not None
    plan, at_stake = carried.rolled_out, memory.stake.cost
    moved = scouts.carry_over(memory.scouts, measured.start, measured.shift)
    moved = jax.lax.cond(
        looks, lambda: scouts.advance(task, rule, moved, plan, at_stake), lambda: moved
    )
    challenger = scouts.challenger(task, moved, plan, _MARGIN * at_stake)
    return memory._replace(scouts=moved), challenger._replace(exists=challenger.exists & looks)


def _usual_work(memory: Memory) -> jax.Array:
    """What the interior point is likely to need. It has the first call on a tight budget."""
    usual: jax.Array = jnp.where(memory.plan.is_guess, _FEASIBLE_BY, memory.plan.iterations + 1)
    return usual


def _scouts_work(of: Scouts | None) -> float:
    return 0.0 if of is None else _SCOUTS_WORK * -(-len(of.swarm.damping) // 8)


class _Attempts(NamedTuple):
    """The last result of the interior point, the best plan so far, and the work done."""

    count: jax.Array
    last: Optimised
    best: Incumbent
    work: jax.Array


def _optimised(
    task: Task,
    problem: Problem,
    carried: Carried,
    challenger: Challenger,
    budget: jax.Array,
    margin: jax.Array,
) -> tuple[Incumbent, jax.Array]:
    """The interior point from the last plan and, if that is not feasible, from the least violating.

    One loop holds both, so that the interior point is traced once.
    """
    limits = _limits(task, carried.held, budget, margin)

    def recovered(attempts: _Attempts) -> tuple[Carried, Incumbent, jax.Array]:
        each = (budget - attempts.work) / (_DDP_WORK * recovery.LEVELS)
        each = jnp.clip(each, 1, recovery.MOST_ITERATIONS).astype(int)
        plan, iterations = recovery.least_violating(task, carried.shifted, attempts.last, each)
        best = select(_is_sound(plan), plan, attempts.best)
        return Carried(plan, plan, plan), best, attempts.work + _DDP_WORK * iterations

    def attempt(attempts: _Attempts) -> _Attempts:
        is_first = attempts.count == 0
        starts, best, work = jax.lax.cond(
            is_first, lambda: (carried, attempts.best, attempts.work), lambda: recovered(attempts)
        )
        again = jnp.clip(budget - work, 0, _MOST_ITERATIONS)
        own = select(is_first, limits, Limits(again, jnp.asarray(_FEASIBLE_BY / 2), margin))
        last = warm_start.optimise(problem, starts, challenger, own)
        is_better = is_first | _is_feasible(task, last.plan) & ~_beats(
            task, best, last.plan, margin
        )
        best = select(is_better, last.plan, best)
        return _Attempts(attempts.count + 1, last, best, work + last.plan.iterations)

    def goes_on(attempts: _Attempts) -> jax.Array:
        may_recover = (attempts.count == 1) & (budget - attempts.work >= 1)
        again: jax.Array = (attempts.count == 0) | may_recover & ~_is_feasible(task, attempts.best)
        return again

    plan, zero = carried.rolled_out, jnp.zeros(())
    blank = Optimised(plan=plan, cost_scale=zero, scales=jnp.zeros(len(problem.structure.is_gap)))
    attempts = jax.lax.while_loop(goes_on, attempt, _Attempts(zero, blank, plan, zero))
    # A step that was cut short may have nothing as good as the last plan.
    is_kept = _is_feasible(task, plan) & ~_is_feasible(task, attempts.best)
    kept = plan._replace(outcome=jnp.asarray(float(Outcome.RUNNING)))
    return select(is_kept & (attempts.work >= budget), kept, attempts.best), attempts.work


def _limits(task: Task, last: Incumbent, budget: jax.Array, margin: jax.Array) -> Limits:
    """After a plan that was not feasible, most of a budget is kept for the recovery."""
    was_infeasible = ~last.is_guess & ~_is_feasible(task, last)
    most = jnp.where(last.is_guess, task.settings.max_iterations, _MOST_ITERATIONS)
    most = jnp.minimum(most, task.settings.max_iterations)
    feasible_by = jnp.where(was_infeasible, _FEASIBLE_AGAIN_BY, _FEASIBLE_BY)
    return Limits(
        iterations=jnp.minimum(most, jnp.maximum(jnp.where(was_infeasible, 0.5, 1) * budget, 1)),
        feasible_by=jnp.where(last.is_guess, _MOST_ITERATIONS, feasible_by),
        margin=margin,
    )


def _beats(task: Task, plan: Incumbent, other: Incumbent, margin: jax.Array) -> jax.Array:
    beats: jax.Array = _is_feasible(task, plan) & (plan.cost < other.cost - margin)
    return beats & (other.outcome != Outcome.CONVERGED)


def _is_sound(plan: Incumbent) -> jax.Array:
    return jnp.isfinite(plan.cost + plan.violation) & (plan.outcome != Outcome.NOT_FINITE)


def _is_feasible(task: Task, plan: Incumbent) -> jax.Array:
    within: jax.Array = plan.violation <= task.settings.constraint_tolerance
    return within & _is_sound(plan)


def _with_traps_watched(
    task: Task, memory: Memory, has_time: jax.Array
) -> tuple[Memory, jax.Array]:
    assert memory.traps is not None
    old, reach = memory.traps.detour, traps.reach_of(task, memory.stake)
    watch = traps.watched(task, memory.traps.watch, memory.plan, reach)

    def searched() -> Traps:
        later, escape = traps.search(task, watch, memory.plan, reach)
        return Traps(watch=later, detour=Detour.along(escape))

    searches = has_time & ~old.escape.exists & traps.calls_for_search(task, watch)
    new = jax.lax.cond(searches, searched, lambda: Traps(watch=watch, detour=old))
    return memory._replace(traps=new), searches * _SEARCH_WORK
