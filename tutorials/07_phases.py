# %% [markdown]
# # 7. Phases, jumps and free time
#
# A drone snatches a parcel from the ground and carries it to a roof. The task has two phases with
# different dynamics, the catch changes the velocity at once, and the solver chooses how long each
# phase takes.

# %%
import casadi as ca

from svddp.experiments import plot_solution
from svddp.model import Problem
from svddp.solvers import DDP

# %% [markdown]
# ## Two phases
#
# A phase is a run of steps, and the phases' steps add up to the horizon. With `free_time`, the
# solver chooses the phase's duration between two limits, which stretches or shrinks its steps.

# %%
p = Problem(horizon=40, dt=0.1)
position = p.state("position", 2, lower=[-ca.inf, 0])
velocity = p.state("velocity", 2)
thrust = p.control("thrust", 2, lower=[-8, 0], upper=[8, 25])

empty = p.phase("empty", 20, free_time=(0.5, 6))
loaded = p.phase("loaded", 20, free_time=(0.5, 6))

# %% [markdown]
# ## Dynamics by phase, and a jump
#
# `at=` gives a phase dynamics of its own. `jump` replaces a state as the next phase begins: the
# parcel is at rest when it is caught, so the drone shares its momentum with it.

# %%
drone, parcel, gravity = 1.0, 0.5, ca.DM([0, -9.81])
p.ode(position, velocity)
p.ode(velocity, thrust / drone + gravity, at=empty)
p.ode(velocity, thrust / (drone + parcel) + gravity, at=loaded)
p.jump(velocity, velocity * drone / (drone + parcel), after=empty)

# %% [markdown]
# ## Terms at some steps
#
# `at=` also takes a step. `empty.end` is the step of the catch, and a constraint there sees the
# state from before the jump. The cost weighs the total time against the thrust.

# %%
p.constraint(position == ca.DM([4, 0.2]), at=empty.end, name="at the parcel")
p.constraint(ca.sumsqr(velocity) <= 2**2, at=empty.end, name="gentle catch")
p.terminal_constraint([position == ca.DM([9, 3]), velocity == 0], name="on the roof")
p.integral_cost(0.01 * ca.sumsqr(thrust))
p.terminal_cost(p.duration)

solution = DDP().solve(p, x0={"position": [0, 2], "velocity": [0, 0]}, controls=[0, 10])
print(solution)
for phase in solution.phases:
    print(f"{phase.name}: from {phase.start_time:.2f} to {phase.end_time:.2f} s")

# %% [markdown]
# The drone catches the parcel as fast as it may. The multiplier of that constraint says how much
# cost a higher limit would save, for each unit of the squared speed.

# %%
catch_speed = solution.sample(ca.norm_2(velocity))[empty.end]
price = solution.multipliers["gentle catch"][empty.end, 0]
print(f"caught at {catch_speed:.2f} m/s; the limit's multiplier is {price:.3f}")

# %% [markdown]
# `plot_solution` tints every other phase, and joins the two ends of a jump with a dotted line. The
# page on [phases](../docs/phases.md) also covers soft constraints, periodic motions, constants that
# the solver chooses, and stiff models.

# %%
panels = {
    "height (m)": position[1],
    "speed (m/s)": ca.norm_2(velocity),
    "forward thrust (N)": thrust[0],
    "upward thrust (N)": thrust[1],
}
plot_solution(solution, "07_phases.png", show=panels)
