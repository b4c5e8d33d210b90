"""Motions with a constant acceleration in each step, as quadratic B-splines, and their timing."""

from typing import NamedTuple

import numpy as np

from svddp.model.support.checks import Array
from svddp.solvers.routes import polylines

STEPS = 32
# A motion takes at least this many steps to reach its speed.
_SHORTEST_RAMP = 2.0
# In seconds, for a motion that goes nowhere.
_SHORTEST_STEP = 1e-4


class Limits(NamedTuple):
    """For each joint."""

    lower: Array
    upper: Array
    velocity: Array
    acceleration: Array


class Spline(NamedTuple):
    """T steps have T + 2 control `points`. Time is counted in steps.

    The motion stays inside the hull of its points, and is at rest where two of them are equal.
    """

    points: Array

    @property
    def positions(self) -> Array:
        return (self.points[:-1] + self.points[1:]) / 2

    @property
    def velocities(self) -> Array:
        return np.diff(self.points, axis=0)

    @property
    def accelerations(self) -> Array:
        return np.diff(self.points, 2, axis=0)

    @property
    def length(self) -> float:
        return float(polylines.arc_lengths(self.positions)[-1])

    def curve(self, parts: int) -> Array:
        """The positions at this many even times in each step, and at the end."""
        times = (np.arange(parts) / parts)[:, None, None]
        inside = self.positions[:-1] + times * self.velocities[:-1]
        inside += times**2 / 2 * self.accelerations
        return np.vstack([*inside.swapaxes(0, 1), self.points[-1]])

    def shortest_step(self, limits: Limits) -> float:
        """The seconds for each step at which the speed or the acceleration reaches a limit."""
        for_speed = (np.abs(self.velocities) / limits.velocity).max()
        for_acceleration = np.sqrt((np.abs(self.accelerations) / limits.acceleration).max())
        # Rounding must not take either past its limit.
        return float(max(for_speed, for_acceleration, _SHORTEST_STEP) * (1 + 1e-9))


def along(path: Array, limits: Limits, steps: int = STEPS) -> Spline:
    """From rest to rest along a polyline, whose corners it cuts."""
    lengths = polylines.arc_lengths(path)
    shares = np.cumsum(pace(path, limits, steps))[:-2]
    inner = polylines.interpolated(shares[1:] * lengths[-1], lengths, path)
    return Spline(np.vstack([path[0], path[0], inner, path[-1], path[-1]]))


def stopping_at_corners(path: Array, limits: Limits) -> Spline:
    """Exactly along a polyline."""
    legs = [path[i : i + 2] for i in range(len(path) - 1)]
    seconds = np.array([sum(_ramp_and_cruise(leg, limits)) for leg in legs])
    counts = np.ceil(STEPS * seconds / seconds.max()).clip(min=2).astype(int)
    parts = [along(leg, limits, count).points for leg, count in zip(legs, counts, strict=True)]
    return Spline(np.vstack([parts[0], *(part[2:] for part in parts[1:])]))


def pace(path: Array, limits: Limits, steps: int) -> Array:
    """The speed at steps 0..T, as shares of the path: the trapezoid that suits the limits."""
    ramp, cruise = _ramp_and_cruise(path, limits)
    ramp_steps = max(steps * ramp / (ramp + cruise), _SHORTEST_RAMP)
    elapsed = np.arange(steps + 1.0)
    speeds = np.minimum(np.minimum(elapsed, steps - elapsed), ramp_steps)
    shares: Array = speeds / speeds.sum()
    return shares


def _ramp_and_cruise(path: Array, limits: Limits) -> tuple[float, float]:
    """The seconds to reach the top speed, and that the path would take at that speed."""
    legs = np.abs(np.diff(path, axis=0))
    cruise = float((legs / limits.velocity).max(axis=1).sum())
    product = max(float((legs / limits.acceleration).max(axis=1).sum()), _SHORTEST_STEP**2)
    cruise = max(cruise, product**0.5)
    return product / cruise, cruise
