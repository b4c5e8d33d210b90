"""One view of a plan, a mode or a closed-loop run, for everything that draws or writes one."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import casadi as ca
import numpy as np

from svddp.experiments.display.curves import drawable
from svddp.model.graph import Graph, Values
from svddp.model.support.aliases import Expression
from svddp.model.support.checks import Array
from svddp.model.support.errors import ModelError, suggest
from svddp.model.trajectories.completion import applied, with_hidden_controls
from svddp.model.trajectories.sampling import along, sample
from svddp.model.variables import entry_names
from svddp.solvers import Simulation, Solution
from svddp.solvers.control.simulation import origin_of_run
from svddp.solvers.results.constraint_courses import ConstraintCourse, constraint_courses
from svddp.solvers.results.entries import algebraic_bounds, algebraic_entries, constant_entries
from svddp.solvers.results.quantities import NONE, PhaseTimes, quantities_of
from svddp.solvers.results.solution import Origin, Trajectory

_LONGEST_LABEL = 44
# Something to draw: an expression, a number, or a name such as "position[0]" or "time".
Quantity: TypeAlias = Expression | str


@dataclass(frozen=True, kw_only=True, eq=False)
class Motion:
    """The user's quantities in time. `origin` is None if their problem is not at hand.

    `algebraic` has a row for each step, as `controls` has, and `constants` a number for each entry
    of the variables and integrals.
    """

    source: Solution | Simulation
    times: Array
    states: Array
    controls: Array
    state_names: tuple[str, ...]
    control_names: tuple[str, ...]
    algebraic: Array
    algebraic_names: tuple[str, ...]
    constants: dict[str, float]
    phases: tuple[PhaseTimes, ...]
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

    @property
    def names(self) -> tuple[str, ...]:
        """The entries that change in time."""
        return (*self.state_names, *self.control_names, *self.algebraic_names)

    @cached_property
    def bounds(self) -> dict[str, Array]:
        """The lower and upper bound of each entry by name, if the problem is at hand."""
        if (graph := self.graph) is None:
            return {}
        known = dict(zip(self.state_names, graph.state_bounds.T, strict=False))
        known.update(zip(self.control_names, graph.control_bounds.T, strict=False))
        known.update(zip(self.algebraic_names, algebraic_bounds(graph).T, strict=True))
        return known

    @cached_property
    def _after_jumps(self) -> tuple[list[int], "Motion"]:
        """The steps at which a state jumps, and this motion with the states after those jumps."""
        if self.origin is None or len(self.phases) < 2:
            return [], self
        own = len(self.state_names)
        begun = along(*self.origin, [self.origin.graph.flow.start])
        change = np.abs(drawable(begun[:, :own]) - drawable(self.states))
        steps = [phase.start for phase in self.phases[1:] if (change[phase.start] > 0).any()]
        states = self.origin.states.copy()
        states[steps] = begun[steps]
        origin = self.origin._replace(states=states)
        return steps, replace(self, states=states[:, :own], origin=origin)

    @property
    def jumps(self) -> list[int]:
        """The steps at which a state jumps. They are known only with the problem."""
        return self._after_jumps[0]

    @property
    def after_jumps(self) -> "Motion":
        """This motion, but at each of `jumps` with the states that the next phase starts from."""
        return self._after_jumps[1]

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
        stride = max(1, math.ceil(len(self.controls) / most))
        plans = [self.plan_at(step) for step in range(0, len(self.controls), stride)]
        return [plan for plan in plans if plan is not None]

    def sample(self, expression: Quantity) -> Array:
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

    def symbolic(self, expression: Quantity) -> ca.SX:
        """What `sample` takes, as a column of SX."""
        graph = self.graph
        assert graph is not None
        if isinstance(expression, str):
            symbols = _entry_symbols(graph)
            if columns := _columns(expression, tuple(symbols)):
                return ca.vertcat(*symbols.values())[columns]
            parameters = {parameter.name: parameter.symbol for parameter in graph.parameters}
            expression = parameters.get(expression, graph.symbols.time)
        return ca.vec(ca.densify(graph.symbols.convert(expression, "the plotted expression")))

    def labels(self, expression: Quantity, size: int, otherwise: str) -> list[str]:
        """A name for each entry of `expression`: `otherwise`, if its own text is unreadable."""
        if isinstance(expression, str):
            return entry_names(expression, size)
        if (graph := self.graph) is not None:
            names = {hash(graph.symbols.time): "time"}
            names.update({hash(symbol): name for name, symbol in _entry_symbols(graph).items()})
            entries = [hash(entry) for entry in self.symbolic(expression).nonzeros()]
            if names.keys() >= set(entries):
                return [names[entry] for entry in entries]
        text = str(expression)
        # CasADi writes shared parts as @1, @2 and so on.
        readable = len(text) <= _LONGEST_LABEL and "@" not in text and "\n" not in text
        return entry_names(text if readable else otherwise, size)

    def _named(self, name: str) -> Array | None:
        constants = np.tile(list(self.constants.values()), (len(self.times), 1))
        for names, table in (
            (self.state_names, self.states),
            (self.control_names, self.controls),
            (self.algebraic_names, self.algebraic),
            (tuple(self.constants), constants),
        ):
            if columns := _columns(name, names):
                return table[:, columns]
        parameters = [parameter.name for parameter in self.graph.parameters] if self.graph else []
        if name in parameters:
            return None
        if name == "time":
            return self.times[:, None]
        known = [*self.names, *self.constants, *parameters, "time"]
        raise ModelError(f"nothing is named {name!r}; {suggest(name, known)}")

    def _needs_problem(self, expression: Quantity) -> str:
        is_plan = isinstance(self.source, Solution)
        advice = "use Solution.load(path, problem), or " if is_plan else ""
        return (
            f"{expression!s:.60} cannot be evaluated, as this result has no problem with it: "
            f"{advice}give the name of a state or control"
        )

    def _mode(self, mode: Trajectory) -> "Motion":
        """A mode keeps only its states and controls. What needs more, such as free time, is NaN."""
        origin = self.origin
        times = np.full_like(self.times, np.nan)
        if origin is not None:
            states = _padded(mode.states, origin.states.shape[1])
            controls = _padded(mode.controls, origin.controls.shape[1])
            origin = origin._replace(states=states, controls=controls)
            times = origin.graph.times(origin.values, states)
        return replace(
            self,
            times=times,
            states=mode.states,
            controls=mode.controls,
            algebraic=np.full_like(self.algebraic, np.nan),
            constants=dict.fromkeys(self.constants, np.nan),
            phases=(),
            origin=origin,
        )


def motion_of(result: Solution | Simulation) -> Motion:
    """The view of what `solve` or `simulate` returned."""
    if isinstance(result, Solution):
        origin = result._origin if result._origin and result._origin.graph else None
        state_names, control_names = result.state_names, result.control_names
        quantities, phases = result._quantities, result.phases
    elif isinstance(result, Simulation):
        recorded = origin_of_run(result)
        origin = _with_all_controls(recorded) if recorded else None
        state_names, control_names = _names_in(result)
        quantities = quantities_of(origin.graph, origin.states, origin.controls) if origin else NONE
        # These belong to each plan, and not to the run.
        quantities = quantities._replace(constants={})
        phases = ()
    else:
        raise ModelError(f"a Solution or a Simulation is needed, not {result!r:.80}")
    algebraic_names, algebraic = algebraic_entries(quantities, len(result.controls))
    return Motion(
        source=result,
        times=result.times,
        states=result.states,
        controls=result.controls,
        state_names=state_names,
        control_names=control_names,
        algebraic=algebraic,
        algebraic_names=algebraic_names,
        constants=constant_entries(quantities),
        phases=phases,
        origin=origin,
    )


def _entry_symbols(graph: Graph) -> dict[str, ca.SX]:
    """The symbol of each entry that the user declared, parameters apart."""
    return {
        label: symbol
        for own in (*graph.states, *graph.controls, *graph.algebraics, *graph.constants)
        for label, symbol in zip(own.labels, own.symbol.nonzeros(), strict=True)
    }


def _with_all_controls(run: Origin) -> Origin:
    """A run keeps only the user's controls. Its algebraic unknowns follow from those."""
    graph, values = run.graph, run.values
    controls = with_hidden_controls(graph, run.states[0], run.controls)
    if graph.algebraics and controls is not run.controls:
        for step, (x, u) in enumerate(zip(run.states, run.controls, strict=False)):
            now = Values(fixed=values.fixed[:, step], staged=values.staged[step:])
            try:
                controls[step] = applied(graph, now, x, u)[1]
            except ModelError:
                # A plant of the user's may go where the model has no solution. The plot says so.
                controls[step, len(u) :] = np.nan
    return run._replace(controls=controls)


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
