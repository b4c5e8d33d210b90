"""What every solver returns."""

import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from svddp.model.graph import SYMBOLIC_LOCK, Values
from svddp.model.problem import Problem
from svddp.model.support.aliases import Expression, UserSymbol
from svddp.model.support.checks import Array
from svddp.model.support.errors import ModelError, suggest
from svddp.model.trajectories.accuracy import DiscretisationError, discretisation_error
from svddp.model.trajectories.sampling import constant_value, sample
from svddp.model.variables import entry_names
from svddp.solvers.results.multipliers import Labelled, NamedMultipliers
from svddp.solvers.results.quantities import NONE, PhaseTimes, Quantities


class Status(StrEnum):
    """Why a solver stopped. Each member equals its name in lower case, such as "converged".

    Attributes:
        CONVERGED: The plan is a feasible local optimum.
        ITERATION_LIMIT: The limit on iterations or on time was reached.
        INFEASIBLE: The constraints could not be met from this start and guess.
        NOT_FINITE: A value or a derivative was NaN or infinite, or the cost is unbounded.
        STALLED: No step made progress, but the optimality conditions do not hold.
    """

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration_limit"
    INFEASIBLE = "infeasible"
    NOT_FINITE = "not_finite"
    STALLED = "stalled"


class Trajectory(NamedTuple):
    """One of a solution's `modes`.

    Attributes:
        states: Shape (T + 1, nx).
        controls: Shape (T, nu).
        cost: The user's cost, with no barrier.
        violation: The largest violation of a constraint or bound, 0 if there is none.
    """

    states: Array
    controls: Array
    cost: float
    violation: float


