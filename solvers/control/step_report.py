"""What an MPC step says about the plan behind its control."""

from typing import NamedTuple

from svddp.model.graph import SYMBOLIC_LOCK
from svddp.solvers.results import diagnosis
from svddp.solvers.results.solution import Solution, origin_of


class FallbackWarning(UserWarning):
    """An MPC step failed, and its control comes from the last good plan."""


class InfeasibleWarning(UserWarning):
    """An MPC step's plan violates a constraint, and the plan before it did not."""


class StepReport(NamedTuple):
    """How an MPC step went.

    Attributes:
        feasible: Whether its plan meets all constraints, to `constraint_tolerance`.
        violation: The plan's largest violation, in that constraint's own units.
        constraint: Which constraint that is, in words; None if the plan is feasible.
        step: The step of the plan at which it is violated; None if the plan is feasible.
        fell_back: Whether the step failed, so that its control came from an older plan. The
            other entries then describe the plan that failed.
        seconds: The time that planning took.
    """

    feasible: bool
    violation: float
    constraint: str | None
    step: int | None
    fell_back: bool
    seconds: float


def worst_constraint(plan: Solution) -> tuple[str, int | None]:
    """The name of what an infeasible plan violates most, and the step."""
    with SYMBOLIC_LOCK:
        worst = diagnosis.worst_row(origin_of(plan))
    if worst is None or not worst[2] >= plan.violation / 2:
        return "the dynamics", None
    return worst[0].name, worst[1]
