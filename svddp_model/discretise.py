"""From a statement to its graph."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca

from svddp.model.dynamics import Dynamics
from svddp.model.expressions.implicit import untagged
from svddp.model.graph import Graph, Stage, Term
from svddp.model.lowering import Lowering
from svddp.model.relations import Row
from svddp.model.statement import Search, Statement
from svddp.model.stepping.chain import Chain, chained, is_large
from svddp.model.support.errors import ModelError
from svddp.model.terms import Terms


class _Step(NamedTuple):
    plain: ca.SX
    tagged: ca.SX
    chain: Chain | None


def discretise(statement: Statement, horizon: int, dt: ca.SX, integrator: str) -> Graph:
    """The graph of `statement`."""
    _require_unknowns(statement)
    _require_whole_phases(statement, horizon)
    lowering = Lowering(statement, horizon, dt)
    dynamics = Dynamics(statement, lowering, integrator)
    terms = Terms(statement, lowering, dynamics)
    searches = [(search, _search_inputs(lowering, search)) for search in statement.searches]
    motions = [Term(name, lowering.jumped(value)) for name, value in dynamics.terms]
    step = _lowered_step(statement, lowering, dynamics)
    if collocation := lowering.hidden.collocation:
        equations = lowering.lower([lowering.jumped(collocation.equations)])
        lowering.hidden.collocation = collocation._replace(equations=equations)
    return Graph(
        horizon=horizon,
        states=tuple(statement.states),
        controls=tuple(statement.controls),
        parameters=tuple(statement.parameters),
        algebraics=tuple(statement.algebraics),
        constants=(*statement.variables, *statement.integrals),
        symbols=statement.symbols,
        x=lowering.x,
        u=lowering.u,
        fixed=lowering.fixed,
        staged=lowering.staged,
        step=step.plain,
        tagged_step=step.tagged,
        chain=step.chain,
        step_function=statement.step_function,
        running=_stage(lowering, terms.costs, terms.rows, searches),
        terminal=_stage(lowering, terms.end_costs, terms.end_rows, searches, at_end=True),
        constraints=tuple(statement.constraints),
        dynamics=_stage(lowering, motions, []).costs,
        dt=lowering.dt,
        integrator=integrator,
        free_time=statement.free_time,
        remembered=tuple(lowering.remembered),
        hidden=lowering.hidden,
        schedule=lowering.schedule.table,
        phases=tuple(lowering.spans),
        duration_symbol=statement.duration,
        rate_symbols=lowering.rates,
        make_flow=dynamics.flow,
    )


def _lowered_step(statement: Statement, lowering: Lowering, dynamics: Dynamics) -> _Step:
    step = lowering.jumped(ca.vertcat(dynamics.step, lowering.hidden_step))
    has_large_robot = any(map(is_large, statement.systems.values()))
    chain = chained(step, lowering.lower) if has_large_robot else None
    if chain:
        return _Step(plain=chain.unrolled, tagged=chain.tagged, chain=chain)
    tagged = lowering.lower([step])
    return _Step(plain=untagged(tagged), tagged=tagged, chain=None)


def _search_inputs(lowering: Lowering, search: Search) -> ca.SX:
    previous = ca.SX.sym("previous", search.watched.numel())
    lowering.hidden.add_states(search.names, previous, search.watched)
    return search.inputs(previous)


def _stage(
    lowering: Lowering,
    costs: Sequence[Term],
    rows: Sequence[Row],
    searches: Sequence[tuple[Search, ca.SX]] = (),
    at_end: bool = False,
) -> Stage:
    expressions = [term.expression for term in costs] + [row.residual for row in rows]
    later = [i for i, row in enumerate(rows, len(costs)) if row.skips_start]
    lowered = iter(lowering.lower(expressions, at_end, later).nonzeros())
    terms = tuple(Term(term.name, next(lowered)) for term in costs)
    plain = tuple(row._replace(residual=next(lowered)) for row in rows)
    searched = tuple(
        search.rows(lowering.lower([inputs], at_end, later=range(inputs.numel())))
        for search, inputs in searches
    )
    return Stage(costs=terms, rows=sum((each.rows for each in searched), plain), searched=searched)


def _require_unknowns(statement: Statement) -> None:
    if not statement.states:
        raise ModelError("the problem has no state: declare one with p.state(name)")
    chooses_time = statement.free_time or any(phase.free_time for phase in statement.phases)
    chooses = statement.variables or statement.free_starts or statement.algebraics or chooses_time
    if not (statement.controls or chooses):
        raise ModelError("the problem has no control: declare one with p.control(name)")


def _require_whole_phases(statement: Statement, horizon: int) -> None:
    if not statement.phases:
        return
    last = statement.phases[-1]
    if last.span.end != horizon:
        spans = [phase.span for phase in statement.phases]
        listed = ", ".join(f"{span.name!r} has {span.end - span.start}" for span in spans)
        raise ModelError(
            f"the phases have {last.span.end} steps in all ({listed}), but the horizon is {horizon}"
        )
    if last.jumps:
        raise ModelError(
            f"there is a jump after {last.span.name!r}, but no phase follows it: write the value "
            "after the jump into the terminal costs and constraints"
        )
