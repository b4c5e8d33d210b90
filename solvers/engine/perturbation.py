"""The exploration step of Algorithm 1, and Algorithm 2's search for a finite cost."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from svddp.model.support.errors import ModelError
from svddp.solvers.engine import descent, schedule
from svddp.solvers.engine.state import ModeBatch, Scales, merit, select
from svddp.solvers.engine.task import Task
from svddp.solvers.exploration.path_stein import SteinOnPaths
from svddp.solvers.exploration.rule import Modes, Proposal
from svddp.solvers.sweeps.array_types import Count
from svddp.solvers.sweeps.barrier import Barrier, Springs
from svddp.solvers.sweeps.ddp import BackwardOptions, BackwardPass, FeedbackPolicy, Rollout

# The default temperature, in units of the cost of one step.
TEMPERATURE = 4.0
# Perturbed controls stay this share of their scale inside their bounds, where a barrier is mild.
MARGIN = 0.02
# Algorithm 2's step sizes are 1, this many halvings of it, and 0.
_HALVINGS = 6
# Keeps the noise finite for a control that costs nothing.
_SAMPLING_DAMPING = 1e-4


class _Attempt(NamedTuple):
    """The rollouts at `step_size`, and which of them are to be tried again."""

    rollout: Rollout
    residuals: jax.Array
    step_size: jax.Array
    rejected: jax.Array
    made: Count


def perturb(
    task: Task,
    scales: Scales,
    barrier: Barrier,
    batch: ModeBatch,
    key: jax.Array,
    best: jax.Array,
) -> ModeBatch:
    """Every mode but the `best`, moved as the task's exploration rule proposes."""
    rule = task.exploration
    if rule is None:
        return batch
    backward = _backward_pass(task, scales, barrier, batch)
    modes = _as_modes(task, scales, batch.rollout, backward, best)
    if isinstance(rule, SteinOnPaths):
        backward = _backward_pass(task, scales, _pulling(task, barrier, rule.springs(modes)), batch)
        modes = modes._replace(feedforward=jnp.moveaxis(backward.feedforward, -1, 0))
    proposal = _checked(rule(key, modes), modes)

    policy = _policy_of(task, scales, batch.rollout, backward, proposal, best)
    ceiling = batch.rollout.cost[best] + (task.settings.cost_limit - 1) * scales.cost
    moved = follow(task, barrier, policy, ceiling)[0]
    is_moved = (jnp.arange(batch.modes) != best) & (merit(moved) < jnp.inf)
    gains = backward.gains
    return select(is_moved, ModeBatch.fresh(moved, gains), batch._replace(gains=gains))


def follow(
    task: Task,
    barrier: Barrier,
    policy: FeedbackPolicy,
    ceiling: jax.Array,
    residuals: bool = False,
) -> tuple[Rollout, jax.Array]:
    """Algorithm 2: halve each step size, in the end to zero, until its rollout is finite.

    A rollout must also cost at most `ceiling`. The result is that of `Sweeps.rollout`.
    """

    def roll_out(step_size: jax.Array) -> tuple[Rollout, jax.Array]:
        shortened = policy._replace(step_size=step_size)
        return task.sweeps.rollout(task.values, barrier, shortened, residuals)

    def next_attempt(last: _Attempt) -> _Attempt:
        halved = jnp.where(last.made <= _HALVINGS, last.step_size / 2, 0)
        step_size = jnp.where(last.rejected & (last.made > 0), halved, last.step_size)
        rollout, rows = roll_out(step_size)
        is_poor = (merit(rollout) == jnp.inf) | (rollout.cost > ceiling)
        return _Attempt(
            rollout=rollout,
            residuals=rows,
            step_size=step_size,
            rejected=is_poor & (step_size > 0),
            made=last.made + 1,
        )

    # The loop starts from zeros, so that the rollout is traced only inside it.
    shapes = jax.eval_shape(roll_out, policy.step_size)
    rollout, rows = jax.tree.map(lambda shape: jnp.zeros(shape.shape), shapes)
    none_yet = _Attempt(
        rollout=rollout,
        residuals=rows,
        step_size=policy.step_size,
        rejected=jnp.ones(policy.step_size.shape, bool),
        made=0,
    )
    last = jax.lax.while_loop(lambda attempt: attempt.rejected.any(), next_attempt, none_yet)
    return last.rollout, last.residuals


