"""The engine's modes as NumPy arrays, between calls of a compiled program."""

from collections.abc import Sequence

import numpy as np

from svddp.solvers.engine.state import ModeBatch, Plan
from svddp.solvers.sweeps.ddp import Rollout


def blank_batch(horizon: int, nx: int, nu: int, modes: int) -> ModeBatch:
    """Modes that are all zero, and have taken no step."""

    def zeros(*shape: int) -> np.ndarray:
        return np.zeros((*shape, modes))

    rollout = Rollout(
        states=zeros(horizon + 1, nx),
        controls=zeros(horizon, nu),
        cost=zeros(),
        penalty=zeros(),
        overshoot=zeros(),
    )
    return ModeBatch.fresh(rollout, gains=zeros(horizon, nu, nx))


def with_plans(batch: ModeBatch, plans: Sequence[Plan]) -> ModeBatch:
    """A copy whose first modes are `plans`. Their costs are stale until they are scored again."""
    states, controls, gains = (
        np.array(array) for array in (batch.rollout.states, batch.rollout.controls, batch.gains)
    )
    for mode, plan in enumerate(plans):
        states[..., mode], controls[..., mode], gains[..., mode] = plan
    rollout = batch.rollout._replace(states=states, controls=controls)
    return batch._replace(rollout=rollout, gains=gains)


def plans_of(batch: ModeBatch) -> list[Plan]:
    """The modes, by their cost and barrier."""
    rollout = batch.rollout
    states, controls, gains = map(np.asarray, (rollout.states, rollout.controls, batch.gains))
    with np.errstate(invalid="ignore"):
        order = np.argsort(np.asarray(rollout.cost + rollout.penalty), kind="stable")
    return [
        Plan(states=states[..., i], controls=controls[..., i], gains=gains[..., i]) for i in order
    ]
