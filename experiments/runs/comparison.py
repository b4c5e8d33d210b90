"""Several solvers on one problem, all judged by one evaluation."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from svddp.experiments.display.figures import new_figure, saved
from svddp.experiments.display.panels import draw_history
from svddp.experiments.display.tables import markdown_table, seconds
from svddp.model import ModelError, Problem
from svddp.model.support.aliases import FilePath, NamedNumbers
from svddp.solvers import DDP, SVDDP, Ipopt, Solution, Solver
from svddp.solvers.results.evaluation import evaluate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADER = ("solver", "status", "cost", "violation", "iterations", "solve time", "compile time")


class Entry(NamedTuple):
    """One solver's result in a `Comparison`.

    Attributes:
        solver: The solver's name.
        success: Whether it converged, and is feasible in the common evaluation.
        cost: The cost of its trajectory, evaluated afresh.
        violation: Its largest violation of a constraint, a bound or the dynamics, likewise.
        iterations: The number of iterations that it took.
        solve_seconds: The time taken, without compiling.
        compile_seconds: The time spent on generating, compiling or loading code.
        solution: What the solver returned.
    """

    solver: str
    success: bool
    cost: float
    violation: float
    iterations: int
    solve_seconds: float
    compile_seconds: float
    solution: Solution


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` found. Print it for a table, iterate over it, or index it by solver name.

    Attributes:
        entries: One `Entry` for each solver, in the order given.
    """

    entries: tuple[Entry, ...]

    def __iter__(self) -> Iterator[Entry]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    def __getitem__(self, solver: str | int) -> Entry:
        if isinstance(solver, int):
            return self.entries[solver]
        return {entry.solver: entry for entry in self.entries}[solver]

    def __repr__(self) -> str:
        return markdown_table(_HEADER, map(_cells, self.entries))

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Draw the table's columns and the cost histories, and save them if there is a `path`."""
        figure = new_figure(12, 3 + 0.9 * max(len(self), 3))
        panels = figure.subplots(2, 3).flat
        columns = {
            "cost": ("cost", "{:.6g}".format),
            "violation": ("violation", "{:.1g}".format),
            "iterations": ("iterations", "{:.0f}".format),
            "solve_seconds": ("solve time", seconds),
            "compile_seconds": ("compile time", seconds),
        }
        names = [entry.solver + ("" if entry.success else " (failed)") for entry in self]
        for axes, (field, (title, text)) in zip(panels, columns.items(), strict=False):
            values = [getattr(entry, field) for entry in self]
            bars = axes.barh(names, values, color=[f"C{i}" for i in range(len(self))])
            axes.bar_label(bars, [text(value) for value in values], padding=3)
            axes.margins(x=0.35)
            axes.set(title=title, xticks=[], ylim=(len(self) - 0.5, -0.5))
        draw_history(figure.axes[-1], {entry.solver: entry.solution for entry in self})
        return saved(figure, path)


def compare(
    problem: Problem,
    x0: NamedNumbers,
    solvers: Iterable[Solver] | Mapping[str, Solver] | None = None,
    **arguments: Any,
) -> Comparison:
    """Solve `problem` with each of `solvers`, a list or a dict by name.

    They are SVDDP, DDP and IPOPT by default. Further `arguments` go to each `solve`. CasADi then
    evaluates every trajectory afresh: its cost, and its largest violation of a constraint, a bound
    or the dynamics.
    """
    entries = []
    for name, solver in _named((SVDDP(), DDP(), Ipopt()) if solvers is None else solvers).items():
        if not isinstance(solver, Solver):
            raise ModelError(f"solvers must be like SVDDP() or Ipopt(), not {solver!r}")
        solution = solver.solve(problem, x0, **arguments)
        entries.append(judged(name, solution, solver.constraint_tolerance))
    return Comparison(tuple(entries))


def judged(name: str, solution: Solution, tolerance: float) -> Entry:
    """`solution` under the common evaluation."""
    assert solution._origin is not None
    cost, violation = evaluate(*solution._origin)
    return Entry(
        solver=name,
        success=solution.success and violation <= tolerance,
        cost=cost,
        violation=violation,
        iterations=solution.iterations,
        solve_seconds=solution.solve_seconds,
        compile_seconds=solution.compile_seconds,
        solution=solution,
    )


def _named(solvers: Iterable[Solver] | Mapping[str, Solver]) -> Mapping[str, Solver]:
    if isinstance(solvers, Mapping):
        return solvers
    named: dict[str, Solver] = {}
    for solver in [solvers] if isinstance(solvers, Solver) else solvers:
        kind = type(solver).__name__
        alike = sum(type(other) is type(solver) for other in named.values())
        named[f"{kind} {alike + 1}" if alike else kind] = solver
    if not named:
        raise ModelError("solvers is empty")
    return named


def _cells(entry: Entry) -> list[object]:
    status = entry.solution.status if entry.success == entry.solution.success else "infeasible"
    return [
        entry.solver,
        status,
        f"{entry.cost:.8g}",
        f"{entry.violation:.1e}" if entry.violation else 0,
        entry.iterations,
        seconds(entry.solve_seconds),
        seconds(entry.compile_seconds),
    ]