def _backward_pass(task: Task, scales: Scales, barrier: Barrier, batch: ModeBatch) -> BackwardPass:
    """Fresh gains and Q_uu. It is Gauss-Newton, since a covariance must be positive definite."""
    options = BackwardOptions(
        damping=descent.damping(task, scales, jnp.clip(batch.damping, _SAMPLING_DAMPING, 1)),
        dynamics_curvature=jnp.zeros(batch.modes, bool),
    )
    states, controls = batch.rollout.states, batch.rollout.controls
    backward = task.sweeps.backward(
        task.values, barrier, states, controls, options, control_hessian=True
    )
    return _mended(backward, descent.damping(task, scales, jnp.ones(batch.modes)))


def _mended(backward: BackwardPass, diagonal: jax.Array) -> BackwardPass:
    """A mode whose pass failed gets no step and a `diagonal` Q_uu, so that it spoils no other."""
    is_sound = ~backward.failed & jnp.isfinite(backward.decrease)
    plain = jnp.eye(len(diagonal))[:, :, None] * diagonal
    return backward._replace(
        feedforward=jnp.where(is_sound, backward.feedforward, 0),
        gains=jnp.where(is_sound, backward.gains, 0),
        control_hessian=jnp.where(is_sound, backward.control_hessian, plain),
    )


def _as_modes(
    task: Task, scales: Scales, rollout: Rollout, backward: BackwardPass, best: jax.Array
) -> Modes:
    """What a rule sees. A mode that is not finite shows the best one's arrays."""
    is_finite = merit(rollout) < jnp.inf

    def modes_first(array: jax.Array) -> jax.Array:
        return jnp.moveaxis(jnp.where(is_finite, array, array[..., best, None]), -1, 0)

    return Modes(
        states=modes_first(rollout.states),
        controls=modes_first(rollout.controls),
        feedforward=modes_first(backward.feedforward),
        control_hessian=modes_first(backward.control_hessian),
        cost=merit(rollout),
        best=best,
        temperature=task.settings.temperature.or_else(TEMPERATURE * scales.cost / task.horizon),
        cost_scale=scales.cost,
        control_scale=scales.controls,
    )


def _pulling(task: Task, barrier: Barrier, springs: Springs) -> Barrier:
    """Only equalities stay, so that a path can be pushed through an obstacle to its other side."""
    sharpness = barrier.sharpness * schedule.equalities(task)
    return barrier._replace(sharpness=sharpness, springs=springs)


def _policy_of(
    task: Task,
    scales: Scales,
    rollout: Rollout,
    backward: BackwardPass,
    proposal: Proposal,
    best: jax.Array,
) -> FeedbackPolicy:
    """`u + offset + K dx`, as in eq. 16 for the Stein step and in eq. 5 for a sample."""
    index = jnp.arange(len(rollout.cost))
    source = index if proposal.source is None else jnp.asarray(proposal.source)
    source = jnp.where(merit(rollout)[source] < jnp.inf, source, best)
    return FeedbackPolicy(
        states=rollout.states[..., source],
        controls=rollout.controls[..., source],
        offset=jnp.moveaxis(proposal.offset, 0, -1),
        gains=backward.gains[..., source] * proposal.feedback,
        step_size=jnp.where(index == best, 0.0, jnp.ones(len(index))),
        limits=schedule.limits(task, scales, MARGIN),
        reserve=jnp.zeros(()),
    )


def _checked(proposal: Proposal, modes: Modes) -> Proposal:
    if not isinstance(proposal, Proposal):
        raise ModelError(f"an exploration rule returns a Proposal, not {type(proposal).__name__}")
    count = modes.cost.shape
    wanted = {"offset": [modes.controls.shape], "source": [count], "feedback": [count, ()]}
    for name, shapes in wanted.items():
        value = getattr(proposal, name)
        if value is not None and jnp.shape(value) not in shapes:
            raise ModelError(f"the proposal's {name} has shape {jnp.shape(value)}, not {shapes[0]}")
    return proposal
