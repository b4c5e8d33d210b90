"""The user's expressions, costs and constraints, checked and turned into SX."""

from collections.abc import Container

import casadi as ca
import numpy as np

from svddp.model import relations
from svddp.model.expressions import implicit, mistakes
from svddp.model.phase import read_at
from svddp.model.statement import Cost, Statement
from svddp.model.stepping.schedule import At, require_steps
from svddp.model.support.aliases import (
    Expression,
    UserSymbol,
)
from svddp.model.support.checks import positive_number, whole_number
from svddp.model.support.errors import ModelError
from svddp.model.translation.pickling import Key
from svddp.model.translation.symbols import is_symbolic
from svddp.model.variables import column, labels, stacked

_MOST_POINTS_BETWEEN = 100


def expression(statement: Statement, given: Expression, label: str) -> ca.SX:
    converted = ca.densify(statement.symbols.convert(given, label))
    mistakes.require_no_nan(label, converted)
    return converted


def running(statement: Statement, given: Expression, label: str, checks_time: bool = True) -> ca.SX:
    """An expression for steps 0..T-1."""
    converted = expression(statement, given, label)
    for integral in statement.integrals:
        if ca.depends_on(converted, integral.symbol):
            raise ModelError(
                f"{label} uses {integral.name!r}, which is known only at the end: use "
                "terminal_cost or terminal_constraint, or a state for the integral so far"
            )
    if checks_time:
        parameters = stacked(statement.parameters)
        mistakes.warn_of_exact_time(label, converted, statement.symbols.time, parameters)
    return converted


def terminal(statement: Statement, given: Expression, label: str) -> ca.SX:
    """An expression for step T."""
    converted = expression(statement, given, label)
    if control := statement.acting_in(converted):
        raise ModelError(
            f"{label} uses {control}, but there is none at step T: use running_cost or constraint"
        )
    return converted


def setting(statement: Statement, value: Expression, label: str) -> ca.SX:
    """A number above zero, or a scalar that follows from parameters."""
    if not is_symbolic(value):
        return ca.SX(positive_number(label, value))
    converted = expression(statement, value, label)
    if converted.is_constant() and converted.numel() == 1:
        return ca.SX(positive_number(label, float(converted)))
    fixed = stacked([p for p in statement.parameters if not p.per_step])
    is_fixed = set(map(hash, ca.symvar(converted))) <= set(map(hash, fixed.nonzeros()))
    if converted.numel() != 1 or not is_fixed:
        raise ModelError(
            f"{label} must be a number, or a scalar parameter that is not per step, not {value}"
        )
    return converted


def entries(statement: Statement, given: Expression, what: str, kind: str = "state") -> list[int]:
    """The hashes of the scalars in `given`, each of which must be a state, or else a control."""
    variables = statement.states if kind == "state" else statement.controls
    known = {hash(entry) for entry in stacked(variables).nonzeros()}
    found: list[int] = [Key(entry) for entry in expression(statement, given, what).nonzeros()]
    if not found or not known.issuperset(found):
        raise ModelError(f"{what}: {given} is not a {kind}; pass the symbol from p.{kind}")
    return found


def per_state(
    statement: Statement, state: UserSymbol, value: Expression, what: str, label: str
) -> tuple[list[int], ca.SX]:
    """The hashes of the scalars in `state`, and `value` with an entry for each."""
    found = entries(statement, state, what)
    converted = running(statement, value, label)
    if converted.numel() != len(found):
        raise ModelError(f"{label} has {converted.numel()} entries, not {len(found)}")
    statement.systems.update(implicit.systems_of(converted))
    return found, converted


def warn_of_replacing(
    statement: Statement, what: str, states: list[int], earlier: Container[int]
) -> None:
    replaced = {state for state in states if state in earlier}
    if not replaced:
        return
    named = zip(labels(statement.states), stacked(statement.states).nonzeros(), strict=True)
    names = ", ".join(repr(name) for name, entry in named if hash(entry) in replaced)
    kind = "jump" if what == "jump" else "dynamics"
    mistakes.warn(
        f"p.{what} replaces the {kind} given earlier for {names}. Unlike costs they do not "
        "add up, so write the sum in one call"
    )


