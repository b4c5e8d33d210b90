"""One step of MPC: carry the last plan over, explore with the other modes, and optimise.

Work is counted in iterations of the interior point, so that a deadline needs no clock in here.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from svddp.solvers.engine.task import Task
from svddp.solvers.primal_dual.problem import Options, Problem, Structure
from svddp.solvers.receding import (
    active_plan,
    attempts,
    detour,
    explorers,
    plan_scale,
    traps,
)
from svddp.solvers.receding.active_plan import ActivePlan, Carried
from svddp.solvers.receding.detour import Traps
from svddp.solvers.receding.explorers import Explorers
from svddp.solvers.receding.plan_scale import PlanScale
from svddp.solvers.receding.warm_start import Alternative
from svddp.solvers.sweeps.array_types import Counts, Reals
from svddp.solvers.sweeps.newton import MODES

# Another route must save this share of the cost's scale, so that the controller does not dither.
_MARGIN = 0.01
# The work of a search for a path.
_SEARCH_WORK = 10.0


class Memory(NamedTuple):
    """`explorers` is None with one mode, and `traps` if there is no search for routes either."""

    plan: ActivePlan
    scale: PlanScale
    explorers: Explorers | None
    traps: Traps | None


class Measurement(NamedTuple):
    """The state with its hidden entries, the steps since the last plan, and the most work to do."""

    start: Reals
    shift: Counts
    budget: Reals


class Stepped(NamedTuple):
    """`control` is NaN if no plan is finite."""

    memory: Memory
    control: Reals
    work: Reals


def step(task: Task, structure: Structure, memory: Memory, measured: Measurement) -> Stepped:
    """Plan again from the measured state."""
    carried = active_plan.carry_over(task, memory.plan, measured.start, measured.shift)
    plan, is_planned = carried.rolled_out, jnp.asarray(False)
    alternative = Alternative(states=plan.states, controls=plan.controls, exists=is_planned)
    detour_work = search_work = explorers_work = jnp.zeros(())
    if memory.traps is not None:
        search_work = _search_work(task, memory.traps, measured.budget)
        memory, plan, detour_work = _along_detour(task, memory, plan)
        is_planned = (detour_work > 0) & plan.is_feasible(task)
    budget = measured.budget - search_work - detour_work
    if memory.explorers is not None:
        explorers_work = _explorers_work(task, memory, budget) * (detour_work == 0)
        memory, alternative = _with_explorers(task, memory, carried, measured, explorers_work > 0)

    options = Options(
        tolerance=task.settings.tolerance, constraint_tolerance=task.settings.constraint_tolerance
    )
    problem = Problem(sweeps=task.sweeps, values=task.values, structure=structure, options=options)
    margin = _MARGIN * memory.scale.cost
    plan, own_work = jax.lax.cond(
        is_planned,
        lambda: (plan, jnp.zeros(())),
        lambda: attempts.optimise(
            task, problem, carried, alternative, budget - explorers_work, margin
        ),
    )
    memory = memory._replace(
        plan=plan, scale=plan_scale.updated(problem.kernels, memory.scale, plan)
    )
    if memory.traps is not None:
        memory = _with_traps_monitored(task, memory, searches=search_work > 0)
    return Stepped(
        memory=memory,
        control=jnp.where(plan.is_sound, jnp.clip(plan.controls[0], *task.bounds), jnp.nan),
        work=search_work + detour_work + explorers_work + own_work,
    )


def _search_work(task: Task, of: Traps, budget: jax.Array) -> jax.Array:
    """A search that is due has the first call on a budget, since the plan is stuck anyway."""
    is_due = ~of.detour.escape.exists & traps.calls_for_search(task, of.monitor, traps.CONVERGED)
    work: jax.Array = _SEARCH_WORK * (is_due & (budget >= _SEARCH_WORK))
    return work


def _is_urgent(task: Task, memory: Memory) -> jax.Array:
    """Whether to explore for a whole round, as a manoeuvre found later has missed its start.

    The first step has no plan to go by, and jitter is for gaits, which are such manoeuvres.
    """
    urgent: jax.Array = memory.plan.is_guess | memory.scale.is_stalled
    return urgent | (task.settings.jitter is not None)


def _explorers_work(task: Task, memory: Memory, budget: jax.Array) -> jax.Array:
    """The explorers run only if that leaves what the interior point will need."""
    assert memory.explorers is not None
    whole = task.settings.soft_iterations + task.settings.iterations_per_round
    iterations = jnp.where(_is_urgent(task, memory), whole, explorers.ITERATIONS_PER_STEP)
    vectors = math.ceil(memory.explorers.batch.modes / MODES)
    wanted = (1 + attempts.DDP_WORK * iterations) * vectors
    needed = jnp.where(memory.plan.is_guess, attempts.FEASIBLE_BY, memory.plan.iterations + 1)
    work: jax.Array = wanted * (budget >= needed + wanted)
    return work


def _along_detour(
    task: Task, memory: Memory, plan: ActivePlan
) -> tuple[Memory, ActivePlan, jax.Array]:
    """The plan along the detour and its work, or `plan` and 0 if there is no detour."""
    assert memory.traps is not None and memory.explorers is not None
    old, scales = memory.traps.detour, memory.explorers.scales
    reach, is_on = traps.reach_of(task, memory.scale.reach), old.escape.exists
    followed = jax.lax.cond(
        is_on,
        lambda: detour.follow(task, old, plan, scales, reach),
        lambda: detour.Followed(detour=old, plan=plan),
    )
    # The explorers rest meanwhile, so they must start afresh.
    resting = memory.explorers._replace(calibrated_at=memory.explorers.calibrated_at * ~is_on)
    memory = memory._replace(traps=memory.traps.followed(task, followed.detour), explorers=resting)
    return memory, followed.plan, is_on * attempts.DDP_WORK * detour.USUAL_ITERATIONS


def _with_explorers(
    task: Task, memory: Memory, carried: Carried, measured: Measurement, looks: jax.Array
) -> tuple[Memory, Alternative]:
    assert memory.explorers is not None
    plan, cost_scale = carried.rolled_out, memory.scale.cost
    moved = explorers.carry_over(memory.explorers, measured.start, measured.shift)
    is_urgent = _is_urgent(task, memory)
    moved = jax.lax.cond(
        looks,
        lambda: explorers.advance(task, moved, plan, cost_scale, is_urgent),
        lambda: moved,
    )
    alternative = explorers.alternative(task, moved, plan, _MARGIN * cost_scale)
    return memory._replace(explorers=moved), alternative._replace(exists=alternative.exists & looks)


def _with_traps_monitored(task: Task, memory: Memory, searches: jax.Array) -> Memory:
    assert memory.traps is not None
    plan, reach = memory.plan, traps.reach_of(task, memory.scale.reach)
    is_pressing, radius = traps.presses(task, plan), traps.CONVERGED.within * reach
    monitor = traps.monitored(task, memory.traps.monitor, plan.states[-1], is_pressing, radius)
    watched = memory.traps._replace(monitor=monitor)
    is_still_stuck = searches & traps.calls_for_search(task, monitor, traps.CONVERGED)
    new = jax.lax.cond(
        is_still_stuck, lambda: watched.searched(task, plan.states, reach), lambda: watched
    )
    return memory._replace(traps=new)
