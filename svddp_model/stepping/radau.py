"""The Radau IIA method with three stages: collocation of order 5 that damps stiff modes.

Values at `POINTS` are the columns of a matrix: the start of the step, and then the stages.
"""

import casadi as ca
import numpy as np
from numpy.polynomial import Polynomial

# As shares of the step. The last stage is the step's end.
STAGES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
POINTS = np.append(0.0, STAGES)


def _lagrange(points: np.ndarray) -> list[Polynomial]:
    """The polynomials that are 1 at one of the `points` and 0 at the others."""
    products = [Polynomial.fromroots(np.delete(points, i)) for i in range(len(points))]
    return [product / product(point) for product, point in zip(products, points, strict=True)]


_THROUGH_POINTS = _lagrange(POINTS)
_SLOPES = np.array([basis.deriv()(STAGES) for basis in _THROUGH_POINTS])
_AREAS = [basis.integ() for basis in _lagrange(STAGES)]


def defects(values: ca.SX, rates: ca.SX, dt: ca.SX) -> ca.SX:
    """Zero where the cubic through `values` has the `rates` at the stages."""
    changes = values[:, 1:] - ca.repmat(values[:, 0], 1, len(STAGES))
    return changes @ ca.DM(_SLOPES[1:]) - dt * rates


def interpolated(values: ca.SX, share: ca.SX) -> ca.SX:
    """The cubic through `values`, at a `share` of the step."""
    return values @ _evaluated(_THROUGH_POINTS, share)


def integrated(rates: ca.SX, dt: ca.SX, share: ca.SX) -> ca.SX:
    """The integral of `rates`, given at the stages, over a `share` of the step."""
    return dt * (rates @ _evaluated(_AREAS, share))


def _evaluated(polynomials: list[Polynomial], share: ca.SX) -> ca.SX:
    return ca.vertcat(*[ca.polyval(ca.SX(ca.DM(p.coef[::-1])), share) for p in polynomials])
