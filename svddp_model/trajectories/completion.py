"""The hidden entries that go with a trajectory of the user's states and controls."""

import casadi as ca
import numpy as np

from svddp.model.graph import Graph, Values
from svddp.model.stepping import radau
from svddp.model.support.checks import Array
from svddp.model.support.errors import ModelError
from svddp.model.trajectories.newton import NewtonSolver
from svddp.model.trajectories.slacks import with_least_slacks


def with_hidden_controls(graph: Graph, start: Array, controls: Array) -> Array:
    """The user's `controls`, and after them the first guess of the hidden ones."""
    if controls.shape[1] == len(graph.all_control_names):
        return controls
    row = np.zeros(len(graph.all_control_names))
    hidden = graph.hidden
    for choice in hidden.choices:
        row[choice.controls] = start[choice.states]
    if hidden.collocation:
        row[hidden.collocation.stages] = start[hidden.collocation.states]
        row[hidden.collocation.algebraic] = hidden.collocation.guess
    if graph.frees_time:
        row[-1] = start[-1]
    whole = row[None].repeat(len(controls), 0)
    whole[:, : controls.shape[1]] = controls
    return whole


def completed(
    graph: Graph, values: Values, start: Array, controls: Array, guessed: Array | None
) -> Array:
    """`controls` with slacks and stages that suit the `guessed` states, or else their rollout."""
    collocation = graph.hidden.collocation
    if not (collocation or graph.hidden.slacks):
        return controls
    if guessed is None and graph.step_function is None:
        states, solved = rollout(graph, values, start, controls)
        if np.isfinite(states).all():
            return with_least_slacks(graph, values, states, solved)[1]
    if collocation:
        own = _filled_in(graph, start, guessed)[:, collocation.states]
        controls = controls.copy()
        for stage, share in zip(collocation.stages, radau.STAGES, strict=True):
            controls[:, stage] = own[:-1] + share * np.diff(own, axis=0)
    states = whole_states(graph, values, start, controls, guessed)
    return with_least_slacks(graph, values, states, controls)[1]


def whole_states(
    graph: Graph, values: Values, start: Array, controls: Array, guessed: Array | None
) -> Array:
    """The `guessed` states, or the start wherever those are NaN or missing, and the hidden ones."""
    states = _filled_in(graph, start, guessed)
    own = len(graph.state_names)
    if graph.remembered:
        states[1:, own : own + len(graph.remembered)] = controls[:, list(graph.remembered)]
    if graph.frees_time:
        states[:, -1] = controls[0, -1]
    if graph.hidden.states:
        carry = graph.derived("hidden steps", lambda: _hidden_steps(graph))
        given = states[:-1, :own].T, controls.T, values.fixed, values.staged[:-1].T
        later = carry(states[0, own:], *given).full().T
        np.copyto(states[1:, own:], later, where=np.isfinite(later))
    return states


def rollout(graph: Graph, values: Values, start: Array, controls: Array) -> tuple[Array, Array]:
    """The states that `controls` give, and those controls with each implicit step solved.

    The states are NaN from the first step at which that fails.
    """
    if graph.hidden.collocation is None:
        steps = graph.derived("steps", lambda: _step(graph).mapaccum(graph.horizon))
        later = steps(start, controls.T, values.fixed, values.staged[:-1].T)
        return np.vstack([start, later.full().T]), controls
    implicit_steps = graph.derived("implicit steps", lambda: _ImplicitSteps(graph))
    return implicit_steps.run(values, start, controls)


def applied(graph: Graph, values: Values, x: Array, control: Array) -> tuple[Array, Array]:
    """The next `x` and the whole `u` when the user's `control` is applied at step 0."""
    u = with_hidden_controls(graph, x, control[None])
    if graph.hidden.collocation is None:
        step = graph.derived("step", lambda: _step(graph))
        return step(x, u[0], values.fixed, values.staged[0]).full().ravel(), u[0]
    states, u = graph.derived("implicit step", lambda: _ImplicitSteps(graph, 1)).run(values, x, u)
    if not np.isfinite(states).all():
        raise ModelError(
            "Newton's method finds no implicit step from this state: shorten dt, or give the "
            "algebraic unknowns a better guess"
        )
    return states[1], u[0]


def settled(graph: Graph, values: Values, states: Array, controls: Array) -> tuple[Array, Array]:
    """A solver's trajectory with what it chose in place at step 0, and no slack to spare."""
    states = states.copy()
    controls = controls.copy()
    for choice in graph.hidden.choices:
        states[0, choice.states] = controls[:, choice.controls] = controls[0, choice.controls]
    for kept, source in graph.hidden.initials.items():
        states[0, kept] = states[0, source]
    return with_least_slacks(graph, values, states, controls)


def _filled_in(graph: Graph, start: Array, guessed: Array | None) -> Array:
    states = start[None].repeat(graph.horizon + 1, 0)
    own = len(graph.state_names)
    if guessed is not None:
        np.copyto(states[1:, :own], guessed[1:, :own], where=~np.isnan(guessed[1:, :own]))
    return states


def _step(graph: Graph) -> ca.Function:
    return ca.Function("step", [graph.x, graph.u, graph.fixed, graph.staged], [graph.step])


def _hidden_steps(graph: Graph) -> ca.Function:
    own = len(graph.state_names)
    inputs = [graph.x[own:], graph.x[:own], graph.u, graph.fixed, graph.staged]
    return ca.Function("hidden", inputs, [graph.step[own:]]).mapaccum(graph.horizon)


class _ImplicitSteps:
    """Each step starts Newton's method at its state, and at the last algebraic values."""

    def __init__(self, graph: Graph, steps: int | None = None) -> None:
        collocation = graph.hidden.collocation
        assert collocation is not None
        self._collocation = collocation
        self._steps = steps or graph.horizon
        unknowns = collocation.unknowns
        others = [i for i in range(graph.u.numel()) if i not in unknowns]
        known = ca.vertcat(graph.x, graph.u[others, 0], graph.fixed, graph.staged)
        newton = NewtonSolver(graph.u[unknowns, 0], known, collocation.equations)

        x = ca.MX.sym("x", graph.x.numel())
        u = ca.MX.sym("u", graph.u.numel())
        fixed = ca.MX.sym("p", graph.fixed.numel())
        staged = ca.MX.sym("s", graph.staged.numel())
        algebraic = ca.MX.sym("z", len(collocation.guess))
        stages = len(radau.STAGES)
        first = ca.vertcat(*[x[collocation.states, 0]] * stages, *[algebraic] * (stages + 1))
        solved = ca.MX(u)
        solved[unknowns, 0] = newton.root(first, ca.vertcat(x, u[others, 0], fixed, staged))
        last = solved[collocation.algebraic[-1].tolist(), 0]
        outputs = [_step(graph)(x, solved, fixed, staged), last, solved]
        step = ca.Function("implicit", [x, algebraic, u, fixed, staged], outputs)
        self._function = step.mapaccum("implicit_steps", self._steps, 2)

    def run(self, values: Values, start: Array, controls: Array) -> tuple[Array, Array]:
        algebraic = controls[0, self._collocation.algebraic[0]]
        staged = values.staged[: self._steps]
        later, _, solved = self._function(start, algebraic, controls.T, values.fixed, staged.T)
        states = np.vstack([start, later.full().T])
        solved = solved.full().T
        states[1:][np.logical_or.accumulate(~np.isfinite(solved).all(1))] = np.nan
        return states, solved
