"""The `jax` back end beside an iLQR as one would write it: `vmap`, `scan`, autodiff and LAPACK."""

import tempfile
import time

import jax
import jax.numpy as jnp
import numpy as np
from timing import in_new_process, interleaved, iterating

from svddp.codegen import derivatives
from svddp.experiments.display.tables import markdown_table, seconds
from svddp.systems import load_scenario

ITERATIONS, MODES = 20, 8


def plain_ilqr(scenario, problem):
    """The function from all modes' controls to their costs after `ITERATIONS` iterations."""
    d = derivatives(problem)
    plane = np.array(scenario.robot.plane)
    lower, upper = np.array(d.CONTROL_BOUNDS)
    nx = len(scenario.start)

    def barrier(g):
        relaxed = (((g + 2e-3) / 1e-3) ** 2 - 1) / 2 - np.log(1e-3)
        return 0.05 * jnp.where(g < -1e-3, -jnp.log(jnp.maximum(-g, 1e-3)), relaxed)

    def rows(z):
        squares = ((z[plane] - scenario.obstacles[:, :2]) ** 2).sum(1)
        bounds = [z[nx:] - upper, lower - z[nx:]] if len(z) > nx else []
        return jnp.concatenate([scenario.obstacles[:, 2] ** 2 - squares, *bounds])

    def cost(z):
        return d.running_cost(z[:nx], z[nx:]) if len(z) > nx else d.terminal_cost(z)

    def expand(z):
        g = rows(z)
        slope = jax.jacfwd(rows)(z)
        first, second = (jax.vmap(f)(g) for f in (jax.grad(barrier), jax.grad(jax.grad(barrier))))
        return jax.grad(cost)(z) + first @ slope, jax.hessian(cost)(z) + slope.T * second @ slope

    def rollout(path, offset, gains):
        def advance(x, inputs):
            z, offset, gain = inputs
            u = z[nx:] + offset + gain @ (x - z[:nx])
            return d.dynamics(x, u), jnp.concatenate([x, u])

        end, path = jax.lax.scan(advance, scenario.start, (path, offset, gains))
        total = jax.vmap(lambda z: cost(z) + barrier(rows(z)).sum())(path).sum()
        return path, end, total + cost(end) + barrier(rows(end)).sum()

    def recede(value, inputs):
        jacobian, (gradient, hessian) = inputs
        q = gradient + value[0] @ jacobian
        qq = hessian + jacobian.T @ value[1] @ jacobian
        factor = jax.scipy.linalg.cho_factor(qq[nx:, nx:] + 1e-6 * jnp.eye(len(lower)))
        law = -jax.scipy.linalg.cho_solve(factor, jnp.column_stack([qq[nx:, :nx], q[nx:]]))
        square = qq[:nx, :nx] + qq[:nx, nx:] @ law[:, :-1]
        return (q[:nx] + qq[:nx, nx:] @ law[:, -1], (square + square.T) / 2), law

    def iterate(_, carry):
        size, old = carry
        path, end, total = old
        jacobians = jax.vmap(jax.jacfwd(lambda z: d.dynamics(z[:nx], z[nx:])))(path)
        law = jax.lax.scan(recede, expand(end), (jacobians, jax.vmap(expand)(path)), reverse=True)[
            1
        ]

        def attempt(carry):
            return carry[0] * 0.35, rollout(path, carry[0] * law[..., -1], law[..., :-1])

        def rejected(carry):
            return (carry[0] > 0.3 * size) & ~(carry[1][2] < total)

        # At most two trials, from a remembered step size, as in our own line search.
        smaller, new = jax.lax.while_loop(rejected, attempt, (size, old))
        accepted = jnp.minimum(2 * smaller / 0.35, 1), new
        return jax.tree.map(lambda a, b: jnp.where(new[2] < total, a, b), accepted, (smaller, old))

    def solve(controls):
        path = jnp.pad(controls, ((0, 0), (nx, 0)))
        first = rollout(path, 0 * controls, jnp.zeros((*controls.shape, nx)))
        return first[2], jax.lax.fori_loop(0, ITERATIONS, iterate, (1.0, first))[1][2]

    return jax.jit(jax.vmap(solve))


def measure(name):
    scenario = load_scenario(name)
    problem = scenario.mpc_problem()
    rest = scenario.rest
    controls = 0.01 * np.random.default_rng(0).normal(
        size=(MODES, problem.horizon, 2 if rest is None else 4)
    )
    controls += 0 if rest is None else rest
    plain = plain_ilqr(scenario, problem)

    def theirs():
        with jax.enable_x64(True):
            before, after = np.asarray(plain(controls))
        if not (after < before).all():
            raise ArithmeticError(f"the plain iLQR went from {before} to {after}")

    native = iterating(problem, scenario.start, 10 * ITERATIONS, MODES, "native", rest)
    calls = [native, iterating(problem, scenario.start, ITERATIONS, MODES, "jax", rest)]
    compiling = []
    for call in (calls[1], theirs):
        began = time.perf_counter()
        call()
        compiling.append(time.perf_counter() - began)
    return [*(interleaved([*calls, theirs], 40) / ITERATIONS / [10, 1, 1]), *compiling]


def main():
    rows = []
    for name in ("car-0", "quadrotor-0"):
        with tempfile.TemporaryDirectory() as cold:
            native, ours, theirs, *compiling = in_new_process(
                f"{__name__}.measure({name!r})", SVDDP_CACHE_DIR=cold
            )
        rows.append(
            [
                name,
                *map(seconds, (native, ours, theirs)),
                f"{theirs / ours:.1f}",
                *map(seconds, compiling),
            ]
        )
    header = [
        "problem",
        "native",
        "jax",
        "plain iLQR",
        "speed-up of jax",
        "compiling jax",
        "compiling plain",
    ]
    print(markdown_table(header, rows))
