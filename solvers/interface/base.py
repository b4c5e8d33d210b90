"""What all solvers share: `solve`, and the checks on what it is given."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias

import numpy as np

from svddp.model.graph import Graph, Values
from svddp.model.problem import Problem, graph_of
from svddp.model.support.aliases import NamedNumbers, ParameterValues
from svddp.model.support.checks import Array, positive_number, whole_number
from svddp.model.support.errors import ModelError
from svddp.solvers.interface.guess import GivenPath, Guess, read_guess
from svddp.solvers.results.report import Found, Run, report
from svddp.solvers.results.solution import Solution

MAX_MODES = 1024

# What a planner keeps between the steps of MPC. Each kind of planner has a record of its own.
PlannerMemory: TypeAlias = Any


class Request(NamedTuple):
    """A checked call of `solve`. `start` has the hidden states; `at_rest` means no guess."""

    graph: Graph
    values: Values
    start: Array
    guess: Guess
    seed: int
    at_rest: bool = False


def placeholder_request(graph: Graph, controls: GivenPath, states: GivenPath) -> Request:
    """A checked guess, for a start and for parameters that are not known yet."""
    unset = {p.name: np.ones(p.symbol.shape) for p in graph.parameters if p.default is None}
    values = graph.values(unset)
    start = graph.start(np.zeros(len(graph.state_names)), values)
    guess = read_guess(graph, values, start, controls, states)
    return Request(
        graph=graph,
        values=values,
        start=start,
        guess=guess,
        seed=0,
        at_rest=controls is None and states is None,
    )


class Planner(Protocol):
    """A solver's side of MPC.

    Its memory is never changed in place, so a step can be undone. It holds only numbers, so a
    controller can be pickled.
    """

    backend: str

    def begin(self, request: Request) -> PlannerMemory:
        """The memory before the first step."""

    def advance(
        self, memory: PlannerMemory, values: Values, start: Array, shift: int
    ) -> tuple[PlannerMemory, Array | None]:
        """The memory after planning again `shift` steps later, and the control or None."""

    def violation(self, memory: PlannerMemory, values: Values) -> float:
        """The largest one in the plan that is being followed."""

    def found(self, memory: PlannerMemory, values: Values) -> Found:
        """The modes in `memory`, with the one that is being followed as the first."""


@dataclass(frozen=True, kw_only=True)
class Solver(ABC):
    """An immutable set of options. Use `dataclasses.replace` for a changed copy.

    Attributes:
        constraint_tolerance: The largest violation, in the constraints' own units, of a success.
    """

    constraint_tolerance: float = 1e-6
    _runs_in_threads: ClassVar[bool] = True

    def __post_init__(self) -> None:
        positive_number("constraint_tolerance", self.constraint_tolerance)

    def solve(
        self,
        problem: Problem,
        x0: NamedNumbers,
        *,
        controls: GivenPath = None,
        states: GivenPath = None,
        parameters: ParameterValues | None = None,
        seed: int = 0,
    ) -> Solution:
        """Solve `problem` from the state `x0`, an array or a dict by name.

        Args:
            controls: A first guess: shape (T, nu), one row for all steps, a dict of such arrays by
                name, or an earlier `Solution`. By default zero, moved inside the bounds.
            states: A first guess as states, shape (T + 1, nx), or as fewer waypoints that are
                spread evenly over the horizon, or a dict of these for some states by name.
            parameters: Values by name or symbol, in place of the problem's defaults.
            seed: The same seed gives the same result.
        """
        return self._prepare(problem, x0, controls, states, parameters, seed)()

    def to_jax(
        self, problem: Problem, *, controls: GivenPath = None, states: GivenPath = None
    ) -> Callable[..., Any]:
        """The solve as a function `(x0, parameters=None, seed=0)` for `jit`, `vmap` and `grad`.

        It returns an `Optimum`, and has gradients to `x0` and the parameters. Those of a failed
        solve are zero. `controls` and `states` are the first guess, as for `solve`. Later edits of
        `problem` do not change the function.
        """
        raise ModelError(
            f"{type(self).__name__} does not converge to an optimum, so its plans have no exact "
            "gradient: use DDP() or SVDDP() with refine=True"
        )

    def _prepare(
        self,
        problem: Problem,
        x0: NamedNumbers,
        controls: GivenPath,
        states: GivenPath,
        parameters: ParameterValues | None,
        seed: int,
    ) -> Callable[[], Solution]:
        """Check the arguments now, and solve when the result is called."""
        began = time.perf_counter()
        graph = graph_of(problem)
        building = time.perf_counter() - began
        return self._prepare_graph(graph, x0, controls, states, parameters, seed, building)

    def _prepare_graph(
        self,
        graph: Graph,
        x0: NamedNumbers,
        controls: GivenPath,
        states: GivenPath,
        parameters: ParameterValues | None,
        seed: int,
        building: float = 0.0,
    ) -> Callable[[], Solution]:
        """`building` is the seconds that the graph took."""
        built = time.perf_counter()
        values = graph.values(parameters)
        start = graph.start(x0, values)
        guess = read_guess(graph, values, start, controls, states)
        seed = whole_number("seed", seed, 0, 2**64 - 1)
        request = Request(
            graph=graph,
            values=values,
            start=start,
            guess=guess,
            seed=seed,
            at_rest=controls is None and states is None,
        )
        checking = time.perf_counter() - built

        def finish() -> Solution:
            resumed = time.perf_counter()
            found, backend, compiling = self._find(request)
            solving = checking + time.perf_counter() - resumed - compiling
            run = Run(
                solver=type(self).__name__,
                backend=backend,
                solve_seconds=solving,
                compile_seconds=building + compiling,
            )
            return report(graph, values, found, self.constraint_tolerance, run)

        return finish

    @abstractmethod
    def _find(self, request: Request) -> tuple[Found, str, float]:
        """The trajectories, the back end's name, and the seconds spent compiling."""

    @abstractmethod
    def _planner(self, graph: Graph) -> Planner:
        """What `MPC` steps."""
