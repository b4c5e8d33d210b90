# %% [markdown]
# # 1. A first problem
#
# A wheeled robot must drive to a goal without touching a pillar. You state the dynamics, the costs
# and the constraints as CasADi expressions. svddp differentiates them, compiles them, and searches
# for the controls.

# %%
import casadi as ca
import matplotlib.pyplot as plt

from svddp.experiments import plot_solution
from svddp.model import Problem
from svddp.solvers import SVDDP

# %% [markdown]
# ## Variables
#
# A `Problem` has `horizon` steps of `dt` seconds. Each declaration returns a symbol, and the order
# of declaration is the order in arrays: here a state is `[x, y, heading]`. A parameter is a value
# that you may change between solves.

# %%
p = Problem(horizon=60, dt=0.05)
position, heading = p.state("position", 2), p.state("heading")
speed = p.control("speed", lower=-3, upper=3)
turn = p.control("turn", lower=-4, upper=4)
goal = p.parameter("goal", [5, 4])

# %% [markdown]
# ## Dynamics, costs and constraints
#
# `ode` gives a state's time derivative, which is integrated by RK4 with the controls held over each
# step. The running cost is summed over the steps, and the terminal cost is paid once at the end.
# A constraint is an ordinary inequality. It holds at every step, but not between steps.

# %%
p.ode(position, speed * ca.vertcat(ca.cos(heading), ca.sin(heading)))
p.ode(heading, turn)

p.running_cost(0.1 * (speed**2 + turn**2))
p.terminal_cost(100 * ca.sumsqr(position - goal))

pillar, radius = [2.5, 2.2], 1.0
p.constraint(ca.sumsqr(position - pillar) >= radius**2, name="pillar")

# %% [markdown]
# ## Solve
#
# A solver is an immutable set of options. `SVDDP` improves 8 trajectories at once, called modes,
# and returns the best. A solve that fails does not raise: check `success`, and read `message`.

# %%
solver = SVDDP()
solution = solver.solve(p, x0=[0, 0, 0])
print(solution)
print(f"success: {solution.success}, final position: {solution.states[-1, :2].round(3)}")

# %% [markdown]
# `states` and `controls` are NumPy arrays with one row a step. `sample` evaluates any expression
# along the trajectory, so you need not slice them.

# %%
clearance = solution.sample(ca.norm_2(position - pillar) - radius)
print(f"least clearance: {clearance.min():.1e} m, at {solution.times[clearance.argmin()]:.2f} s")

# %% [markdown]
# `plot_solution` draws any solution's states, controls, constraints and cost history.

# %%
plot_solution(solution, "01_solution.png")

# %% [markdown]
# ## Change the goal
#
# The first solve spent nearly all its time compiling. A new start, new parameter values or a new
# seed reuse that code, and so do most edits of a number in the problem. Only a change in the form
# of an expression compiles again.

# %%
second = solver.solve(p, x0=[0, 0, 0], parameters={"goal": [3, 5]})
for name, each in {"first": solution, "second": second}.items():
    print(f"{name}: compiling {each.compile_seconds:.2f} s, solving {each.solve_seconds:.3f} s")

# %%
figure, (floor, controls) = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
floor.add_patch(plt.Circle(pillar, radius, color="0.75"))
for each, target in [(solution, [5, 4]), (second, [3, 5])]:
    (line,) = floor.plot(*each.sample(position).T, label=f"goal {target}")
    floor.plot(*target, "*", color=line.get_color(), markersize=14)
floor.set(title="paths", xlabel="x (m)", ylabel="y (m)", aspect="equal")
floor.legend()
for label, values in zip(["speed (m/s)", "turn (rad/s)"], solution.controls.T, strict=True):
    controls.stairs(values, solution.times, baseline=None, label=label)
controls.set(title="controls for the goal [5, 4]", xlabel="time (s)")
controls.legend()
figure.savefig("01_first_problem.png")
