"""Controls that follow a guess given as states, found as a least-squares problem of its own.

Only a fixed barrier needs this, as the paper's algorithms are single shooting throughout.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from svddp.model.graph import Graph, Stage, Term, Values
from svddp.model.support.checks import Array
from svddp.solvers.interface.guess import Guess

# The cost of moving a control across its range, against missing a state by the path's extent.
_EFFORT = 1e-4


def tracking_graph(graph: Graph) -> Graph:
    """The dynamics and control bounds of `graph`, with a weighted distance as the only cost."""
    nx, nu = graph.x.numel(), graph.u.numel()
    target, weights = ca.SX.sym("target", nx + nu), ca.SX.sym("weights", nx + nu)
    squares = weights * (ca.vertcat(graph.x, graph.u) - target) ** 2
    free = tuple(
        replace(state, lower=np.full(state.size, -np.inf), upper=np.full(state.size, np.inf))
        for state in graph.states
    )
    return replace(
        graph,
        states=free,
        fixed=ca.vertcat(graph.fixed, weights),
        staged=ca.vertcat(graph.staged, target),
        running=Stage((Term("the distance from the guess", ca.sum1(squares)),), ()),
        terminal=Stage((Term("the distance from the guess", ca.sum1(squares[:nx])),), ()),
    )


def tracking_values(graph: Graph, values: Values, guess: Guess) -> Values:
    """The parameters of `tracking_graph(graph)`, for the states of `guess`."""
    assert guess.states is not None
    hidden = graph.x.numel() - guess.states.shape[1]
    states = np.pad(guess.states, ((0, 0), (0, hidden)), constant_values=np.nan)
    guessed = ~np.isnan(states[0])
    states = np.nan_to_num(states)
    lower, upper = graph.control_bounds
    ranges = np.where(np.isfinite(upper - lower), upper - lower, np.abs(guess.controls).max(0))
    weights = [guessed / _sizes(np.ptp(states, axis=0)) ** 2, _EFFORT / _sizes(ranges) ** 2]
    target = np.hstack([states, np.vstack([guess.controls, guess.controls[-1:]])])
    return Values(np.concatenate([values.fixed, *weights]), np.hstack([values.staged, target]))


def _sizes(extents: Array) -> Array:
    """An entry that does not move takes the size of the largest."""
    return np.where(extents > 1e-9 * extents.max(), extents, extents.max() or 1.0)
