"""The `jax` back end beside an iLQR as one would write it: `vmap`, `scan`, autodiff and LAPACK."""

import time
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from timing import interleaved, iterating, with_empty_cache

from svddp.codegen import derivatives
from svddp.experiments.display.tables import markdown_table, seconds
from svddp.systems import load_scenario

ITERATIONS, MODES = 20, 8


class Rollout(NamedTuple):
    """`path` has a row for each step, with the state and then the control."""

    path: jax.Array
    end: jax.Array
    cost: jax.Array


def barrier(g):
    """A relaxed logarithmic barrier for `g <= 0`."""
    relaxed = (((g + 2e-3) / 1e-3) ** 2 - 1) / 2 - np.log(1e-3)
    return 0.05 * jnp.where(g < -1e-3, -jnp.log(jnp.maximum(-g, 1e-3)), relaxed)


class PlainIlqr:
    """`z` is a state followed by its control, or at the last step the state alone."""

    def __init__(self, scenario, problem):
        self.scenario = scenario
        self.model = derivatives(problem)
        self.lower, self.upper = np.array(self.model.CONTROL_BOUNDS)
        self.nx = len(scenario.start)

    def solve(self, controls):
        """The cost of `controls`, and that after `ITERATIONS` iterations."""
        path = jnp.pad(controls, ((0, 0), (self.nx, 0)))
        first = self.rollout(path, 0 * controls, jnp.zeros((*controls.shape, self.nx)))
        _, last = jax.lax.fori_loop(0, ITERATIONS, self.iterate, (1.0, first))
        return first.cost, last.cost

    def iterate(self, _, carry):
        size, old = carry
        return self.line_search(old, self.backward_pass(old), size)

    def backward_pass(self, rollout):
        """For each step, the feedback gains with the feedforward term as a last column."""
        nx = self.nx
        dynamics = jax.jacfwd(lambda z: self.model.dynamics(z[:nx], z[nx:]))
        stages = jax.vmap(dynamics)(rollout.path), jax.vmap(self.expansion)(rollout.path)
        return jax.lax.scan(self.riccati_step, self.expansion(rollout.end), stages, reverse=True)[1]

    def riccati_step(self, value, stage):
        nx = self.nx
        value_gradient, value_hessian = value
        jacobian, (gradient, hessian) = stage
        q = gradient + value_gradient @ jacobian
        qq = hessian + jacobian.T @ value_hessian @ jacobian
        factor = jax.scipy.linalg.cho_factor(qq[nx:, nx:] + 1e-6 * jnp.eye(len(self.lower)))
        policy = -jax.scipy.linalg.cho_solve(factor, jnp.column_stack([qq[nx:, :nx], q[nx:]]))
        square = qq[:nx, :nx] + qq[:nx, nx:] @ policy[:, :-1]
        return (q[:nx] + qq[:nx, nx:] @ policy[:, -1], (square + square.T) / 2), policy

    def line_search(self, old, policy, size):
        """At most two trials, from a remembered step size, as in our own line search."""

        def attempt(carry):
            step, _ = carry
            return step * 0.35, self.rollout(old.path, step * policy[..., -1], policy[..., :-1])

        def rejected(carry):
            step, trial = carry
            return (step > 0.3 * size) & ~(trial.cost < old.cost)

        smaller, new = jax.lax.while_loop(rejected, attempt, (size, old))
        accepted = jnp.minimum(2 * smaller / 0.35, 1), new
        return jax.tree.map(
            lambda a, b: jnp.where(new.cost < old.cost, a, b), accepted, (smaller, old)
        )

    def rollout(self, path, feedforward, gains):
        def advance(x, inputs):
            z, offset, gain = inputs
            u = z[self.nx :] + offset + gain @ (x - z[: self.nx])
            return self.model.dynamics(x, u), jnp.concatenate([x, u])

        end, path = jax.lax.scan(advance, self.scenario.start, (path, feedforward, gains))
        running = jax.vmap(lambda z: self.cost(z) + barrier(self.constraints(z)).sum())(path).sum()
        total = running + self.cost(end) + barrier(self.constraints(end)).sum()
        return Rollout(path=path, end=end, cost=total)

    def expansion(self, z):
        """The gradient and the Gauss-Newton Hessian of the cost with its barrier."""
        g = self.constraints(z)
        slope = jax.jacfwd(self.constraints)(z)
        first = jax.vmap(jax.grad(barrier))(g)
        second = jax.vmap(jax.grad(jax.grad(barrier)))(g)
        gradient = jax.grad(self.cost)(z) + first @ slope
        return gradient, jax.hessian(self.cost)(z) + slope.T * second @ slope

    def constraints(self, z):
        circles, u = self.scenario.obstacles, z[self.nx :]
        squares = ((z[np.array(self.scenario.robot.plane)] - circles[:, :2]) ** 2).sum(1)
        bounds = [u - self.upper, self.lower - u] if len(u) else []
        return jnp.concatenate([circles[:, 2] ** 2 - squares, *bounds])

    def cost(self, z):
        if len(z) == self.nx:
            return self.model.terminal_cost(z)
        return self.model.running_cost(z[: self.nx], z[self.nx :])


def measure(name):
    scenario = load_scenario(name)
    problem = scenario.mpc_problem()
    rest = scenario.rest
    controls = 0.01 * np.random.default_rng(0).normal(
        size=(MODES, problem.horizon, 2 if rest is None else 4)
    )
    controls += 0 if rest is None else rest
    plain = jax.jit(jax.vmap(PlainIlqr(scenario, problem).solve))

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
        native, ours, theirs, *compiling = with_empty_cache(f"{__name__}.measure({name!r})")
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
