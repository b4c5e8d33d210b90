"""Where a robot's position is clear of the obstacles, whatever its other states do."""

from typing import NamedTuple

import numpy as np

from svddp.model.graph import Graph
from svddp.model.support.checks import Array
from svddp.solvers.routes import polylines
from svddp.solvers.routes.probe import LANES, Probe
from svddp.solvers.routes.space import space_of

# The rotations that a body is tried at, the smallest first.
_ROTATIONS = 2 * np.pi / LANES * np.array([0, 1, -1, 2, -2, 3, -3, 4])
# The points at which a segment is checked, as shares of it.
ALONG = (np.arange(LANES) + 0.5) / LANES
# A position borrows from the nearest of this many steps of the reference.
_REFERENCE_STEPS = 32


class Route(NamedTuple):
    """A whole trajectory with its hidden entries, which need not obey the dynamics."""

    states: Array
    controls: Array


class Places(NamedTuple):
    """Positions, each with a whole state and a step to go with it.

    Attributes:
        room: The share of the rotations at which the body is clear; 0 inside an obstacle.
    """

    positions: Array
    states: Array
    steps: np.ndarray
    room: Array

    def take(self, chosen: np.ndarray) -> "Places":
        return Places(*(array[chosen] for array in self))

    def joined(self, others: "Places") -> "Places":
        return Places(*map(np.concatenate, zip(self, others, strict=True)))


class Terrain:
    """A position takes its time and other states from the nearest point of the `reference`."""

    def __init__(self, graph: Graph, probe: Probe, reference: Route) -> None:
        self.graph, self.probe, self.reference = graph, probe, reference
        self.space = space_of(graph)
        self.bounds = graph.state_bounds
        self._steps = np.linspace(0, graph.horizon, _REFERENCE_STEPS).astype(int)

    @property
    def reference_positions(self) -> Array:
        return self.reference.states[:, self.space.positions]

    def places(self, positions: Array) -> Places:
        """A body that collides as the reference holds it is turned as little as will clear it."""
        steps = self._steps[polylines.nearest(positions, self.reference_positions[self._steps])]
        states = self.reference.states[steps]
        states[:, self.space.positions] = positions
        turned = np.repeat(states[:, :, None], LANES, axis=2)
        for angle in self.space.attitudes:
            turned[:, angle] = np.clip(turned[:, angle] + _ROTATIONS, *self.bounds[:, angle])
        clear = self._is_clear(steps, turned)
        least_turned = turned[np.arange(len(states)), :, clear.argmax(1)]
        return Places(positions=positions, states=least_turned, steps=steps, room=clear.mean(1))

    def clear_along(self, origins: Places, targets: Array) -> np.ndarray:
        """At each of `ALONG`, whether the body is clear as it slides to its target position."""
        states = np.repeat(origins.states[:, :, None], LANES, axis=2)
        states[:, self.space.positions] += (targets - origins.positions)[:, :, None] * ALONG
        return self._is_clear(origins.steps, states)

    def sees(self, origins: Places, targets: Array) -> np.ndarray:
        """Whether it is clear all the way."""
        return np.asarray(self.clear_along(origins, targets).all(1))

    def _is_clear(self, steps: np.ndarray, states: Array) -> np.ndarray:
        # The body stands still at each point, and has not come there from the reference.
        for copy, state in self.space.earlier_copies.items():
            states[:, copy] = states[:, state]
        first = self.reference.controls[0, :, None]
        controls = np.broadcast_to(first, (len(states), len(first), LANES))
        return self.probe.is_clear(steps, states, controls)
