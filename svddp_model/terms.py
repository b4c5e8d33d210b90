"""Costs and constraints, each at its own steps, as the terms and rows of the two stages."""

from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca
import numpy as np

from svddp.model.dynamics import Dynamics
from svddp.model.graph import Term
from svddp.model.lowering import Lowering
from svddp.model.relations import Constraint, Row
from svddp.model.statement import Cost, Statement
from svddp.model.stepping.hidden import Slack
from svddp.model.stepping.schedule import During, require_steps
from svddp.model.support.errors import ModelError
from svddp.model.variables import column


class _SlackValues(NamedTuple):
    """How far a row gives way. Each is zero if the row is hard, or has no such slack.

    Attributes:
        own: By the controls that serve the step they are at.
        state: By the state that was set one step earlier.
        ahead: By the controls that set that state for the next step.
    """

    own: ca.SX
    state: ca.SX
    ahead: ca.SX


class Terms:
    """All expressions are in the user's symbols, the hidden entries and the schedule.

    A soft row gives way by a slack that is paid for. A row on states has a slack that is a state,
    set one step earlier, because there is no control at step T.
    """

    def __init__(self, statement: Statement, lowering: Lowering, dynamics: Dynamics) -> None:
        self._statement = statement
        self._lowering = lowering
        self._dynamics = dynamics
        self._schedule = lowering.schedule
        self.costs: list[Term] = []
        self.rows = [row._replace(residual=lowering.jumped(row.residual)) for row in dynamics.rows]
        self.end_costs = [Term(cost.name, cost.expression) for cost in statement.terminal_costs]
        self.end_rows: list[Row] = []
        for cost in statement.running_costs:
            self._add_cost(cost, is_integral=False)
        for cost in statement.integral_costs:
            self._add_cost(cost, is_integral=True)
        acts = _depends(statement.path_rows, lowering.acting)
        for row, row_acts in zip(statement.path_rows, acts, strict=True):
            self._add_path_row(row, row_acts)
        for row in statement.terminal_rows:
            softened, slack = self._softened(row, own=False, ahead=True)
            self.end_rows.append(softened._replace(residual=row.residual - slack.state))

    def _add_cost(self, cost: Cost, is_integral: bool) -> None:
        lowering = self._lowering
        name, expression, at = cost
        control = None if at is None else self._statement.acting_in(expression)
        require_steps(name, at, lowering.horizon, control)
        is_waypoint = not (at is None or isinstance(at, During) or control or is_integral)
        running = expression if is_waypoint else lowering.jumped(expression)
        if is_integral:
            running = lowering.step_length * running
            expression = lowering.end_step_length * expression
        if at is None:
            self.costs.append(Term(name, running))
            return
        steps = self._schedule.flags(at)
        if steps[:-1].any():
            self.costs.append(Term(name, ca.if_else(self._schedule.switch(steps), running, 0)))
        if steps[-1]:
            self.end_costs.append(Term(name, expression))

    def _add_path_row(self, row: Row, acts: bool) -> None:
        constraint = self._constraint_of(row)
        if constraint.at is not None:
            control = self._statement.acting_in(row.residual) if acts else None
            require_steps(row.name, constraint.at, self._lowering.horizon, control)
        if acts:
            self._add_row_on_controls(row, constraint)
        elif self._is_constant(row, constraint):
            # Once is enough, and copies of an equality would make the problem degenerate.
            self.end_rows.append(row)
        else:
            self._add_row_on_states(row, constraint)

    def _add_row_on_controls(self, row: Row, constraint: Constraint) -> None:
        steps = None if constraint.at is None else self._schedule.flags(constraint.at)
        softened, slack = self._softened(row, own=True, ahead=False)
        parts = [row.residual, *self._between(row, constraint)]
        if row.place in self._dynamics.defining:
            parts += ca.horzsplit(self._dynamics.at_stages(row.residual))
        for part, residual in enumerate(parts):
            lowered = self._lowering.jumped(residual) - slack.own
            self.rows.append(self._masked(softened._replace(residual=lowered, part=part), steps))

    def _add_row_on_states(self, row: Row, constraint: Constraint) -> None:
        lowering = self._lowering
        at = constraint.at
        steps = self._steps_of_states(constraint)
        at_start = self._holds_at_start(row, constraint)
        softened, slack = self._softened(row, own=at_start, ahead=True)
        can_change = at_start and (softened.soft or ca.depends_on(row.residual, lowering.chosen))
        stated = softened._replace(skips_start=not can_change, checks_start=at_start)
        if steps[1:-1].any() or at_start or at is None:
            seen = lowering.in_phase(row.residual, at) if isinstance(at, During) else row.residual
            running = stated._replace(residual=seen - slack.state - lowering.first * slack.own)
            self.rows.append(self._masked(running, None if at is None else steps))
        if steps[-1]:
            self.end_rows.append(stated._replace(residual=row.residual - slack.state))
        self._add_rows_between(softened, constraint, steps, slack.ahead)

    def _add_rows_between(
        self, row: Row, constraint: Constraint, steps: np.ndarray, slack: ca.SX
    ) -> None:
        """Copies of a row on states, inside each step at both of whose ends it holds."""
        spanned = np.append(steps[:-1] & steps[1:], False)
        if constraint.between and not spanned.any():
            raise ModelError(f"{row.name} has between=, but at= holds no two steps in a row")
        for part, residual in enumerate(self._between(row, constraint), 1):
            inside = row._replace(residual=self._lowering.jumped(residual) - slack, part=part)
            self.rows.append(self._masked(inside, None if constraint.at is None else spanned))

    def _steps_of_states(self, constraint: Constraint) -> np.ndarray:
        """A phase has a state at both of its ends."""
        at, steps = constraint.at, self._schedule.steps
        if isinstance(at, During):
            return self._schedule.flags(at) | np.isin(steps, [span.end for span in at.spans])
        return steps >= 0 if at is None else self._schedule.flags(at)

    def _holds_at_start(self, row: Row, constraint: Constraint) -> bool:
        """Unless the user asks for step 0 by number, only if the row involves a free start."""
        at = constraint.at
        if at is not None and not isinstance(at, During):
            return at[0] == 0
        if not self._statement.free_starts or (at is not None and at.spans[0].start > 0):
            return False
        free = [s.symbol for s in self._statement.states if s.name in self._statement.free_starts]
        return bool(ca.depends_on(row.residual, column(free)))

    def _is_constant(self, row: Row, constraint: Constraint) -> bool:
        """Whether it is about variables, initial values or phases, and the same at all steps."""
        statement, lowering = self._statement, self._lowering
        constants = [v.symbol for v in statement.variables] + list(statement.initials.values())
        constants += [span.duration for span in lowering.spans]
        if not constants or constraint.soft is not None:
            return False
        changing = ca.vertcat(lowering.states, lowering.time, lowering.per_step)
        is_about = ca.depends_on(row.residual, column([*constants, statement.duration]))
        return bool(is_about and not ca.depends_on(row.residual, changing))

    def _between(self, row: Row, constraint: Constraint) -> Iterator[ca.SX]:
        """The residual at points that are spread evenly inside a step."""
        if not constraint.between:
            return
        if not self._dynamics.continuous:
            raise ModelError(f"{row.name} has between=, but no state has a rate from p.ode")
        for point in range(1, constraint.between + 1):
            yield self._dynamics.inside(row.residual, point / (constraint.between + 1))

    def _masked(self, row: Row, steps: np.ndarray | None) -> Row:
        """At other steps the row is a constant that is satisfied, whatever its residual is."""
        if steps is None:
            return row
        mask = self._schedule.mask(steps)
        is_on = self._schedule.symbols[mask]
        residual = ca.if_else(is_on, row.residual, 0) + (0 if row.equality else is_on - 1)
        return row._replace(residual=residual, mask=mask)

    def _softened(self, row: Row, own: bool, ahead: bool) -> tuple[Row, _SlackValues]:
        """The row and how far it gives way, after a soft row's slacks and their cost are added."""
        weights = self._constraint_of(row).soft
        hidden = self._lowering.hidden
        if weights is None:
            return row, _SlackValues(own=ca.SX(0), state=ca.SX(0), ahead=ca.SX(0))
        assert row.place is not None
        name = f"the slack of {row.name}"
        weight = weights[row.place[1]]
        slack = Slack(
            place=row.place,
            weight=weight,
            own=self._slack_controls(name, row) if own else [],
            ahead=self._slack_controls(f"{name} one step later", row) if ahead else [],
            state=None,
        )
        if ahead:
            (state,) = hidden.add_states([name], ca.SX.sym("slack"), self._signed(slack.ahead))
            slack = slack._replace(state=state)
        hidden.slacks.append(slack)
        paid = ca.sum1(self._controls(slack.own + slack.ahead))
        self.costs.append(Term(f"the violation of {row.name}", weight * paid))
        return row._replace(soft=True), self._values_of(slack)

    def _slack_controls(self, name: str, row: Row) -> list[int]:
        names = [f"{name}, up", f"{name}, down"] if row.equality else [name]
        return self._lowering.hidden.add_controls(names, ca.SX.sym("slack", len(names)), 0, np.inf)

    def _values_of(self, slack: Slack) -> _SlackValues:
        hidden = self._lowering.hidden
        state = ca.SX(0) if slack.state is None else hidden.states[slack.state - hidden.first_state]
        return _SlackValues(
            own=self._signed(slack.own), state=state, ahead=self._signed(slack.ahead)
        )

    def _signed(self, controls: list[int]) -> ca.SX:
        return ca.dot(ca.DM([1, -1][: len(controls)]), self._controls(controls))

    def _controls(self, indices: list[int]) -> ca.SX:
        hidden = self._lowering.hidden
        return column([hidden.controls[i - hidden.first_control] for i in indices])

    def _constraint_of(self, row: Row) -> Constraint:
        assert row.place is not None
        return self._statement.constraints[row.place[0]]


def _depends(rows: list[Row], symbols: ca.SX) -> list[bool]:
    if not rows or not symbols.numel():
        return [False] * len(rows)
    return list(ca.which_depends(column([row.residual for row in rows]), symbols, 1, True))
