"""The optimal control problem, as users write it."""

import copy
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from svddp.model import relations
from svddp.model.discretise import discretise
from svddp.model.expressions import implicit
from svddp.model.graph import SYMBOLIC_LOCK, Graph, Term
from svddp.model.integrators import INTEGRATORS
from svddp.model.statement import Motion, Statement
from svddp.model.support.checks import (
    number_array,
    number_vector,
    one_of,
    positive_number,
    whole_number,
)
from svddp.model.support.errors import ModelError, suggest
from svddp.model.translation.pickling import Frozen, Key, freeze, thaw
from svddp.model.translation.symbols import NamedSymbol, Twin, is_symbolic, is_sympy
from svddp.model.variables import Bounded, Parameter, stacked

MAX_HORIZON = 100_000


class Problem:
    """Minimise costs over `horizon` steps of length `dt`, subject to dynamics and constraints.

    Expressions are CasADi SX, CasADi MX or SymPy. A problem may be edited after a solve.

    Args:
        horizon: The number of steps T.
        dt: The step length in seconds: a number, or a parameter's symbol or name.
        integrator: "rk4", "euler" or "semi_implicit".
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
        self._aliases: dict[Any, Any] = {}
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
    ) -> Any:
        """Declare a state by a name or by your own symbol, and return the symbol.

        Its bounds hold at steps 1..T.
        """
        return self._declare_bounded(self._statement.states, name, size, lower, upper)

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
        symbol = self._declare_bounded(statement.controls, name, size, lower, upper)
        for entry in stacked(statement.controls).nonzeros():
            statement.rates.setdefault(Key(entry), ca.SX.sym(f"rate_{entry.name()}"))
        return symbol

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
        statement = self._statement
        declared = [*statement.states, *statement.controls, *statement.parameters]
        named = {variable.name: variable.given for variable in declared}
        if not isinstance(name, str) or name not in named:
            raise ModelError(f"nothing is named {name!r}; {suggest(name, named)}")
        return named[name]

    @property
    def time(self) -> Any:
        """The time in seconds, in the language of the first state."""
        return self._alias("time", self._statement.symbols.time, self._language())

    @property
    def duration(self) -> Any:
        """The time that the whole horizon takes; with `free_time`, the solver chooses it."""
        return self._alias("duration", self._statement.duration, self._language())

    def rate(self, control: Any) -> Any:
        """The change of `control` since the step before, per second.

        It is zero at step 0, except in MPC, where it starts from the control last returned.
        """
        entries = self._entries(control, "rate", self._statement.controls, "control")
        rates = ca.vertcat(*[self._statement.rates[entry] for entry in entries])
        return self._alias(f"rate({control})", rates, control)

    def ode(self, state: Any, rate: Any) -> None:
        """Continuous dynamics: the time derivative of `state` is `rate`."""
        self._move(state, rate, "ode", continuous=True)

    def step(self, state: Any, next_value: Any) -> None:
        """Discrete dynamics: one step later, `state` is `next_value`."""
        self._move(state, next_value, "step", continuous=False)

    def mechanics(self, q: Any, v: Any, mass_matrix: Any, forcing: Any) -> None:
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
        self.ode(v, implicit.solve_implicit(a, matrix, ca.vec(force) - matrix @ a))
        self.ode(q, v)

    def step_function(self, function: Callable[[Any, Any], Any]) -> None:
        """Take the next state from the JAX function `function(x, u)`, which JAX differentiates.

        It replaces all symbolic dynamics, and runs on the `jax` back end.
        """
        if not callable(function):
            raise ModelError(f"step_function takes a function f(x, u), not {function!r:.80}")
        self._edit().step_function = function

    def running_cost(self, cost: Any, *, name: str | None = None) -> None:
        """Add the scalar `cost`, summed over steps 0..T-1."""
        self._add_cost(self._statement.running_costs, "running cost", cost, name)

    def integral_cost(self, cost: Any, *, name: str | None = None) -> None:
        """Add the scalar `cost` times `dt`, summed over steps 0..T-1."""
        self._add_cost(self._statement.integral_costs, "integral cost", cost, name)

    def terminal_cost(self, cost: Any, *, name: str | None = None) -> None:
        """Add the scalar `cost` at step T."""
        self._add_cost(self._statement.terminal_costs, "terminal cost", cost, name)

    def constraint(self, relation: Any, *, name: str | None = None) -> None:
        """Require `<=`, `>=` or `==`, scalar or vector, along the path.

        It holds at steps 0..T-1 if it involves a control, and at steps 1..T otherwise.
        """
        self._add_constraint(relation, name, terminal=False)

    def terminal_constraint(self, relation: Any, *, name: str | None = None) -> None:
        """Require `<=`, `>=` or `==`, scalar or vector, at step T."""
        self._add_constraint(relation, name, terminal=True)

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
        return ca.densify(self._statement.symbols.convert(expression, what))

    def _language(self) -> Any:
        return self._statement.states[0].given if self._statement.states else None

    def _alias(self, name: str, symbol: ca.SX, like: Any) -> Any:
        like = like[0] if isinstance(like, list | tuple) else like
        key = (tuple(map(Key, symbol.nonzeros())), isinstance(like, ca.MX), is_sympy(like))
        if key not in self._aliases:
            self._aliases[key] = self._statement.symbols.alias(symbol, name, like)
        return self._aliases[key]

    def _parts(self, name: Any, shape: tuple[int, ...]) -> tuple[Any, list[Twin]]:
        """The symbol to hand back and its parts, under names that are not taken."""
        statement = self._statement
        taken = {v.name for v in [*statement.states, *statement.controls, *statement.parameters]}
        if isinstance(name, str):
            if name in taken:
                raise ModelError(f"the name {name!r} is declared twice")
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
        self, variables: list[Bounded], name: Any, size: int | None, lower: Any, upper: Any
    ) -> Any:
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
        self._edit().symbols.register(twins)
        ends = np.cumsum(sizes)[:-1]
        for twin, *bounds in zip(twins, np.split(low, ends), np.split(high, ends), strict=True):
            variables.append(Bounded(*twin, *bounds))
        return given

    def _entries(self, given: Any, what: str, variables: list[Any], kind: str) -> list[int]:
        """The hashes of the scalars in `given`, each of which must be one of `variables`."""
        known = {hash(entry) for entry in stacked(variables).nonzeros()}
        entries: list[int] = [Key(entry) for entry in self._convert(given, what).nonzeros()]
        if not entries or not known.issuperset(entries):
            raise ModelError(f"{what}: {given} is not a {kind}; pass the symbol from p.{kind}")
        return entries

    def _move(self, state: Any, expression: Any, what: str, continuous: bool) -> None:
        entries = self._entries(state, what, self._statement.states, "state")
        label = f"the {'rate' if continuous else 'next value'} of {state}"
        converted = self._convert(expression, label)
        if converted.numel() != len(entries):
            raise ModelError(f"{label} has {converted.numel()} entries, not {len(entries)}")
        motions = [Motion(value, continuous) for value in converted.nonzeros()]
        self._edit().motions.update(zip(entries, motions, strict=True))
        self._statement.systems.update(implicit.systems_of(converted))

    def _require_no_control(self, label: str, expression: ca.SX) -> None:
        for control in self._statement.controls:
            rates = [self._statement.rates[hash(entry)] for entry in control.symbol.nonzeros()]
            if ca.depends_on(expression, ca.vertcat(stacked([control]), *rates)):
                raise ModelError(
                    f"{label} uses the control {control.name!r}, but there is none at step T: "
                    "use running_cost or constraint"
                )

    def _add_cost(self, terms: list[Term], kind: str, cost: Any, name: str | None) -> None:
        label = f"{kind} {len(terms) + 1}" if name is None else f"{kind} {name!r}"
        converted = self._convert(cost, label)
        if converted.numel() != 1:
            raise ModelError(
                f"{label} has shape {converted.shape}, but a cost is a scalar: "
                "sum it, as in casadi.sumsqr(e) or e.dot(e)"
            )
        if terms is self._statement.terminal_costs:
            self._require_no_control(label, converted)
        terms.append(Term(label, converted))
        self._edit()

    def _add_constraint(self, relation: Any, name: str | None, terminal: bool) -> None:
        statement, kind = self._statement, "terminal constraint" if terminal else "constraint"
        number = sum(earlier.terminal == terminal for earlier in statement.constraints) + 1
        label = f"{kind} {number}" if name is None else f"{kind} {name!r}"
        if isinstance(relation, bool | np.bool_):
            raise ModelError(f"{label} is Python's {relation}: {relations.ADVICE}")
        converted = self._convert(relation, label)
        if terminal:
            self._require_no_control(label, converted)
        acting = {*statement.rates, *map(hash, statement.rates.values())}
        columns = relations.comparisons(label, converted, acting | self._carried())
        constraint = relations.Constraint(
            key=label if name is None else str(name),
            columns=len(columns),
            terminal=terminal,
            involves_control=relations.involves(converted, acting),
        )
        (statement.terminal_rows if terminal else statement.path_rows).extend(
            row._replace(place=(len(statement.constraints), column))
            for column, row in enumerate(columns)
            if row is not None
        )
        self._edit().constraints.append(constraint)

    def _carried(self) -> set[int]:
        """The hashes of the states, and of the duration if the solver chooses it."""
        duration = [self._statement.duration] if self._statement.free_time else []
        return {hash(entry) for entry in [*stacked(self._statement.states).nonzeros(), *duration]}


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


def _split_default(name: Any, default: np.ndarray, twins: list[Twin], has_rows: bool) -> list[Any]:
    """The value of several symbols declared together, cut into one value for each."""
    sizes = [twin.symbol.numel() for twin in twins]
    flat = default if has_rows and default.ndim == 2 else default.ravel(order="F")
    if flat.shape[-1] != sum(sizes):
        raise ModelError(
            f"parameter {name} has {sum(sizes)} entries, but its value has shape {default.shape}"
        )
    return list(np.split(flat, np.cumsum(sizes)[:-1], axis=-1))
