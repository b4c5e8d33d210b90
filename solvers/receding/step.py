"""One step of MPC: carry the last plan over, let the scouts look round, and optimise.

Work is counted in iterations of the interior point, so that a deadline needs no clock in here.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from svddp.solvers.engine.state import Task, select
from svddp.solvers.interior_point.problem import Options, Problem, Structure
from svddp.solvers.receding import (
    attempts,
    detour,
    incumbent,
    scouts,
    stake,
    traps,
)
from svddp.solvers.receding.detour import Detour
from svddp.solvers.receding.incumbent import Carried, Incumbent
from svddp.solvers.receding.scouts import Scouts
from svddp.solvers.receding.stake import Stake
from svddp.solvers.receding.traps import Watch
from svddp.solvers.receding.warm_start import Challenger
from svddp.solvers.sweeps.newton import MODES

# Another route must save this share of the stake, so that the controller does not dither.
_MARGIN = 0.01
# The work of a search for a way.
_SEARCH_WORK = 10.0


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
    plan, is_planned = carried.rolled_out, jnp.asarray(False)
    challenger = Challenger(states=plan.states, controls=plan.controls, exists=is_planned)
    detour_work = search_work = scouts_work = jnp.zeros(())
    if memory.traps is not None:
        search_work = _search_work(task, memory.traps, measured.budget)
        memory, plan, detour_work = _along_detour(task, memory, plan)
        is_planned = (detour_work > 0) & plan.is_feasible(task)
    budget = measured.budget - search_work - detour_work
    if memory.scouts is not None:
        scouts_work = _scouts_work(task, memory, budget) * (detour_work == 0)
        memory, challenger = _with_scouts(task, rule, memory, carried, measured, scouts_work > 0)

    options = Options(task.settings.tolerance, task.settings.constraint_tolerance)
    problem = Problem(task.sweeps, task.values, structure, options)
    margin = _MARGIN * memory.stake.cost
    plan, own_work = jax.lax.cond(
        is_planned,
        lambda: (plan, jnp.zeros(())),
        lambda: attempts.optimise(task, problem, carried, challenger, budget - scouts_work, margin),
    )
    memory = memory._replace(plan=plan, stake=stake.updated(problem.kernels, memory.stake, plan))
    if memory.traps is not None:
        memory = _with_traps_watched(task, memory, searches=search_work > 0)
    return Stepped(
        memory=memory,
        control=jnp.where(plan.is_sound, jnp.clip(plan.controls[0], *task.bounds), jnp.nan),
        work=search_work + detour_work + scouts_work + own_work,
    )


def _search_work(task: Task, of: Traps, budget: jax.Array) -> jax.Array:
    """A search that is due has the first call on a budget, since the plan is stuck anyway."""
    is_due = ~of.detour.escape.exists & traps.calls_for_search(task, of.watch)
    work: jax.Array = _SEARCH_WORK * (is_due & (budget >= _SEARCH_WORK))
    return work


def _is_urgent(task: Task, memory: Memory) -> jax.Array:
    """Whether the scouts run a whole round, as a manoeuvre found steps later has missed its start.

    The first step has no plan to go by, and jitter is for gaits, which are such manoeuvres.
    """
    urgent: jax.Array = memory.plan.is_guess | memory.stake.is_held_up
    return urgent | (task.settings.jitter is not None)


def _scouts_work(task: Task, memory: Memory, budget: jax.Array) -> jax.Array:
    """The scouts get a turn only if that leaves what the interior point is likely to need."""
    assert memory.scouts is not None
    whole = task.settings.soft_iterations + task.settings.iterations_per_round
    iterations = jnp.where(_is_urgent(task, memory), whole, scouts.ITERATIONS_PER_STEP)
    vectors = math.ceil(len(memory.scouts.swarm.damping) / MODES)
    turn = (1 + attempts.DDP_WORK * iterations) * vectors
    needed = jnp.where(memory.plan.is_guess, attempts.FEASIBLE_BY, memory.plan.iterations + 1)
    work: jax.Array = turn * (budget >= needed + turn)
    return work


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
    return memory, followed.plan, is_on * attempts.DDP_WORK * detour.USUAL_ITERATIONS


def _with_scouts(
    task: Task, rule: Any, memory: Memory, carried: Carried, measured: Measurement, looks: jax.Array
) -> tuple[Memory, Challenger]:
    assert memory.scouts is not None
    plan, at_stake = carried.rolled_out, memory.stake.cost
    moved = scouts.carry_over(memory.scouts, measured.start, measured.shift)
    is_urgent = _is_urgent(task, memory)
    moved = jax.lax.cond(
        looks, lambda: scouts.advance(task, rule, moved, plan, at_stake, is_urgent), lambda: moved
    )
    challenger = scouts.challenger(task, moved, plan, _MARGIN * at_stake)
    return memory._replace(scouts=moved), challenger._replace(exists=challenger.exists & looks)


def _with_traps_watched(task: Task, memory: Memory, searches: jax.Array) -> Memory:
    assert memory.traps is not None
    old, reach = memory.traps.detour, traps.reach_of(task, memory.stake)
    watch = traps.watched(task, memory.traps.watch, memory.plan, reach)

    def searched() -> Traps:
        later, escape = traps.search(task, watch, memory.plan, reach)
        return Traps(watch=later, detour=Detour.along(escape))

    is_still_stuck = searches & traps.calls_for_search(task, watch)
    new = jax.lax.cond(is_still_stuck, searched, lambda: Traps(watch=watch, detour=old))
    return memory._replace(traps=new)
