import math

import casadi as ca
import jax
import numpy as np
import pytest
import scipy.special
from examples import run_in_c, run_in_casadi

from svddp.codegen import to_jax
from svddp.codegen.builds.toolchain import machine
from svddp.codegen.jax_target.jax_printer import jax_function
from svddp.codegen.routines.operations import OPERATIONS
from svddp.codegen.routines.routine import Routine

# Nodes of MX graphs, which are expanded first, and the leaves of a graph.
NOT_SCALAR = """CONST INPUT OUTPUT PARAMETER CALL FIND LOW MAP MTIMES SOLVE TRANSPOSE DETERMINANT
    INVERSE DOT BILIN RANK1 HORZCAT VERTCAT DIAGCAT HORZSPLIT VERTSPLIT DIAGSPLIT RESHAPE SUBREF
    SUBASSIGN GETNONZEROS GETNONZEROS_PARAM ADDNONZEROS ADDNONZEROS_PARAM SETNONZEROS
    SETNONZEROS_PARAM PROJECT ASSERTION MONITOR NORM2 NORM1 NORMINF NORMF MMIN MMAX HORZREPMAT
    HORZREPSUM EINSTEIN BSPLINE CONVEXIFY SPARSITY_CAST LOGSUMEXP DUMP KRON KRON_CONTRACT"""
SCALAR = {
    name[3:]: getattr(ca, name)
    for name in dir(ca)
    if name.startswith("OP_") and name[3:] not in NOT_SCALAR.split()
}


def test_every_scalar_operation_of_casadi_has_a_translation():
    assert [name for name, op in SCALAR.items() if op not in OPERATIONS] == []


@pytest.mark.parametrize("target", ["c", "jax", "jax loop"])
def test_every_operation_matches_casadi(target, x64, capfd):
    z = ca.SX.sym("z", 2)
    binary = [op for op, form in OPERATIONS.items() if "{1}" in form.c]
    binary += [ca.OP_LIFT, ca.OP_PRINTME]
    outputs = ca.vertcat(
        *[
            ca.SX.binary(op, z[0], z[1]) if op in binary else ca.SX.unary(op, z[0])
            for op in SCALAR.values()
        ]
    )
    values = [-5.0, -2.0, -1.0, -0.7, 0.0, 0.3, 0.999, 1.0, 1.5, 2.0, 3.0, 7.0, 41.3]
    points = np.array([(a, b) for a in values for b in values])
    if target == "c":
        found = run_in_c(z, outputs, points)
    else:
        routine = Routine.of("f", {"z": z}, {"y": outputs})
        function = jax_function(routine, 0 if target == "jax loop" else 1000)
        found = np.asarray(jax.jit(function)(points.T)[0]).T
    expected = run_in_casadi(z, outputs, points)
    # CasADi's own inverse error function is good to only eight digits.
    expected[:, list(SCALAR).index("ERFINV")] = scipy.special.erfinv(points[:, 0])
    for i, name in enumerate(SCALAR):
        np.testing.assert_allclose(
            found[:, i], expected[:, i], rtol=1e-13, atol=1e-15, err_msg=name
        )


@pytest.mark.parametrize("flags", [None, "", "-mavx2 -mfma"])
def test_vector_maths_is_accurate_over_the_whole_range_at_every_vector_width(flags, monkeypatch):
    if flags is not None:
        if flags and not (machine().startswith("x86_64") and "avx2" in machine()):
            pytest.skip("this CPU has no AVX2")
        monkeypatch.setenv("SVDDP_CFLAGS", flags)
    random = np.random.default_rng(0)
    sizes = np.concatenate([10 ** random.uniform(-20, 8, 3000), random.uniform(0, 750, 1000)])
    special = [0, math.pi, math.pi / 2, 1, 5e-324, 1e300, np.inf, np.nan]
    x = np.concatenate([sizes, special, -sizes, np.negative(special)])
    names = ["sin", "cos", "tan", "exp", "expm1", "log", "log1p", "tanh", "sqrt"]
    z = ca.SX.sym("z")
    found = run_in_c(z, ca.vertcat(*[getattr(ca, name)(z) for name in names]), x[:, None])
    with np.errstate(all="ignore"):
        for name, column in zip(names, found.T, strict=True):
            expected = getattr(np, name)(x)
            np.testing.assert_allclose(column, expected, rtol=2e-15, atol=1e-322, err_msg=name)


def test_constants_are_emitted_to_the_last_bit(x64):
    z = ca.SX.sym("z")
    constants = [1e-20, 1 / 3, np.inf, -np.inf, -0.1, 1.7976931348623157e308]
    outputs = ca.vertcat(*[z * c for c in constants], *constants)
    assert to_jax([z], [outputs])(1.0).tolist() == constants * 2
    assert run_in_c(z, outputs, [[1.0]])[0].tolist() == constants * 2