class Origin(NamedTuple):
    """The problem as it was solved, and the best trajectory with its hidden entries.

    The graph is None in a solution that came from a file or another process.
    """

    graph: Any
    values: Values
    states: Array
    controls: Array


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The best trajectory that a solver found, and how it fared.

    Attributes:
        states: Shape (T + 1, nx). The controls reproduce them, step by step.
        controls: Shape (T, nu), inside their bounds.
        gains: K in `u = controls[t] + K[t] (x - states[t])`, shape (T, nu, nx). Zero for solvers
            that give no feedback.
        times: The time of each state, shape (T + 1,).
        cost: The user's cost, with no barrier.
        violation: The largest violation of a constraint or bound, 0 if there is none.
        status: Why the solver stopped.
        message: The same in words, with what to try.
        modes: This plan, and then the other optima on routes that really differ, by their cost.
            In MPC, in MPPI and with `starts=` it holds every trajectory,
            best first, and the worse ones may be unfinished or infeasible.
        cost_history: The best cost before the first iteration and after each.
        solver: The solver's name.
        backend: "native", "jax" or "casadi".
        solve_seconds: The time taken, without compiling.
        compile_seconds: The time that this call spent on generating, compiling or loading code.
        state_names: One name for each column of `states`.
        control_names: One name for each column of `controls`.
    """

    states: Array
    controls: Array
    gains: Array
    times: Array
    cost: float
    violation: float
    status: Status
    message: str
    modes: tuple[Trajectory, ...]
    cost_history: Array
    solver: str
    backend: str
    solve_seconds: float
    compile_seconds: float
    state_names: tuple[str, ...]
    control_names: tuple[str, ...]
    _origin: Origin | None = field(default=None, kw_only=True)
    _multipliers: Labelled | None = field(default=None, kw_only=True)
    _quantities: Quantities = field(default=NONE, kw_only=True)

    @property
    def success(self) -> bool:
        """Whether the solver converged, which includes a violation within its tolerance."""
        return self.status is Status.CONVERGED

    @property
    def duration(self) -> float:
        """The time that the trajectory takes; the optimised one under `free_time`."""
        return float(self.times[-1] - self.times[0])

    @property
    def iterations(self) -> int:
        """The number of iterations taken, over all stages of the solve."""
        return len(self.cost_history) - 1

    @property
    def multipliers(self) -> Mapping[str, Array]:
        """By name, how fast the cost falls as a constraint is loosened: shape (steps, rows).

        The keys are each constraint's `name`, or "constraint 1" and "terminal constraint 1" for
        those with none, and "lower bound of x" and "upper bound of x". There are T + 1 steps, or
        T if every row involves a control, or 1 for a terminal constraint. For `a == b` it is how
        fast the cost falls as `b` rises, and a side with no state or control always counts as `b`.
        If both sides have one, write `a - b == 0`: Python may swap them otherwise.
        It is empty for MPPI, `published=True` and MPC plans that are not optima.
        """
        return NamedMultipliers(self._multipliers, self.solver)

    @property
    def phases(self) -> tuple[PhaseTimes, ...]:
        """Each phase's `name`, its steps `start` and `end`, and its `start_time` and `end_time`."""
        return tuple(
            PhaseTimes(
                name=name,
                start=start,
                end=end,
                start_time=float(self.times[start]),
                end_time=float(self.times[end]),
            )
            for name, start, end in self._quantities.phases
        )

    @property
    def constants(self) -> dict[str, float | Array]:
        """By name, the number of each variable and integral, and the "duration of" each phase."""
        named = {name: _plain(value) for name, value in self._quantities.constants.items()}
        return named | {f"duration of {p.name}": p.end_time - p.start_time for p in self.phases}

    @property
    def algebraic_names(self) -> tuple[str, ...]:
        """The names of the algebraic unknowns, which `sample` takes."""
        return tuple(self._quantities.algebraic)

    def value(self, symbol: str | UserSymbol) -> float | Array:
        """The number of a variable, an integral or a duration, or of an expression in those.

        A name, as in `constants` or "duration", works without the problem too.
        """
        if not isinstance(symbol, str):
            with SYMBOLIC_LOCK:
                return _plain(constant_value(*origin_of(self), symbol))
        named = {"duration": self.duration} | self.constants
        if symbol not in named:
            raise ModelError(
                f"no variable, integral or duration is named {symbol!r}; {suggest(symbol, named)}"
            )
        return named[symbol]

    def sample(self, expression: str | Expression, times: ArrayLike | None = None) -> Array:
        """`expression`, or the state, control or algebraic unknown of that name, at each step.

        There are T + 1 rows, or T if it involves a control or an algebraic unknown. A scalar gives
        one number a row. With `times`, in seconds, there is a row for each of those: the states
        follow the integrator's own polynomial inside a step, and the controls are held.
        """
        stored = self._stored(expression) if isinstance(expression, str) else None
        if stored is not None and times is None:
            return stored
        origin = origin_of(self)
        with SYMBOLIC_LOCK:
            return sample(*origin, expression, times)

    def discretisation_error(self) -> DiscretisationError:
        """How far the steps are from a tight integration by SciPy, with advice if that is far."""
        return discretisation_error(*origin_of(self))

    def _stored(self, name: str) -> Array | None:
        tables = [(self.state_names, self.states), (self.control_names, self.controls)]
        for unknown, table in self._quantities.algebraic.items():
            tables.append((tuple(entry_names(unknown, table.shape[1])), table))
        for names, array in tables:
            columns = [i for i, n in enumerate(names) if name in (n, n.rpartition("[")[0])]
            if columns:
                return np.array(array[:, columns] if len(columns) > 1 else array[:, columns[0]])
        return None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the solution to a file that `Solution.load` reads, whole or not at all."""
        from svddp.solvers.results.storage import save

        save(self, path)

    @staticmethod
    def load(path: str | os.PathLike[str], problem: Problem | None = None) -> "Solution":
        """Read a saved solution. With its `problem`, `sample` takes expressions too."""
        from svddp.solvers.results.storage import load

        return load(path, problem)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Solution":
        # The graph never changes, so the copy shares it and can still sample expressions.
        if self._origin is not None:
            memo[id(self._origin.graph)] = self._origin.graph
        return type(self)(**copy.deepcopy(vars(self), memo))

    def __getstate__(self) -> dict[str, Any]:
        # Symbols mean nothing in another process.
        return self.__dict__ | {"_origin": self._origin and self._origin._replace(graph=None)}

    def _repr_html_(self) -> str:
        from svddp.solvers.results.notebook import summary_html

        return summary_html(self)

    def __repr__(self) -> str:
        return (
            f"Solution({self.solver}: {self.status}, cost={self.cost:.8g}, "
            f"violation={self.violation:.2g}, iterations={self.iterations}, "
            f"backend={self.backend!r})"
        )


def _plain(numbers: Array) -> float | Array:
    return float(numbers.item()) if numbers.size == 1 else numbers.copy()


def origin_of(solution: Solution) -> Origin:
    """The problem behind `solution`."""
    if solution._origin is None or solution._origin.graph is None:
        raise ModelError("this solution has no problem with it: use Solution.load(path, problem)")
    return solution._origin
