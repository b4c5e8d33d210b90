"""From a way through the positions to a whole trajectory, paced like the reference."""

import numpy as np

from svddp.model.support.checks import Array
from svddp.solvers.routes import paths
from svddp.solvers.routes.terrain import Route, Terrain

# The reference has arrived when it has come this share of its way.
_ARRIVED = 0.99


def timed(terrain: Terrain, way: Array, must_arrive: bool, pace: float = 1.0) -> Route:
    """A longer way takes longer. Other states follow the reference."""
    reference, steps = terrain.reference, np.arange(len(terrain.reference.states))
    covered, lengths = paths.arc_lengths(terrain.reference_positions), paths.arc_lengths(way)
    progress = covered / covered[-1] if covered[-1] else steps / steps[-1]
    arrival = np.argmax(progress >= _ARRIVED) / steps[-1]
    slowed = steps * np.clip(
        pace * covered[-1] / lengths[-1], arrival * (1 if must_arrive else 0.8), 1
    )
    share = np.interp(slowed, steps, progress)

    states = paths.interpolated(slowed, steps, reference.states)
    states[:, terrain.space.positions] = paths.interpolated(lengths[-1] * share, lengths, way)
    controls = paths.interpolated(slowed[:-1], steps[:-1], reference.controls)
    return Route(states=states, controls=controls)
