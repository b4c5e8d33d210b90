"""The optimal control problem, as users write it."""

import copy
from collections.abc import Callable, Container, Sequence
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from svddp.model import relations
from svddp.model.discretise import discretise
from svddp.model.expressions import implicit, mistakes
from svddp.model.graph import SYMBOLIC_LOCK, Graph
from svddp.model.phase import Phase, read_at, read_phase
from svddp.model.statement import Cost, Integral, Motion, StatedPhase, Statement
from svddp.model.stepping.integrators import INTEGRATORS
from svddp.model.stepping.schedule import At, Span, require_steps
from svddp.model.support.checks import (
    flag,
    number_array,
    number_vector,
    one_of,
    positive_number,
    whole_number,
)
from svddp.model.support.errors import ModelError, suggest
from svddp.model.translation.pickling import Frozen, Key, freeze, thaw
from svddp.model.translation.symbols import NamedSymbol, Twin, is_symbolic, is_sympy
from svddp.model.variables import Bounded, Guessed, Parameter, column, labels, stacked

MAX_HORIZON = 100_000
_MOST_POINTS_BETWEEN = 100


class Problem:
    """Minimise costs over `horizon` steps of length `dt`, subject to dynamics and constraints.

    Expressions are CasADi SX, CasADi MX or SymPy. A problem may be edited after a solve.

    Args:
        horizon: The number of steps T.
        dt: The step length in seconds: a number, or a parameter's symbol or name.
        integrator: "rk4", "euler", "semi_implicit", or the implicit "radau" for stiff models.
        free_time: Limits (lower, upper) within which the solver chooses the duration.
            `dt` is then the first guess.
    """

    def __init__(
        self,
        horizon: int,
        dt: Any,
        integrator: str = "rk4",
        *,
        free_time: tuple[float, float] | None = None,
    ) -> None:
        self._statement = Statement(_time_limits(free_time))
        self._graph: Graph | None = None
        self.horizon, self.dt, self.integrator = horizon, dt, integrator

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "horizon":
            value = whole_number("horizon", value, 1, MAX_HORIZON)
        elif name == "integrator":
            value = one_of("integrator", value, INTEGRATORS)
        elif name == "dt" and not (is_symbolic(value) or isinstance(value, str)):
            value = positive_number("dt", value)
        super().__setattr__(name, value)
        if not name.startswith("_"):
            self._graph = None

    def __deepcopy__(self, memo: dict[int, Any]) -> "Problem":
        """The copy has the same symbols, and builds its own graph."""
        twin = memo[id(self)] = object.__new__(type(self))
        memo[id(self._statement.step_function)] = self._statement.step_function
        vars(twin).update(copy.deepcopy(vars(self) | {"_graph": None}, memo))
        return twin

    def __copy__(self) -> "Problem":
        # With a shared statement, an edit of one would leave the other's graph stale.
        return copy.deepcopy(self)

    def __getstate__(self) -> Frozen:
        statement = self._statement
        functions = [] if statement.step_function is None else [statement.step_function]
        return freeze(vars(self) | {"_graph": None}, functions)

    def __setstate__(self, frozen: Frozen) -> None:
        vars(self).update(thaw(frozen))
        implicit.adopt(self._statement.systems)

    def state(
        self,
        name: Any,
        size: int | None = None,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        free_start: bool = False,
    ) -> Any:
        """Declare a state by a name or by your own symbol, and return the symbol.

        Its bounds hold at steps 1..T. With `free_start` the solver chooses its value at step 0,
        inside the bounds, and `x0` is the first guess of that.
        """
        is_free = flag("free_start", free_start)
        given, states = self._declare_bounded(name, size, lower, upper)
        self._register(self._statement.states, states)
        self._statement.free_starts.update(state.name for state in states if is_free)
        return given

    def control(
        self,
        name: Any,
        size: int | None = None,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
    ) -> Any:
        """Declare a control by a name or by your own symbol, and return the symbol."""
        statement = self._statement
        given, controls = self._declare_bounded(name, size, lower, upper)
        self._register(statement.controls, controls)
        for entry in stacked(controls).nonzeros():
            statement.rates[Key(entry)] = ca.SX.sym(f"rate_{entry.name()}")
        return given

    def variable(
        self,
        name: Any,
        size: int | None = None,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        guess: ArrayLike | None = None,
    ) -> Any:
        """Declare a constant that the solver chooses, and return its symbol.

        The first `guess` is by default the middle of the bounds, or the value nearest to zero.
        """
        return self._declare_guessed(self._statement.variables, name, size, lower, upper, guess)

    def algebraic(
        self,
        name: Any,
        size: int | None = None,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        guess: ArrayLike | None = None,
    ) -> Any:
        """Declare an unknown that path equalities fix at every instant, and return its symbol.

        It needs `integrator="radau"`. Like a control, it has a value at steps 0..T-1. The `guess`
        is as for `variable`, and chooses among several roots.
        """
        return self._declare_guessed(self._statement.algebraics, name, size, lower, upper, guess)

    def parameter(
        self, name: Any, value: ArrayLike | None = None, *, per_step: bool = False
    ) -> Any:
        """Declare a value that can change between solves with no recompile, and return its symbol.

        `value` is the default, and gives a named parameter its shape. With `per_step` it has one
        row for each of T + 1 steps, or for T with the last row used again at the end.
        """
        default = None if value is None else number_array(f"parameter {str(name)!r}", value)
        shape = () if default is None else default.shape
        has_rows = per_step and shape[:1] in [(self.horizon,), (self.horizon + 1,)]
        if per_step and (has_rows or len(shape) > 1):
            shape = shape[1:]
        if len(shape) > 2:
            raise ModelError(f"parameter {str(name)!r} has shape {shape}: at most a matrix fits")
        given, twins = self._parts(name, shape or (1,))
        defaults = [default] * len(twins)
        if len(twins) > 1 and default is not None:
            defaults = _split_default(name, default, twins, has_rows)
        declared = [Parameter(*t, d, per_step) for t, d in zip(twins, defaults, strict=True)]
        for parameter in declared:
            if parameter.default is not None:
                parameter.pack(parameter.default, self.horizon)
        self._statement.symbols.register(twins)
        self._edit().parameters.extend(declared)
        return given

    def symbol(self, name: str) -> Any:
        """The symbol that was declared under `name`, with which to edit an unpickled problem."""
        named = {variable.name: variable.given for variable in self._statement.declared}
        if not isinstance(name, str) or name not in named:
            raise ModelError(f"nothing is named {name!r}; {suggest(name, named)}")
        return named[name]

    @property
    def time(self) -> Any:
        """The time in seconds, in the language of the first state."""
        return self._statement.alias("time", self._statement.symbols.time)

    @property
    def duration(self) -> Any:
        """The time that the whole horizon takes; with `free_time`, the solver chooses it."""
        return self._statement.alias("duration", self._statement.duration)

    def rate(self, control: Any) -> Any:
        """The change of `control` since the step before, per second.

        It is zero at step 0, except in MPC, where it starts from the control last returned.
        """
        entries = self._entries(control, "rate", self._statement.controls, "control")
        rates = ca.vertcat(*[self._statement.rates[entry] for entry in entries])
        return self._statement.alias(f"rate({control})", rates, control)

    def initial(self, state: Any) -> Any:
        """The value of `state` at step 0, for use in any expression."""
        statement = self._statement
        entries = self._entries(state, "initial", statement.states, "state")
        if not all(entry in statement.initials for entry in entries):
            self._edit()
        kept = [statement.initials.setdefault(entry, ca.SX.sym("initial")) for entry in entries]
        return statement.alias(f"initial({state})", column(kept), state)

    def integral(self, expression: Any, *, name: str | None = None) -> Any:
        """The integral of `expression` over the whole time, for terminal costs and constraints.

        The problem's integrator works it out, along with the states.
        """
        statement = self._statement
        name = f"integral {len(statement.integrals) + 1}" if name is None else str(name)
        self._require_new(name)
        integrand = ca.vec(self._convert_running(expression, f"the integrand of {name!r}"))
        if not integrand.numel():
            raise ModelError(f"the integrand of {name!r} has no entries")
        symbol = ca.SX.sym(name, integrand.numel())
        like = expression[0] if isinstance(expression, list | tuple) else expression
        given = statement.alias(name, symbol, like if is_symbolic(like) else None)
        integral = Integral(name=name, symbol=symbol, given=given, integrand=integrand)
        self._edit().integrals.append(integral)
        return given

    def phase(
        self,
        name: str,
        steps: int,
        duration: Any = None,
        free_time: tuple[float, float] | None = None,
    ) -> Phase:
        """Declare the next `steps` steps as a phase. The phases' steps add up to the horizon.

        Args:
            duration: In seconds, a number or a parameter. By default each step takes `dt`.
            free_time: Limits (lower, upper) within which the solver chooses the duration.
                `duration` is then the first guess.
        """
        statement, label = self._statement, f"the phase {name!r}"
        if not isinstance(name, str):
            raise ModelError(f"a phase's name must be a string, not {name!r:.60}")
        if any(phase.span.name == name for phase in statement.phases):
            raise ModelError(f"{label} is declared twice")
        if statement.free_time and not (duration is None and free_time is None):
            raise ModelError(
                f"{label} has a duration of its own, but the problem's free_time spreads the time "
                "evenly over all steps: leave that out, and limit p.duration by a constraint"
            )
        start = statement.phases[-1].span.end if statement.phases else 0
        end = start + whole_number(f"the steps of {label}", steps, 1, MAX_HORIZON)
        span = Span(name=name, start=start, end=end, duration=ca.SX.sym(f"duration_{name}"))
        length = None if duration is None else self._setting(duration, f"the duration of {label}")
        phase = StatedPhase(span=span, length=length, free_time=_time_limits(free_time))
        self._edit().phases.append(phase)
        return Phase(statement, span)

    def jump(self, state: Any, value: Any, *, after: Phase | str) -> None:
        """Replace `state` by `value` as the phase that follows `after` begins.

        All jumps there take their values from the states before, which are `states[after.end]`.
        """
        phase = read_phase(self._statement, "jump: after=", after)
        label = f"the jump of {state} after {phase.span.name!r}"
        entries, values = self._per_state(state, value, "jump", label)
        if control := self._statement.acting_in(values):
            raise ModelError(
                f"{label} uses {control}, which has no value at an instant between two steps: "
                "declare an impulse with p.variable"
            )
        self._warn_of_replacing("jump", entries, phase.jumps)
        phase.jumps.update(zip(entries, values.nonzeros(), strict=True))
        self._edit()

    def ode(self, state: Any, rate: Any, *, at: Phase | str | None = None) -> None:
        """Continuous dynamics: the time derivative of `state` is `rate`.

        With `at`, they hold in that phase, in place of those given for all phases.
        """
        self._move(state, rate, "ode", at, continuous=True)

    def step(self, state: Any, next_value: Any, *, at: Phase | str | None = None) -> None:
        """Discrete dynamics: one step later, `state` is `next_value`. `at` is as for `ode`."""
        self._move(state, next_value, "step", at, continuous=False)

    def mechanics(
        self, q: Any, v: Any, mass_matrix: Any, forcing: Any, *, at: Phase | str | None = None
    ) -> None:
        """The dynamics `q' = v` and `mass_matrix v' = forcing`, solved by factorisation."""
        positions = self._entries(q, "mechanics", self._statement.states, "state")
        size = len(self._entries(v, "mechanics", self._statement.states, "state"))
        matrix = self._convert(mass_matrix, "the mass matrix")
        force = self._convert(forcing, "the forcing")
        if len(positions) != size or matrix.shape != (size, size) or force.numel() != size:
            raise ModelError(
                f"mechanics: v has {size} entries, but q has {len(positions)}, the mass matrix has "
                f"shape {matrix.shape} and the forcing {force.shape}"
            )
        a = ca.SX.sym("a", size)
        self.ode(v, implicit.solve_implicit(a, matrix, ca.vec(force) - matrix @ a), at=at)
        self.ode(q, v, at=at)

    def step_function(self, function: Callable[[Any, Any], Any]) -> None:
        """Take the next state from the JAX function `function(x, u)`, which JAX differentiates.

        It replaces all symbolic dynamics, and runs on the `jax` back end.
        """
        if not callable(function):
            raise ModelError(f"step_function takes a function f(x, u), not {function!r:.80}")
        self._edit().step_function = function

    def running_cost(self, cost: Any, *, name: str | None = None, at: Any = None) -> None:
        """Add the scalar `cost`, summed over steps 0..T-1.

        With `at`, it is summed over that step, that list or range of steps, or that phase. Step T
        is allowed for a cost on states.
        """
        self._add_cost(self._statement.running_costs, "running cost", cost, name, at)

    def integral_cost(self, cost: Any, *, name: str | None = None, at: Any = None) -> None:
        """Add the scalar `cost` times `dt`, summed as by `running_cost`."""
        self._add_cost(self._statement.integral_costs, "integral cost", cost, name, at)

    def terminal_cost(self, cost: Any, *, name: str | None = None) -> None:
        """Add the scalar `cost` at step T."""
        self._add_cost(self._statement.terminal_costs, "terminal cost", cost, name, at=None)

    def constraint(
        self,
        relation: Any,
        *,
        name: str | None = None,
        at: Any = None,
        soft: Any = None,
        between: int = 0,
    ) -> None:
        """Require `<=`, `>=` or `==`, scalar or vector, along the path.

        It holds at steps 0..T-1 if it involves a control, and at steps 1..T otherwise; at step 0
        too if it involves a state with a free start.

        Args:
            at: The only step, list or range of steps, or phase at which it holds. Steps 0 and T
                are allowed for a relation on states.
            soft: A weight, as a number or a parameter. The relation may then be violated, at a
                cost of the weight times the violation of each entry at each step.
            between: The number of points inside each step at which an inequality holds too.
        """
        self._add_constraint(relation, name, terminal=False, at=at, soft=soft, between=between)

    def terminal_constraint(
        self, relation: Any, *, name: str | None = None, soft: Any = None
    ) -> None:
        """Require `<=`, `>=` or `==`, scalar or vector, at step T. `soft` is as above."""
        self._add_constraint(relation, name, terminal=True, at=None, soft=soft, between=0)

    def _freeze(self) -> Graph:
        if self._graph is None:
            dt = self.dt
            if isinstance(dt, str):
                named = {parameter.name: parameter for parameter in self._statement.parameters}
                if dt not in named:
                    raise ModelError(f"dt is {dt!r}: declare it with p.parameter({dt!r}, value)")
                dt = named[dt].symbol
            step = self._convert(dt, "dt")
            if step.numel() != 1:
                raise ModelError(f"dt must be a scalar, but has shape {step.shape}")
            self._graph = discretise(self._statement, self.horizon, step, self.integrator)
            # The graph may outlive the problem.
            self._graph.derived("systems", self._statement.systems.copy)
        return self._graph

    def _edit(self) -> Statement:
        self._graph = None
        return self._statement

    def _convert(self, expression: Any, what: str) -> ca.SX:
        converted = ca.densify(self._statement.symbols.convert(expression, what))
        mistakes.require_no_nan(what, converted)
        return converted

    def _convert_running(self, expression: Any, label: str) -> ca.SX:
        """An expression for steps 0..T-1."""
        statement, converted = self._statement, self._convert(expression, label)
        for integral in statement.integrals:
            if ca.depends_on(converted, integral.symbol):
                raise ModelError(
                    f"{label} uses {integral.name!r}, which is known only at the end: use "
                    "terminal_cost or terminal_constraint, or a state for the integral so far"
                )
        parameters = stacked(statement.parameters)
        mistakes.warn_of_exact_time(label, converted, statement.symbols.time, parameters)
        return converted

    def _convert_terminal(self, expression: Any, label: str) -> ca.SX:
        converted = self._convert(expression, label)
        if control := self._statement.acting_in(converted):
            raise ModelError(
                f"{label} uses {control}, but there is none at step T: "
                "use running_cost or constraint"
            )
        return converted

    def _setting(self, value: Any, label: str) -> ca.SX:
        """A number above zero, or a scalar that follows from parameters."""
        if not is_symbolic(value):
            return ca.SX(positive_number(label, value))
        converted = self._convert(value, label)
        if converted.is_constant() and converted.numel() == 1:
            return ca.SX(positive_number(label, float(converted)))
        fixed = stacked([p for p in self._statement.parameters if not p.per_step])
        is_fixed = set(map(hash, ca.symvar(converted))) <= set(map(hash, fixed.nonzeros()))
        if converted.numel() != 1 or not is_fixed:
            raise ModelError(
                f"{label} must be a number, or a scalar parameter that is not per step, not {value}"
            )
        return converted

    def _require_new(self, name: str) -> None:
        if any(variable.name == name for variable in self._statement.declared):
            raise ModelError(f"the name {name!r} is declared twice")

    def _parts(self, name: Any, shape: tuple[int, ...]) -> tuple[Any, list[Twin]]:
        """The symbol to hand back and its parts, under names that are not taken."""
        statement = self._statement
        taken = {variable.name for variable in statement.declared}
        if isinstance(name, str):
            self._require_new(name)
            symbol = ca.SX.sym(name, *shape)
            given = NamedSymbol(symbol)
            return given, [Twin(name, symbol, given)]
        twins = []
        for twin in statement.symbols.parts(name):
            unique, count = twin.name, 1
            while unique in taken:
                unique, count = f"{twin.name}#{count + 1}", count + 1
            taken.add(unique)
            twins.append(twin._replace(name=unique))
        return name, twins

    def _declare_bounded(
        self, name: Any, size: int | None, lower: Any, upper: Any
    ) -> tuple[Any, list[Bounded]]:
        """The symbol to hand back and its parts, which are still to be registered."""
        label = repr(str(name))
        count = 1 if size is None else whole_number(f"the size of {label}", size, 1)
        given, twins = self._parts(name, (count,))
        sizes = [twin.symbol.numel() for twin in twins]
        if size not in (None, sum(sizes)) or not sum(sizes):
            raise ModelError(f"{label} has {sum(sizes)} entries, not {size or 'one or more'}")
        low = _bound(f"the lower bound of {label}", lower, -np.inf, sum(sizes))
        high = _bound(f"the upper bound of {label}", upper, np.inf, sum(sizes))
        if (low > high).any() or np.isposinf(low).any() or np.isneginf(high).any():
            raise ModelError(f"no value of {label} lies between its bounds {low} and {high}")
        ends = np.cumsum(sizes)[:-1]
        parts = zip(twins, np.split(low, ends), np.split(high, ends), strict=True)
        return given, [Bounded(*twin, *bounds) for twin, *bounds in parts]

    def _declare_guessed(
        self,
        declared: list[Guessed],
        name: Any,
        size: int | None,
        lower: Any,
        upper: Any,
        guess: Any,
    ) -> Any:
        given, parts = self._declare_bounded(name, size, lower, upper)
        low, high = np.hstack([[part.lower, part.upper] for part in parts])
        first = _first_guess(f"the guess of {str(name)!r}", guess, low, high)
        guesses = np.split(first, np.cumsum([part.size for part in parts])[:-1])
        guessed = [
            Guessed(part.name, part.symbol, part.given, part.lower, part.upper, own)
            for part, own in zip(parts, guesses, strict=True)
        ]
        self._register(declared, guessed)
        return given

    def _register(self, declared: list[Any], new: Sequence[Bounded]) -> None:
        self._edit().symbols.register([Twin(part.name, part.symbol, part.given) for part in new])
        declared.extend(new)

    def _entries(self, given: Any, what: str, variables: list[Any], kind: str) -> list[int]:
        """The hashes of the scalars in `given`, each of which must be one of `variables`."""
        known = {hash(entry) for entry in stacked(variables).nonzeros()}
        entries: list[int] = [Key(entry) for entry in self._convert(given, what).nonzeros()]
        if not entries or not known.issuperset(entries):
            raise ModelError(f"{what}: {given} is not a {kind}; pass the symbol from p.{kind}")
        return entries

    def _per_state(self, state: Any, value: Any, what: str, label: str) -> tuple[list[int], ca.SX]:
        """The hashes of the scalars in `state`, and `value` with an entry for each."""
        entries = self._entries(state, what, self._statement.states, "state")
        converted = self._convert_running(value, label)
        if converted.numel() != len(entries):
            raise ModelError(f"{label} has {converted.numel()} entries, not {len(entries)}")
        self._statement.systems.update(implicit.systems_of(converted))
        return entries, converted

    def _move(self, state: Any, expression: Any, what: str, at: Any, continuous: bool) -> None:
        statement = self._statement
        owner = statement if at is None else read_phase(statement, f"{what}: at=", at)
        label = f"the {'rate' if continuous else 'next value'} of {state}"
        entries, converted = self._per_state(state, expression, what, label)
        self._warn_of_replacing(what, entries, owner.motions)
        motions = [Motion(value, continuous) for value in converted.nonzeros()]
        owner.motions.update(zip(entries, motions, strict=True))
        self._edit()

    def _warn_of_replacing(self, what: str, entries: list[int], earlier: Container[int]) -> None:
        replaced = {entry for entry in entries if entry in earlier}
        if not replaced:
            return
        states = self._statement.states
        named = zip(labels(states), stacked(states).nonzeros(), strict=True)
        names = ", ".join(repr(name) for name, entry in named if hash(entry) in replaced)
        kind = "jump" if what == "jump" else "dynamics"
        mistakes.warn(
            f"p.{what} replaces the {kind} given earlier for {names}. Unlike costs they do not "
            "add up, so write the sum in one call"
        )

    def _add_cost(self, costs: list[Cost], kind: str, cost: Any, name: str | None, at: Any) -> None:
        label = f"{kind} {len(costs) + 1}" if name is None else f"{kind} {name!r}"
        is_terminal = costs is self._statement.terminal_costs
        converted = (self._convert_terminal if is_terminal else self._convert_running)(cost, label)
        if converted.numel() != 1:
            raise ModelError(
                f"{label} has shape {converted.shape}, but a cost is a scalar: "
                "sum it, as in casadi.sumsqr(e) or e.dot(e)"
            )
        costs.append(Cost(label, converted, self._read_at(label, at, converted)))
        self._edit()

    def _add_constraint(
        self, relation: Any, name: str | None, terminal: bool, at: Any, soft: Any, between: Any
    ) -> None:
        statement, kind = self._statement, "terminal constraint" if terminal else "constraint"
        number = sum(earlier.terminal == terminal for earlier in statement.constraints) + 1
        label = f"{kind} {number}" if name is None else f"{kind} {name!r}"
        if isinstance(relation, bool | np.bool_):
            raise ModelError(f"{label} is Python's {relation}: {relations.ADVICE}")
        converted = (self._convert_terminal if terminal else self._convert_running)(relation, label)
        acting = set(map(hash, statement.acting.nonzeros()))
        unknowns = acting.union(map(hash, statement.carried.nonzeros()))
        columns = relations.comparisons(label, converted, unknowns)
        constraint = relations.Constraint(
            key=label if name is None else str(name),
            columns=len(columns),
            terminal=terminal,
            involves_control=relations.involves(converted, acting),
            at=self._read_at(label, at, converted),
            soft=None if soft is None else self._setting(soft, f"the weight of {label}"),
            between=whole_number(f"between= of {label}", between, 0, _MOST_POINTS_BETWEEN),
        )
        if between and any(row and row.equality for row in columns):
            raise ModelError(
                f"{label} is an equality, which a control that is held over a step cannot also "
                "meet inside it: between= is for inequalities"
            )
        (statement.terminal_rows if terminal else statement.path_rows).extend(
            row._replace(place=(len(statement.constraints), index))
            for index, row in enumerate(columns)
            if row is not None
        )
        self._edit().constraints.append(constraint)

    def _read_at(self, label: str, at: Any, expression: ca.SX) -> At:
        """The steps are checked again before a solve, as the horizon may be edited."""
        steps = read_at(self._statement, label, at)
        if steps is not None:
            require_steps(label, steps, self.horizon, self._statement.acting_in(expression))
        return steps


