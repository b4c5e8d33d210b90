"""From a path through the positions to a position at each step, paced like the reference."""

import numpy as np

from svddp.model.support.checks import Array
from svddp.solvers.routes import polylines

# The reference has arrived when it has come this share of its path.
_ARRIVED = 0.99
# A plan that need not arrive may be this share of the path through when the horizon ends.
_LEAST_PROGRESS = 0.8


def timed(path: Array, reference: Array, pace: float, must_arrive: bool) -> Array:
    """A longer path takes longer, as far as the horizon allows.

    `pace` is the speed along it, as a share of the speed along the `reference`.
    """
    steps = np.arange(len(reference))
    covered = polylines.arc_lengths(reference)
    lengths = polylines.arc_lengths(path)
    progress = covered / covered[-1] if covered[-1] else steps / steps[-1]
    arrival = np.argmax(progress >= _ARRIVED) / steps[-1]
    slowest = arrival if must_arrive else _LEAST_PROGRESS * arrival
    rate = np.clip(pace * covered[-1] / (lengths[-1] or 1), slowest, 1)
    return polylines.interpolated(
        lengths[-1] * np.interp(rate * steps, steps, progress), lengths, path
    )
