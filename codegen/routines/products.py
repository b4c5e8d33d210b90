"""Products of a constraint Jacobian with vectors, so that the matrix is never stored."""

from collections.abc import Mapping
from typing import NamedTuple

import casadi as ca

from svddp.codegen.routines.routine import Routine


class Products(NamedTuple):
    """Routines for a Jacobian J. Each takes a vector after the inputs of J.

    Attributes:
        forward: `J step`, and `|J| step`, from which rows are scaled.
        reverse: `J' weights`.
    """

    forward: Routine
    reverse: Routine


def jacobian_products(
    name: str, function: ca.SX, variables: ca.SX, inputs: Mapping[str, ca.SX]
) -> Products:
    """The products of the Jacobian of `function` with respect to `variables`."""
    jacobian = ca.jacobian(function, variables)
    step, weights = ca.SX.sym("step", variables.numel()), ca.SX.sym("weights", function.numel())
    forward = {"change": _times(jacobian, step), "reach": _times(ca.fabs(jacobian), step)}
    reverse = {"gradient": ca.densify(jacobian.T @ weights)}
    return Products(
        forward=Routine.of(f"{name}_forward", {**inputs, "step": step}, forward),
        reverse=Routine.of(f"{name}_reverse", {**inputs, "weights": weights}, reverse),
    )


def _times(matrix: ca.SX, step: ca.SX) -> ca.SX:
    """`matrix @ step`. The fixed start does not move, so an infinite slope there adds nothing."""
    sums = [ca.SX(0) for _ in range(matrix.size1())]
    for row, column, entry in zip(*matrix.sparsity().get_triplet(), matrix.nonzeros(), strict=True):
        term = entry * step[column]
        sums[row] += term if entry.is_constant() else ca.if_else(step[column], term, 0)
    return ca.densify(ca.vertcat(ca.SX(0, 1), *sums))
