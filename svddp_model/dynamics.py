"""One step of a statement's dynamics: by phase, explicit or implicit, and with its integrals."""

from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca
import numpy as np

from svddp.model.expressions.implicit import untagged
from svddp.model.graph import Flow, Term
from svddp.model.lowering import Lowering
from svddp.model.relations import Row
from svddp.model.statement import Motion, Statement
from svddp.model.stepping import radau
from svddp.model.stepping.hidden import OF_DYNAMICS, Collocation
from svddp.model.stepping.integrators import EXPLICIT, Step, find_positions
from svddp.model.stepping.schedule import During, Span
from svddp.model.support.errors import ModelError
from svddp.model.variables import column, labels, stacked


class _Regime(NamedTuple):
    """What holds in one phase, or throughout if `span` is None.

    Attributes:
        motions: One for each scalar state.
        equations: The path equalities that fix the algebraic unknowns.
    """

    span: Span | None
    motions: list[Motion]
    equations: list[Row]

    @property
    def rates(self) -> ca.SX:
        return column([m.expression if m.continuous else ca.SX(0) for m in self.motions])


class Dynamics:
    """All expressions are in the user's symbols and the hidden controls, and before any jump.

    Attributes:
        step: The next value of the user's states; zero where a JAX function will supply it.
        rows: The equalities of an implicit step.
        defining: The places of the user's rows that also hold at its stages.
    """

    def __init__(self, statement: Statement, lowering: Lowering, integrator: str) -> None:
        _require_symbolic(statement, integrator)
        self._lowering, self._names = lowering, labels(statement.states)
        self._is_symbolic = statement.step_function is None
        self._algebraic = stacked(statement.algebraics)
        self._regimes = list(_regimes(statement))
        self.defining = {row.place for regime in self._regimes for row in regime.equations}
        self._own = lowering.states.numel()
        self._states = ca.vertcat(lowering.states, stacked(statement.integrals))
        integrands = [ca.vec(integral.integrand) for integral in statement.integrals]
        self._rates = column([self._by_phase([r.rates for r in self._regimes]), *integrands])
        self._equations = self._by_phase(
            [column([row.residual for row in regime.equations]) for regime in self._regimes]
        )
        self.rows: list[Row] = []
        self._algebraic_at_points = self._algebraic
        self._step = (
            self._implicit(statement)
            if integrator == "radau"
            else self._explicit(integrator, statement.velocities)
        )
        self.step = self._next_states(statement)
        self._carry_integrals(statement)

    @property
    def terms(self) -> list[Term]:
        """Each state's rate or next value, by name."""
        terms = []
        for i, name in enumerate(self._names if self._is_symbolic else ()):
            motions = [regime.motions[i] for regime in self._regimes]
            kind = "rate" if any(motion.continuous for motion in motions) else "next value"
            expression = self._by_phase([motion.expression for motion in motions])
            terms.append(Term(f"the {kind} of {name!r}", expression))
        return terms

    @property
    def continuous(self) -> list[int]:
        """The user's states that have a rate in some phase."""
        own = range(self._own)
        return [i for i in own if any(regime.motions[i].continuous for regime in self._regimes)]

    def inside(self, expression: ca.SX, share: float | ca.SX) -> ca.SX:
        """`expression` at a `share` of the step, by the integrator's own polynomial."""
        states, algebraic = untagged(ca.densify(self._step.inside(ca.SX(share)))), self._algebraic
        if algebraic.numel():
            algebraic = radau.interpolated(self._algebraic_at_points, ca.SX(share))
        return self._moved(expression, states, algebraic, share * self._lowering.step_length)

    def at_stages(self, expression: ca.SX) -> ca.SX:
        """The column `expression` at each stage of an implicit step, side by side."""
        stages = []
        for point, share in enumerate(radau.STAGES, 1):
            states, algebraic = (
                self._states_at_points[:, point],
                self._algebraic_at_points[:, point],
            )
            offset = share * self._lowering.step_length
            stages.append(self._moved(expression, states, algebraic, offset))
        return ca.horzcat(*stages)

    def flow(self) -> Flow:
        """What sampling and error estimates need. It is built on demand, as solving does not."""
        lowering, share, offset = self._lowering, ca.SX.sym("share"), ca.SX.sym("offset")
        motion = ca.vertcat(self._rates[: self._own], self._equations)
        motion = self._moved(motion, self._states, self._algebraic, offset)
        motion = untagged(ca.densify(lowering.unguarded(motion)))

        def begun(expression: ca.SX) -> ca.SX:
            return lowering.opened(lowering.unguarded(lowering.jumped(expression)))

        flags = [column([ca.SX(m.continuous) for m in r.motions]) for r in self._regimes]
        return Flow(
            start=begun(lowering.x),
            share=share,
            states_inside=begun(self.inside(lowering.x, share)),
            controls_inside=begun(self.inside(lowering.u, share)),
            offset=offset,
            rates=motion[: self._own, :],
            equations=motion[self._own :, :],
            is_continuous=self._by_phase(flags),
        )

    def _moved(self, expression: ca.SX, states: ca.SX, algebraic: ca.SX, offset: ca.SX) -> ca.SX:
        time = self._lowering.time
        symbols = ca.vertcat(self._states, self._algebraic, time)
        return ca.substitute(expression, symbols, column([states, algebraic, time + offset]))

    def _by_phase(self, columns: list[ca.SX]) -> ca.SX:
        """One column from that of each regime. What all of them share needs no selection."""
        if len(columns) == 1:
            return columns[0]
        schedule, entries = self._lowering.schedule, []
        for options in zip(*(ca.densify(c).nonzeros() for c in columns), strict=True):
            if len(set(map(hash, options))) == 1:
                entries.append(options[0])
                continue
            switches = [schedule.switch(schedule.during(span)) for span in self._lowering.spans]
            taken = [
                ca.if_else(on, option, 0) for on, option in zip(switches, options, strict=True)
            ]
            entries.append(ca.sum1(column(taken)))
        return column(entries)

    def _explicit(self, integrator: str, velocities: list[ca.SX]) -> Step:
        def rate(state: ca.SX, offset: ca.SX) -> ca.SX:
            return self._moved(self._rates, state, self._algebraic, offset)

        lowering = self._lowering
        found = [find_positions(lowering.states, lowering.acting, r.rates) for r in self._regimes]
        declared = set(map(hash, column(velocities).nonzeros()))
        shared = sorted(set.intersection(*map(set, found)))
        positions = [i for i in shared if hash(lowering.states[i]) not in declared]
        return EXPLICIT[integrator](rate, self._states, lowering.step_length, positions)

    def _implicit(self, statement: Statement) -> Step:
        """The values at the stages are controls, which equalities tie to the rates there."""
        moving, dt = self.continuous, self._lowering.step_length
        stages, algebraic = self._add_stages(moving), self._add_algebraic(statement)
        values, rates = self._states_at_points, self.at_stages(untagged(ca.densify(self._rates)))
        defects = radau.defects(values[moving, :], rates[moving, :], dt)
        for row, residual in enumerate(ca.densify(defects).nonzeros()):
            name = f"the implicit step of {self._names[moving[row % len(moving)]]!r}"
            self.rows.append(Row(name, residual, equality=True, place=(OF_DYNAMICS, row)))
        equations = [ca.vec(defects), self._equations, ca.vec(self.at_stages(self._equations))]
        self._lowering.hidden.collocation = Collocation(
            states=moving,
            stages=stages,
            algebraic=algebraic,
            guess=np.concatenate([[], *(unknown.guess for unknown in statement.algebraics)]),
            equations=column(equations),
        )

        def inside(share: ca.SX) -> ca.SX:
            states = ca.SX(self._states)
            states[moving, 0] = radau.interpolated(values[moving, :], share)
            states[self._own :, 0] += radau.integrated(rates[self._own :, :], dt, share)
            return states

        end = inside(ca.SX(1))
        end[moving, 0] = values[moving, -1]
        return Step(end=end, inside=inside)

    def _add_stages(self, moving: list[int]) -> np.ndarray:
        self._states_at_points, indices = ca.repmat(self._states, 1, len(radau.POINTS)), []
        for stage in range(1, len(radau.POINTS)):
            symbols = ca.SX.sym("stage", len(moving))
            names = [f"{self._names[i]} at stage {stage}" for i in moving]
            indices.append(self._lowering.hidden.add_controls(names, symbols, -np.inf, np.inf))
            self._states_at_points[moving, stage] = symbols
        return np.array(indices, dtype=int)

    def _add_algebraic(self, statement: Statement) -> np.ndarray:
        """The user's own symbols are their values at the start of the step."""
        unknowns, hidden = statement.algebraics, self._lowering.hidden
        bounds = np.hstack([np.zeros((2, 0)), *([z.lower, z.upper] for z in unknowns)])
        indices = [hidden.add_controls(labels(unknowns), self._algebraic, *bounds)]
        for stage in range(1, len(radau.POINTS)):
            symbols = ca.SX.sym("algebraic", self._algebraic.numel())
            names = [f"{name} at stage {stage}" for name in labels(unknowns)]
            indices.append(hidden.add_controls(names, symbols, *bounds))
            self._algebraic_at_points = ca.horzcat(self._algebraic_at_points, symbols)
        return np.array(indices, dtype=int)

    def _next_states(self, statement: Statement) -> ca.SX:
        if not self._is_symbolic:
            return ca.SX.zeros(self._own)
        ends = ca.densify(self._step.end[: self._own]).nonzeros()
        options = [
            column(
                [e if m.continuous else m.expression for e, m in zip(ends, r.motions, strict=True)]
            )
            for r in self._regimes
        ]
        step = self._by_phase(options)
        places = {hash(entry): i for i, entry in enumerate(self._states.nonzeros())}
        for vector in statement.unit_vectors:
            entries = [places[hash(entry)] for entry in vector.nonzeros()]
            step[entries] = step[entries] * (1 / ca.norm_2(step[entries]))
        return step

    def _carry_integrals(self, statement: Statement) -> None:
        hidden, first = self._lowering.hidden, self._own
        for integral in statement.integrals:
            following = self._step.end[first : first + integral.size]
            states = hidden.add_states(integral.labels, integral.symbol, following)
            hidden.constants[integral.name] = states
            first += integral.size


