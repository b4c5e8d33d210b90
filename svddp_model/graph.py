"""A problem frozen as one discrete-time CasADi graph: what code generation and solvers read."""

import threading
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import casadi as ca
import numpy as np

from svddp.model.relations import Constraint, Row
from svddp.model.support.checks import Array
from svddp.model.support.errors import ModelError
from svddp.model.translation.symbols import Symbols
from svddp.model.variables import Bounded, Parameter, by_name, labels, pack

# The first entries of `Graph.staged`, ahead of the user's per-step parameters.
CLOCK = ("time", "index", "first", "follows")
_Built = TypeVar("_Built")
# CasADi's symbolic operations are not safe across threads.
SYMBOLIC_LOCK = threading.RLock()


class Term(NamedTuple):
    """A named expression."""

    name: str
    expression: ca.SX


class Values(NamedTuple):
    """Numbers for `Graph.fixed`, shape (n,), and `Graph.staged`, shape (T + 1, m)."""

    fixed: Array
    staged: Array


@dataclass(frozen=True, eq=False)
class Stage:
    """The costs and constraints of the steps 0..T-1, or of the end. State bounds are not here."""

    costs: tuple[Term, ...]
    rows: tuple[Row, ...]

    @property
    def cost(self) -> ca.SX:
        return sum((term.expression for term in self.costs), ca.SX(0))


@dataclass(frozen=True, eq=False)
class Graph:
    """`x` and `u` hold the user's entries first, then hidden ones for rates and free time.

    The hidden states are the previous value of each control in `remembered`, then the duration.
    The hidden control is the duration, and acts at step 0 only.
    """

    horizon: int
    states: tuple[Bounded, ...]
    controls: tuple[Bounded, ...]
    parameters: tuple[Parameter, ...]
    symbols: Symbols
    x: ca.SX
    u: ca.SX
    fixed: ca.SX
    staged: ca.SX
    step: ca.SX
    # The same with the marks of `implicit`, for differentiating.
    marked_step: ca.SX
    step_function: Callable[..., Any] | None
    running: Stage
    terminal: Stage
    # What the user stated, in order: `Row.place` points here.
    constraints: tuple[Constraint, ...]
    # The user's rates and next values, kept by name for diagnosis.
    dynamics: tuple[Term, ...]
    # The step length; the first guess of it if time is free.
    dt: ca.SX
    free_time: tuple[float, float] | None
    remembered: tuple[int, ...]
    duration_symbol: ca.SX
    rate_symbols: ca.SX
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def derived(self, key: Hashable, build: Callable[[], _Built]) -> _Built:
        """The result of `build`, kept for as long as the graph is, so that an edit drops it."""
        with SYMBOLIC_LOCK:
            if key not in self._derived:
                self._derived[key] = build()
            built: _Built = self._derived[key]
        return built

    @cached_property
    def state_names(self) -> list[str]:
        return labels(self.states)

    @cached_property
    def control_names(self) -> list[str]:
        return labels(self.controls)

    @cached_property
    def state_bounds(self) -> Array:
        """Lower and upper bounds of `x`, shape (2, nx)."""
        hidden = self.x.numel() - len(self.state_names)
        free = np.tile([[-np.inf], [np.inf]], hidden)
        return np.hstack([*([v.lower, v.upper] for v in self.states), free])

    @cached_property
    def control_bounds(self) -> Array:
        """Lower and upper bounds of `u`, shape (2, nu)."""
        duration = np.reshape(self.free_time or (), (2, -1))
        return np.hstack([*([v.lower, v.upper] for v in self.controls), duration])

    @cached_property
    def state_bound_rows(self) -> tuple[Row, ...]:
        return _bound_rows(self.x, self.state_names, self.state_bounds, skips_start=True)

    @cached_property
    def control_bound_rows(self) -> tuple[Row, ...]:
        names = [*self.control_names, "duration"]
        return _bound_rows(self.u, names, self.control_bounds, skips_start=False)

    @cached_property
    def _dt_function(self) -> ca.Function:
        return ca.Function("dt", [self.fixed, self.staged], [self.dt]).map(self.horizon)

    @cached_property
    def default_values(self) -> Values:
        return self.values({})

    def values(
        self, parameters: Mapping[Any, Any] | None, time: float = 0.0, follows: bool = False
    ) -> Values:
        """Numbers for all parameters, starting at `time`.

        `follows` says that a control came before step 0, so that rates exist there too.
        """
        if parameters is None and time == 0 and not follows:
            return self.default_values
        given = by_name("parameters", {} if parameters is None else parameters, self.parameters)
        clock = np.zeros((self.horizon + 1, len(CLOCK)))
        clock[:, 1] = np.arange(self.horizon + 1)
        clock[0, 2] = 1
        clock[0 if follows else 1 :, 3] = 1
        fixed, staged = [np.zeros(0)], [clock]
        for parameter in self.parameters:
            value = parameter.pack(given.get(parameter.name, parameter.default), self.horizon)
            (staged if parameter.per_step else fixed).append(value)
        values = Values(np.concatenate(fixed), np.hstack(staged))
        values.staged[:, 0] = time + self._elapsed(values)
        return values

    def _elapsed(self, values: Values) -> Array:
        if self.dt.is_constant():
            return float(self.dt) * values.staged[:, 1]
        lengths = self._dt_function(values.fixed, values.staged[:-1].T).full().ravel()
        if not (lengths > 0).all():
            raise ModelError(f"dt must be above zero, not {lengths.min()}")
        return np.concatenate([[0.0], np.cumsum(lengths)])

    def start(
        self, x0: Any, values: Values, previous_control: Array | None = None, name: str = "x0"
    ) -> Array:
        """The user's `x0`, an array or a dict by name, with the hidden states after it."""
        start = pack(name, x0, self.states)
        if len(start) == len(self.state_bounds[0]):
            return start
        previous = np.zeros(len(self.remembered))
        if previous_control is not None:
            previous = previous_control[list(self.remembered)]
        return np.concatenate([start, previous, [self.duration_guess(values)] * self.frees_time])

    @property
    def frees_time(self) -> bool:
        return self.free_time is not None

    def duration_guess(self, values: Values) -> float:
        """The horizon times `dt`, inside the limits of free time."""
        duration = values.staged[-1, 0] - values.staged[0, 0]
        return float(np.clip(duration, *self.free_time) if self.free_time else duration)

    def times(self, values: Values, states: Array) -> Array:
        """The time of each step of a trajectory of `x`."""
        if not self.frees_time:
            return values.staged[:, 0]
        return values.staged[:, 1] * states[-1, -1] / self.horizon


def _bound_rows(z: ca.SX, names: list[str], bounds: Array, skips_start: bool) -> tuple[Row, ...]:
    rows = []
    for i, (lower, upper) in enumerate(bounds.T):
        if lower == upper:
            rows.append(Row(f"the bounds of {names[i]!r}", z[i] - lower, True, skips_start))
            continue
        if np.isfinite(lower):
            rows.append(Row(f"the lower bound of {names[i]!r}", lower - z[i], False, skips_start))
        if np.isfinite(upper):
            rows.append(Row(f"the upper bound of {names[i]!r}", z[i] - upper, False, skips_start))
    return tuple(rows)
