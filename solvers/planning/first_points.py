"""Whole first trajectories, with their hidden entries, from what little was guessed."""

import numpy as np

from svddp.model.graph import Graph, Values
from svddp.model.support.checks import Array

_NUDGE = 1e-3


def whole_states(graph: Graph, start: Array, controls: Array, guessed: Array | None) -> Array:
    """The `guessed` states, and the start wherever those are NaN or missing."""
    states, own = np.empty((graph.horizon + 1, len(start))), len(graph.state_names)
    states[:] = start
    if guessed is not None:
        np.copyto(states[1:, :own], guessed[1:], where=~np.isnan(guessed[1:]))
    if graph.remembered:
        states[1:, own : own + len(graph.remembered)] = controls[:, list(graph.remembered)]
    if graph.frees_time:
        states[:, -1] = controls[0, -1]
    return states


def middle_controls(graph: Graph, values: Values) -> Array:
    """The middle of each control's range or, if that is open, the value nearest to zero."""
    lower, upper = graph.control_bounds
    bounded = np.isfinite(upper - lower)
    middle = np.clip(0.0, lower, upper)
    middle[bounded] = (lower[bounded] + upper[bounded]) / 2
    if graph.frees_time:
        middle[-1] = graph.duration_guess(values)
    return np.broadcast_to(middle, (graph.horizon, len(middle)))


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
    """With a free duration `factor` times as long, inside its limits."""
    if not graph.frees_time:
        return controls
    longer = controls.copy()
    longer[:, -1] = min(factor * controls[0, -1], graph.control_bounds[1, -1])
    return longer
