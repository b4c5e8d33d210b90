"""CasADi's linear and B-spline tables as arithmetic around `tables.lookup`.

Both are tensor products: along each axis a point picks a few neighbouring coefficients and weights.
Coefficients are stored with the output varying fastest, then the first axis, then the second.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from svddp.model.expressions.indexing import Entries, as_entries, interval, nonzeros, one_hot, read
from svddp.model.support.errors import ModelError
from svddp.model.translation.serialised import Fields

TABLE_KINDS = frozenset({"LinearInterpolant", "LinearInterpolantJac", "BSplineInterpolant"})


class _Stencil(NamedTuple):
    """Along an axis of `size` coefficients, the `weights` of those from `start` on."""

    size: int
    start: ca.SX
    weights: list[ca.SX]


def interpolant(function: ca.Function, arguments: Sequence[ca.SX]) -> list[ca.SX]:
    """The results of a function whose class is in `TABLE_KINDS`."""
    fields = Fields(function)
    points, *parameters = arguments
    offsets = fields.vector("Interpolant::offset")
    outputs = fields.integer("Interpolant::m")
    # A parametric grid or table is stored empty, and passed as an argument in this order.
    grid, values = (
        _finite(stored, function.name()) if stored.size else nonzeros(parameters.pop(0))
        for stored in (fields.vector("Interpolant::grid"), fields.vector("Interpolant::values"))
    )
    grids = [grid[int(a) : int(b)] for a, b in itertools.pairwise(offsets)]
    if function.class_name() == "BSplineInterpolant":
        return [_spline(fields, points, _coefficients(function.name(), fields, grids, values))]
    at_point = _linear_value if function.class_name() == "LinearInterpolant" else _linear_slopes
    columns = [at_point(grids, values, outputs, point) for point in ca.horzsplit(points)]
    # CasADi takes a table to have no derivative with respect to its parameters.
    others = [ca.SX(*function.size_out(i)) for i in range(1, function.n_out())]
    return [ca.horzcat(*columns), *others]


def _coefficients(name: str, fields: Fields, grids: Sequence[Entries], values: Entries) -> Entries:
    """Those of a spline table: CasADi's own for fixed `values`, and else fitted here."""
    if "BSplineCommon::knots" not in fields:
        raise ModelError(f"the table {name!r} hides its knots: leave out the option 'inline'")
    if isinstance(values, np.ndarray):
        return fields.vector("BSpline::coeffs", last=True)
    return _fit(name, fields, grids, values)


def _linear_value(grids: Sequence[Entries], values: Entries, outputs: int, point: ca.SX) -> ca.SX:
    stencils = [_linear_stencil(axis, point[k]) for k, axis in enumerate(grids)]
    return _contract(values, stencils, outputs)


def _linear_slopes(grids: Sequence[Entries], values: Entries, outputs: int, point: ca.SX) -> ca.SX:
    """The Jacobian of `_linear_value`, with a column for each axis."""
    stencils = [_linear_stencil(axis, point[k]) for k, axis in enumerate(grids)]
    columns = []
    for k, stencil in enumerate(stencils):
        slope = 1 / (read(grids[k], stencil.start + 1) - read(grids[k], stencil.start))
        sloped = [*stencils[:k], stencil._replace(weights=[-slope, slope]), *stencils[k + 1 :]]
        columns.append(_contract(values, sloped, outputs))
    return ca.horzcat(*columns)


def bspline(node: ca.Function, arguments: Sequence[ca.SX]) -> ca.SX:
    """The result of a function that holds one `ca.bspline` node and nothing else."""
    fields = Fields(node)
    if len(arguments) > 1:
        return _spline(fields, arguments[0], as_entries(ca.densify(arguments[1])))
    coefficients = _finite(fields.vector("BSpline::coeffs", last=True), "bspline")
    return _spline(fields, arguments[0], coefficients)


def _finite(numbers: np.ndarray, name: str) -> np.ndarray:
    if not np.isfinite(numbers).all():
        raise ModelError(f"the table {name!r} holds NaN or infinity: fill it with finite numbers")
    return numbers


def _axes(fields: Fields) -> list[tuple[np.ndarray, int]]:
    """The knots and degree along each axis of a spline."""
    knots = np.split(
        fields.vector("BSplineCommon::knots"), fields.vector("BSplineCommon::offset")[1:-1]
    )
    return list(zip(knots, fields.vector("BSplineCommon::degree").tolist(), strict=True))


