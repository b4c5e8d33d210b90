"""From a statement to its graph: integration, time, free time and control rates."""

from collections.abc import Sequence

import casadi as ca

from svddp.model.expressions.guards import guarded
from svddp.model.expressions.implicit import unmarked
from svddp.model.graph import CLOCK, Graph, Stage, Term
from svddp.model.integrators import INTEGRATORS, find_positions
from svddp.model.relations import Row
from svddp.model.statement import Statement
from svddp.model.support.errors import ModelError
from svddp.model.variables import labels, stacked


def discretise(statement: Statement, horizon: int, dt: ca.SX, integrator: str) -> Graph:
    """The graph of `statement`."""
    if not statement.states or not statement.controls:
        missing = "control" if statement.states else "state"
        raise ModelError(f"the problem has no {missing}: declare one with p.{missing}(name)")
    lowering = _Lowering(statement, horizon, dt)
    dynamics = _dynamics(statement)
    step = ca.densify(
        lowering.lower([_integrate(statement, lowering, integrator), lowering.hidden_step])
    )
    path = _mark_state_rows(statement.path_rows, lowering.acting)
    costs = statement.running_costs + [
        Term(name, lowering.step_length * cost) for name, cost in statement.integral_costs
    ]
    end_rows = [row for row in path if row.skips_start] + statement.terminal_rows
    return Graph(
        horizon=horizon,
        states=tuple(statement.states),
        controls=tuple(statement.controls),
        parameters=tuple(statement.parameters),
        symbols=statement.symbols,
        x=lowering.x,
        u=lowering.u,
        fixed=lowering.fixed,
        staged=lowering.staged,
        step=unmarked(step),
        marked_step=step,
        step_function=statement.step_function,
        running=lowering.stage(costs, path),
        terminal=lowering.stage(statement.terminal_costs, end_rows, at_end=True),
        constraints=tuple(statement.constraints),
        dynamics=lowering.stage(dynamics, []).costs,
        dt=dt,
        free_time=statement.free_time,
        remembered=tuple(lowering.remembered),
        duration_symbol=statement.duration,
        rate_symbols=lowering.rates,
    )


class _Lowering:
    """Replaces the time, the duration and control rates by states, controls and parameters."""

    def __init__(self, statement: Statement, horizon: int, dt: ca.SX) -> None:
        states, controls = stacked(statement.states), stacked(statement.controls)
        clock = [ca.SX.sym(name) for name in CLOCK]
        time, index, first, follows = clock
        self.fixed = stacked([p for p in statement.parameters if not p.per_step])
        per_step = stacked([p for p in statement.parameters if p.per_step])
        self.staged = ca.vertcat(*clock, per_step)
        self.rates = ca.vertcat(*[statement.rates[hash(entry)] for entry in controls.nonzeros()])
        self.acting = ca.vertcat(controls, self.rates)
        self._marks = ca.vertcat(statement.symbols.time, statement.duration, self.rates)
        if ca.depends_on(dt, ca.vertcat(states, controls, self._marks)):
            raise ModelError("dt must be a number or a parameter; to optimise it, use free_time")
        if per_step.numel() and ca.depends_on(dt, per_step):
            self._require_unused(statement, statement.duration, "p.duration", "dt is per step")

        used = ca.which_depends(_everything(statement), self.rates, 1, False)
        self.remembered = [i for i, is_used in enumerate(used) if is_used]
        previous = ca.SX.sym("previous", len(self.remembered))
        self.x, self.u = ca.vertcat(states, previous), controls
        self.hidden_step = ca.vertcat(ca.SX(0, 1), *[controls[i] for i in self.remembered])
        self.step_length, duration = dt, horizon * dt
        end_time, end_duration = time, duration
        if statement.free_time:
            end_duration, chosen = ca.SX.sym("duration"), ca.SX.sym("chosen_duration")
            duration = first * chosen + (1 - first) * end_duration
            self.x, self.u = ca.vertcat(self.x, end_duration), ca.vertcat(controls, chosen)
            self.hidden_step = ca.vertcat(self.hidden_step, duration)
            self.step_length = duration / horizon
            time, end_time = index * self.step_length, end_duration

        rates = ca.SX.zeros(controls.numel())
        for slot, i in enumerate(self.remembered):
            rates[i] = follows * (controls[i] - previous[slot]) / self.step_length
        self._meanings = ca.vertcat(time, duration, rates)
        self._end_meanings = ca.vertcat(end_time, end_duration, 0 * rates)

    @staticmethod
    def _require_unused(statement: Statement, symbol: ca.SX, name: str, reason: str) -> None:
        if ca.depends_on(_everything(statement), symbol):
            raise ModelError(f"{name} cannot be used when {reason}")

    def lower(self, expressions: Sequence[ca.SX], at_end: bool = False) -> ca.SX:
        """`expressions` as one column, in terms of the graph's symbols alone."""
        column = ca.densify(ca.vertcat(ca.SX(0, 1), *expressions))
        meanings = self._end_meanings if at_end else self._meanings
        lowered = ca.substitute(column, self._marks, ca.densify(meanings))
        return guarded([self.x, self.u, self.fixed, self.staged], [lowered])[0]

    def stage(self, costs: Sequence[Term], rows: Sequence[Row], at_end: bool = False) -> Stage:
        expressions = [term.expression for term in costs] + [row.residual for row in rows]
        lowered = iter(ca.densify(self.lower(expressions, at_end)).nonzeros())
        return Stage(
            tuple(Term(term.name, next(lowered)) for term in costs),
            tuple(row._replace(residual=next(lowered)) for row in rows),
        )


