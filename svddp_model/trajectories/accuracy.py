"""How far a trajectory's steps are from a tight integration of the same dynamics."""

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

from svddp.model.graph import SYMBOLIC_LOCK, Graph, Values
from svddp.model.support.checks import Array
from svddp.model.support.errors import ModelError
from svddp.model.trajectories.newton import NewtonSolver

# SciPy's relative tolerance, and its absolute one as a share of each state's size.
_RELATIVE, _ABSOLUTE = 1e-10, 1e-12
# Errors that add up to more than this share of a state's range call for advice.
_LARGE = 1e-3
# A state that hardly moves is judged by this share of its size, or of the largest state's.
_OF_OWN_SIZE, _OF_LARGEST = 1e-3, 1e-6
# An error counts as being in one place if a single step has this share of it.
_CONCENTRATED = 0.5
_ORDERS = {"euler": 1, "semi_implicit": 1, "rk4": 4, "radau": 5}


class DiscretisationError(NamedTuple):
    """A plan's states, less those of a tight integration under the same controls.

    Attributes:
        relative: The steps' errors added up, as a share of the state's range, for the worst state.
        per_step: The error that each step makes from the plan's own state, shape (T, nx).
        drift: The error when the whole plan is replayed from its start, shape (T + 1, nx). An
            unstable system magnifies this, however small the steps' errors are.
        message: The same in words, with advice if `relative` is above 0.001.
    """

    relative: float
    per_step: Array
    drift: Array
    message: str

    def __repr__(self) -> str:
        return f"DiscretisationError({self.message})"


def discretisation_error(
    graph: Graph, values: Values, states: Array, controls: Array
) -> DiscretisationError:
    """Of a trajectory with its hidden entries."""
    if not np.isfinite(states).all():
        raise ModelError("this solution's states are not finite, so they have no error to measure")
    with SYMBOLIC_LOCK:
        if ca.sparsify(graph.flow.is_continuous).nnz() == 0:
            raise ModelError("no state has a rate from p.ode, so there is no discretisation error")
    own = len(graph.state_names)
    plant = _Plant(graph, values, states, controls)
    reached = np.array([plant.advance(step, states[step]) for step in range(graph.horizon)])
    replayed = [states[0]]
    for step in range(graph.horizon):
        replayed.append(plant.advance(step, replayed[-1]))
    per_step = (states[1:] - reached)[:, :own]
    shares = np.abs(per_step) / _ranges(states[:, :own])
    return DiscretisationError(
        relative=float(shares.sum(0).max()),
        per_step=per_step,
        drift=(states - replayed)[:, :own],
        message=_message(graph, shares),
    )


class _Functions:
    """Of `(x, u, fixed, staged)`. `rates` also takes the time since the step began."""

    def __init__(self, graph: Graph) -> None:
        flow = graph.flow
        inputs = [graph.x, graph.u, graph.fixed, graph.staged]
        self.begin = ca.Function("begin", inputs, [flow.start, graph.step, flow.is_continuous])
        self.rates = ca.Function("rates", [*inputs, flow.offset], [flow.rates])
        if graph.algebraics:
            self.rates = self._with_algebraic_solved(graph)

    def _with_algebraic_solved(self, graph: Graph) -> ca.Function:
        flow, collocation = graph.flow, graph.hidden.collocation
        assert collocation is not None
        unknowns = collocation.algebraic[0].tolist()
        others = [i for i in range(graph.u.numel()) if i not in unknowns]
        known = ca.vertcat(graph.x, graph.u[others, 0], graph.fixed, graph.staged, flow.offset)
        newton = NewtonSolver(graph.u[unknowns, 0], known, flow.equations)
        inputs = self.rates.mx_in()
        x, u, *rest = inputs
        solved = ca.MX(u)
        solved[unknowns, 0] = newton.root(u[unknowns, 0], ca.vertcat(x, u[others, 0], *rest))
        return ca.Function("rates", inputs, [self.rates(x, solved, *rest)])


class _Plant:
    """The continuous dynamics under a plan's controls."""

    def __init__(self, graph: Graph, values: Values, states: Array, controls: Array) -> None:
        self._functions = graph.derived("continuous plant", lambda: _Functions(graph))
        self._values = values
        self._controls = controls
        self._own = len(graph.state_names)
        self._lengths = np.diff(graph.times(values, states))
        self._tolerances = _ABSOLUTE * np.maximum(np.abs(states[:, : self._own]).max(0), 1e-3)

    def advance(self, step: int, x: Array) -> Array:
        """The next `x`. States with no rate take the graph's own step."""
        given = ca.DM(self._controls[step]), self._values.fixed, self._values.staged[step]
        results = self._functions.begin(x, *given)
        begun, following, is_continuous = (result.full().ravel() for result in results)
        hidden = begun[self._own :]
        constants = [ca.DM(numbers) for numbers in given]

        def rates(offset: float, own: Array) -> Array:
            found: Array = self._functions.rates(np.append(own, hidden), *constants, offset).full()
            if not np.isfinite(found).all():
                raise FloatingPointError
            return found.ravel()

        end = self._integrated(rates, begun[: self._own], self._lengths[step])
        np.copyto(following[: self._own], end, where=is_continuous > 0)
        return np.asarray(following)

    def _integrated(
        self, rates: Callable[[float, Array], Array], start: Array, length: float
    ) -> Array:
        """NaN if the integration fails. LSODA turns to a stiff method by itself."""
        # SciPy's integrators are slow to import, and most programs never need them.
        from scipy.integrate import solve_ivp

        failed = np.full(len(start), np.nan)
        if not np.isfinite(start).all():
            return failed
        try:
            run = solve_ivp(
                rates, (0, length), start, "LSODA", rtol=_RELATIVE, atol=self._tolerances
            )
        except FloatingPointError:
            return failed
        return np.asarray(run.y[:, -1]) if run.success else failed


def _ranges(states: Array) -> Array:
    sizes = np.abs(states).max(0)
    least = np.maximum(_OF_OWN_SIZE * sizes, _OF_LARGEST * sizes.max() or 1.0)
    return np.asarray(np.maximum(np.ptp(states, axis=0), least))


def _message(graph: Graph, shares: Array) -> str:
    if not np.isfinite(shares).all():
        step = np.argwhere(~np.isfinite(shares))[0, 0]
        return (
            f"The tight integration fails in step {step}: the rates are not finite somewhere "
            "inside it, which the plan steps over. Take more steps, or bound the states there."
        )
    state = int(shares.sum(0).argmax())
    total = shares[:, state].sum()
    step = int(shares[:, state].argmax())
    finding = (
        f"The steps' errors add up to {total:.2g} of the range of {graph.state_names[state]!r}, "
        f"with the largest in step {step}."
    )
    if total <= _LARGE:
        return finding
    is_concentrated = graph.horizon > 2 and shares[step, state] > _CONCENTRATED * total
    return f"{finding} {_advice(graph, total, is_concentrated)}"


def _advice(graph: Graph, total: float, is_concentrated: bool) -> str:
    factor = (total / _LARGE) ** (1 / _ORDERS[graph.integrator])
    advice = (
        f"That is large: take about {np.ceil(factor * graph.horizon):.0f} steps in the same time"
    )
    if is_concentrated:
        advice += ", or give the time around that step a phase with shorter steps"
    other = {"rk4": ", or use integrator='radau' if the model is stiff.", "radau": "."}
    return advice + other.get(graph.integrator, ", or use integrator='rk4'.")