def graph_of(problem: Problem) -> Graph:
    """The graph of `problem` as it stands; the same object until the problem is edited."""
    if not isinstance(problem, Problem):
        raise ModelError(f"a Problem is needed, not {problem!r:.80}")
    with SYMBOLIC_LOCK:
        return problem._freeze()


def statement_of(problem: Problem) -> Statement:
    """What `problem` states so far, for our own helpers to edit."""
    if not isinstance(problem, Problem):
        raise ModelError(f"a Problem is needed, not {problem!r:.80}")
    return problem._edit()


def _time_limits(free_time: Any) -> tuple[float, float] | None:
    if free_time is None:
        return None
    limits = number_array("free_time", free_time, infinite=True)
    if limits.shape != (2,) or not 0 <= limits[0] < limits[1]:
        raise ModelError(f"free_time must be (lower, upper), 0 <= lower < upper, not {free_time}")
    return float(limits[0]), float(limits[1])


def _bound(label: str, value: Any, default: float, size: int) -> np.ndarray:
    if isinstance(value, ca.SX | ca.MX) or (is_sympy(value) and value.free_symbols):
        raise ModelError(f"{label} must be numbers: for a symbolic limit use p.constraint")
    return number_vector(label, default if value is None else value, size, infinite=True)


def _first_guess(label: str, guess: Any, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    if guess is None:
        first, is_bounded = np.clip(0.0, lower, upper), np.isfinite(upper - lower)
        first[is_bounded] = (lower[is_bounded] + upper[is_bounded]) / 2
        return first
    first = number_vector(label, guess, len(lower))
    if (first < lower).any() or (first > upper).any():
        raise ModelError(f"{label} is {first}, outside its bounds {lower} and {upper}")
    return first


def _split_default(name: Any, default: np.ndarray, twins: list[Twin], has_rows: bool) -> list[Any]:
    """The value of several symbols declared together, cut into one value for each."""
    sizes = [twin.symbol.numel() for twin in twins]
    flat = default if has_rows and default.ndim == 2 else default.ravel(order="F")
    if flat.shape[-1] != sum(sizes):
        raise ModelError(
            f"parameter {name} has {sum(sizes)} entries, but its value has shape {default.shape}"
        )
    return list(np.split(flat, np.cumsum(sizes)[:-1], axis=-1))
