"""Newton's method on a square system, as a CasADi function that gives NaN where it fails."""

import math

import casadi as ca

_ITERATIONS = 50
# A step this short, beside the unknowns' size or 1, shows that a root has been reached.
_CONVERGED = 1e-7


class NewtonSolver:
    """Solves `equations = 0` for `unknowns`, given the symbols `known`."""

    def __init__(self, unknowns: ca.SX, known: ca.SX, equations: ca.SX) -> None:
        options = {"error_on_fail": False, "show_eval_warnings": False, "max_iter": _ITERATIONS}
        residual = ca.Function("residual", [unknowns, known], [equations])
        self._solver = ca.rootfinder("root", "newton", residual, options)
        slopes = ca.jacobian(equations, unknowns)
        # By each row's own size, as that of a stiff system says nothing of the error.
        reach = ca.fabs(slopes) @ ca.fmax(ca.fabs(unknowns), 1)
        holds = ca.logic_all(ca.fabs(equations) <= _CONVERGED * reach)
        self._checked = ca.Function(
            "checked", [unknowns, known], [ca.if_else(holds, unknowns, math.nan)]
        )

    def root(self, first: ca.MX | ca.DM, known: ca.MX | ca.DM) -> ca.MX | ca.DM:
        """The root that is reached from `first`, for symbols or for numbers."""
        return self._checked(self._solver(first, known), known)