def _require_symbolic(statement: Statement, integrator: str) -> None:
    """Refuse what cannot go with the integrator, or with a step that only JAX can see into."""
    if statement.algebraics and integrator != "radau":
        raise ModelError(
            f"the algebraic unknown {statement.algebraics[0].name!r} needs integrator='radau', "
            f"not {integrator!r}"
        )
    if statement.step_function is None:
        return
    if statement.all_motions or statement.free_time:
        raise ModelError(
            "step_function gives the whole step: it cannot be combined with ode, step, "
            "mechanics or free_time"
        )
    conflicts = {
        "free_start": statement.free_starts,
        "jump": any(phase.jumps for phase in statement.phases),
        "a phase's free_time": any(phase.free_time for phase in statement.phases),
        "between=": any(constraint.between for constraint in statement.constraints),
        "integrator='radau'": integrator == "radau",
    }
    for name, is_used in conflicts.items():
        if is_used:
            raise ModelError(
                f"step_function gives the whole step: it cannot be combined with {name}"
            )


def _regimes(statement: Statement) -> Iterator[_Regime]:
    tables: list[tuple[Span | None, dict[int, Motion]]]
    tables = [(phase.span, statement.motions | phase.motions) for phase in statement.phases]
    for span, motions in tables or [(None, statement.motions)]:
        yield _Regime(
            span=span,
            motions=list(_each_motion(statement, motions, span)),
            equations=_defining_rows(statement, span),
        )


