"""Running the engine again when a first solve shows that it started badly."""

from collections.abc import Callable

import numpy as np

from svddp.solvers.engine.state import Settings
from svddp.solvers.interface.guess import Guess
from svddp.solvers.results.report import Found, ranking
from svddp.solvers.results.solution import Status

_FIRM_START = 1e3
# A cost this far below the guess's was reached with scales that no longer fit.
_OUTGROWN = 1e-6


def solve_with_retries(
    attempt: Callable[[Settings, Guess], Found], settings: Settings, guess: Guess, tolerance: float
) -> Found:
    """The best of one attempt and those that its outcome calls for."""
    found = attempt(settings, guess)
    first_cost = found.cost_history[0]
    for _ in range(2 if settings.refine else 0):
        best = ranking(found.cost, found.violation, tolerance)[0]
        outgrown = abs(found.cost[best]) < _OUTGROWN * abs(first_cost)
        if not outgrown or found.status is Status.ITERATION_LIMIT or found.gains is None:
            break
        held = Guess(found.controls[best], found.states[best], found.gains[best])
        again, first_cost = attempt(settings._replace(nudge=0.0), held), found.cost[best]
        if again.status is not Status.CONVERGED:
            break
        found = _better(found, again, tolerance)
    if found.status is Status.INFEASIBLE:
        # A soft start can wedge every mode between obstacles; a firm one keeps out of them.
        firm = attempt(settings._replace(firmness=_FIRM_START, soft_iterations=0.0), guess)
        found = _better(found, firm, tolerance)
    return found


def _better(first: Found, second: Found, tolerance: float) -> Found:
    """The attempt with the better best mode, with the cost history of both."""
    cost = np.append(first.cost, second.cost)
    order = ranking(cost, np.append(first.violation, second.violation), tolerance)
    winner = first if order[0] < len(first.cost) else second
    return winner._replace(cost_history=np.append(first.cost_history, second.cost_history))
