"""The interpreter against JAX itself."""

import ctypes
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special

from svddp.codegen.builds.toolchain import build
from svddp.codegen.c_target.c_source import runtime_source
from svddp.codegen.interpreter.instructions import Op
from svddp.codegen.interpreter.program import assemble
from svddp.codegen.interpreter.trace import HORIZON, UnsupportedError, trace_of

pytestmark = pytest.mark.usefixtures("x64")
SPECIAL = [0.0, -0.0, 1.0, -1.0, 2.5, -2.5, 0.5, 1e300, np.inf, -np.inf, np.nan]


@cache
def runtime():
    return build(runtime_source())[0]


def run(program, arguments):
    # Whatever the memory held before must not matter, and nothing past its end may change.
    raw = np.full(program.size + 24, np.nan)
    memory = raw[-(raw.ctypes.data // 8) % 8 :]
    memory[program.size :] = 7
    memory[: len(program.constants)] = program.constants
    memory[program.arguments] = np.concatenate(arguments, axis=None)
    pointers = (ctypes.c_void_p(array.ctypes.data) for array in (program.code, memory))
    runtime().svddp_interpret(*pointers, None)
    assert (memory[program.size :] == 7).all()
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in program.result_shapes])
    parts = np.split(memory[program.results], ends[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, program.result_shapes, strict=True)]


def program_of(function, *arguments):
    trace = trace_of(jax.make_jaxpr(function)(*arguments))
    return assemble(trace, [np.shape(argument) for argument in arguments], horizon=0)


def assert_as_in_jax(function, *arguments):
    found = run(program_of(function, *arguments), arguments)
    for i, (a, b) in enumerate(zip(found, jax.jit(function)(*arguments), strict=True)):
        np.testing.assert_allclose(a, np.asarray(b, float), 1e-13, 1e-14, err_msg=i, strict=True)


def test_arithmetic_on_all_pairs_of_special_values():
    def function(a, b):
        return (
            *(a + b, a - b, a * b, a / b, -a, a**2, a**3, a**-1, jnp.abs(a) ** b),
            *(jnp.maximum(a, b), jnp.minimum(a, b), jnp.clip(a, -1, b), jnp.where(a, b, 3)),
            *(a < b, a <= b, a > b, a >= b, a == b, a != b, jnp.isfinite(a), jnp.isnan(a)),
            *((a > 0) & (b > 0), (a > 0) | ~(b > 0), jnp.select([a > 1, b > 1], [a, b], 9.0)),
            *(jnp.sqrt(a), jnp.exp(a), jnp.log(a), jnp.cos(a), jnp.clip(a, -9, 9).astype(int)),
        )

    assert_as_in_jax(function, *np.meshgrid(SPECIAL, SPECIAL))


