"""The first points and barriers that the interior point's modes start from.

Each setting fails on some problems that another solves, and eight cost little more than one.
"""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from svddp.model.contacts.standing import has_legs
from svddp.model.graph import Graph
from svddp.model.support.checks import Array
from svddp.model.trajectories.completion import completed, whole_states
from svddp.solvers.engine.state import Plan
from svddp.solvers.interface.base import Request
from svddp.solvers.planning import first_points, legged, traits
from svddp.solvers.planning.candidates import Candidate
from svddp.solvers.results.multipliers import Multipliers
from svddp.solvers.routes.terrain import Route
from svddp.solvers.sweeps.newton import MODES

# Variables start this far inside their bounds, in their scales, or ten times the barrier if less.
_PUSH = 1e-2
# The first barrier of a plan that DDP has brought near an optimum, with and without equalities.
_NEAR, _NEARER = 1e-4, 1e-6
_SLOWER = 3.0


class ModeStart(NamedTuple):
    """How one mode starts.

    Attributes:
        barrier: The first mu, in units of the cost's scale.
        rolls_out, anchored, holds_duration, single_shooting: See `Start`. `anchored` lists states.
        is_the_guess: Whether its controls, and its states if it keeps them, are the user's.
        decides: If not, it counts only when none of those that decide converges.
        is_wanted: Whether it is waited for even if it will not be the best.
        least_push: Variables start at least this far inside their bounds, in their scales.
    """

    controls: Array
    states: Array
    barrier: float = 0.0
    multipliers: Multipliers | None = None
    rolls_out: bool = False
    anchored: tuple[int, ...] = ()
    holds_duration: bool = False
    single_shooting: bool = False
    is_the_guess: bool = False
    decides: bool = True
    is_wanted: bool = False
    least_push: float = 0.0

    @property
    def push(self) -> float:
        return max(min(_PUSH, 10 * self.barrier), self.least_push)


class _Source(Enum):
    GUESS = auto()  # the guess as it is
    WARM = auto()  # the same, with the multipliers of the solution that it came from
    FITTED = auto()  # the same, with all that was not guessed first fitted to the dynamics
    SLOWER = auto()  # the same, over a longer duration if that is free
    ROLLOUT = auto()  # its controls, and the states that they give
    AT_START = auto()  # its controls, with every state at the start
    NO_GUESS = auto()  # the middle of each control's range
    DESCENDED = auto()  # what relaxed-barrier DDP made of the guess


class _Recipe(NamedTuple):
    """One that `keeps_route` stays on the side of each obstacle that the guess is on."""

    source: _Source
    barrier: float
    keeps_route: bool = False
    holds_duration: bool = False


_FROM_CONTROLS = (
    _Recipe(_Source.GUESS, 1e-2),
    _Recipe(_Source.GUESS, 1e-1, holds_duration=True),
    _Recipe(_Source.GUESS, 1e-3),
    _Recipe(_Source.GUESS, 1e-6),
    _Recipe(_Source.SLOWER, 1e-2),
    _Recipe(_Source.AT_START, 1e-2, holds_duration=True),
    _Recipe(_Source.NO_GUESS, 1e-1),
    _Recipe(_Source.NO_GUESS, 1e-3),
)
_AFTER_DESCENT = (
    _Recipe(_Source.GUESS, 1e-2),
    _Recipe(_Source.DESCENDED, _NEAR),
    _Recipe(_Source.DESCENDED, _NEARER),
    _Recipe(_Source.GUESS, 1e-1),
    _Recipe(_Source.GUESS, 1e-6),
    _Recipe(_Source.SLOWER, 1e-2),
    _Recipe(_Source.AT_START, 1e-2),
    _Recipe(_Source.NO_GUESS, 1e-3),
)
_FROM_STATES = (
    _Recipe(_Source.GUESS, 1e-2),
    _Recipe(_Source.GUESS, 1e-1),
    _Recipe(_Source.GUESS, 1e-3),
    _Recipe(_Source.GUESS, 1e-6),
    _Recipe(_Source.FITTED, 1e-3),
    _Recipe(_Source.SLOWER, 1e-2),
    _Recipe(_Source.ROLLOUT, 1e-1),
    _Recipe(_Source.NO_GUESS, 1e-3),
)
_FROM_ROUTE = (
    _Recipe(_Source.GUESS, 1e-2),
    _Recipe(_Source.FITTED, 1e-4, keeps_route=True),
    _Recipe(_Source.FITTED, 1e-5, keeps_route=True),
    _Recipe(_Source.FITTED, 1e-6, keeps_route=True),
    _Recipe(_Source.GUESS, 1e-4),
    _Recipe(_Source.SLOWER, 1e-3),
    _Recipe(_Source.ROLLOUT, 1e-1),
    _Recipe(_Source.NO_GUESS, 1e-3),
)
_FROM_SOLUTION = (
    _Recipe(_Source.WARM, 1e-10, keeps_route=True),
    _Recipe(_Source.WARM, 1e-7, keeps_route=True),
    _Recipe(_Source.WARM, 1e-5, keeps_route=True),
    _Recipe(_Source.FITTED, 1e-4, keeps_route=True),
    _Recipe(_Source.WARM, 1e-3),
    _Recipe(_Source.GUESS, 1e-2),
    _Recipe(_Source.ROLLOUT, 1e-2),
    _Recipe(_Source.NO_GUESS, 1e-1),
)