def _everything(statement: Statement) -> ca.SX:
    return ca.vertcat(
        ca.SX(1, 1),
        *[motion.expression for motion in statement.motions.values()],
        *[term.expression for term in statement.running_costs + statement.integral_costs],
        *[term.expression for term in statement.terminal_costs],
        *[row.residual for row in statement.path_rows + statement.terminal_rows],
    )


def _mark_state_rows(rows: list[Row], acting: ca.SX) -> list[Row]:
    if not rows:
        return []
    driven = ca.which_depends(ca.vertcat(*[row.residual for row in rows]), acting, 1, True)
    return [row._replace(skips_start=not acts) for row, acts in zip(rows, driven, strict=True)]


def _dynamics(statement: Statement) -> list[Term]:
    """Each state's rate or next value, by name."""
    if statement.step_function is not None:
        if statement.motions or statement.free_time:
            raise ModelError(
                "step_function gives the whole step: it cannot be combined with ode, step, "
                "mechanics or free_time"
            )
        return []
    terms = []
    entries = stacked(statement.states).nonzeros()
    for name, entry in zip(labels(statement.states), entries, strict=True):
        motion = statement.motions.get(hash(entry))
        if motion is None:
            raise ModelError(
                f"the state {name!r} has no dynamics: "
                "write p.ode(state, rate) or p.step(state, next_value)"
            )
        kind = "rate" if motion.continuous else "next value"
        terms.append(Term(f"the {kind} of {name!r}", motion.expression))
    return terms


def _integrate(statement: Statement, lowering: _Lowering, integrator: str) -> ca.SX:
    """The next value of the user's states; zero where a JAX function will supply it."""
    x, time = stacked(statement.states), statement.symbols.time
    if statement.step_function is not None:
        return ca.SX.zeros(x.numel())
    motions = [statement.motions[hash(entry)] for entry in x.nonzeros()]
    rates = ca.vertcat(*[m.expression if m.continuous else ca.SX(0) for m in motions])

    def rate(state: ca.SX, offset: ca.SX) -> ca.SX:
        return ca.substitute(rates, ca.vertcat(x, time), ca.vertcat(state, time + offset))

    positions = find_positions(x, lowering.acting, rates)
    step = INTEGRATORS[integrator](rate, x, lowering.step_length, positions)
    step = ca.vertcat(*[step[i] if m.continuous else m.expression for i, m in enumerate(motions)])
    places = {hash(entry): i for i, entry in enumerate(x.nonzeros())}
    for vector in statement.unit_vectors:
        entries = [places[hash(entry)] for entry in vector.nonzeros()]
        step[entries] = step[entries] * (1 / ca.norm_2(step[entries]))
    return step