def test_whole_numbers_divide_as_they_do_in_jax():
    assert_as_in_jax(lambda a, b: (a // b, a % b), *np.meshgrid(np.arange(-7, 8), [-3, 2, 5]))


@pytest.mark.parametrize("modes", [1, 5, 8, 16])
def test_broadcasts_reductions_and_products(modes):
    def function(a, b):
        reductions = jnp.sum, jnp.max, jnp.min, jnp.argmin, jnp.argmax
        return (
            *(a * b[0], a + b[:, :1], a - b[0, 0], a[::2, 1:] * 2, a.transpose(2, 0, 1) + 1),
            *(reduce(a, axis) for reduce in reductions for axis in (0, 1, 2, None)),
            *(a.sum((0, 2)), (a > 0).any(0), (a > -2).all((1, 2)), a[:0].sum(0)),
            *(jnp.einsum("tkn,kn->t", a, b), b.T @ b, jax.lax.sort(a.ravel()), jnp.tile(b, (2, 3))),
            *(jnp.stack([b, -b], 1), jnp.concatenate([a[0], b], 1), jnp.repeat(b, 2, 0)),
        )

    random = np.random.default_rng(modes)
    a, b = random.normal(size=(5, 3, modes)).round(1), random.normal(size=(3, modes))
    assert_as_in_jax(function, a, b)
    a[1, 1, 0] = np.nan
    assert_as_in_jax(function, a, b)


@pytest.mark.parametrize("index", [0, 3, -1, 4, 99, -99])
def test_an_index_out_of_range_is_clamped_or_dropped(index):
    def function(a, i):
        several = jnp.stack([i, 1, 2])
        updated = jax.lax.dynamic_update_index_in_dim(a, -a[0], i, 0)
        read = a[i], a[..., i], a[several], a[..., several], jnp.diagonal(a, 0, 0, 2)
        return *read, updated, a.at[i].set(5.0), a.at[:, :, several].set(a[..., :3] + 1), a

    assert_as_in_jax(function, np.random.default_rng(0).normal(size=(4, 2, 4)), index)


def test_random_numbers_are_those_of_jax():
    def function(words):
        first, second = jax.random.split(jax.random.wrap_key_data(words, impl="threefry2x32"))
        drawn = jax.random.uniform(second, (9,)), jax.random.bernoulli(second, 0.5, (20,))
        return *drawn, jax.random.normal(first, (7, 30)), jax.random.key_data(second)

    assert_as_in_jax(function, np.array([2**32 - 1, 12345], np.uint32))


def test_the_inverse_error_function_keeps_its_digits_at_both_ends():
    small = np.logspace(-300, -0.01, 200)
    y = np.concatenate([small, -small, 1 - np.logspace(-16, -0.1, 200), [0, 1, -1, 1.5, np.nan]])
    (found,) = run(program_of(jax.lax.erf_inv, y), [y])
    np.testing.assert_allclose(found, scipy.special.erfinv(y), rtol=4e-15)


def tangled(random, depth):
    """A random map of four arrays to four, with loops, branches, swaps and updates in place."""

    def step():
        kind, (i, j, k, _) = random.integers(7 if depth else 4), random.permutation(4)
        inner, other = (tangled(random, depth - 1) if kind > 3 else None for _ in "ab")
        turns = int(random.integers(3))

        def apply(arrays):
            arrays = list(arrays)
            if kind == 0:
                arrays[i] = jnp.cos(arrays[j] + arrays[k][0]) - arrays[i] / 2
            elif kind == 1:
                arrays[i], arrays[j] = arrays[j].T, arrays[i]
            elif kind == 2:
                arrays[i] = arrays[j].at[turns].set(arrays[k][:, 1] + arrays[j][turns + 1])
            elif kind == 3:
                arrays[i] = arrays[j]
            elif kind == 4:
                return jax.lax.cond(arrays[i][0, 0] > 0, inner, other, arrays)
            else:
                count = turns if kind == 5 else turns + (arrays[i][1, 1] > 0)
                looped = jax.lax.fori_loop(0, count, lambda _, given: inner(given), arrays)
                return [looped[0] + arrays[j], *looped[1:]]
            return arrays

        return apply

    steps = [step() for _ in range(4)]

    def apply_all(arrays):
        for apply in steps:
            arrays = apply(arrays)
        return arrays

    return apply_all


@pytest.mark.parametrize("seed", range(12))
def test_arrays_that_share_memory_do_not_disturb_one_another(seed):
    random = np.random.default_rng(seed)
    function = tangled(random, depth=2)
    assert_as_in_jax(lambda *arrays: function(list(arrays)), *random.normal(size=(4, 8, 8)))


def test_a_loop_updates_its_array_in_place():
    def function(a):
        return jax.lax.fori_loop(0, 50, lambda i, a: a.at[i].set(1.0) * 2, a)

    program = program_of(function, np.zeros(10_000))
    # The argument, the result and one more.
    assert program.size < 31_000
    instructions, code = [], program.code.tolist()
    while code:
        instructions.append(code[: code[1]])
        del code[: code[1]]
    # One copy in, and one out.
    assert sum(words[0] == Op.COPY and words[-3] == 10_000 for words in instructions) == 2


def test_one_trace_serves_every_horizon():
    def function(x):
        steps = x.shape[0] - 1
        return (x[1:] - x[:-1]).reshape(-1) / steps, jnp.arange(steps), x.max(0)

    trace = trace_of(jax.make_jaxpr(function)(jax.ShapeDtypeStruct((HORIZON + 1, 3), float)))
    for horizon in (1, 2, 8, 31):
        x = np.random.default_rng(horizon).normal(size=(horizon + 1, 3))
        for a, b in zip(run(assemble(trace, [x.shape], horizon), [x]), function(x), strict=True):
            np.testing.assert_allclose(a, b, rtol=1e-15)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (jnp.tan, "tan"),
        (lambda x: x.astype(jnp.float32), "float32"),
        (lambda x: x.astype(int) & 1, "and"),
    ],
)
def test_what_has_no_instruction_is_refused(function, cause):
    with pytest.raises(UnsupportedError, match=cause):
        program_of(function, np.ones(3))
