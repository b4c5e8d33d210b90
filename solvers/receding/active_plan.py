"""The plan that the controller follows, and how it is carried over to the next step."""

from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp

from svddp.codegen.routines.kernels import Kernels
from svddp.solvers.engine.state import ModeBatch, select
from svddp.solvers.engine.task import Task
from svddp.solvers.interface.guess import shifted
from svddp.solvers.primal_dual.state import LOG_SIZE, Outcome
from svddp.solvers.sweeps.array_types import Counts, Flags, Reals
from svddp.solvers.sweeps.barrier import Barrier
from svddp.solvers.sweeps.ddp import FeedbackPolicy
from svddp.solvers.sweeps.horizon import ByEntry, ByStep
from svddp.solvers.sweeps.newton import Groups


class Source(IntEnum):
    """What made a plan."""

    GUESSED_CONTROLS = 0
    GUESSED_STATES = 1
    INTERIOR_POINT = 2
    # The interior point's restoration phase, whose multipliers belong to another problem.
    RESTORATION = 3
    PENALTY = 4
    DETOUR = 5


class ActivePlan(NamedTuple):
    """One trajectory, with no axis for modes.

    Attributes:
        multipliers: The interior point's, if that is the `source`.
        violation: The largest one, in its constraint's own units.
        outcome: The interior point's `Outcome`.
        costs: The cost before each of the `iterations` that led to it, as a ring.
    """

    states: ByStep[Reals]
    controls: ByStep[Reals]
    gains: ByStep[Reals]
    multipliers: ByEntry[Reals]
    source: Counts
    cost: Reals
    violation: Reals
    outcome: Counts
    costs: Reals
    iterations: Reals

    @property
    def is_guess(self) -> Flags:
        return self.source <= Source.GUESSED_STATES

    @property
    def has_multipliers(self) -> Flags:
        return self.source == Source.INTERIOR_POINT

    @property
    def is_sound(self) -> Flags:
        return jnp.isfinite(self.cost + self.violation) & (self.outcome != Outcome.NOT_FINITE)

    def is_feasible(self, task: Task) -> Flags:
        return self.is_sound & (self.violation <= task.settings.constraint_tolerance)


class Carried(NamedTuple):
    """The last step's plan, in three forms that begin at the measured state.

    Attributes:
        held: As it was. This suits terms that hold at given steps, which do not move on.
        shifted: Without the steps that have passed, and so with gaps at both ends.
        rolled_out: What the shifted controls give under their feedback, where that is finite.
    """

    held: ActivePlan
    shifted: ActivePlan
    rolled_out: ActivePlan


def carry_over(task: Task, plan: ActivePlan, start: jax.Array, shift: jax.Array) -> Carried:
    """`shift` steps have passed since `plan` was made."""
    states = jnp.where(plan.source == Source.GUESSED_CONTROLS, start, plan.states)
    moved = plan._replace(
        states=shifted(states, shift).at[0].set(start),
        controls=shifted(plan.controls, shift),
        gains=shifted(plan.gains, shift),
        multipliers=_shifted_entries(task.sweeps.kernels, plan.multipliers, shift),
    )
    return Carried(
        held=plan._replace(states=states.at[0].set(start)),
        shifted=moved,
        rolled_out=_rolled_out(task, moved),
    )


def as_policy(plan: ActivePlan, limits: jax.Array) -> FeedbackPolicy:
    """The policy that follows `plan` again, for one mode."""
    return FeedbackPolicy(
        states=plan.states[..., None],
        controls=plan.controls[..., None],
        offset=jnp.zeros_like(plan.controls[..., None]),
        gains=plan.gains[..., None],
        step_size=jnp.zeros(1),
        limits=limits,
        reserve=jnp.zeros(()),
    )


def from_batch(
    task: Task, batch: ModeBatch, mode: jax.Array, source: Source, like: ActivePlan
) -> ActivePlan:
    """A mode of relaxed-barrier DDP, judged by the problem as it was stated."""
    gains = batch.gains[..., mode]
    plan = like._replace(
        states=batch.rollout.states[..., mode],
        controls=batch.rollout.controls[..., mode],
        gains=jnp.where(jnp.isfinite(gains), gains, 0),
        source=jnp.asarray(int(source)),
        outcome=jnp.asarray(int(Outcome.RUNNING)),
        costs=jnp.zeros(LOG_SIZE),
        iterations=jnp.zeros(()),
    )
    return _rolled_out(task, plan)


def _rolled_out(task: Task, plan: ActivePlan) -> ActivePlan:
    """If that is not finite the plan stays as it is, with an infinite cost and violation."""
    kernels = task.sweeps.kernels
    no_barrier = Barrier.off(len(kernels.rows), kernels.nu)
    rollout = task.sweeps.rollout(task.values, no_barrier, as_policy(plan, task.bounds))[0]
    cost, violation = rollout.cost[0], rollout.overshoot[0]
    is_finite = jnp.isfinite(cost + violation + rollout.penalty[0])
    given = plan.states, plan.controls, jnp.inf, jnp.inf
    reached = rollout.states[..., 0], rollout.controls[..., 0], cost, violation
    states, controls, cost, violation = select(is_finite, reached, given)
    return plan._replace(states=states, controls=controls, cost=cost, violation=violation)


def _shifted_entries(kernels: Kernels, entries: jax.Array, shift: jax.Array) -> jax.Array:
    groups = Groups.of_entries(kernels, entries)
    moved: jax.Array = Groups(
        running=shifted(groups.running, shift),
        terminal=groups.terminal,
        bounds=shifted(groups.bounds, shift),
        gaps=shifted(groups.gaps, shift),
    ).entries()
    return moved