def _each_motion(
    statement: Statement, motions: dict[int, Motion], span: Span | None
) -> Iterator[Motion]:
    entries = stacked(statement.states).nonzeros()
    for name, entry in zip(labels(statement.states), entries, strict=True):
        if statement.step_function is not None:
            yield Motion(entry, continuous=False)
        elif hash(entry) in motions:
            yield motions[hash(entry)]
        else:
            raise ModelError(
                f"the state {name!r} has no dynamics{_in(span)}: "
                "write p.ode(state, rate) or p.step(state, next_value)"
            )


def _defining_rows(statement: Statement, span: Span | None) -> list[Row]:
    """The first path equalities that between them fix each algebraic unknown.

    Any further equality on those is an ordinary constraint.
    """
    unknowns, rows = stacked(statement.algebraics), list[Row]()
    if not unknowns.numel():
        return rows

    def rank(chosen: list[Row]) -> int:
        return int(ca.sprank(ca.jacobian_sparsity(column([r.residual for r in chosen]), unknowns)))

    for row in _equalities(statement, span):
        if rank([*rows, row]) > len(rows):
            rows.append(row)
    if len(rows) < unknowns.numel():
        names = ", ".join(repr(unknown.name) for unknown in statement.algebraics)
        raise ModelError(
            f"the algebraic unknowns ({names}) need {unknowns.numel()} path equalities that "
            f"involve them, but have {len(rows)}{_in(span)}: write p.constraint(g == 0), for "
            "all steps or for a phase. If an equality holds only states, differentiate it until "
            "an unknown appears"
        )
    return rows


def _equalities(statement: Statement, span: Span | None) -> list[Row]:
    """The hard path equalities that hold at all steps, and then those of the phase `span`."""
    throughout, in_phase = [], []
    for row in statement.path_rows:
        assert row.place is not None
        constraint = statement.constraints[row.place[0]]
        if not row.equality or constraint.soft is not None:
            continue
        if constraint.at is None:
            throughout.append(row)
        elif span and isinstance(constraint.at, During) and constraint.at.includes(span):
            in_phase.append(row)
    return throughout + in_phase


def _in(span: Span | None) -> str:
    return f" in the phase {span.name!r}" if span else ""