def from_guess(request: Request, descended: Candidate | None) -> list[ModeStart]:
    """The portfolio for the user's guess, which is the first of them.

    Among obstacles, states that the user gave choose a route. It is left only if it fails.
    """
    guess = request.guess
    if has_legs(request.graph):
        return _for_legs(request)
    has_route = guess.states is not None and bool(traits.curved_rows(request.graph))
    if guess.states is None:
        recipes = _FROM_CONTROLS if descended is None else _AFTER_DESCENT
    elif guess.multipliers is not None:
        recipes = _FROM_SOLUTION
    else:
        recipes = _FROM_ROUTE if has_route else _FROM_STATES
    sources = _sources(request, descended)
    return [
        sources[recipe.source]._replace(
            barrier=recipe.barrier,
            holds_duration=recipe.holds_duration and bool(request.graph.durations[0]),
            decides=recipe.keeps_route or not has_route,
        )
        for recipe in recipes
    ]


def _for_legs(request: Request) -> list[ModeStart]:
    """All modes start from the guess, since a legged robot falls in any rollout."""
    graph, guess = request.graph, request.guess
    states = whole_states(graph, request.values, request.start, guess.controls, guess.states)
    given = ModeStart(controls=guess.controls, states=states, is_the_guess=not request.at_rest)
    cold = [given._replace(barrier=barrier, least_push=_PUSH) for barrier in legged.BARRIERS]
    if guess.multipliers is None:
        return cold
    given = given._replace(multipliers=guess.multipliers)
    warm = [given._replace(barrier=barrier) for barrier in legged.WARM_BARRIERS]
    return warm + cold[len(warm) :]


def from_modes(graph: Graph, plans: Sequence[Plan | Route], wanted: int) -> list[ModeStart]:
    """The plans that exploration found, at most `MODES`. Spare lanes take larger barriers.

    The first `wanted` of them are waited for.
    """
    least = _NEAR if traits.has_equalities(graph) else _NEARER
    mode_starts = []
    for lane in range(MODES):
        repeats, index = divmod(lane, len(plans))
        plan, barrier = plans[index], min(least * 10**repeats, 0.1)
        mode_start = _descended(graph, plan)
        if isinstance(plan, Route):
            mode_start, barrier = mode_start._replace(single_shooting=False), max(barrier, _NEAR)
        mode_starts.append(
            mode_start._replace(barrier=barrier, is_wanted=lane < min(len(plans), wanted))
        )
    return mode_starts


def _descended(graph: Graph, plan: Candidate | Plan | Route) -> ModeStart:
    """It has no gaps, and need not open any unless there are equalities still to meet."""
    single_shooting = not traits.has_equalities(graph)
    return ModeStart(controls=plan.controls, states=plan.states, single_shooting=single_shooting)


def _sources(request: Request, descended: Candidate | None) -> dict[_Source, ModeStart]:
    graph, guess, setting = request.graph, request.guess, (request.values, request.start)

    def mode_start(controls: Array, states: Array | None) -> ModeStart:
        whole = whole_states(graph, *setting, controls, states)
        return ModeStart(controls=controls, states=whole, rolls_out=states is None)

    def changed(controls: Array, states: Array | None) -> ModeStart:
        """The hidden controls that came with the guess no longer suit it."""
        return mode_start(completed(graph, *setting, controls, states), states)

    controls = first_points.nudged(graph, guess.controls) if request.at_rest else guess.controls
    given = mode_start(controls, guess.states)._replace(is_the_guess=not request.at_rest)
    rollout = given if guess.states is None else changed(controls, None)
    middle = first_points.nudged(graph, first_points.middle_controls(graph, request.start))
    slower = given._replace(is_the_guess=False)
    if graph.durations[0]:
        slower = changed(first_points.stretched(graph, controls, _SLOWER), guess.states)
    guessed = () if guess.states is None else np.flatnonzero(~np.isnan(guess.states[-1]))
    sources = {
        _Source.GUESS: given,
        _Source.WARM: given._replace(multipliers=guess.multipliers),
        _Source.FITTED: given._replace(anchored=tuple(guessed)),
        _Source.SLOWER: slower,
        _Source.ROLLOUT: rollout._replace(is_the_guess=not request.at_rest),
        _Source.AT_START: changed(controls, request.start[None].repeat(graph.horizon + 1, 0)),
        _Source.NO_GUESS: changed(middle, None),
    }
    if descended is not None:
        sources[_Source.DESCENDED] = _descended(graph, descended)
    return sources
