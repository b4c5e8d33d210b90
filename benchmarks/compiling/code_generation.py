"""`to_jax` beside jaxadi, `sympy.lambdify` and one line for each operation, at batch 400."""

import sys
import time

import casadi as ca
import jax
import numpy as np
from timing import interleaved, with_peak_memory

from compiling.chains import chain_jacobian
from svddp.codegen import to_jax
from svddp.codegen.jax_target.jax_printer import jax_function
from svddp.codegen.routines.routine import Routine
from svddp.experiments.display.tables import markdown_table, seconds

# Links, and how many columns of the Jacobian to keep: about 200, 2,000 and 20,000 operations.
SIZES = ((2, 0), (3, 1), (5, 5))
EMITTERS = ("to_jax", "one line each", "lambdify", "jaxadi")


def jacobian(links, columns):
    whole = chain_jacobian(links)
    z = ca.SX.sym("z", 3 * links)
    kept = whole(z)[:, :columns] if columns else whole(z)[:, links : links + 1]
    return ca.Function("jacobian", [z], [kept])


def by_lambdify(function):
    """SymPy is handed the common subexpressions, which it would take long to find."""
    import sympy

    z = function.sx_in(0)
    tape = Routine.of("f", {"z": z}, {"y": function(z)}).tape
    inputs = sympy.symbols(f"z:{z.numel()}")
    names = sympy.symbols(f"v:{len(tape.nodes)}")
    forms = {
        ca.OP_ADD: sympy.Add, ca.OP_MUL: sympy.Mul, ca.OP_SIN: sympy.sin, ca.OP_COS: sympy.cos,
        ca.OP_SUB: lambda a, b: a - b, ca.OP_DIV: lambda a, b: a / b, ca.OP_NEG: lambda a: -a,
        ca.OP_SQ: lambda a: a**2, ca.OP_TWICE: lambda a: 2 * a, ca.OP_INV: lambda a: 1 / a,
    }  # fmt: skip
    leaves = {
        ca.OP_CONST: lambda value: sympy.Float(value, 17),
        ca.OP_INPUT: lambda at: inputs[at[1]],
    }
    steps = [
        (name, forms[op](*[names[o] for o in operands]) if operands else leaves[op](payload))
        for name, (op, operands, payload) in zip(names, tape.nodes, strict=True)
    ]
    matrix = sympy.Matrix(*function.size_out(0)[::-1], [names[o] for o in tape.outputs[0]]).T
    return lambda: sympy.lambdify([inputs], matrix, "jax", cse=lambda result: (steps, result))


def by_lines(function):
    z = function.sx_in(0)
    flat = jax_function(Routine.of("f", {"z": z}, {"y": function(z)}), loop_above=sys.maxsize)
    return lambda z: flat(z)[0].reshape(function.size_out(0), order="F")


def by_jaxadi(function):
    import jaxadi

    converted = jaxadi.convert(function)
    return lambda z: converted(z[:, None])[0]


def measure(emitter, links, columns):
    jax.config.update("jax_enable_x64", True)
    function = jacobian(links, columns)
    points = jax.numpy.asarray(np.random.default_rng(0).normal(size=(400, 3 * links)))
    emitters = {"to_jax": to_jax, "one line each": by_lines, "jaxadi": by_jaxadi}
    emit = by_lambdify(function) if emitter == "lambdify" else lambda: emitters[emitter](function)
    began = time.perf_counter()
    compiled = jax.jit(jax.vmap(emit())).lower(points).compile()
    compiling = time.perf_counter() - began
    expected = function(np.asarray(points[7])).full().ravel()
    np.testing.assert_allclose(compiled(points)[7].ravel(), expected, rtol=1e-8, atol=1e-10)
    (running,) = interleaved([lambda: compiled(points).block_until_ready()], 200)
    return function.n_instructions(), compiling, running


def main(sizes=SIZES, emitters=EMITTERS):
    rows = []
    for size in sizes:
        ours = None
        for emitter in emitters:
            # jaxadi takes gigabytes of memory at a tenth of the largest size.
            if (emitter, size) == ("jaxadi", SIZES[-1]):
                continue
            (operations, *times), memory = with_peak_memory(
                f"{__name__}.measure({emitter!r}, *{size})"
            )
            ours = ours or times
            cells = [f"{seconds(t)} ({t / own:.1f})" for t, own in zip(times, ours, strict=True)]
            rows.append([f"{operations:,}", emitter, *cells, f"{memory:.0f} MB"])
    print(
        markdown_table(
            ["operations", "emitter", "compile (ratio)", "run (ratio)", "peak memory"], rows
        )
    )
