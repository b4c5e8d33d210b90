import casadi as ca
import numpy as np
from examples import pillar

from svddp.codegen.c_target.c_source import c_units
from svddp.codegen.routines.blocks import group
from svddp.codegen.routines.kernels import Kernels
from svddp.model.problem import graph_of
from svddp.model.relations import Row


def test_blocks_reproduce_their_rows():
    z, p, random = ca.SX.sym("z", 3), ca.SX.sym("p", 2), np.random.default_rng(0)
    hand = ca.vertcat(ca.cos(z[0]) + ca.cos(z[1]), ca.sin(z[0] + z[1]))
    residuals = [r - ca.sumsqr(hand - random.normal(size=2) * p[0]) for r in random.random(9)]
    residuals += [a * z[2] + z[0] * b for a, b in random.normal(size=(5, 2))] + [z[1] * p[1], p[0]]
    blocks = group(
        [Row(str(i), r, False) for i, r in enumerate(residuals)], ca.vcat(residuals), z, p
    )
    assert [(block.count, block.width) for block in blocks] == [(9, 1), (5, 1), (1, 2)]
    assert blocks[0].y.numel() == 2
    point = random.normal(size=3), random.normal(size=2)
    for block in blocks:
        form = ca.Function("form", [block.y, block.c], [block.form]).map(block.count)
        own = ca.vertcat(*[row.residual for row in block.rows])
        both = ca.Function("both", [z, p], [ca.vec(form(block.features, block.data)), own])
        np.testing.assert_allclose(*both(*point), rtol=1e-14)


def test_code_does_not_grow_with_the_number_of_obstacles():
    def source_lines(count):
        p = pillar()
        position = graph_of(p).states[0].symbol
        for centre in np.random.default_rng(0).uniform(6, 20, (count, 2)):
            p.constraint(ca.sumsqr(position - centre) >= centre[0] / 100)
        return "".join(c_units(Kernels(graph_of(p)), True)).count("\n")

    assert source_lines(500) == source_lines(10)
