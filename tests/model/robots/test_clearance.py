import casadi as ca
import numpy as np
import pytest

from svddp.codegen.routines.blocks import group
from svddp.model import Box, Cylinder, ModelError, Problem, Robot, Sphere, add_robot, keep_clear
from svddp.model.expressions.guards import guarded
from svddp.model.problem import statement_of
from svddp.model.robots.spatial import Inertia, Placement, rpy_rotation
from svddp.model.robots.tree import Body, Frame, Tree
from svddp.solvers import DDP
from svddp.systems.arm import arm_robot

# Three slides, so that q is the position of the frame "point".
GANTRY = Robot(
    Tree(
        tuple(
            Body("xyz"[i], "prismatic", i - 1, axis=np.eye(3)[i], inertia=Inertia(1.0))
            for i in range(3)
        ),
        {"point": Frame(2, Placement())},
    )
)
BALL, BOX = Sphere([1, 0, 0], 2), Box([0, 0, 0], [1, 2, 3])
POLE, CAN = Cylinder([0, 0, 0], 1, axis=[2, 2, 0]), Cylinder([0, 0, 0], 1, half_length=2)


def rows_of(p):
    return statement_of(p).path_rows


@pytest.mark.parametrize(
    ("shape", "point", "distance"),
    [
        (BALL, [1, 3, 4], 3),
        (BALL, [1, 0, 0], -2),
        (POLE, [50, 50, 3], 2),
        (POLE, [0, 0, 0], -1),
        (Cylinder([0, 0, 0], 1, axis=[1, 0, 0]), [5, 0, 0], -1),
        (CAN, [4, 0, -6], 5),
        (CAN, [0, 0, 5], 3),
        (CAN, [1, 0, 2], 0),
        (CAN, [0, 0, 1.5], -0.5),
        (CAN, [0, 0, 0], -1),
        (BOX, [3, -4, 4], 3),
        (BOX, [1, 0, 0], 0),
        (BOX, [1, 2, 0], 0),
        (BOX, [1, 2, 3], 0),
        (BOX, [0.1, -1.8, 0], -0.2),
        (BOX, [0, 0, 0], -1),
        (Box([0, 0, 0], [1, 2, 3], rpy_rotation(0, 0, np.pi / 4)), [3, 3, 0], 18**0.5 - 1),
    ],
)
def test_rows_are_signed_distances_with_a_slope_everywhere(shape, point, distance):
    p = Problem(1, 0.1)
    q = p.state("q", 3)
    keep_clear(p, GANTRY, q, {"point": 0.25}, shape)
    (row,) = guarded([q], [rows_of(p)[0].residual])
    value, hessian, slope = ca.Function("f", [q], [row, *ca.hessian(row, q)])(point)
    assert float(value) == pytest.approx(0.25 - distance)
    assert 0.5 < np.linalg.norm(slope.full()) < 1 + 1e-12
    assert np.isfinite(hessian.full()).all()


def test_offsets_turn_with_their_frame_and_like_rows_share_a_loop():
    p, robot = Problem(1, 0.1), arm_robot()
    q, balls = p.state("q", 7), p.parameter("balls", np.ones((5, 4)))
    shapes = [Sphere(row[:3], row[3]) for row in ca.vertsplit(balls)]
    keep_clear(p, robot, q, {"hand": [((0.1, 0.2, 0.3), 0.5)]}, shapes)
    residuals = ca.vertcat(*[row.residual for row in rows_of(p)])
    (block,) = group(rows_of(p), residuals, q, ca.vec(balls))
    assert (block.count, block.y.numel()) == (5, 3)
    at = np.linspace(0.1, 1, 7)
    centre = robot.frame_position("hand", at) + robot.frame_rotation("hand", at) @ [0.1, 0.2, 0.3]
    value = ca.Function("f", [q, balls], [rows_of(p)[0].residual])(at, np.ones((5, 4)))
    assert float(value) == pytest.approx(1.5 - np.linalg.norm(centre - 1))


def test_mx_symbols_are_accepted():
    p = Problem(1, 0.1)
    q, height = p.state(ca.MX.sym("q", 3)), p.parameter(ca.MX.sym("height"), 1)
    keep_clear(p, GANTRY, q, {"point": 0}, [Box([0, 0, height], [1, 1, height])])
    assert len(ca.symvar(rows_of(p)[0].residual)) == 4


def test_a_guess_that_ends_in_a_box_is_pushed_out():
    p = Problem(20, 0.1, "semi_implicit")
    q, v, force = add_robot(p, GANTRY)
    p.running_cost(ca.sumsqr(q - [1.6, 0.1, 0.2]) + 0.1 * ca.sumsqr(v))
    p.running_cost(1e-3 * ca.sumsqr(force))
    keep_clear(p, GANTRY, q, {"point": 0.1}, Box([2, 0, 0], [0.5, 2, 2]))
    solution = DDP().solve(p, [0, 0, 0, 0.8, 0, 0], controls=[0, 0, 9.81])
    assert solution.success
    assert solution.states[:, 0].max() == pytest.approx(1.4, abs=1e-4)


@pytest.mark.parametrize(
    ("spheres", "shape", "message"),
    [
        ({"pont": 1}, BALL, "did you mean 'point'"),
        ({"point": -1}, BALL, "radius of point must be zero or more"),
        ({"point": [1, 2]}, BALL, "list of \\(offset, radius\\)"),
        (["point"], BALL, "must map frame names"),
        ({"point": 1}, [[0, 0, 0, 1]], "must be a Sphere, Cylinder or Box"),
        ({"point": 1}, Sphere([0, 0], 1), "centre of obstacle 0 has 2 entries"),
        ({"point": 1}, Sphere([0, 0, np.nan], 1), "finite"),
        ({"point": 1}, Cylinder([0, 0, 0], 1, [0, 0, 0]), "axis of obstacle 0 is zero"),
        ({"point": 1}, Box([0, 0, 0], [1, 1, 1], 2 * np.eye(3)), "not a rotation"),
    ],
)
def test_bad_shapes_are_refused(spheres, shape, message):
    p = Problem(1, 0.1)
    with pytest.raises(ModelError, match=message):
        keep_clear(p, GANTRY, p.state("q", 3), spheres, shape)
