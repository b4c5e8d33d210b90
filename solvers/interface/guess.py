"""A first guess, from controls, states, waypoints or an earlier solution."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from svddp.model.graph import Graph, Values
from svddp.model.support.aliases import NamedNumbers
from svddp.model.support.checks import Array, number_array
from svddp.model.support.errors import ModelError
from svddp.model.trajectories.completion import completed, with_hidden_controls
from svddp.model.variables import Variable, by_name, labels
from svddp.solvers.results.multipliers import Multipliers
from svddp.solvers.results.solution import Solution
from svddp.solvers.sweeps.array_types import (
    Count,
    Reals,
)
from svddp.solvers.sweeps.horizon import ByStep

# What `controls=` and `states=` take.
GivenPath = NamedNumbers | Solution | None


class Guess(NamedTuple):
    """Attributes:
    controls: Shape (T, nu), with the hidden controls, inside the bounds.
    states: Shape (T + 1, the user's nx), NaN for states not guessed; or None.
    gains: Feedback that holds a rollout near `states`, if an earlier solution gave it.
    multipliers: An earlier solution's, if they fit this problem.
    from_solution: True if `states` only came along with an earlier solution's controls. It is
        None otherwise, which is no leaf of a JAX tree.
    """

    controls: ByStep[Array]
    states: ByStep[Array | None] = None
    gains: ByStep[Array | None] = None
    multipliers: Multipliers | None = None
    from_solution: bool | None = None

    def for_rollout(self) -> "Guess":
        """Without an earlier solution's states, if no gains can hold a rollout near them."""
        return self._replace(states=None) if self.from_solution and self.gains is None else self

    def complete(self, start: Array) -> "Guess":
        """As a feedback policy from `start`: every array is there, with its hidden entries."""
        horizon, nu = self.controls.shape
        nx = len(start)
        states = np.zeros((horizon + 1, nx))
        gains = np.zeros((horizon, nu, nx))
        if self.states is not None and self.gains is not None:
            states[:, : self.states.shape[1]] = self.states
            gains[:, : self.gains.shape[1], : self.gains.shape[2]] = self.gains
        states[0] = start
        return Guess(controls=self.controls, states=states, gains=gains)


def read_guess(
    graph: Graph, values: Values, start: Array, controls: GivenPath, states: GivenPath
) -> Guess:
    """Check and complete what the user passed to `solve`."""
    if isinstance(states, Solution) and controls is None:
        controls, states = states, None
    if isinstance(controls, Solution):
        guess = _from_solution(graph, start, controls)
        is_whole = _has_all_controls(graph, controls)
    else:
        guess = Guess(controls=_control_path(graph, start, controls))
        is_whole = False
    if states is not None:
        path = _state_path(graph, start, states)
        is_whole = False
        guess = guess._replace(states=path, gains=None, from_solution=None)
    sequence = _inside_bounds(graph, guess.controls)
    if graph.hidden.controls and not is_whole:
        sequence = _inside_bounds(graph, completed(graph, values, start, sequence, guess.states))
    return guess._replace(controls=sequence)


def _control_path(graph: Graph, start: Array, controls: Any) -> Array:
    sequence = np.zeros((graph.horizon, len(graph.control_names)))
    if controls is not None:
        for columns, label, array in _parts("controls", controls, graph.controls, graph.horizon):
            if len(array) not in (1, graph.horizon):
                raise ModelError(
                    f"{label} has {len(array)} rows, but the horizon is {graph.horizon}"
                )
            sequence[:, columns] = array
    return with_hidden_controls(graph, start, sequence)


def _inside_bounds(graph: Graph, controls: Array) -> Array:
    return controls.clip(*graph.control_bounds) if graph.control_bound_rows else controls


def shifted(steps: Reals, shift: Count) -> Reals:
    """A NumPy or JAX array without its first `shift` steps, and its last repeated instead."""
    xp = steps.__array_namespace__()
    count = steps.shape[0]
    return steps[xp.minimum(xp.arange(count) + shift, count - 1)]


def _from_solution(graph: Graph, start: Array, earlier: Solution) -> Guess:
    """All that `earlier` can give to this graph."""
    if earlier.states.shape[1] != len(graph.state_names):
        raise ModelError(
            f"the earlier solution has the states {', '.join(earlier.state_names)}, "
            f"but this problem has {', '.join(graph.state_names)}"
        )
    held = len(earlier.controls) == graph.horizon and np.isfinite(earlier.gains).all()
    has_states = held or np.isfinite(earlier.states).all()
    labelled = earlier._multipliers
    return Guess(
        controls=_earlier_controls(graph, start, earlier),
        states=_resample(earlier.states, graph.horizon + 1) if has_states else None,
        gains=earlier.gains if held else None,
        multipliers=labelled.raw if labelled and labelled.raw.fit(graph) else None,
        from_solution=True,
    )


def _has_all_controls(graph: Graph, earlier: Solution) -> bool:
    """Whether `earlier` has a finite number for each hidden control too, at each step."""
    if earlier._origin is None or not graph.hidden.controls:
        return False
    whole = earlier._origin.controls
    names = list(earlier._quantities.hidden_controls)
    fits = names == graph.hidden.control_names and whole.shape == (graph.horizon, graph.u.numel())
    return fits and bool(np.isfinite(whole).all())


def _earlier_controls(graph: Graph, start: Array, earlier: Solution) -> Array:
    """With what `earlier` chose for the constants and unknowns that have the same names here."""
    if earlier._origin is not None and _has_all_controls(graph, earlier):
        return earlier._origin.controls.copy()
    own = _resample(number_array("the earlier controls", earlier.controls), graph.horizon)
    controls = _control_path(graph, start, own)
    constants = earlier.constants
    if graph.frees_time:
        controls[:, -1] = earlier.duration
    for choice in graph.hidden.choices:
        is_start = choice.states[0] < len(graph.state_names)
        chosen = (
            earlier.states[0, choice.states] if is_start else constants.get(choice.name, np.nan)
        )
        if np.size(chosen) == len(choice.controls) and np.isfinite(chosen).all():
            controls[:, choice.controls] = chosen
    unknowns, collocation = earlier._quantities.algebraic, graph.hidden.collocation
    if collocation and unknowns and list(unknowns) == [z.name for z in graph.algebraics]:
        path = _resample(np.hstack(list(unknowns.values())), graph.horizon)
        if path.shape[1] == len(collocation.guess) and np.isfinite(path).all():
            controls[:, collocation.algebraic] = path[:, None]
    return controls


def _state_path(graph: Graph, start: Array, states: Any) -> Array:
    path = np.full((graph.horizon + 1, len(graph.state_names)), np.nan)
    states = states.states if isinstance(states, Solution) else states
    for columns, _, waypoints in _parts("states", states, graph.states, None):
        whole = len(waypoints) == graph.horizon + 1
        if not whole and (len(waypoints) == 1 or not np.allclose(waypoints[0], start[columns])):
            waypoints = np.vstack([start[columns], waypoints])
        path[:, columns] = _resample(waypoints, graph.horizon + 1)
    return path


def _parts(
    what: str, given: Any, variables: Sequence[Variable], rows: int | None
) -> list[tuple[slice, str, Array]]:
    """The columns, name and two-dimensional array of each part of `given`."""
    ends = list(accumulate(variable.size for variable in variables))
    parts = [(slice(0, max(ends, default=0)), what, given, labels(variables))]
    if isinstance(given, Mapping):
        named = by_name(what, given, variables)
        parts = [
            (slice(end - v.size, end), f"{what}[{v.name!r}]", named[v.name], v.labels)
            for v, end in zip(variables, ends, strict=True)
            if v.name in named
        ]
    checked = []
    for columns, label, value, names in parts:
        array = number_array(label, value)
        table = np.full((1, len(names)), array) if array.ndim == 0 else array
        if table.ndim == 1:
            table = table[:, None] if len(names) == 1 else table[None]
        if table.ndim != 2 or table.shape[1] != len(names) or not len(table):
            raise ModelError(
                f"{label} has shape {array.shape}, but shape ({rows or 'any'}, {len(names)}) "
                f"is needed: {', '.join(names)}"
            )
        checked.append((columns, label, table))
    return checked


def _resample(table: Array, rows: int) -> Array:
    if len(table) == rows:
        return table
    if not table.shape[1]:
        return np.zeros((rows, 0))
    old = np.linspace(0, 1, len(table))
    new = np.linspace(0, 1, rows)
    return np.column_stack([np.interp(new, old, column) for column in table.T])
