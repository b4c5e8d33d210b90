"""Why IPOPT or Fatrop stopped: a status, the cause, and advice in that solver's own options."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from svddp.solvers.results.solution import Status


class Ending(NamedTuple):
    """One way for a solver to stop.

    Attributes:
        message: Empty where the default text of `report` says it best.
        if_violated: The ending instead, if the result violates a constraint.
        estimates: Whether the solver got far enough to estimate multipliers.
    """

    status: Status
    message: str = ""
    if_violated: "Ending | None" = None
    estimates: bool = True


_OTHER_START = "try another guess or more starts"
_SMOOTH = "Smooth any abs, min, max or table with a kink, or write it as constraints"
_EQUALITIES = "Remove equalities that repeat or contradict one another, or write inequalities"


def _converged(solver: str) -> Ending:
    inexact = (
        f"Infeasible: {solver} met its own tolerance, but not constraint_tolerance. Lower "
        "tolerance or options={'constr_viol_tol': ...}, or raise constraint_tolerance."
    )
    return Ending(Status.CONVERGED, if_violated=Ending(Status.INFEASIBLE, inexact))


def _acceptable(solver: str, option: str) -> Ending:
    message = (
        f"Converged, but only to {solver}'s looser {option}. If that is too rough, lower "
        f"options={{{option!r}: ...}}, or scale the problem's numbers nearer to 1."
    )
    return _converged(solver)._replace(message=message)


def _infeasible(solver: str) -> Ending:
    return Ending(
        Status.INFEASIBLE,
        f"Infeasible: {solver} found no way to lower the violation further. Check that the "
        f"constraints can hold from this start, or {_OTHER_START}.",
    )


def _no_step(solver: str) -> Ending:
    return Ending(
        Status.STALLED,
        f"Stalled: {solver} found no acceptable step from a feasible point, which may not be an "
        f"optimum. {_SMOOTH}. If the problem is smooth, raise tolerance.",
        if_violated=_infeasible(solver),
    )


def _iteration_limit(option: str) -> Ending:
    return Ending(
        Status.ITERATION_LIMIT,
        f"Stopped at the iteration limit. Raise {option}, or pass this solution as the guess for "
        "another solve. If that does not help, look for a kink or a cost with no lower bound.",
    )


def _time_limit(option: str) -> Ending:
    return Ending(
        Status.ITERATION_LIMIT,
        f"Stopped at the time limit. Raise {option}, or pass this solution as the guess for "
        "another solve.",
    )


def _broke_off(message: str) -> Ending:
    return Ending(Status.STALLED, message, estimates=False)


_IPOPT_FAILED = _broke_off(
    "Failed: IPOPT had an internal error. Pass options={'print_level': 5} to see its account."
)
_IPOPT = {
    "Solve_Succeeded": _converged("IPOPT"),
    # It says so of a problem with no freedom left, where feasible is optimal.
    "Feasible_Point_Found": _converged("IPOPT"),
    "Solved_To_Acceptable_Level": _acceptable("IPOPT", "acceptable_tol"),
    "Infeasible_Problem_Detected": _infeasible("IPOPT"),
    "Restoration_Failed": _no_step("IPOPT"),
    "Search_Direction_Becomes_Too_Small": Ending(
        Status.STALLED,
        "Stalled: IPOPT's steps became too small to make progress. Raise tolerance, or scale the "
        "problem's numbers nearer to 1.",
    ),
    "Error_In_Step_Computation": Ending(
        Status.STALLED,
        f"Stalled: IPOPT could not solve for a step. {_EQUALITIES}; or try "
        "options={'hessian_approximation': 'limited-memory'}.",
    ),
    "Diverging_Iterates": Ending(
        Status.NOT_FINITE,
        "Diverged: the states or controls grew without limit, so the cost is probably unbounded "
        "below. Check its signs, or add bounds. If such sizes are right, raise "
        "options={'diverging_iterates_tol': ...}.",
    ),
    # The default text names the term and the step.
    "Invalid_Number_Detected": Ending(Status.NOT_FINITE, estimates=False),
    "Maximum_Iterations_Exceeded": _iteration_limit("max_iterations"),
    "Maximum_WallTime_Exceeded": _time_limit("max_seconds"),
    "Maximum_CpuTime_Exceeded": _time_limit("options['max_cpu_time'], or use max_seconds instead"),
    "User_Requested_Stop": Ending(Status.STALLED, "Stopped: a callback asked IPOPT to stop."),
    "Not_Enough_Degrees_Of_Freedom": _broke_off(
        "Not solved: there are too few degrees of freedom, as the equalities outnumber the free "
        f"states and controls. {_EQUALITIES}."
    ),
    "Invalid_Problem_Definition": _broke_off(
        "Not solved: IPOPT found the problem ill-defined, as when bounds cross. Pass "
        "options={'print_level': 5} to see why."
    ),
    "Insufficient_Memory": _broke_off(
        "Failed: IPOPT ran out of memory. Shorten the horizon, or try "
        "options={'hessian_approximation': 'limited-memory'}."
    ),
    "Unrecoverable_Exception": _IPOPT_FAILED,
    "Internal_Error": _IPOPT_FAILED,
}
# Options that replace ours, and that the advice must then name.
_IPOPT_OVERRIDES = {
    "Maximum_Iterations_Exceeded": ("max_iter", _iteration_limit("options['max_iter']")),
    "Maximum_WallTime_Exceeded": (
        "max_wall_time",
        _time_limit("options['max_wall_time'], which overrides max_seconds"),
    ),
}

# In the order of Fatrop's `IpSolverReturnFlag`.
_FATROP = {
    "Success": _converged("Fatrop"),
    "MaxIterExceeded": _iteration_limit("max_iterations"),
    "StopAtAcceptablePoint": _acceptable("Fatrop", "tol_acceptable"),
    "LocalInfeasibility": _no_step("Fatrop"),
    "LineSearchFailed": _no_step("Fatrop"),
    "ErrorInStepComputation": Ending(
        Status.STALLED,
        f"Stalled: Fatrop could not solve for a step. {_EQUALITIES}; or {_OTHER_START}.",
    ),
    "Unknown": Ending(
        Status.STALLED,
        f"Stalled: Fatrop gave up and did not say why. Ipopt may tell more; or {_OTHER_START}.",
        if_violated=_infeasible("Fatrop"),
    ),
}


def ipopt_ending(said: str, options: Mapping[str, Any]) -> Ending:
    """The ending for IPOPT's return status, under the user's `options`."""
    if said == "Invalid_Option":
        return _ipopt_rejection(options)
    if said in _IPOPT_OVERRIDES and _IPOPT_OVERRIDES[said][0] in options:
        return _IPOPT_OVERRIDES[said][1]
    return _IPOPT.get(said, _IPOPT_FAILED)


def _ipopt_rejection(options: Mapping[str, Any]) -> Ending:
    """Names and values were checked when IPOPT was built, so a library is the likely cause."""
    advice = "It may need a library that is not installed: options={'print_level': 5} shows which."
    if (name := options.get("linear_solver", "mumps")) != "mumps":
        advice = (
            f"The linear solver {name!r} is probably not installed: give its library's path as "
            "'hsllib' or 'pardisolib', or leave 'linear_solver' out to use MUMPS."
        )
    return _broke_off(f"Not solved: IPOPT rejected an option among {dict(options)}. {advice}")


def fatrop_said(statistics: Mapping[str, Any], max_iterations: int) -> str:
    """The name of Fatrop's return flag. CasADi's `return_status` tells only success or failure."""
    if statistics["success"]:
        return "Success"
    if statistics["iter_count"] >= max_iterations:
        return "MaxIterExceeded"
    # Older versions give 1 for every failure.
    flag = statistics.get("fatrop", {}).get("return_flag", 1)
    return list(_FATROP)[flag] if 1 < flag < len(_FATROP) else "Unknown"


def fatrop_ending(said: str, options: Mapping[str, Any]) -> Ending:
    """The ending for the name from `fatrop_said`, under the user's `options`."""
    if said == "MaxIterExceeded" and "max_iter" in options:
        return _iteration_limit("options['max_iter']")
    return _FATROP[said]


