"""Moving modes as an exploration rule proposes, and Algorithm 2's search for a finite cost."""

import jax
import jax.numpy as jnp

from svddp.model.support.errors import ModelError
from svddp.solvers.engine import descent, schedule
from svddp.solvers.engine.state import ModeBatch, Scales, merit, select
from svddp.solvers.engine.task import Task
from svddp.solvers.exploration.path_stein import SteinOnPaths
from svddp.solvers.exploration.rule import Modes, Proposal
from svddp.solvers.sweeps.barrier import Barrier
from svddp.solvers.sweeps.ddp import BackwardOptions, BackwardPass, FeedbackPolicy, Rollout

# The default temperature, in units of the cost of one step.
TEMPERATURE = 4.0
# Perturbed controls stay this share of their scale inside their bounds, where a barrier is mild.
MARGIN = 0.02
_HALVINGS = 6
# Keeps the noise finite for a control that costs nothing.
_SAMPLING_DAMPING = 1e-4


def follow(
    task: Task,
    barrier: Barrier,
    policy: FeedbackPolicy,
    ceiling: jax.Array,
    residuals: bool = False,
) -> tuple[Rollout, jax.Array]:
    """Halve each offset, in the end to zero, until its rollout costs less than `ceiling`."""

    def attempt(carry: tuple) -> tuple:
        _, size, rejected, trial = carry
        size = jnp.where(rejected & (trial > 0), size / 2 * (trial <= _HALVINGS), size)
        result = task.sweeps.rollout(
            task.values, barrier, policy._replace(step_size=size), residuals
        )
        rejected = (merit(result[0]) == jnp.inf) | (result[0].cost > ceiling)
        return result, size, rejected & (size > 0), trial + 1

    shapes = jax.eval_shape(lambda: task.sweeps.rollout(task.values, barrier, policy, residuals))
    blank = jax.tree.map(lambda shape: jnp.zeros(shape.shape), shapes)
    start = (blank, policy.step_size, jnp.ones(policy.step_size.shape, bool), 0)
    result: tuple[Rollout, jax.Array] = jax.lax.while_loop(lambda c: c[2].any(), attempt, start)[0]
    return result


def perturb(
    task: Task,
    scales: Scales,
    level: schedule.BarrierLevel,
    batch: ModeBatch,
    key: jax.Array,
    best: jax.Array,
) -> ModeBatch:
    """Every mode but the `best`, moved by `exploration` after a fresh backward pass."""
    exploration = task.exploration
    if exploration is None:
        return batch
    old, barrier = batch.rollout, level.barrier
    relative = jnp.clip(batch.damping, _SAMPLING_DAMPING, 1)
    # Gauss-Newton, since a covariance needs Q_uu positive definite.
    model = BackwardOptions(descent.damping(task, scales, relative), jnp.zeros(batch.modes, bool))
    backward = task.sweeps.backward(task.values, barrier, old.states, old.controls, model, True)
    unit = descent.damping(task, scales, 1 + 0 * relative)
    backward = _mend(backward, unit)

    index, alive = jnp.arange(len(old.cost)), merit(old) < jnp.inf
    states, controls, feedforward, hessian = (
        jnp.moveaxis(jnp.where(alive, array, array[..., best, None]), -1, 0)
        for array in (old.states, old.controls, backward.feedforward, backward.control_hessian)
    )
    temperature = task.settings.temperature.or_else(TEMPERATURE * scales.cost / task.horizon)
    modes = Modes(
        states,
        controls,
        feedforward,
        hessian,
        merit(old),
        best,
        temperature,
        scales.cost,
        scales.controls,
    )
    if isinstance(exploration, SteinOnPaths):
        # Only equalities stay, so that a path can be pushed through an obstacle to its other side.
        sharpness = barrier.sharpness * schedule.equalities(task)
        pulled = barrier._replace(sharpness=sharpness, springs=exploration.springs(modes))
        backward = task.sweeps.backward(task.values, pulled, old.states, old.controls, model, True)
        backward = _mend(backward, unit)
        modes = modes._replace(feedforward=jnp.moveaxis(backward.feedforward, -1, 0))
    proposal = _checked(exploration(key, modes), modes)
    source = index if proposal.source is None else jnp.asarray(proposal.source)
    source = jnp.where(alive[source], source, best)
    policy = FeedbackPolicy(
        old.states[..., source],
        old.controls[..., source],
        jnp.moveaxis(proposal.offset, 0, -1),
        backward.gains[..., source] * proposal.feedback,
        1.0 * (index != best),
        schedule.limits(task, scales, MARGIN),
        jnp.zeros(()),
    )
    ceiling = old.cost[best] + (task.settings.cost_limit - 1) * scales.cost
    new = follow(task, barrier, policy, ceiling)[0]
    moved = (index != best) & (merit(new) < jnp.inf)
    return select(moved, ModeBatch.fresh(new, backward.gains), batch._replace(gains=backward.gains))


def _mend(backward: BackwardPass, unit: jax.Array) -> BackwardPass:
    """A plain result for each mode whose pass failed, so that it cannot spoil the rest."""
    sound = ~backward.failed & jnp.isfinite(backward.decrease)
    plain = jnp.eye(len(unit))[:, :, None] * unit
    return backward._replace(
        feedforward=jnp.where(sound, backward.feedforward, 0),
        gains=jnp.where(sound, backward.gains, 0),
        control_hessian=jnp.where(sound, backward.control_hessian, plain),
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
