"""One view of a plan, a mode or a closed-loop run, for everything that draws or writes one."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from svddp.model.graph import Graph
from svddp.model.sampling import sample
from svddp.model.support.checks import Array
from svddp.model.support.errors import ModelError, suggest
from svddp.model.variables import entry_names
from svddp.solvers import Simulation, Solution
from svddp.solvers.control.simulation import origin_of_run
from svddp.solvers.results.constraint_courses import ConstraintCourse, constraint_courses
from svddp.solvers.results.solution import Origin, Trajectory

# Matplotlib's ticks overflow well before floats do.
_LARGEST = 1e100
_LONGEST_LABEL = 44


@dataclass(frozen=True, kw_only=True, eq=False)
class Motion:
    """States and controls in time. `origin` is None if their problem is not at hand."""

    source: Solution | Simulation
    times: Array
    states: Array
    controls: Array
    state_names: tuple[str, ...]
    control_names: tuple[str, ...]
    origin: Origin | None

    @property
    def graph(self) -> Graph | None:
        return self.origin.graph if self.origin else None

    @property
    def title(self) -> str:
        source = self.source
        if isinstance(source, Simulation):
            failed = int(source.fell_back.sum())
            note = f", of which {failed} fell back on an older plan" if failed else ""
            return f"closed loop: {len(source.controls)} steps{note}"
        numbers = f"cost {source.cost:.6g}, violation {source.violation:.2g}"
        return f"{source.solver}: {source.status}, {numbers}"

    @cached_property
    def constraints(self) -> list[ConstraintCourse]:
        """A closed-loop run never reaches the end of a plan, so it has no terminal ones."""
        courses = constraint_courses(self.origin) if self.origin else []
        return [c for c in courses if not (c.terminal and isinstance(self.source, Simulation))]

    def other_modes(self) -> list["Motion"]:
        modes = self.source.modes[1:] if isinstance(self.source, Solution) else ()
        return [self._mode(mode) for mode in modes]

    def plan_at(self, step: int) -> "Motion | None":
        """The plan behind a closed-loop run's `step`, if it was kept."""
        plans = self.source.plans if isinstance(self.source, Simulation) else ()
        plan = plans[step] if step < len(plans) else None
        return None if plan is None else motion_of(plan)

    def some_plans(self, most: int) -> list["Motion"]:
        """Up to `most` of the kept plans, evenly spaced."""
        stride = max(1, -(-len(self.controls) // most))
        return list(filter(None, map(self.plan_at, range(0, len(self.controls), stride))))

    def sample(self, expression: Any) -> Array:
        """A name, a number or an expression, with a column for each entry.

        There is a row for each state, or one less if it involves a control.
        """
        if isinstance(expression, int | float | np.number):
            return np.full((len(self.times), 1), float(expression))
        if isinstance(expression, str) and (named := self._named(expression)) is not None:
            return named
        if self.origin is None:
            raise ModelError(self._needs_problem(expression))
        table = sample(*self.origin, expression)
        return table.reshape(len(table), -1, order="F")

    def symbolic(self, expression: Any) -> ca.SX:
        """What `sample` takes, as a column of SX."""
        graph = self.graph
        assert graph is not None
        if isinstance(expression, str):
            for names, symbols in ((self.state_names, graph.x), (self.control_names, graph.u)):
                if columns := _columns(expression, names):
                    return symbols[columns]
            parameters = {parameter.name: parameter.symbol for parameter in graph.parameters}
            expression = parameters.get(expression, graph.symbols.time)
        return ca.vec(ca.densify(graph.symbols.convert(expression, "the plotted expression")))

    def labels(self, expression: Any, size: int, otherwise: str) -> list[str]:
        """A name for each entry of `expression`: `otherwise`, if its own text is unreadable."""
        if isinstance(expression, str):
            return entry_names(expression, size)
        if (graph := self.graph) is not None:
            names = {hash(graph.symbols.time): "time"}
            names.update(zip(map(hash, graph.x.nonzeros()), self.state_names, strict=False))
            names.update(zip(map(hash, graph.u.nonzeros()), self.control_names, strict=False))
            entries = [hash(entry) for entry in self.symbolic(expression).nonzeros()]
            if names.keys() >= set(entries):
                return [names[entry] for entry in entries]
        text = str(expression)
        # CasADi writes shared parts as @1, @2 and so on.
        readable = len(text) <= _LONGEST_LABEL and "@" not in text and "\n" not in text
        return entry_names(text if readable else otherwise, size)

    def _named(self, name: str) -> Array | None:
        for names, table in ((self.state_names, self.states), (self.control_names, self.controls)):
            if columns := _columns(name, names):
                return table[:, columns]
        parameters = [parameter.name for parameter in self.graph.parameters] if self.graph else []
        if name in parameters:
            return None
        if name == "time":
            return self.times[:, None]
        known = [*self.state_names, *self.control_names, *parameters, "time"]
        raise ModelError(f"nothing is named {name!r}; {suggest(name, known)}")

    def _needs_problem(self, expression: Any) -> str:
        advice = "use Solution.load(path, problem), or " * isinstance(self.source, Solution)
        return (
            f"{expression!s:.60} cannot be evaluated, as this result has no problem with it: "
            f"{advice}give the name of a state or control"
        )

    def _mode(self, mode: Trajectory) -> "Motion":
        """A mode keeps only the user's entries. What needs others, such as free time, is NaN."""
        origin, times = self.origin, np.full_like(self.times, np.nan)
        if origin is not None:
            states = _padded(mode.states, origin.states.shape[1])
            controls = _padded(mode.controls, origin.controls.shape[1])
            origin = origin._replace(states=states, controls=controls)
            times = origin.graph.times(origin.values, states)
        return replace(self, times=times, states=mode.states, controls=mode.controls, origin=origin)


def motion_of(result: Solution | Simulation) -> Motion:
    """The view of what `solve` or `simulate` returned."""
    if isinstance(result, Solution):
        origin = result._origin if result._origin and result._origin.graph else None
        state_names, control_names = result.state_names, result.control_names
    elif isinstance(result, Simulation):
        origin = origin_of_run(result)
        state_names, control_names = _names_in(result)
    else:
        raise ModelError(f"a Solution or a Simulation is needed, not {result!r:.80}")
    return Motion(
        source=result,
        times=result.times,
        states=result.states,
        controls=result.controls,
        state_names=state_names,
        control_names=control_names,
        origin=origin,
    )


def drawable(values: Any) -> Array:
    """`values`, with NaN, which leaves a gap, for those that no axis can hold."""
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def held(table: Array, rows: int) -> Array:
    """`table` with `rows` rows: a control holds until the last state."""
    last = table[-1:] if len(table) else np.full((1, *table.shape[1:]), np.nan)
    return np.concatenate([table, last])[:rows]


def _names_in(run: Simulation) -> tuple[tuple[str, ...], tuple[str, ...]]:
    if run._conditions is not None:
        return run._conditions.state_names, run._conditions.control_names
    states, controls = run.states.shape[1], run.controls.shape[1]
    return tuple(entry_names("state", states)), tuple(entry_names("control", controls))


def _columns(name: str, names: tuple[str, ...]) -> list[int]:
    """The place of the entry `name`, or the places of the vector of that name."""
    if name in names:
        return [names.index(name)]
    return [i for i, own in enumerate(names) if name and own.rpartition("[")[0] == name]


def _padded(table: Array, columns: int) -> Array:
    return np.pad(table, [(0, 0), (0, columns - table.shape[1])], constant_values=np.nan)
