"""What a user has stated so far, in SX but still in continuous time."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import casadi as ca

from svddp.model.graph import Term
from svddp.model.relations import Constraint, Row
from svddp.model.translation.symbols import Symbols
from svddp.model.variables import Bounded, Parameter


class Motion(NamedTuple):
    """How one scalar state moves: by its rate if `continuous`, else to its next value."""

    expression: ca.SX
    continuous: bool


@dataclass
class Statement:
    """`Problem` fills this in and `discretise` reads it."""

    free_time: tuple[float, float] | None
    symbols: Symbols = field(default_factory=Symbols)
    states: list[Bounded] = field(default_factory=list)
    controls: list[Bounded] = field(default_factory=list)
    parameters: list[Parameter] = field(default_factory=list)
    # Both keyed by the hash of a scalar state or control.
    motions: dict[int, Motion] = field(default_factory=dict)
    rates: dict[int, ca.SX] = field(default_factory=dict)
    # What the marks of `implicit` in the motions refer to.
    systems: dict[float, Any] = field(default_factory=dict)
    # States, such as quaternions, that are scaled back to length 1 after each step.
    unit_vectors: list[ca.SX] = field(default_factory=list)
    step_function: Callable[..., Any] | None = None
    running_costs: list[Term] = field(default_factory=list)
    integral_costs: list[Term] = field(default_factory=list)
    terminal_costs: list[Term] = field(default_factory=list)
    path_rows: list[Row] = field(default_factory=list)
    terminal_rows: list[Row] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    duration: ca.SX = field(default_factory=lambda: ca.SX.sym("duration"))
