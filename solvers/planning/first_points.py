"""Other first controls than those that were guessed."""

import numpy as np

from svddp.model.graph import Graph
from svddp.model.support.checks import Array
from svddp.model.trajectories.completion import with_hidden_controls

_NUDGE = 1e-3


def middle_controls(graph: Graph, start: Array) -> Array:
    """The middle of each control's range or, if that is open, the value nearest to zero."""
    lower, upper = graph.control_bounds[:, : len(graph.control_names)]
    bounded = np.isfinite(upper - lower)
    middle = np.clip(0.0, lower, upper)
    middle[bounded] = (lower[bounded] + upper[bounded]) / 2
    return with_hidden_controls(graph, start, middle[None].repeat(graph.horizon, 0))


def nudged(graph: Graph, controls: Array) -> Array:
    """Rest is often a point of symmetry, so a slow wave moves the controls a little off it."""
    moved: Array = (controls + graph.derived("nudge", lambda: _wave(graph))).clip(
        *graph.control_bounds
    )
    return moved


def _wave(graph: Graph) -> Array:
    lower, upper = graph.control_bounds
    size = np.where(np.isfinite(upper - lower), (upper - lower) / 2, 1)
    size[len(graph.control_names) :] = 0
    angles = np.linspace(1, 3, graph.horizon)[:, None] * np.arange(1, len(size) + 1)
    wave: Array = _NUDGE * size * np.cos(angles)
    return wave


def stretched(graph: Graph, controls: Array, factor: float) -> Array:
    """With each free duration `factor` times as long, inside its limits."""
    longer, durations = controls.copy(), graph.durations[1]
    longer[:, durations] = np.minimum(
        factor * controls[0, durations], graph.control_bounds[1, durations]
    )
    return longer
