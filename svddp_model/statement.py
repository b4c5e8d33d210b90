"""What a user has stated so far, in SX but still in continuous time."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import casadi as ca

from svddp.model.expressions.implicit import System
from svddp.model.graph import SearchedRows
from svddp.model.relations import Constraint, Row
from svddp.model.stepping.schedule import At, Span
from svddp.model.translation.pickling import Key
from svddp.model.translation.symbols import Symbols, is_sympy
from svddp.model.variables import Bounded, Guessed, Parameter, Variable, stacked


class Motion(NamedTuple):
    """How one scalar state moves: by its rate if `continuous`, else to its next value."""

    expression: ca.SX
    continuous: bool


class Cost(NamedTuple):
    """A named scalar, and the steps that it is paid at."""

    name: str
    expression: ca.SX
    at: At = None


@dataclass(frozen=True, eq=False)
class Integral(Variable):
    """The symbol that stands for the integral of `integrand`."""

    integrand: ca.SX


class Search(Protocol):
    """A constraint on each step's motion, which needs the value of `watched` a step earlier."""

    @property
    def watched(self) -> ca.SX: ...

    @property
    def names(self) -> list[str]:
        """Of the hidden states that keep that value."""

    def inputs(self, previous: ca.SX) -> ca.SX:
        """All that its rows read but the scene, given those states."""

    def rows(self, inputs: ca.SX) -> SearchedRows:
        """From the inputs in the graph's symbols."""


@dataclass
class StatedPhase:
    """Attributes:
    length: Its duration, or the first guess of that, unless that follows from `dt`.
    motions: Those that replace the problem's own during it, by the hash of a scalar state.
    jumps: The value that a scalar state takes as the next phase begins, by its hash.
    """

    span: Span
    length: ca.SX | None
    free_time: tuple[float, float] | None
    motions: dict[int, Motion] = field(default_factory=dict)
    jumps: dict[int, ca.SX] = field(default_factory=dict)


@dataclass
class Statement:
    """`Problem` fills this in and `discretise` reads it."""

    free_time: tuple[float, float] | None
    symbols: Symbols = field(default_factory=Symbols)
    states: list[Bounded] = field(default_factory=list)
    controls: list[Bounded] = field(default_factory=list)
    parameters: list[Parameter] = field(default_factory=list)
    variables: list[Guessed] = field(default_factory=list)
    algebraics: list[Guessed] = field(default_factory=list)
    integrals: list[Integral] = field(default_factory=list)
    phases: list[StatedPhase] = field(default_factory=list)
    # The names of the states whose start the solver chooses.
    free_starts: set[str] = field(default_factory=set)
    # All three keyed by the hash of a scalar state or control.
    motions: dict[int, Motion] = field(default_factory=dict)
    rates: dict[int, ca.SX] = field(default_factory=dict)
    initials: dict[int, ca.SX] = field(default_factory=dict)
    # What the tags of `implicit` in the motions refer to.
    systems: dict[float, System] = field(default_factory=dict)
    # States, such as quaternions, that are scaled back to length 1 after each step.
    unit_vectors: list[ca.SX] = field(default_factory=list)
    # States that a semi-implicit step takes as velocities, even if no control is in their rates.
    velocities: list[ca.SX] = field(default_factory=list)
    # Whether the dynamics were written for steps of length `dt`, as stiff contact is.
    assumes_dt: bool = False
    step_function: Callable[..., Any] | None = None
    running_costs: list[Cost] = field(default_factory=list)
    integral_costs: list[Cost] = field(default_factory=list)
    terminal_costs: list[Cost] = field(default_factory=list)
    path_rows: list[Row] = field(default_factory=list)
    terminal_rows: list[Row] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    searches: list[Search] = field(default_factory=list)
    duration: ca.SX = field(default_factory=lambda: ca.SX.sym("duration"))
    _aliases: dict[Any, Any] = field(default_factory=dict)

    @property
    def declared(self) -> list[Variable]:
        """All that has a name and a symbol."""
        chosen = [*self.states, *self.controls, *self.variables, *self.algebraics]
        return [*chosen, *self.parameters, *self.integrals]

    @property
    def all_motions(self) -> list[Motion]:
        tables = [self.motions, *(phase.motions for phase in self.phases)]
        return [motion for table in tables for motion in table.values()]

    @property
    def acting(self) -> ca.SX:
        """What has no value at step T: the controls, their rates and the algebraic unknowns."""
        return ca.vertcat(stacked(self.controls), *self.rates.values(), stacked(self.algebraics))

    @property
    def carried(self) -> ca.SX:
        """All else that the solver can change."""
        durations = [p.span.duration for p in self.phases if self.free_time or p.free_time]
        if self.free_time or durations:
            durations.append(self.duration)
        named = stacked([*self.states, *self.variables, *self.integrals])
        return ca.vertcat(named, *self.initials.values(), *durations)

    def acting_in(self, expression: ca.SX) -> str | None:
        """The first control or algebraic unknown in `expression`, in words."""
        used = set(map(hash, ca.symvar(expression)))
        for control in self.controls:
            entries = control.symbol.nonzeros()
            if used & set(map(hash, [*entries, *(self.rates[hash(e)] for e in entries)])):
                return f"the control {control.name!r}"
        for unknown in self.algebraics:
            if used & set(map(hash, unknown.symbol.nonzeros())):
                return f"the algebraic unknown {unknown.name!r}"
        return None

    def alias(self, name: str, symbol: ca.SX, like: Any = None) -> Any:
        """`symbol` in the language of `like`, or else of the first state; the same each time."""
        if like is None and self.states:
            like = self.states[0].given
        like = like[0] if isinstance(like, list | tuple) else like
        key = (tuple(map(Key, symbol.nonzeros())), isinstance(like, ca.MX), is_sympy(like))
        if key not in self._aliases:
            self._aliases[key] = self.symbols.alias(symbol, name, like)
        return self._aliases[key]