def _spline(fields: Fields, points: ca.SX, coefficients: Entries) -> ca.SX:
    axes = _axes(fields)
    outputs = fields.integer("BSplineCommon::m")
    columns = []
    for point in ca.horzsplit(ca.reshape(points, len(axes), -1)):
        stencils = [_spline_stencil(*axis, point[k]) for k, axis in enumerate(axes)]
        columns.append(_contract(coefficients, stencils, outputs))
    return ca.horzcat(*columns)


def _fit(name: str, fields: Fields, grids: Sequence[np.ndarray], values: ca.SX) -> ca.SX:
    """The coefficients of the spline that passes through `values` on the grid."""
    for (knots, degree), grid in reversed(list(zip(_axes(fields), grids, strict=True))):
        if len(knots) - degree - 1 != len(grid):
            raise ModelError(
                f"the table {name!r} has parametric values and the algorithm 'smooth_linear', "
                "which cannot be translated together: use 'not_a_knot', or fixed values"
            )
        basis = ca.MX.bspline_dual(grid.tolist(), [knots.tolist()], [degree]).full()
        # Each pass solves along the slowest axis and makes it the fastest.
        values = ca.DM(np.linalg.inv(basis)) @ ca.reshape(values, -1, len(grid)).T
    return ca.vec(ca.reshape(values, math.prod(map(len, grids)), -1).T)


def _linear_stencil(grid: Entries, point: ca.SX) -> _Stencil:
    """Outside the grid the nearest interval is extended."""
    start = interval(grid, point)
    left = read(grid, start)
    fraction = (point - left) / (read(grid, start + 1) - left)
    return _Stencil(size=grid.shape[0], start=start, weights=[1 - fraction, fraction])


def _spline_stencil(knots: np.ndarray, degree: int, point: ca.SX) -> _Stencil:
    """The Cox-de Boor recursion. Outside the knots every weight is zero."""
    breaks = knots[degree : len(knots) - degree]
    # Repeated knots at the ends make intervals of no length.
    first, last = np.flatnonzero(np.diff(breaks))[[0, -1]].tolist()
    start = first + interval(breaks[first : last + 2], point)
    near = [read(knots, start + k) for k in range(1, 2 * degree + 1)]
    weights = [ca.logic_and(knots[0] <= point, point <= knots[-1])]
    for order in range(1, degree + 1):
        raised = [ca.SX(0)]
        for k, weight in enumerate(weights):
            left, right = near[degree - order + k], near[degree + k]
            share = weight / (right - left)
            raised[-1] = raised[-1] + (right - point) * share
            raised.append((point - left) * share)
        weights = raised
    return _Stencil(size=len(knots) - degree - 1, start=start, weights=weights)


def _contract(coefficients: Entries, stencils: Sequence[_Stencil], outputs: int) -> ca.SX:
    """The weighted sum of the coefficients under `stencils`, as a column of `outputs`."""
    if not isinstance(coefficients, np.ndarray):
        # Symbols cannot be looked up, so each of them is weighted, most by zero.
        for size, start, weights in reversed(stencils):
            spread = sum(one_hot(size, start + k) * weight for k, weight in enumerate(weights))
            coefficients = ca.reshape(coefficients, -1, size) @ spread
        return coefficients
    strides = np.cumprod([outputs] + [stencil.size for stencil in stencils]).tolist()
    corner = sum(stencil.start * strides[k] for k, stencil in enumerate(stencils))

    def along(axis: int, offset: int) -> ca.SX:
        if axis < 0:
            return read(coefficients, corner + offset)
        weights = enumerate(stencils[axis].weights)
        return sum(weight * along(axis - 1, offset + k * strides[axis]) for k, weight in weights)

    return ca.vertcat(*(along(len(stencils) - 1, output) for output in range(outputs)))


def operations(coordinates: int, outputs: int, parameters: Sequence[ca.Sparsity]) -> int:
    """About how many operations a table makes, given its parametric grid and values if any."""
    reads = 4 ** min(coordinates, 4) * outputs
    return 40 * coordinates + 2 * reads + 4 * sum(parameter.nnz() for parameter in parameters)


def interpolant_operations(function: ca.Function) -> int:
    """About how many operations `interpolant` makes."""
    axes, points = function.size_in(0)
    parameters = [function.sparsity_in(i) for i in range(1, function.n_in())]
    total = points * operations(axes, function.size1_out(0), parameters)
    if parameters and function.class_name() == "BSplineInterpolant":
        # Fitting the spline multiplies the values by a dense matrix along each axis.
        total += 2 * parameters[-1].nnz() * int(Fields(function).vector("Interpolant::offset")[-1])
    return total
