# %% [markdown]
# # 10. Learning through the solver
#
# A solve can be a JAX function, with gradients of the optimum to the problem's parameters. Here we
# watch a robot for one second, and learn where it is going and how much it minds effort. The loss
# compares optimal plans with what we saw, and its gradient goes through the solver.

# %%
import casadi as ca
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

from svddp.model import Problem
from svddp.solvers import DDP

# %% [markdown]
# ## The problem as a function
#
# Whatever is to be learned must be a parameter. `to_jax` gives a function of the start and the
# parameters, which works under `jit`, `vmap` and `grad`.

# %%
p = Problem(horizon=70, dt=0.1)
position = p.state("position", 2)
velocity = p.control("velocity", 2, lower=-2, upper=2)
goal, effort = p.parameter("goal", [0, 0]), p.parameter("effort", 1)
p.ode(position, velocity)
p.running_cost(ca.sumsqr(position - goal) + effort * ca.sumsqr(velocity))
p.constraint(ca.sumsqr(position - 2.5) >= 1, name="pillar")

solve = DDP().to_jax(p)
starts = jnp.array([[1.0, 0.0], [2.0, -1.0], [4.0, 0.0]])


@jax.jit
def plans(unknowns):
    """An optimum from each start. The weight is learned by its logarithm, to keep it positive."""
    parameters = {"goal": unknowns[:2], "effort": jnp.exp(unknowns[2])}
    return jax.vmap(lambda x0: solve(x0, parameters))(starts)


# %% [markdown]
# ## What we saw
#
# The observations are the first ten steps from three starts, with 1 cm of noise.

# %%
truth = np.array([5.0, 4.0, np.log(4.0)])
seen = plans(truth).states[:, :11]
seen += 0.01 * np.random.default_rng(0).normal(size=seen.shape)

# %% [markdown]
# ## The loss and its gradient
#
# A failed solve has a gradient of exactly zero, so it cannot spoil the rest of a batch. Mask it by
# `success` to keep it out of the loss's value as well.
#
# The gradient comes from the optimality conditions at the solution, and not from the solver's
# iterations. It costs less than another solve, however many parameters there are.


# %%
def loss(unknowns):
    optimum = plans(unknowns)
    errors = jnp.sum((optimum.states[:, :11] - seen) ** 2, axis=(1, 2))
    return jnp.sum(jnp.where(optimum.success, errors, 0))


loss_and_gradient = jax.jit(jax.value_and_grad(loss))
first = np.array([5.0, 1.0, np.log(10.0)])
losses = []


def for_scipy(unknowns):
    value, gradient = loss_and_gradient(unknowns)
    losses.append(float(value))
    return float(value), np.array(gradient, dtype=float)


# %% [markdown]
# ## Fit
#
# Any optimiser will do, and the parameters could as well be the output of a network. Two things can
# mislead it, so keep the unknowns in a plausible range. The loss jumps where a plan changes sides
# of the pillar. And it is flat where the velocity is on its bounds, since a small change of the
# parameters then changes nothing. The page on [gradients](../docs/gradients.md) has other limits.

# %%
plausible = [(4, 7), (0, 5), np.log([2, 30])]
learned = minimize(for_scipy, first, jac=True, method="L-BFGS-B", bounds=plausible).x
for name, unknowns in {"first guess": first, "learned": learned, "truth": truth}.items():
    print(f"{name:12} goal {unknowns[:2].round(2)}, effort {np.exp(unknowns[2]):.2f}")

# %%
figure, (floor, progress) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
floor.add_patch(plt.Circle((2.5, 2.5), 1, color="0.75"))
for name, unknowns, style in [("first guess", first, "C7:"), ("learned", learned, "C0-")]:
    floor.plot(*np.transpose(plans(unknowns).states), style)[0].set_label(name)
floor.plot(*np.reshape(seen, (-1, 2)).T, "C1.", label="observed")
floor.plot(*learned[:2], "C0o", markersize=14, fillstyle="none", label="learned goal")
floor.plot(*truth[:2], "k*", markersize=10, label="true goal")
floor.set(title="plans", xlabel="x (m)", ylabel="y (m)", aspect="equal")
floor.legend(loc="upper left", bbox_to_anchor=(1, 1))
progress.semilogy(losses, "o-")
progress.set(title="loss", xlabel="evaluations")
figure.savefig("10_learning_through_the_solver.png")
