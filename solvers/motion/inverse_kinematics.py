"""Postures that put frames at given poses, by damped least squares from many starts at once."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from svddp.model import Robot
from svddp.model.expressions.batched import Batched
from svddp.model.support.checks import Array

# A radian counts as about this many metres.
_ROTATION_WEIGHT = 0.2
_MOST_ITERATIONS = 40
# An answer is refined to the first error, and accepted at the second: a pose may have been rounded.
_EXACT, _ACCEPTED = 1e-9, 2e-5
# A start is given up once an iteration leaves this share of its error.
_STALLED = 0.98
_DAMPING, _LEAST_DAMPING = 0.1, 1e-10


def target_numbers(position: Array, rotation: Array | None) -> tuple[Array, Array]:
    """One frame's part of a target, and of its weights."""
    entries = np.zeros(9) if rotation is None else rotation.ravel(order="F")
    weights = np.repeat([1.0, 0.0 if rotation is None else _ROTATION_WEIGHT], [3, 9])
    return np.concatenate([position, entries]), weights


class InverseKinematics:
    """For these frames of a robot, inside its joint limits."""

    def __init__(self, robot: Robot, frames: Sequence[str]) -> None:
        q = ca.SX.sym("q", robot.nq)
        parts = [[robot.frame_position(f, q), ca.vec(robot.frame_rotation(f, q))] for f in frames]
        poses = ca.vertcat(*[part for pose in parts for part in pose])
        self._linearised = Batched([q], ca.cse(ca.horzcat(poses, ca.jacobian(poses, q))))
        self._lower, self._upper = robot.lower, robot.upper

    def solve(self, target: Array, weights: Array, starts: Array) -> tuple[Array, float]:
        """The answers that were reached, and the least error that any start came to."""
        postures = starts.copy()
        errors = np.full(len(starts), np.inf)
        active = np.arange(len(starts))
        for iteration in range(_MOST_ITERATIONS + 1):
            table = self._linearised(postures[active]).reshape(len(active), -1, len(target))
            misses = weights * (target - table[:, 0])
            slopes = weights * table[:, 1:]
            sizes = np.linalg.norm(misses, axis=1)
            goes_on = (sizes > _EXACT) & (sizes < _STALLED * errors[active])
            errors[active], active = sizes, active[goes_on]
            if not len(active) or iteration == _MOST_ITERATIONS:
                break
            postures[active] = self._stepped(postures[active], misses[goes_on], slopes[goes_on])
        return postures[errors <= _ACCEPTED], float(errors.min())

    def _stepped(self, postures: Array, misses: Array, slopes: Array) -> Array:
        """A joint that is pressed against its limit is left out."""
        pull = (slopes @ misses[..., None])[..., 0]
        free = np.where(pull > 0, postures < self._upper, postures > self._lower)[..., None]
        damping = _DAMPING * (misses**2).sum(axis=1) + _LEAST_DAMPING
        matrices = (free * slopes) @ (free * slopes).swapaxes(1, 2)
        matrices += damping[:, None, None] * np.eye(postures.shape[1])
        steps = np.linalg.solve(matrices, free * pull[..., None])[..., 0]
        moved: Array = (postures + steps).clip(self._lower, self._upper)
        return moved
