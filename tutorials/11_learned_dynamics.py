# %% [markdown]
# # 11. Generated derivatives and learned dynamics
#
# Models cross between svddp and JAX in both directions. First a symbolic pendulum becomes JAX
# functions for your own code. Then a network, fitted in JAX, becomes a problem's dynamics.

# %%
import runpy

import casadi as ca
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

from svddp.codegen import derivatives, to_jax, write_jax
from svddp.model import Problem
from svddp.solvers import DDP


def swing_up():
    """The task, with no dynamics yet. The angle is 0 when the pendulum hangs."""
    p = Problem(horizon=50, dt=0.05)
    angle, spin = p.state("angle"), p.state("spin", lower=-8, upper=8)
    torque = p.control("torque", lower=-8, upper=8)
    p.integral_cost(0.1 * torque**2)
    p.terminal_cost(100 * (angle - np.pi) ** 2 + 10 * spin**2)
    return p, angle, spin, torque


exact, angle, spin, torque = swing_up()
exact.ode(angle, spin)
exact.ode(spin, torque - 9.81 * ca.sin(angle) - 0.2 * spin)

# %% [markdown]
# ## From symbols to JAX
#
# `to_jax` turns CasADi or SymPy expressions into a plain function of arrays, which works under
# `jit`, `vmap` and `grad`. It computes in the precision of its arguments: float32, unless you
# enable float64 in JAX. Solvers use float64 in any case, and change no global setting.

# %%
energy = to_jax([angle, spin], spin**2 / 2 - 9.81 * ca.cos(angle))
gravity_torque = jax.grad(energy)(np.pi / 2, 0.0)
print(f"slope of the energy with the pendulum level: {gravity_torque:.3f}")

# %% [markdown]
# `derivatives` gives a whole problem's discrete dynamics, costs and constraints, with exact first
# and second derivatives. The Jacobians here are those of the RK4 step, as you would want them for
# an LQR or a Kalman filter. They agree with JAX's own differentiation to rounding.

# %%
model = derivatives(exact)
x, u = np.array([3.0, 0.5]), np.array([1.0])
A, B = model.dynamics_jacobian(x, u)
jacobian_error = np.abs(A - jax.jit(jax.jacfwd(model.dynamics))(x, u)).max()
print(f"A =\n{A}\nB =\n{B}\nlargest difference from jax.jacfwd: {jacobian_error:.0e}")

# %% [markdown]
# `write_jax` writes the same functions as a readable module that imports only JAX, for a project
# that should not depend on svddp. There you would `import pendulum_model`.

# %%
write_jax(exact, "pendulum_model.py")
written = runpy.run_path("pendulum_model.py")
print("next state by the written module:", written["dynamics"](x, u))

# %% [markdown]
# ## Fit a network
#
# Now treat the exact model as a robot whose equations are unknown, and record random transitions
# from it. The network predicts the change of state. Its hidden layer is random and fixed, so that
# fitting the output layer is one least-squares solve; a network trained by gradient descent plugs
# in the same way. Prefer smooth activations, as DDP follows the network's derivatives.

# %%
true_step = jax.jit(model.dynamics)
random = np.random.default_rng(0)
data = random.uniform(-1, 1, (2000, 3)) * [np.pi, 8, 8]
states, torques = data[:, :2], data[:, 2:]
changes = jax.vmap(true_step)(states, torques) - states

hidden_weights = jnp.asarray(random.normal(scale=0.4, size=(4, 48)))
hidden_bias = jnp.asarray(random.normal(scale=0.4, size=48))


def features(x, u):
    inputs = jnp.array([jnp.sin(x[0]), jnp.cos(x[0]), x[1] / 8, u[0] / 8])
    return jnp.tanh(inputs @ hidden_weights + hidden_bias)


@jax.jit
def fit(states, torques, changes):
    """The output layer from the first 1500 transitions, and its RMS error on the rest."""
    hidden = jax.vmap(features)(states, torques)
    weights = jnp.linalg.lstsq(hidden[:1500], changes[:1500], rcond=1e-5)[0]
    return weights, jnp.sqrt(jnp.mean((hidden[1500:] @ weights - changes[1500:]) ** 2))


output_weights, fit_error = fit(states, torques, changes)
print(f"RMS error of one step, on data not used in the fit: {fit_error:.1e}")


def network(x, u):
    return x + features(x, u) @ output_weights


# %% [markdown]
# ## Plan through it
#
# `step_function` takes any JAX function from a state and a control to the next state, and JAX
# differentiates it. Costs and constraints stay symbolic. Such a problem runs on the `jax` back end.
# The bounds on spin and torque keep the plan where there was data: an optimiser will exploit a
# model wherever it is wrong.

# %%
learned, *_ = swing_up()
learned.step_function(network)
plan = DDP().solve(learned, x0=[0, 0])
print(plan)

# %% [markdown]
# ## Try the plan on the true pendulum
#
# Small errors of the model grow as the pendulum nears the top, where it is unstable. A DDP solution
# comes with feedback gains, `u = controls[t] + gains[t] (x - states[t])`, which correct for them.


# %%
def execute(gains):
    path = [plan.states[0]]
    for planned, control, gain in zip(plan.states[:-1], plan.controls, gains, strict=True):
        applied = np.clip(control + gain @ (path[-1] - planned), -8, 8)
        path.append(np.asarray(true_step(path[-1], applied)))
    return np.array(path)


paths = {"open loop": execute(0 * plan.gains), "with feedback": execute(plan.gains)}
drifts = {name: np.abs(path[:, 0] - plan.states[:, 0]) for name, path in paths.items()}
for name, drift in drifts.items():
    print(f"{name}: ends {drift[-1]:.1e} rad from the plan")

# %%
figure, (angles, errors) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for name, path in paths.items():
    angles.plot(plan.times, path[:, 0], label=name)
    errors.semilogy(plan.times[1:], drifts[name][1:], label=name)
angles.plot(plan.times, plan.states[:, 0], "k--", label="plan on the network")
angles.axhline(np.pi, color="0.5", linestyle=":")
angles.set(title="angle of the true pendulum (rad)", xlabel="time (s)")
errors.set(title="distance from the plan (rad)", xlabel="time (s)")
angles.legend()
errors.legend()
figure.savefig("11_learned_dynamics.png")
