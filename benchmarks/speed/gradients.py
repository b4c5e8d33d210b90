"""Gradients through a solve: their error beside central differences, and their time."""

import jax
import numpy as np
from compiling.editing import arm, car
from mpc.plants import cart_pole, crane, reactor, tanks
from timing import interleaved

from svddp.experiments.display.tables import markdown_table, seconds
from svddp.solvers import DDP

LENGTH = 1e-6


def cases():
    """Each with its start, a parameter to differentiate by, and its first guess."""
    yield "car", car()[0], [0, 0, 0.3], {"goal": np.array([5.0, 4])}, None
    yield "Panda", *arm(), {}, None
    for build in (cart_pole, reactor, tanks, crane):
        plant = build()
        yield build.__name__.replace("_", " "), plant.problem, plant.start, {}, plant.controls


def measure(problem, start, parameters, controls):
    solve = DDP().to_jax(problem, controls=controls)
    inputs = (np.array(start, float), parameters)
    if not solve(*inputs).success:
        raise ArithmeticError("the solve did not converge")

    def loss(inputs):
        random = np.random.default_rng(0)
        return sum((random.normal(size=a.shape) * a).sum() for a in solve(*inputs)[:3])

    value = jax.jit(loss)
    gradient = jax.jit(jax.grad(loss))
    random = np.random.default_rng(1)
    direction = jax.tree.map(lambda a: random.normal(size=a.shape), inputs)
    after, before = (
        value(jax.tree.map(lambda a, d, h=h: a + h * d, inputs, direction))
        for h in (LENGTH, -LENGTH)
    )
    slope = sum(jax.tree.leaves(jax.tree.map(np.vdot, gradient(inputs), direction)))
    plain, forward, both = interleaved(
        [
            lambda: DDP().solve(problem, start, controls=controls, parameters=parameters),
            lambda: value(inputs).block_until_ready(),
            lambda: jax.block_until_ready(gradient(inputs)),
        ],
        repeats=31,
    )
    error = abs(slope * 2 * LENGTH / (after - before) - 1)
    times = map(seconds, (plain, forward, both))
    return [f"{error:.0e}", *times, f"{(both - forward) / plain:.2f}"]


def main():
    with jax.enable_x64(True):
        rows = [[name, *measure(*case)] for name, *case in cases()]
    header = ["problem", "error", "`solve`", "the function", "with `grad`", "gradient / `solve`"]
    print(markdown_table(header, rows))