def cost(statement: Statement, label: str, converted: ca.SX, at: object, horizon: int) -> Cost:
    if converted.numel() != 1:
        raise ModelError(
            f"{label} has shape {converted.shape}, but a cost is a scalar: "
            "sum it, as in casadi.sumsqr(e) or e.dot(e)"
        )
    return Cost(
        name=label, expression=converted, at=_steps(statement, label, at, converted, horizon)
    )


def add_constraint(
    statement: Statement,
    relation: Expression,
    horizon: int,
    *,
    name: str | None,
    at_end: bool,
    soft: Expression | None,
    at: object = None,
    between: int = 0,
) -> None:
    """Record the constraint and its rows, or nothing if it is refused."""
    label = _constraint_label(statement, name, at_end)
    converted = _relation(statement, relation, label, at_end, has_steps=at is not None)
    acting = set(map(hash, statement.acting.nonzeros()))
    unknowns = acting.union(map(hash, statement.carried.nonzeros()))
    columns = relations.comparisons(label, converted, unknowns)
    constraint = relations.Constraint(
        key=label if name is None else str(name),
        columns=len(columns),
        terminal=at_end,
        involves_control=relations.involves(converted, acting),
        at=_steps(statement, label, at, converted, horizon),
        soft=None if soft is None else _weights(statement, soft, label, len(columns)),
        between=whole_number(f"between= of {label}", between, 0, _MOST_POINTS_BETWEEN),
    )
    if between and any(row and row.equality for row in columns):
        raise ModelError(
            f"{label} is an equality, which a control that is held over a step cannot also "
            "meet inside it: between= is for inequalities"
        )
    _record(statement, constraint, columns)


def _constraint_label(statement: Statement, name: str | None, at_end: bool) -> str:
    kind = "terminal constraint" if at_end else "constraint"
    number = sum(earlier.terminal == at_end for earlier in statement.constraints) + 1
    return f"{kind} {number}" if name is None else f"{kind} {name!r}"


def _record(
    statement: Statement, constraint: relations.Constraint, columns: list[relations.Row | None]
) -> None:
    rows = statement.terminal_rows if constraint.terminal else statement.path_rows
    rows.extend(
        row._replace(place=(len(statement.constraints), index))
        for index, row in enumerate(columns)
        if row is not None
    )
    statement.constraints.append(constraint)


def _relation(
    statement: Statement, given: Expression, label: str, at_end: bool, has_steps: bool
) -> ca.SX:
    if isinstance(given, bool | np.bool_):
        raise ModelError(
            f"{label} is Python's {given}: {relations.ADVICE}. A function of Python's math module "
            "has this effect too, as it turns a CasADi symbol into NaN"
        )
    if at_end:
        return terminal(statement, given, label)
    # At a given step, `p.time == 0.3` is a proper equality on the durations before it.
    return running(statement, given, label, checks_time=not has_steps)


def _weights(statement: Statement, soft: Expression, constraint: str, columns: int) -> ca.SX:
    """One for each column of a soft constraint."""
    label = f"the weight of {constraint}"
    given = soft.tolist() if isinstance(soft, np.ndarray) else soft
    if is_symbolic(given):
        converted = expression(statement, given, label)
        given = converted.nonzeros() if converted.numel() > 1 else given
    listed = given if isinstance(given, list | tuple) else [given] * columns
    if len(listed) != columns:
        raise ModelError(f"{label} has {len(listed)} entries, but the constraint has {columns}")
    return column([setting(statement, weight, label) for weight in listed])


def _steps(statement: Statement, label: str, at: object, converted: ca.SX, horizon: int) -> At:
    """They are checked again before a solve, as the horizon may be edited."""
    steps = read_at(statement, label, at)
    if steps is not None:
        require_steps(label, steps, horizon, statement.acting_in(converted))
    return steps
