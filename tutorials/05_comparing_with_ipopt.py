# %% [markdown]
# # 5. Comparing with IPOPT
#
# A gantry crane must carry a hanging load 2.5 m and leave it at rest, within limits on its speed,
# its acceleration and the load's swing. This tutorial checks DDP's answer against IPOPT's on the
# same problem, and shows how the DDP solvers meet constraints.

# %%
import casadi as ca
import matplotlib.pyplot as plt
import numpy as np

from svddp.experiments import compare
from svddp.model import Problem
from svddp.solvers import DDP, Ipopt

# %% [markdown]
# ## Four kinds of constraint
#
# The problem has bounds on a control, bounds on a state, a nonlinear constraint along the path, and
# an equality at the end. Name your constraints, since messages and multipliers use those names.

# %%
p = Problem(horizon=100, dt=0.05)
place, angle = p.state("place"), p.state("angle")
speed, spin = p.state("speed", lower=-0.85, upper=0.85), p.state("spin")
push = p.control("push", lower=-1.2, upper=1.2)
distance, rope = p.parameter("distance", 2.5), 1.0

p.ode(place, speed)
p.ode(speed, push)
p.ode(angle, spin)
p.ode(spin, -(9.81 * ca.sin(angle) + push * ca.cos(angle)) / rope)
p.integral_cost(push**2 + (place - distance) ** 2)

sway = rope * ca.sin(angle)
p.constraint(ca.vertcat(sway, -sway) <= 0.15, name="sway")
p.terminal_constraint(ca.vertcat(place - distance, angle, speed, spin) == 0, name="parked")
start = [0, 0, 0, 0]

# %% [markdown]
# ## The relaxed barrier
#
# DDP itself is unconstrained, so each `g <= 0` becomes a cost. The log barrier `-mu log(-g)` is
# infinite outside the feasible set, and exploration lands there all the time. The relaxed barrier
# follows the logarithm while `g <= -delta` and goes on as a parabola, so that an infeasible
# trajectory has a finite cost and a slope that leads back.


# %%
def relaxed_barrier(g, delta):
    """The barrier at mu = 1."""
    parabola = ((g + 2 * delta) ** 2 / delta**2 - 1) / 2 - np.log(delta)
    return np.where(g <= -delta, -np.log(np.maximum(-g, delta)), parabola)


# %% [markdown]
# A fixed barrier biases the answer: it can keep needlessly far from a limit, or cross it. So by
# default an interior-point method finishes the plan, until the constraints hold to
# `constraint_tolerance` and the bias is gone. `refine=False` shows the answer without that.
#
# ## Compare with IPOPT
#
# `compare` gives one problem to several solvers, and evaluates all their trajectories afresh in the
# same way. Costs never include the barrier.

# %%
solvers = {
    "fixed barrier": DDP(refine=False, barrier_weight=0.01, barrier_relaxation=0.02),
    "DDP": DDP(),
    "IPOPT": Ipopt(),
}
comparison = compare(p, start, solvers)
print(comparison)

gap = abs(comparison["DDP"].cost / comparison["IPOPT"].cost - 1)
print(f"DDP's cost differs from IPOPT's by a share of {gap:.0e}")

# %% [markdown]
# Default DDP and IPOPT find the same minimum. The fixed barrier stays needlessly below the speed
# limit and misses the terminal equality, so it is not a success.
#
# The multipliers agree too. Summed over the steps, they say how much cost one more m/s of speed
# limit would save.

# %%
savings = {
    name: comparison[name].solution.multipliers["upper bound of speed"].sum()
    for name in ("DDP", "IPOPT")
}
for name, saving in savings.items():
    print(f"{name}: the cost falls by {saving:.4f} for each m/s")

# %% [markdown]
# ## When there is no solution
#
# At 0.85 m/s the crane cannot cover 5 m in 5 s. The solver says so, and names the worst constraint.

# %%
too_far = DDP().solve(p, start, parameters={"distance": 5.0})
print(too_far.status, "-", too_far.message)

# %%
figure, panels = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
barrier, *others = panels.flat
g = np.linspace(-1, 0.3, 400)
barrier.plot(g[g < 0], -np.log(-g[g < 0]), "k:", label="log barrier")
for delta, colour in [(0.3, "C4"), (0.1, "C5")]:
    barrier.plot(g, relaxed_barrier(g, delta), colour, label=f"relaxed, delta = {delta}")
barrier.axvspan(0, 0.3, color="0.9")
barrier.set(title="the barrier", xlabel="g, infeasible above 0", ylim=(-0.3, 8))
barrier.legend()

limits = [("speed (m/s)", speed, [0.85]), ("sway (m)", sway, [-0.15, 0.15])]
limits += [("push (m/s²)", push, [-1.2, 1.2])]
for axes, (title, expression, bounds) in zip(others, limits, strict=True):
    for entry, style in zip(comparison, ["C1-", "C0-", "k--"], strict=True):
        values = entry.solution.sample(expression)
        axes.plot(entry.solution.times[: len(values)], values, style, label=entry.solver)
    for bound in bounds:
        axes.axhline(bound, color="C3", linestyle=":")
    axes.set(title=title, xlabel="time (s)")
others[0].legend()
figure.savefig("05_comparing_with_ipopt.png")
