import casadi as ca
import numpy as np
import pytest

from svddp.model.expressions.kinks import smooth_pieces

Z, P = ca.SX.sym("z", 6), ca.SX.sym("p")
TURN = ca.blockcat([[ca.cos(Z[2]), -ca.sin(Z[2])], [ca.sin(Z[2]), ca.cos(Z[2])]])
CASES = {
    "a size": (ca.fabs(Z[0]) - 1, 2),
    "a maximum norm": (ca.mmax(ca.fabs(Z[:3])) - 1, 6),
    "a least clearance": (1 - ca.fmin(Z[0], 2 * Z[1]), 2),
    "through rising functions": (ca.exp(ca.fabs(Z[0]) / 3) + ca.tanh(ca.fmax(Z[1], Z[2])), 4),
    "a turning box beside a fixed one": (
        -ca.mmax(ca.fabs(Z[:2] - P) - 1 - ca.fabs(TURN) @ ca.DM([0.5, 0.2])),
        4,
    ),
    "a corner, which holds no optimum": (1 - ca.fabs(Z[0]), 1),
    "a hinge": (ca.fmax(Z[0], 0) + Z[1], 1),
    "a factor of unknown sign": (P * ca.fabs(Z[0]), 1),
    "a negative factor": (-2 * ca.fabs(Z[0]) + Z[1], 1),
    "a kink that is used both ways": (ca.fabs(Z[0]) - ca.exp(ca.fabs(Z[0])), 1),
    "a kink in a parameter": (Z[0] + ca.fabs(P), 1),
    "too many pieces": (ca.norm_1(Z) - 1, 1),
}


@pytest.mark.parametrize("name", CASES)
def test_a_residual_is_the_largest_of_its_pieces(name):
    residual, count = CASES[name]
    (pieces,) = smooth_pieces([residual], Z, P)
    assert len(pieces) == count
    points = np.random.default_rng(0).normal(0, 2, (7, 200))
    both = ca.Function("both", [ca.vertcat(Z, P)], [residual, ca.vertcat(*pieces)])
    whole, parts = (result.full() for result in both(points))
    np.testing.assert_allclose(parts.max(0), whole[0], rtol=1e-12, atol=1e-12)
