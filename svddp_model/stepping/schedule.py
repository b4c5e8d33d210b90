"""Which steps a term holds at. Step numbers are data, so that editing one changes no code."""

import numbers
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from svddp.model.support.checks import Array
from svddp.model.support.errors import ModelError


class Span(NamedTuple):
    """A phase's steps `start` to `end - 1`, and the symbol of the time that they take."""

    name: str
    start: int
    end: int
    duration: ca.SX


@dataclass(frozen=True, eq=False)
class During:
    """Some phases, in order."""

    spans: tuple[Span, ...]

    def includes(self, span: Span) -> bool:
        return any(own.name == span.name for own in self.spans)

    @property
    def entries(self) -> list[int]:
        """The steps at which one of them begins, unless another of them ends there."""
        ends = {span.end for span in self.spans}
        return [span.start for span in self.spans if span.start not in ends]


# A term holds at these steps, in these phases, or with None wherever its kind does.
At = tuple[int, ...] | During | None


class Schedule:
    """Columns of numbers for the steps 0..T, each with the symbol that stands for it."""

    def __init__(self, horizon: int) -> None:
        self.steps = np.arange(horizon + 1)
        self.symbols: list[ca.SX] = []
        self._columns: list[Array] = []
        self._masks: dict[bytes, int] = {}

    @property
    def table(self) -> Array:
        """Shape (T + 1, columns)."""
        return np.reshape(self._columns, (-1, len(self.steps))).T

    def column(self, numbers: np.ndarray) -> ca.SX:
        """The symbol of a new column."""
        self._columns.append(numbers.astype(float))
        self.symbols.append(ca.SX.sym("scheduled"))
        return self.symbols[-1]

    def mask(self, flags: np.ndarray) -> int:
        """The index of a column that is 1 where `flags` are true, and 0 elsewhere."""
        if flags.tobytes() not in self._masks:
            self._masks[flags.tobytes()] = len(self.symbols)
            self.column(flags)
        return self._masks[flags.tobytes()]

    def switch(self, flags: np.ndarray) -> ca.SX:
        """The symbol of that column."""
        return self.symbols[self.mask(flags)]

    def during(self, span: Span) -> np.ndarray:
        """Flags for the steps that `span` takes."""
        return (span.start <= self.steps) & (self.steps < span.end)

    def flags(self, at: tuple[int, ...] | During) -> np.ndarray:
        if isinstance(at, During):
            return np.asarray(np.any([self.during(span) for span in at.spans], axis=0))
        return np.isin(self.steps, at)


def read_steps(label: str, at: Any) -> tuple[int, ...]:
    """The user's step, or list or range of steps, in order."""
    listed = at.tolist() if isinstance(at, np.ndarray) else at
    listed = listed if isinstance(listed, list | tuple | range | set) else [listed]
    for step in listed:
        if isinstance(step, bool) or not isinstance(step, numbers.Integral):
            raise ModelError(
                f"{label}: at= takes a step's number, a list or range of them, or a phase, not "
                f"{step!r:.60}. For a time t with a fixed dt, pass round(t / dt)"
            )
    if not listed:
        raise ModelError(f"{label}: at={at!r} holds no step")
    return tuple(sorted(set(map(int, listed))))


def require_steps(label: str, at: At, horizon: int, control: str | None) -> None:
    """Refuse steps that do not exist. A term that uses a `control` has no step T."""
    if at is None or isinstance(at, During):
        return
    if at[0] < 0 or at[-1] > horizon:
        step = at[0] if at[0] < 0 else at[-1]
        raise ModelError(f"{label} is at step {step}, but the steps run from 0 to {horizon}")
    if control is not None and at[-1] == horizon:
        raise ModelError(
            f"{label} uses {control}, but there is none at step T = {horizon}: "
            f"end at step {horizon - 1}"
        )
