"""A driver's weights on the side, the heading and the steering, recovered from noisy runs."""

import casadi as ca
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

from svddp.model import Problem
from svddp.solvers import DDP

p = Problem(horizon=30, dt=0.1)
side, heading = p.state("side"), p.state("heading", lower=-0.25, upper=0.25)
steering = p.control("steering", lower=-0.1, upper=0.1)
weights = p.parameter("weights", [1.0, 1.0])
p.ode(side, 10 * ca.sin(heading))
p.ode(heading, 10 / 2.7 * ca.tan(steering))
# A factor on the whole cost changes no plan, so the first weight is 1.
p.running_cost(side**2 + weights[0] * heading**2 + weights[1] * steering**2)

solve = DDP().to_jax(p)
random = np.random.default_rng(0)
starts = random.uniform([-5, -0.2], [5, 0.2], size=(8, 2))
TRUE = np.array([40.0, 200.0])


def drive(weights):
    """The side at each step, from every start."""
    return jax.vmap(lambda x0: solve(x0, {"weights": weights}).states[:, 0])(starts)


if __name__ == "__main__":
    with jax.enable_x64(True):
        shown = drive(TRUE) + 0.02 * random.normal(size=(8, 31))

        def miss(logarithms):
            return jnp.sum((drive(jnp.exp(logarithms)) - shown) ** 2)

        fit = minimize(jax.jit(jax.value_and_grad(miss)), np.zeros(2), jac=True, method="L-BFGS-B")
        found = np.exp(fit.x)
        first, last = drive(np.ones(2)), drive(found)
    print(f"weights {found.round(1)} after {fit.nfev} gradients; the driver's are {TRUE}")

    times = 0.1 * np.arange(31)
    figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    axes.plot(times, first.T, ":", color="0.6")[0].set_label("first weights")
    axes.plot(times, last.T, color="C0")[0].set_label("recovered weights")
    axes.plot(times, shown.T, ".", color="C1", markersize=4)[0].set_label("demonstrations")
    axes.set(xlabel="time (s)", ylabel="side (m)")
    axes.legend()
    figure.savefig("demonstrations.png")
