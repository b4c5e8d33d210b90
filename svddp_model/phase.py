"""A phase as the user holds it, and the reading of `at=`."""

from svddp.model.statement import StatedPhase, Statement
from svddp.model.stepping.schedule import At, During, Span, read_steps
from svddp.model.support.aliases import (
    UserSymbol,
)
from svddp.model.support.errors import ModelError, suggest


class Phase:
    """A run of steps, from `Problem.phase`. Pass it, or its name, as `at=` or `after=`."""

    def __init__(self, statement: Statement, span: Span) -> None:
        self._statement, self._span = statement, span

    @property
    def name(self) -> str:
        """The name that it was declared with."""
        return self._span.name

    @property
    def start(self) -> int:
        """Its first step."""
        return self._span.start

    @property
    def end(self) -> int:
        """The step at which it has ended, which is the next phase's `start`."""
        return self._span.end

    @property
    def duration(self) -> UserSymbol:
        """The symbol of the time that it takes, in the language of the first state."""
        return self._statement.alias(f"duration of {self.name}", self._span.duration)

    def __repr__(self) -> str:
        return f"Phase({self.name!r}, start={self.start}, end={self.end})"


def read_phase(statement: Statement, label: str, given: object) -> StatedPhase:
    """The phase of `statement` that the user means."""
    if not isinstance(given, Phase | str):
        raise ModelError(f"{label} takes a phase from p.phase, or its name, not {given!r:.60}")
    phases = {phase.span.name: phase for phase in statement.phases}
    name = given if isinstance(given, str) else given.name
    if name not in phases:
        raise ModelError(f"{label}: this problem has no phase {name!r}; {suggest(name, phases)}")
    span = phases[name].span
    if isinstance(given, Phase) and (given.start, given.end) != (span.start, span.end):
        raise ModelError(f"{label}: {given} belongs to another problem")
    return phases[name]


def read_phases(statement: Statement, label: str, given: object) -> list[StatedPhase]:
    """The phase, or the list of them, that the user means; in order, and each once."""
    listed = given if isinstance(given, list | tuple) and given else [given]
    names = {read_phase(statement, label, phase).span.name for phase in listed}
    return [phase for phase in statement.phases if phase.span.name in names]


def read_at(statement: Statement, label: str, at: object) -> At:
    """The steps or the phases that the user means."""
    listed = at if isinstance(at, list | tuple) else [at]
    if any(isinstance(entry, Phase | str) for entry in listed):
        phases = read_phases(statement, f"{label}: at=", at)
        return During(tuple(phase.span for phase in phases))
    return None if at is None else read_steps(label, at)
