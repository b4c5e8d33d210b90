"""The states and controls that a graph has beside the user's, and what each of them is for.

Entries are named by their index in the graph's `x` or `u`.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import casadi as ca
import numpy as np

from svddp.model.stepping.schedule import Span
from svddp.model.support.checks import Array

# The `place` of the rows of an implicit step starts with this, which no constraint has.
OF_DYNAMICS = -1


class Choice(NamedTuple):
    """`controls` that act at step 0 only, where they give `states` their values.

    Attributes:
        name: That of a variable, of a state with a free start, or "duration of" a phase.
        guess: A variable's. A free start takes `x0`, and a duration its `phase`'s first length.
    """

    name: str
    states: list[int]
    controls: list[int]
    guess: Array | None = None
    phase: Span | None = None


class Slack(NamedTuple):
    """What gives way in one soft row. An equality has two controls in each list, up and down.

    Attributes:
        place: The row's.
        own: The controls that serve the step they are at.
        ahead: The controls that set `state`, which serves a row on states one step later.
    """

    place: tuple[int, int]
    weight: ca.SX
    own: list[int]
    ahead: list[int]
    state: int | None


class Collocation(NamedTuple):
    """The unknowns of an implicit step, which are controls, and the `equations` that fix them.

    Attributes:
        states: Those of the user's that have a rate.
        stages: Their values at the stages, shape (3, states).
        algebraic: The algebraic unknowns at the step's start and its stages, shape (4, nz).
        guess: That of the algebraic unknowns.
    """

    states: list[int]
    stages: np.ndarray
    algebraic: np.ndarray
    guess: Array
    equations: ca.SX

    @property
    def unknowns(self) -> list[int]:
        return [*self.stages.ravel().tolist(), *self.algebraic.ravel().tolist()]

    def state_of(self, place: tuple[int, int] | None) -> int | None:
        """The state whose implicit step the row at `place` belongs to, if any."""
        if place is None or place[0] != OF_DYNAMICS:
            return None
        return self.states[place[1] % len(self.states)]


@dataclass
class Hidden:
    """Filled in while a statement is lowered, and left alone afterwards.

    Attributes:
        constants: The states that end as each variable's or integral's number, by its name.
        initials: For each state that keeps a value of step 0, the state that this comes from.
    """

    first_state: int
    first_control: int
    states: list[ca.SX] = field(default_factory=list)
    state_names: list[str] = field(default_factory=list)
    next_states: list[ca.SX] = field(default_factory=list)
    controls: list[ca.SX] = field(default_factory=list)
    control_names: list[str] = field(default_factory=list)
    control_bounds: Array = field(default_factory=lambda: np.zeros((2, 0)))
    choices: list[Choice] = field(default_factory=list)
    slacks: list[Slack] = field(default_factory=list)
    collocation: Collocation | None = None
    constants: dict[str, list[int]] = field(default_factory=dict)
    initials: dict[int, int] = field(default_factory=dict)

    @property
    def is_empty(self) -> bool:
        return not (self.states or self.controls)

    def add_states(self, names: list[str], symbols: ca.SX, following: ca.SX) -> list[int]:
        """Their indices. They are `following` one step later."""
        first = self.first_state + len(self.states)
        self.states += symbols.nonzeros()
        self.state_names += names
        self.next_states += ca.densify(following).nonzeros()
        return list(range(first, first + len(names)))

    def add_controls(
        self, names: list[str], symbols: ca.SX, lower: Array | float, upper: Array | float
    ) -> list[int]:
        """Their indices."""
        first = self.first_control + len(self.controls)
        self.controls += symbols.nonzeros()
        self.control_names += names
        bounds = [np.broadcast_to(bound, len(names)) for bound in (lower, upper)]
        self.control_bounds = np.hstack([self.control_bounds, bounds])
        return list(range(first, first + len(names)))
