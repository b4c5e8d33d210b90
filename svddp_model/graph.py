"""A problem frozen as one discrete-time CasADi graph: what code generation and solvers read."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import casadi as ca
import numpy as np

from svddp.model.relations import Constraint, Row
from svddp.model.stepping.chain import Chain
from svddp.model.stepping.hidden import Hidden
from svddp.model.stepping.schedule import Span
from svddp.model.support.aliases import NamedNumbers, ParameterValues
from svddp.model.support.checks import Array
from svddp.model.support.errors import ModelError
from svddp.model.translation.symbols import Symbols
from svddp.model.variables import (
    Bounded,
    Guessed,
    Parameter,
    Variable,
    by_name,
    column,
    labels,
    pack,
)

# The first entries of `Graph.staged`, ahead of the user's per-step parameters and the schedule.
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


class Flow(NamedTuple):
    """The motion inside a step, in the graph's symbols and the two that are named here.

    Attributes:
        start: The `x` that the step starts from, after a jump or a free start.
        states_inside, controls_inside: `x` and `u` at a `share` of the step.
        rates: Those of the user's states, `offset` seconds into the step, for a given `x` and `u`.
        equations: What fixes the algebraic unknowns there.
        is_continuous: 1 for each of the user's states that follows its rate in this step.
    """

    start: ca.SX
    share: ca.SX
    states_inside: ca.SX
    controls_inside: ca.SX
    offset: ca.SX
    rates: ca.SX
    equations: ca.SX
    is_continuous: ca.SX


class SearchedRows(NamedTuple):
    """Rows that call a search for near pairs, which CasADi can evaluate but no tape can hold.

    They are the `form`, a `collisions.swept_rows.SweptRows`, of `inputs` and the symbol `scene`.
    """

    rows: tuple[Row, ...]
    inputs: ca.SX
    scene: ca.SX
    form: Any


@dataclass(frozen=True, eq=False)
class Stage:
    """The costs and constraints of the steps 0..T-1, or of the end. State bounds are not here.

    The rows that are `searched` are among `rows` too.
    """

    costs: tuple[Term, ...]
    rows: tuple[Row, ...]
    searched: tuple[SearchedRows, ...] = ()

    @property
    def plain_rows(self) -> tuple[Row, ...]:
        """Those that are not searched."""
        searched = {row.place for each in self.searched for row in each.rows}
        return tuple(row for row in self.rows if row.place not in searched)

    @property
    def cost(self) -> ca.SX:
        return sum((term.expression for term in self.costs), ca.SX(0))


@dataclass(frozen=True, eq=False)
class Graph:
    """`x` and `u` hold the user's entries first, then hidden ones.

    In `x` those are the previous value of each control in `remembered`, the states of `hidden`,
    and with `free_time` the duration. In `u` they are the controls of `hidden`, and with
    `free_time` the duration, which acts at step 0 only.
    """

    horizon: int
    states: tuple[Bounded, ...]
    controls: tuple[Bounded, ...]
    parameters: tuple[Parameter, ...]
    algebraics: tuple[Guessed, ...]
    # The variables and integrals, whose symbols are hidden states.
    constants: tuple[Variable, ...]
    symbols: Symbols
    x: ca.SX
    u: ca.SX
    fixed: ca.SX
    staged: ca.SX
    step: ca.SX
    # The same with the tags of `implicit`, for differentiating.
    tagged_step: ca.SX
    # For a large robot, the same with its forward dynamics kept apart.
    chain: Chain | None
    step_function: Callable[..., Any] | None
    running: Stage
    terminal: Stage
    # What the user stated, in order: `Row.place` points here.
    constraints: tuple[Constraint, ...]
    # The user's rates and next values, kept by name for diagnosis.
    dynamics: tuple[Term, ...]
    # The step length; the first guess of it if time is free.
    dt: ca.SX
    integrator: str
    free_time: tuple[float, float] | None
    remembered: tuple[int, ...]
    hidden: Hidden
    # The last columns of `staged`, shape (T + 1, m).
    schedule: Array
    phases: tuple[Span, ...]
    duration_symbol: ca.SX
    rate_symbols: ca.SX
    make_flow: Callable[[], Flow]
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
    def all_state_names(self) -> list[str]:
        """One for each entry of `x`."""
        previous = [f"previous {self.control_names[i]}" for i in self.remembered]
        hidden = [*previous, *self.hidden.state_names, *["duration"] * self.frees_time]
        return self.state_names + hidden

    @cached_property
    def all_control_names(self) -> list[str]:
        """One for each entry of `u`."""
        return self.control_names + self.hidden.control_names + ["duration"] * self.frees_time

    @property
    def flow(self) -> Flow:
        return self.derived("flow", self.make_flow)

    @cached_property
    def active_rows(self) -> np.ndarray:
        """Whether the solver imposes each running row at each step, shape (T, rows)."""
        active = np.ones((self.horizon, len(self.running.rows)), dtype=bool)
        for i, row in enumerate(self.running.rows):
            if row.mask is not None:
                active[:, i] = self.schedule[:-1, row.mask]
            active[0, i] &= not row.skips_start
        return active

    @cached_property
    def judged_rows(self) -> np.ndarray:
        """The same, with the rows that are only checked at step 0."""
        judged = self.active_rows.copy()
        judged[0] |= np.array([row.checks_start for row in self.running.rows], dtype=bool)
        return judged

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
        own = ([v.lower, v.upper] for v in self.controls)
        return np.hstack([*own, self.hidden.control_bounds, duration])

    @cached_property
    def state_bound_rows(self) -> tuple[Row, ...]:
        return _bound_rows(self.x, self.state_names, self.state_bounds, skips_start=True)

    @cached_property
    def control_bound_rows(self) -> tuple[Row, ...]:
        return _bound_rows(self.u, self.all_control_names, self.control_bounds, skips_start=False)

    @cached_property
    def _dt_function(self) -> ca.Function:
        return ca.Function("dt", [self.fixed, self.staged], [self.dt]).map(self.horizon)

    @cached_property
    def default_values(self) -> Values:
        return self.values({})

    def values(
        self, parameters: ParameterValues | None, time: float = 0.0, follows: bool = False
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
        values = Values(np.concatenate(fixed), np.hstack([*staged, self.schedule]))
        values.staged[:, 0] = time + self._elapsed(values)
        if self.hidden.slacks:
            self._require_weights(values)
        return values

    def _require_weights(self, values: Values) -> None:
        """A violation that is rewarded would grow without limit."""
        slacks = self.hidden.slacks
        weights = self.derived(
            "weights",
            lambda: ca.Function("weights", [self.fixed], [column([s.weight for s in slacks])]),
        )
        for slack, weight in zip(slacks, weights(values.fixed).nonzeros(), strict=True):
            if not weight >= 0:
                key = self.constraints[slack.place[0]].key
                raise ModelError(f"the weight of {key!r} must not be below zero, but is {weight:g}")

    def _elapsed(self, values: Values) -> Array:
        if self.dt.is_constant():
            return float(self.dt) * values.staged[:, 1]
        lengths = self._dt_function(values.fixed, values.staged[:-1].T).full().ravel()
        if not (lengths > 0).all():
            what = "dt, and a phase's duration," if self.phases else "dt"
            raise ModelError(f"{what} must be above zero, not {lengths.min()}")
        return np.concatenate([[0.0], np.cumsum(lengths)])

    def start(
        self,
        x0: NamedNumbers,
        values: Values,
        previous_control: Array | None = None,
        name: str = "x0",
    ) -> Array:
        """The user's `x0`, an array or a dict by name, with the hidden states after it."""
        start = pack(name, x0, self.states)
        if len(start) == len(self.state_bounds[0]):
            return start
        previous = np.zeros(len(self.remembered))
        if previous_control is not None:
            previous = previous_control[list(self.remembered)]
        hidden = np.zeros(len(self.hidden.states))
        duration = [self.duration_guess(values)] * self.frees_time
        return self._with_first_choices(np.concatenate([start, previous, hidden, duration]), values)

    def _with_first_choices(self, start: Array, values: Values) -> Array:
        """What the solver chooses at step 0 starts at its guess, inside its bounds."""
        times = values.staged[:, 0]
        for choice in self.hidden.choices:
            guess = start[choice.states] if choice.guess is None else choice.guess
            if choice.phase is not None:
                guess = times[choice.phase.end] - times[choice.phase.start]
            start[choice.states] = np.clip(guess, *self.control_bounds[:, choice.controls])
        for kept, source in self.hidden.initials.items():
            start[kept] = start[source]
        return start

    @property
    def frees_time(self) -> bool:
        return self.free_time is not None

    @cached_property
    def durations(self) -> tuple[list[int], list[int]]:
        """The entries of `x`, and those of `u`, that are durations which the solver chooses."""
        if self.frees_time:
            return [self.x.numel() - 1], [self.u.numel() - 1]
        phases = [choice for choice in self.hidden.choices if choice.phase]
        return [choice.states[0] for choice in phases], [choice.controls[0] for choice in phases]

    @cached_property
    def start_controls(self) -> list[int]:
        """The controls of `hidden` that act at step 0 only."""
        return [control for choice in self.hidden.choices for control in choice.controls]

    def duration_guess(self, values: Values) -> float:
        """The horizon times `dt`, inside the limits of free time."""
        duration = values.staged[-1, 0] - values.staged[0, 0]
        return float(np.clip(duration, *self.free_time) if self.free_time else duration)

    def times(self, values: Values, states: Array) -> Array:
        """The time of each step of a trajectory of `x`."""
        if self.frees_time:
            return values.staged[:, 1] * states[-1, -1] / self.horizon
        if not self.durations[0]:
            return values.staged[:, 0]
        lengths = np.diff(values.staged[:, 0])
        for _, state, _, _, phase in self.hidden.choices:
            if phase is not None:
                lengths[phase.start : phase.end] = states[-1, state] / (phase.end - phase.start)
        return np.concatenate([[0.0], np.cumsum(lengths)])


def _bound_rows(z: ca.SX, names: list[str], bounds: Array, skips_start: bool) -> tuple[Row, ...]:
    def row(what: str, i: int, residual: ca.SX, equality: bool = False) -> Row:
        name = f"the {what} of {names[i]!r}"
        return Row(name=name, residual=residual, equality=equality, skips_start=skips_start)

    rows = []
    for i, (lower, upper) in enumerate(bounds.T):
        if lower == upper:
            rows.append(row("bounds", i, z[i] - lower, equality=True))
            continue
        if np.isfinite(lower):
            rows.append(row("lower bound", i, lower - z[i]))
        if np.isfinite(upper):
            rows.append(row("upper bound", i, z[i] - upper))
    return tuple(rows)