def fatrop_timeout(seconds: float) -> Ending:
    """Fatrop's process was stopped, so its iterates are lost."""
    message = (
        f"Stopped at the time limit: Fatrop gave no answer in max_seconds={seconds:g}, so this is "
        "the guess. Raise max_seconds, or lower max_iterations to get its last iterate."
    )
    return Ending(Status.ITERATION_LIMIT, message, estimates=False)


def fatrop_error(error: str, options: Mapping[str, Any]) -> Ending:
    """The ending for an `error` that Fatrop raised, or for a crash."""
    cause = cause_of(error)
    if "option" in cause.lower() or "type mismatch" in cause:
        return _broke_off(
            f"Not solved: Fatrop rejected an option among {dict(options)} ({cause}). Use Fatrop's "
            "own names and types, which are not all IPOPT's."
        )
    if "number_of_eq_constraints" in cause:
        return _broke_off(
            "Not solved: there are too few degrees of freedom, as the equalities at one step "
            f"outnumber its free states and controls. {_EQUALITIES}."
        )
    return _broke_off(f"Failed: Fatrop broke off ({cause}), so this is the guess. Try Ipopt.")


def cause_of(error: str) -> str:
    """The last line of a CasADi error, without its place in CasADi's source."""
    return re.sub(r"^\S+:\d+: ", "", error.strip().rpartition("\n")[2]).rstrip(".")
