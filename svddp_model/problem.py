"""The optimal control problem, as users write it."""

import copy
from collections.abc import Callable, Iterable
from typing import Any

import casadi as ca
from numpy.typing import ArrayLike

from svddp.model import declaring, reading
from svddp.model.discretise import discretise
from svddp.model.expressions import implicit
from svddp.model.graph import SYMBOLIC_LOCK, Graph
from svddp.model.phase import Phase, read_phase, read_phases
from svddp.model.statement import Cost, Integral, Motion, StatedPhase, Statement
from svddp.model.stepping.integrators import INTEGRATORS
from svddp.model.stepping.schedule import Span
from svddp.model.support.aliases import Expression, NumPyOrJaxArray, UserSymbol
from svddp.model.support.checks import (
    flag,
    one_of,
    positive_number,
    whole_number,
)
from svddp.model.support.errors import ModelError, suggest
from svddp.model.translation.pickling import Frozen, Key, freeze, thaw
from svddp.model.translation.symbols import is_symbolic
from svddp.model.variables import Bounded, Guessed, column, stacked

MAX_HORIZON = 100_000

# What `at=` takes: a step, a phase or its name, several of those, or None for every step.
Steps = int | str | Phase | Iterable[int | str | Phase] | None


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
        dt: float | UserSymbol,
        integrator: str = "rk4",
        *,
        free_time: tuple[float, float] | None = None,
    ) -> None:
        self._statement = Statement(declaring.time_limits(free_time))
        self._graph: Graph | None = None
        self.horizon, self.dt, self.integrator = horizon, dt, integrator

    def __setattr__(self, name: str, value: object) -> None:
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
        name: str | UserSymbol,
        size: int | None = None,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        free_start: bool = False,
    ) -> UserSymbol:
        """Declare a state by a name or by your own symbol, and return the symbol.

        Its bounds hold at steps 1..T. With `free_start` the solver chooses its value at step 0,
        inside the bounds, and `x0` is the first guess of that.
        """
        is_free = flag("free_start", free_start)
        given, states = declaring.bounded(self._statement, name, size, lower, upper)
        declaring.register(self._edit(), self._statement.states, states)
        self._statement.free_starts.update(state.name for state in states if is_free)
        return given

    def control(
        self,
        name: str | UserSymbol,
        size: int | None = None,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
    ) -> UserSymbol:
        """Declare a control by a name or by your own symbol, and return the symbol."""
        statement = self._statement
        given, controls = declaring.bounded(self._statement, name, size, lower, upper)
        declaring.register(self._edit(), statement.controls, controls)
        for entry in stacked(controls).nonzeros():
            statement.rates[Key(entry)] = ca.SX.sym(f"rate_{entry.name()}")
        return given

    def variable(
        self,
        name: str | UserSymbol,
        size: int | None = None,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        guess: ArrayLike | None = None,
    ) -> UserSymbol:
        """Declare a constant that the solver chooses, and return its symbol.

        The first `guess` is by default the middle of the bounds, or the value nearest to zero.
        """
        bounded = declaring.bounded(self._statement, name, size, lower, upper)
        return self._declare_guessed(self._statement.variables, name, bounded, guess)

    def algebraic(
        self,
        name: str | UserSymbol,
        size: int | None = None,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        guess: ArrayLike | None = None,
    ) -> UserSymbol:
        """Declare an unknown that path equalities fix at every instant, and return its symbol.

        It needs `integrator="radau"`. Like a control, it has a value at steps 0..T-1. The `guess`
        is as for `variable`, and chooses among several roots.
        """
        bounded = declaring.bounded(self._statement, name, size, lower, upper)
        return self._declare_guessed(self._statement.algebraics, name, bounded, guess)

    def parameter(
        self, name: str | UserSymbol, value: ArrayLike | None = None, *, per_step: bool = False
    ) -> UserSymbol:
        """Declare a value that can change between solves with no recompile, and return its symbol.

        `value` is the default, and gives a named parameter its shape. With `per_step` it has one
        row for each of T + 1 steps, or for T with the last row used again at the end.
        """
        statement = self._edit()
        given, parts = declaring.parameters(statement, name, value, per_step, self.horizon)
        declaring.register(statement, statement.parameters, parts)
        return given

    def symbol(self, name: str) -> UserSymbol:
        """The symbol that was declared under `name`, with which to edit an unpickled problem."""
        named = {variable.name: variable.given for variable in self._statement.declared}
        if not isinstance(name, str) or name not in named:
            raise ModelError(f"nothing is named {name!r}; {suggest(name, named)}")
        return named[name]

    @property
    def time(self) -> UserSymbol:
        """The time in seconds, in the language of the first state."""
        return self._statement.alias("time", self._statement.symbols.time)

    @property
    def duration(self) -> UserSymbol:
        """The time that the whole horizon takes; with `free_time`, the solver chooses it."""
        return self._statement.alias("duration", self._statement.duration)

    def rate(self, control: UserSymbol) -> UserSymbol:
        """The change of `control` since the step before, per second.

        It is zero at step 0, except in MPC, where it starts from the control last returned.
        """
        entries = reading.entries(self._statement, control, "rate", "control")
        rates = ca.vertcat(*[self._statement.rates[entry] for entry in entries])
        return self._statement.alias(f"rate({control})", rates, control)

    def initial(self, state: UserSymbol) -> UserSymbol:
        """The value of `state` at step 0, for use in any expression."""
        statement = self._statement
        entries = reading.entries(statement, state, "initial")
        if not all(entry in statement.initials for entry in entries):
            self._edit()
        kept = [statement.initials.setdefault(entry, ca.SX.sym("initial")) for entry in entries]
        return statement.alias(f"initial({state})", column(kept), state)

    def integral(self, expression: Expression, *, name: str | None = None) -> UserSymbol:
        """The integral of `expression` over the whole time, for terminal costs and constraints.

        The problem's integrator works it out, along with the states.
        """
        statement = self._statement
        name = f"integral {len(statement.integrals) + 1}" if name is None else str(name)
        declaring.require_new(statement, name)
        integrand = ca.vec(reading.running(statement, expression, f"the integrand of {name!r}"))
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
        duration: Expression | None = None,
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
        length = None
        if duration is not None:
            length = reading.setting(statement, duration, f"the duration of {label}")
        phase = StatedPhase(span=span, length=length, free_time=declaring.time_limits(free_time))
        self._edit().phases.append(phase)
        return Phase(statement, span)

    def jump(self, state: UserSymbol, value: Expression, *, after: Phase | str) -> None:
        """Replace `state` by `value` as the phase that follows `after` begins.

        All jumps there take their values from the states before, which are `states[after.end]`.
        """
        phase = read_phase(self._statement, "jump: after=", after)
        label = f"the jump of {state} after {phase.span.name!r}"
        entries, values = reading.per_state(self._statement, state, value, "jump", label)
        if control := self._statement.acting_in(values):
            raise ModelError(
                f"{label} uses {control}, which has no value at an instant between two steps: "
                "declare an impulse with p.variable"
            )
        reading.warn_of_replacing(self._statement, "jump", entries, phase.jumps)
        phase.jumps.update(zip(entries, values.nonzeros(), strict=True))
        self._edit()

    def ode(self, state: UserSymbol, rate: Expression, *, at: Steps = None) -> None:
        """Continuous dynamics: the time derivative of `state` is `rate`.

        With `at`, they hold in that phase or list of phases, in place of those given for all.
        """
        self._move(state, rate, "ode", at, continuous=True)

    def step(self, state: UserSymbol, next_value: Expression, *, at: Steps = None) -> None:
        """Discrete dynamics: one step later, `state` is `next_value`. `at` is as for `ode`."""
        self._move(state, next_value, "step", at, continuous=False)

    def mechanics(
        self,
        q: UserSymbol,
        v: UserSymbol,
        mass_matrix: Expression,
        forcing: Expression,
        *,
        at: Steps = None,
    ) -> None:
        """The dynamics `q' = v` and `mass_matrix v' = forcing`, solved by factorisation."""
        positions = reading.entries(self._statement, q, "mechanics")
        size = len(reading.entries(self._statement, v, "mechanics"))
        matrix = reading.expression(self._statement, mass_matrix, "the mass matrix")
        force = reading.expression(self._statement, forcing, "the forcing")
        if len(positions) != size or matrix.shape != (size, size) or force.numel() != size:
            raise ModelError(
                f"mechanics: v has {size} entries, but q has {len(positions)}, the mass matrix has "
                f"shape {matrix.shape} and the forcing {force.shape}"
            )
        a = ca.SX.sym("a", size)
        self.ode(v, implicit.solve_implicit(a, matrix, ca.vec(force) - matrix @ a), at=at)
        self.ode(q, v, at=at)

    def step_function(
        self, function: Callable[[NumPyOrJaxArray, NumPyOrJaxArray], NumPyOrJaxArray]
    ) -> None:
        """Take the next state from the JAX function `function(x, u)`, which JAX differentiates.

        It replaces all symbolic dynamics, and runs on the `jax` back end.
        """
        if not callable(function):
            raise ModelError(f"step_function takes a function f(x, u), not {function!r:.80}")
        self._edit().step_function = function

    def running_cost(self, cost: Expression, *, name: str | None = None, at: Steps = None) -> None:
        """Add the scalar `cost`, summed over steps 0..T-1.

        With `at`, it is summed over that step or phase, or that list or range of them. Step T is
        allowed for a cost on states.
        """
        self._add_cost(self._statement.running_costs, "running cost", cost, name, at)

    def integral_cost(self, cost: Expression, *, name: str | None = None, at: Steps = None) -> None:
        """Add the scalar `cost` times `dt`, summed as by `running_cost`."""
        self._add_cost(self._statement.integral_costs, "integral cost", cost, name, at)

    def terminal_cost(self, cost: Expression, *, name: str | None = None) -> None:
        """Add the scalar `cost` at step T."""
        self._add_cost(self._statement.terminal_costs, "terminal cost", cost, name, at=None)

    def constraint(
        self,
        relation: Expression,
        *,
        name: str | None = None,
        at: Steps = None,
        soft: Expression | None = None,
        between: int = 0,
    ) -> None:
        """Require `<=`, `>=` or `==`, scalar or vector, along the path.

        It holds at steps 0..T-1 if it involves a control, and at steps 1..T otherwise; at step 0
        too if it involves a state with a free start.

        Args:
            at: The step or phase, or the list or range of them, at which it holds. A relation on
                states may hold at steps 0 and T, and holds at both ends of a phase.
            soft: A weight, or one for each entry, as numbers or parameters. The relation may then
                be violated, at a cost of the weight times each entry's violation at each step.
            between: The number of points inside each step at which an inequality holds too.
        """
        reading.add_constraint(
            self._edit(),
            relation,
            self.horizon,
            name=name,
            at_end=False,
            at=at,
            soft=soft,
            between=between,
        )

    def terminal_constraint(
        self, relation: Expression, *, name: str | None = None, soft: Expression | None = None
    ) -> None:
        """Require `<=`, `>=` or `==`, scalar or vector, at step T. `soft` is as above."""
        reading.add_constraint(
            self._edit(), relation, self.horizon, name=name, at_end=True, soft=soft
        )

    def _freeze(self) -> Graph:
        if self._graph is None:
            dt = self.dt
            if isinstance(dt, str):
                named = {parameter.name: parameter for parameter in self._statement.parameters}
                if dt not in named:
                    raise ModelError(f"dt is {dt!r}: declare it with p.parameter({dt!r}, value)")
                dt = named[dt].symbol
            step = reading.expression(self._statement, dt, "dt")
            if step.numel() != 1:
                raise ModelError(f"dt must be a scalar, but has shape {step.shape}")
            self._graph = discretise(self._statement, self.horizon, step, self.integrator)
            # The graph may outlive the problem.
            self._graph.derived("systems", self._statement.systems.copy)
        return self._graph

    def _edit(self) -> Statement:
        self._graph = None
        return self._statement

    def _declare_guessed(
        self,
        declared: list[Guessed],
        name: str | UserSymbol,
        bounded: tuple[Any, list[Bounded]],
        guess: ArrayLike | None,
    ) -> UserSymbol:
        given, parts = bounded
        declaring.register(self._edit(), declared, declaring.with_guess(name, parts, guess))
        return given

    def _move(
        self, state: UserSymbol, expression: Expression, what: str, at: Steps, continuous: bool
    ) -> None:
        statement = self._edit()
        owners = [statement] if at is None else read_phases(statement, f"{what}: at=", at)
        label = f"the {'rate' if continuous else 'next value'} of {state}"
        entries, converted = reading.per_state(statement, state, expression, what, label)
        motions = [Motion(value, continuous) for value in converted.nonzeros()]
        for owner in owners:
            reading.warn_of_replacing(statement, what, entries, owner.motions)
            owner.motions.update(zip(entries, motions, strict=True))

    def _add_cost(
        self, costs: list[Cost], kind: str, cost: Expression, name: str | None, at: Steps
    ) -> None:
        statement = self._edit()
        label = f"{kind} {len(costs) + 1}" if name is None else f"{kind} {name!r}"
        read = reading.terminal if costs is statement.terminal_costs else reading.running
        costs.append(reading.cost(statement, label, read(statement, cost, label), at, self.horizon))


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
