"""What the interior point carries from one iteration to the next.

Fields have shape (N,) unless they say otherwise. Barriers, regularisations and merits are in units
of each mode's own cost scale.
"""

from enum import IntEnum
from typing import NamedTuple

from svddp.solvers.sweeps.array_types import Counts, Flags, Reals
from svddp.solvers.sweeps.horizon import ByStep
from svddp.solvers.sweeps.newton import Iterate

FILTER_SIZE = 16
# The iterations that the log holds. The host reads it before it is written over.
LOG_SIZE = 64
# A cost below this is taken to fall without limit.
UNBOUNDED = -1e20


class Outcome(IntEnum):
    """How a mode ended."""

    RUNNING = 0
    CONVERGED = 1
    INFEASIBLE = 2
    NOT_FINITE = 3
    STALLED = 4


class Start(NamedTuple):
    """How each mode begins, and what it is asked to do before its next iteration.

    Attributes:
        barrier: The first mu.
        first_push, push: How far variables and slacks are put inside their bounds, in units of
            their scales: at first, and at the next restart.
        rolls_out: Replace the states by those that the controls give.
        anchored: The variables to hold while the others are fitted to the dynamics, before the
            cost is looked at; shape (nx + nu, N).
        holds_duration: Keep a free duration where it is, until the mode is nearly feasible.
        single_shooting: Leave no gaps after any step, until the mode first has to restore.
        is_warm: Keep the multipliers that the iterate has.
        restarts: Push, and choose the slacks and multipliers anew.
        rescales: Measure the scales anew.
        estimates: Spend the iteration on estimating the multipliers.
    """

    barrier: Reals
    first_push: Reals
    push: Reals
    rolls_out: Flags
    anchored: Flags
    holds_duration: Flags
    single_shooting: Flags
    is_warm: Flags
    restarts: Flags
    rescales: Flags
    estimates: Flags


class Scales(NamedTuple):
    """Attributes:
    cost: The size of one stage's cost.
    rows: That of each row, and so of each variable; shape (rows, N).
    cost_then: The size of the whole cost when they were measured.
    measurements: How often that was.
    """

    cost: Reals
    rows: Reals
    cost_then: Reals
    measurements: Reals


class Regularisation(NamedTuple):
    """Multiples of the identity that are added to the scaled Hessian.

    Attributes:
        used: In the last iteration.
        needed: The last one that the inertia called for.
        was_raised: Whether the last iteration's first try was too small.
        least: The Levenberg-Marquardt damping of the restoration phase.
    """

    used: Reals
    needed: Reals
    was_raised: Flags
    least: Reals


class LineSearch(NamedTuple):
    """Attributes:
    infeasibilities, objectives: The filter, as a ring; shape (FILTER_SIZE, N).
    entries: How many were put into it.
    first_infeasibility: theta at the last restart, and at least 1.
    first_share: Where the next search begins, as a share of the longest step.
    short_steps: How many iterations in a row took a short step.
    last_size, last_gain: The size of the last step, and what its slope promised.
    """

    infeasibilities: Reals
    objectives: Reals
    entries: Reals
    first_infeasibility: Reals
    first_share: Reals
    short_steps: Reals
    last_size: Reals
    last_gain: Reals


class Restoration(NamedTuple):
    """Attributes:
    active: Whether the mode minimises its violation, in place of its cost.
    barrier: The mu of that problem.
    gap_weight: The weight of the gaps in it, beside 1 for the constraints.
    target: The theta at which the mode goes back to its cost.
    steps: The iterations since it came here.
    entries: How often it has.
    """

    active: Flags
    barrier: Reals
    gap_weight: Reals
    target: Reals
    steps: Reals
    entries: Reals


class Progress(NamedTuple):
    """The lowest error and objective of the present barrier problem, and iterations since then."""

    error: Reals
    objective: Reals
    idle: Reals


class Stopping(NamedTuple):
    """What decides when the modes that still run are no longer worth waiting for.

    Attributes:
        decides: Whether the mode's convergence may end the run.
        cost: Its cost or, while it runs, an estimate of its cost once feasible.
        is_feasible: Whether it nearly is.
        feasible_cost: The lowest cost at which it was, or infinity.
        is_wanted: Whether it is waited for even if it will not be the best.
        first_finish: The iteration at which a mode that decides first converged; shape ().
        known_cost: The cost of an optimum that was known before the run, or infinity; shape ().
        known_from: The iteration from which that counts; shape ().
        feasible_by: From this iteration, only modes that were feasible are waited for; shape ().
        margin: The least saving that is worth waiting for; shape ().
    """

    decides: Flags
    cost: Reals
    is_feasible: Flags
    feasible_cost: Reals
    is_wanted: Flags
    first_finish: Reals
    known_cost: Reals
    known_from: Reals
    feasible_by: Reals
    margin: Reals = 0.0


class Log(NamedTuple):
    """The point at which an iteration began, in the user's units, and the step that it took."""

    cost: Reals
    violation: Reals
    barrier: Reals
    step_size: Reals
    restoring: Reals


class State(NamedTuple):
    """`gains` have shape (T, nu, nx, N), `iterations` shape (), and `log` is a ring of `Log`s."""

    iterate: Iterate
    gains: ByStep[Reals]
    barrier: Reals
    start: Start
    scales: Scales
    regularisation: Regularisation
    line_search: LineSearch
    restoration: Restoration
    progress: Progress
    stopping: Stopping
    outcome: Counts
    iterations: Counts
    log: Reals

    @property
    def running(self) -> Flags:
        return self.outcome == Outcome.RUNNING
