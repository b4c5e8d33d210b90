"""The graph's symbols, and what time, rates, chosen constants and jumps mean in terms of them."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from svddp.model.expressions.guards import guarded
from svddp.model.graph import CLOCK
from svddp.model.statement import StatedPhase, Statement
from svddp.model.stepping.hidden import Choice, Hidden
from svddp.model.stepping.schedule import During, Schedule, Span
from svddp.model.support.errors import ModelError
from svddp.model.variables import Bounded, column, labels, stacked


class _Timing(NamedTuple):
    """The time of a step, its length, the whole duration and that of each phase."""

    time: ca.SX
    step_length: ca.SX
    duration: ca.SX
    phases: list[ca.SX]


class Lowering:
    """Replaces what users write with by states, controls and parameters.

    Hidden entries and the schedule may grow until `lower` is first called. Nothing here refers to
    the statement afterwards, which may be edited.

    Attributes:
        step_length, end_step_length: For steps 0..T-1, and the last of them as seen from step T.
        dt: The step length with all durations at their first guess, in parameters alone.
        chosen: The user's symbols that the solver sets at step 0.
    """

    def __init__(self, statement: Statement, horizon: int, dt: ca.SX) -> None:
        self.horizon, self.schedule = horizon, Schedule(horizon)
        self.states, self.controls = stacked(statement.states), stacked(statement.controls)
        self._clock = [ca.SX.sym(name) for name in CLOCK]
        self.time, self.first = statement.symbols.time, self._clock[CLOCK.index("first")]
        self.fixed = stacked([p for p in statement.parameters if not p.per_step])
        self.per_step = stacked([p for p in statement.parameters if p.per_step])
        self.rates = column([statement.rates[hash(entry)] for entry in self.controls.nonzeros()])
        self.acting, self.spans = statement.acting, [phase.span for phase in statement.phases]
        durations = [span.duration for span in self.spans]
        self._placeholders = ca.vertcat(self.time, statement.duration, self.rates, *durations)
        self._require_plain_dt(statement, dt)

        used = ca.which_depends(_everything(statement), self.rates, 1, False)
        self.remembered = [i for i, is_used in enumerate(used) if is_used]
        self._previous = ca.SX.sym("previous", len(self.remembered))
        self.hidden = Hidden(self.states.numel() + len(self.remembered), self.controls.numel())
        self._opened_symbols, self._opened_values = ca.SX(0, 1), ca.SX(0, 1)
        self._free_duration = ca.SX(0, 1), ca.SX(0, 1), ca.SX(0, 1)
        self.dt = dt
        self._choose_constants(statement)
        self._keep_initial_values(statement)
        running, end = self._timings(statement)
        self.step_length, self.end_step_length = running.step_length, end.step_length
        self._meanings = self._meanings_of(running, self._control_rates())
        self._end_meanings = self._meanings_of(end, 0 * self.rates)
        self._jumps = {phase.span.end: dict(phase.jumps) for phase in statement.phases}
        self._after_jumps = self._jumped_states(list(self._jumps))
        self.chosen = self._chosen_symbols(statement)

    @property
    def x(self) -> ca.SX:
        return ca.vertcat(self.states, self._previous, *self.hidden.states, self._free_duration[0])

    @property
    def u(self) -> ca.SX:
        return ca.vertcat(self.controls, *self.hidden.controls, self._free_duration[1])

    @property
    def staged(self) -> ca.SX:
        return ca.vertcat(*self._clock, self.per_step, *self.schedule.symbols)

    @property
    def hidden_step(self) -> ca.SX:
        remembered = [self.controls[i] for i in self.remembered]
        return column([*remembered, *self.hidden.next_states, self._free_duration[2]])

    def jumped(self, expression: ca.SX) -> ca.SX:
        """`expression` of the states that a step starts from, which a jump may have replaced."""
        if self._after_jumps is None:
            return expression
        return ca.substitute(expression, self.states, self._after_jumps)

    def in_phase(self, expression: ca.SX, phases: During) -> ca.SX:
        """The same for a row that holds at both ends of `phases`: only a jump into them counts."""
        states = self._jumped_states(phases.entries)
        return expression if states is None else ca.substitute(expression, self.states, states)

    def opened(self, expression: ca.SX) -> ca.SX:
        """`expression` with what the solver chooses at step 0 in place there."""
        if not self._opened_symbols.numel():
            return expression
        return ca.substitute(expression, self._opened_symbols, self._opened_values)

    def lower(
        self,
        expressions: Sequence[ca.SX],
        at_end: bool = False,
        later: Sequence[int] = (),
        unknowns: Sequence[ca.SX] = (),
    ) -> ca.SX:
        """`expressions` as one column, in terms of the graph's symbols and the `unknowns` alone.

        The entries listed in `later` are never imposed at step 0, so they stay free of controls.
        """
        meanings = self._end_meanings if at_end else self._meanings
        lowered = ca.densify(ca.substitute(column(expressions), self._placeholders, meanings))
        if not at_end and self._opened_symbols.numel():
            early = sorted(set(range(lowered.numel())) - set(later))
            lowered[early, 0] = self.opened(lowered[early, 0])
        symbols = [self.x, self.u, self.fixed, self.staged, *unknowns]
        return guarded(symbols, [ca.densify(lowered)])[0]

    def unguarded(self, expression: ca.SX) -> ca.SX:
        """In the graph's symbols, for states that have been `opened` already."""
        return ca.substitute(expression, self._placeholders, self._meanings)

    def _require_plain_dt(self, statement: Statement, dt: ca.SX) -> None:
        if any(
            ca.depends_on(dt, part) for part in (statement.carried, self.acting, self._placeholders)
        ):
            raise ModelError("dt must be a number or a parameter; to optimise it, use free_time")
        if not (self.per_step.numel() and ca.depends_on(dt, self.per_step)):
            return
        if ca.depends_on(_everything(statement), statement.duration):
            raise ModelError("p.duration cannot be used when dt is per step")
        if statement.phases:
            raise ModelError("phases cannot be used when dt is per step: give each its duration")

    def _choose_constants(self, statement: Statement) -> None:
        """A variable is a state that stays as it is, and whose start is free."""
        first = 0
        for state in statement.states:
            if state.name in statement.free_starts:
                self._choose(state, list(range(first, first + state.size)), "the start of ")
            first += state.size
        for variable in statement.variables:
            states = self.hidden.add_states(variable.labels, variable.symbol, variable.symbol)
            self.hidden.constants[variable.name] = states
            self._choose(variable, states, guess=variable.guess)

    def _choose(
        self,
        quantity: Bounded,
        states: list[int],
        prefix: str = "",
        guess: np.ndarray | None = None,
        phase: Span | None = None,
    ) -> None:
        chosen, names = ca.SX.sym("chosen", quantity.size), [prefix + n for n in quantity.labels]
        controls = self.hidden.add_controls(names, chosen, quantity.lower, quantity.upper)
        self.hidden.choices.append(
            Choice(name=quantity.name, states=states, controls=controls, guess=guess, phase=phase)
        )
        self._open(ca.vec(quantity.symbol), chosen)

    def _open(self, symbols: ca.SX, at_start: ca.SX) -> None:
        values = self.first * at_start + (1 - self.first) * symbols
        self._opened_symbols = ca.vertcat(self._opened_symbols, symbols)
        self._opened_values = ca.vertcat(self._opened_values, values)

    def _keep_initial_values(self, statement: Statement) -> None:
        named = zip(labels(statement.states), self.states.nonzeros(), strict=True)
        for source, (name, state) in enumerate(named):
            if (kept := statement.initials.get(hash(state))) is not None:
                (index,) = self.hidden.add_states([f"initial {name}"], kept, kept)
                self.hidden.initials[index] = source
                self._open(kept, self.opened(state))

    def _timings(self, statement: Statement) -> tuple[_Timing, _Timing]:
        """At steps 0..T-1, and at the end."""
        if any(phase.length is not None or phase.free_time for phase in statement.phases):
            if statement.assumes_dt:
                raise ModelError(
                    "forces from the surroundings need steps of length dt, so a phase cannot have "
                    "a duration or free_time of its own"
                )
            timing = self._timing_by_phase(statement.phases)
            return timing, timing
        time, index = self._clock[:2]
        if not statement.free_time:
            timing = self._even_timing(time, self.dt, self.horizon * self.dt)
            return timing, timing
        carried, chosen = ca.SX.sym("duration"), ca.SX.sym("chosen_duration")
        duration = self.first * chosen + (1 - self.first) * carried
        self._free_duration = carried, chosen, duration
        length = duration / self.horizon
        running = self._even_timing(index * length, length, duration)
        return running, self._even_timing(carried, carried / self.horizon, carried)

    def _even_timing(self, time: ca.SX, length: ca.SX, duration: ca.SX) -> _Timing:
        phases = [(span.end - span.start) * length for span in self.spans]
        return _Timing(time=time, step_length=length, duration=duration, phases=phases)

    def _timing_by_phase(self, phases: list[StatedPhase]) -> _Timing:
        """The time and the step length are linear in the phases' durations."""
        steps, guesses, durations, progress, shares = self.schedule.steps, [], [], [], []
        for phase in phases:
            span, count = phase.span, phase.span.end - phase.span.start
            guesses.append(count * self.dt if phase.length is None else phase.length)
            durations.append(self._chosen_duration(phase) if phase.free_time else guesses[-1])
            progress.append(self.schedule.column(np.clip((steps - span.start) / count, 0, 1)))
            # Step T takes the length of the step before.
            taken = self.schedule.during(span)[steps.clip(max=self.horizon - 1)]
            shares.append(self.schedule.column(taken / count))
        self.dt = ca.dot(column(shares), column(guesses))
        return _Timing(
            time=ca.dot(column(progress), column(durations)),
            step_length=ca.dot(column(shares), column(durations)),
            duration=ca.sum1(column(durations)),
            phases=durations,
        )

    def _chosen_duration(self, phase: StatedPhase) -> ca.SX:
        name, symbol = f"duration of {phase.span.name}", ca.SX.sym("duration")
        lower, upper = np.array(phase.free_time).reshape(2, 1)
        duration = Bounded(name=name, symbol=symbol, given=None, lower=lower, upper=upper)
        self._choose(duration, self.hidden.add_states([name], symbol, symbol), phase=phase.span)
        return symbol

    def _control_rates(self) -> ca.SX:
        follows, rates = self._clock[CLOCK.index("follows")], ca.SX.zeros(self.controls.numel())
        for slot, i in enumerate(self.remembered):
            rates[i] = follows * (self.controls[i] - self._previous[slot]) / self.step_length
        return rates

    @staticmethod
    def _meanings_of(timing: _Timing, rates: ca.SX) -> ca.SX:
        return column([timing.time, timing.duration, rates, *timing.phases])

    def _jumped_states(self, among: list[int]) -> ca.SX | None:
        """The states with the jumps at the steps `among` in effect, or None if there are none."""
        steps = [step for step in among if self._jumps.get(step)]
        states = self.states
        for step in steps:
            states = self._with_jump(states, step)
        return states if steps else None

    def _with_jump(self, states: ca.SX, step: int) -> ca.SX:
        now, jumps = self.schedule.switch(self.schedule.steps == step), self._jumps[step]
        pairs = zip(self.states.nonzeros(), states.nonzeros(), strict=True)
        return column(
            [
                ca.if_else(now, jumps[hash(state)], value) if hash(state) in jumps else value
                for state, value in pairs
            ]
        )

    def _chosen_symbols(self, statement: Statement) -> ca.SX:
        free = {state for choice in self.hidden.choices for state in choice.states}
        x = self.x
        chosen = [x[i] for i in sorted(free)]
        chosen += [x[kept] for kept, source in self.hidden.initials.items() if source in free]
        if statement.free_time or any(choice.phase for choice in self.hidden.choices):
            chosen += [statement.duration, *(span.duration for span in self.spans)]
        return column(chosen)


def _everything(statement: Statement) -> ca.SX:
    costs = statement.running_costs + statement.integral_costs + statement.terminal_costs
    return ca.vertcat(
        ca.SX(1, 1),
        *[motion.expression for motion in statement.all_motions],
        *[value for phase in statement.phases for value in phase.jumps.values()],
        *[integral.integrand for integral in statement.integrals],
        *[cost.expression for cost in costs],
        *[row.residual for row in statement.path_rows + statement.terminal_rows],
    )
