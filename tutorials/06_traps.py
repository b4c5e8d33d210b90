# %% [markdown]
# # 6. Getting out of traps
#
# DDP only goes downhill. Among obstacles, the nearest local minimum can be a poor one, which we
# call a trap. The exploring solvers keep several trajectories, called modes. They search for routes
# round the obstacles, and then alternate DDP iterations with a step that moves every mode but the
# best. They differ only in that step.

# %%
import casadi as ca
import matplotlib.pyplot as plt
import numpy as np

from svddp.model import Problem
from svddp.solvers import DDP, MGMEDDP, SVDDP, solve_batch

# %% [markdown]
# ## A trap
#
# Overlapping discs form a cup that opens towards the robot, with the goal behind it. The way
# downhill from standing still leads straight into the cup.

# %%
start, goal, radius = [0, 0, 0], [6, 0], 0.6
discs = [[2.6 + 1.4 * np.cos(a), 0.15 + 1.4 * np.sin(a)] for a in np.linspace(-1.4, 1.4, 7)]

p = Problem(horizon=60, dt=0.08)
position, heading = p.state("position", 2), p.state("heading")
speed = p.control("speed", lower=-3, upper=3)
turn = p.control("turn", lower=-3, upper=3)
p.ode(position, speed * ca.vertcat(ca.cos(heading), ca.sin(heading)))
p.ode(heading, turn)
p.integral_cost(ca.sumsqr(position - goal) + speed**2 + turn**2)
p.terminal_cost(10 * ca.sumsqr(position - goal))
for disc in discs:
    p.constraint(ca.sumsqr(position - disc) >= radius**2)

# %% [markdown]
# ## Three solvers
#
# - `DDP` does not explore.
# - `MGMEDDP`, maximum-entropy DDP, draws new modes at random from Gaussians around the present
#   ones. The covariance is `temperature` times the inverse of the cost's curvature in the controls,
#   so the noise is largest where it costs least. `UGMEDDP` draws around the best mode alone.
# - `SVDDP` takes a Stein variational step, in which a kernel makes the modes' paths repel one
#   another. It also redraws modes that have collapsed onto a better one.

# %%
solvers = {"DDP": DDP(), "MGMEDDP": MGMEDDP(), "SVDDP": SVDDP()}
solutions = {name: solver.solve(p, start) for name, solver in solvers.items()}
misses = {name: np.linalg.norm(s.states[-1, :2] - goal) for name, s in solutions.items()}
for name, solution in solutions.items():
    print(f"{name:8} {solution.status}, cost {solution.cost:6.2f}, {misses[name]:.2f} m from goal")

# %% [markdown]
# All three converge, but DDP drives into the cup and stays there, since no small change improves
# on that. The other two go round. `success` means only a feasible local minimum:
# exploring finds cheaper ones, but no solver here can promise the cheapest.
#
# ## Routes to choose from
#
# `modes` holds one converged plan for each route that was found, best first.

# %%
for mode in solutions["SVDDP"].modes:
    heights = mode.states[:, 1]
    print(f"cost {mode.cost:6.2f}, y from {heights.min():4.1f} to {heights.max():4.1f}")

# %% [markdown]
# ## The exploration step alone
#
# `route_searches=0` switches the search off, which shows what the step does by itself.
# Exploration is random, so judge a setting over several seeds. `temperature` is in the units of the
# cost, and by default follows the cost of one step. Changing it needs no compile.

# %%
seeds = range(9)


def median_cost(solver):
    """Over the seeds, with a failed solve counted as infinite."""
    runs = solve_batch(solver, p, start, seed=seeds)
    return np.median([run.cost if run.success else np.inf for run in runs])


temperatures = [0.001, 0.1, 1, 10, 1000]
medians = {
    "MGMEDDP, no search": [
        median_cost(MGMEDDP(temperature=t, route_searches=0)) for t in temperatures
    ],
    "MGMEDDP": [median_cost(MGMEDDP(temperature=t)) for t in temperatures],
    "SVDDP, no search": [median_cost(SVDDP(route_searches=0))] * len(temperatures),
}
print(f"{'temperature':19}", *(f"{t:6g}" for t in temperatures))
for name, row in medians.items():
    print(f"{name:19}", *(f"{cost:6.1f}" for cost in row))

# %% [markdown]
# At a low temperature, maximum-entropy samples stay close to where they were drawn, and can miss
# the best route. With the route search, the temperature hardly matters. SVDDP moves each path by a
# share of its size, and needs no temperature here. If a solve is stuck, raise `route_searches` or
# give it `max_seconds` to spend.
#
# In the pictures, thin lines are the other routes.

# %%
figure, panels = plt.subplots(2, 2, figsize=(10, 8), layout="constrained")
for axes, (name, solution) in zip(panels.flat, solutions.items(), strict=False):
    for disc in discs:
        axes.add_patch(plt.Circle(disc, radius, color="0.75"))
    for mode in solution.modes[1:]:
        axes.plot(*mode.states[:, :2].T, color="C0", alpha=0.5, linewidth=1)
    axes.plot(*solution.states[:, :2].T, color="C3", linewidth=2.5)
    axes.plot(*goal, "k*", markersize=14)
    title = f"{name}: cost {solution.cost:.1f} (best mode in red)"
    axes.set(title=title, xlim=(-1, 7), ylim=(-3, 3), aspect="equal")
axes = panels[1, 1]
for (name, row), style in zip(medians.items(), ["o-", "s--", "^:"], strict=True):
    axes.semilogx(temperatures, row, style, label=name)
axes.axhline(solutions["DDP"].cost, color="0.4", label="DDP")
axes.set(title="median cost over the seeds", xlabel="temperature")
axes.legend()
figure.savefig("06_traps.png")
