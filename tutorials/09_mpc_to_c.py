# %% [markdown]
# # 9. MPC, from Python to C
#
# Model predictive control plans a short way ahead, applies the first control, measures, and plans
# again. Here a robot must cross the path of a moving obstacle, once under SVDDP and once under
# MPPI, which samples rollouts and uses no derivatives. The SVDDP controller is then exported as C.
# That last part needs GCC or Clang.

# %%
import subprocess
from pathlib import Path

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np

from svddp.model import Problem
from svddp.solvers import MPC, SVDDP, UGMPPI, simulate

# %% [markdown]
# ## A forecast as a parameter
#
# A parameter with `per_step=True` has one row for each step of the horizon, so it can hold a
# forecast of where the obstacle will be. An optimal plan touches the constraint, and the plant is
# never quite the model, so the constraint asks for a margin beyond the true radius.

# %%
horizon, dt = 25, 0.1
goal, radius, margin = np.array([6.0, 0.0]), 0.7, 0.1


def obstacle_at(times):
    """One row (x, y) for each time. It crosses the straight way to the goal after 2 s."""
    return np.array([3.0, -1.6]) + np.outer(times, [0.0, 0.8])


def forecast(step, state):
    return {"obstacle": obstacle_at(dt * (step + np.arange(horizon + 1)))}


p = Problem(horizon, dt)
position, heading = p.state("position", 2), p.state("heading")
speed = p.control("speed", lower=-1.5, upper=1.5)
turn = p.control("turn", lower=-2, upper=2)
obstacle = p.parameter("obstacle", np.zeros((horizon + 1, 2)), per_step=True)
p.ode(position, speed * ca.vertcat(ca.cos(heading), ca.sin(heading)))
p.ode(heading, turn)
p.integral_cost(ca.sumsqr(position - goal) + 0.2 * (speed**2 + turn**2))
p.terminal_cost(ca.sumsqr(position - goal))
p.constraint(ca.sumsqr(position - obstacle) >= (radius + margin) ** 2, name="obstacle")

# %% [markdown]
# ## One step
#
# `MPC` wraps any solver, and starts each step from the plans of the step before. On a real robot,
# call `warm_up` once, so that no step has to compile, and then `step` in your control loop.

# %%
start = [0, 0, 0]
controllers = {"SVDDP": MPC(SVDDP(), p), "MPPI": MPC(UGMPPI(samples=1024), p)}

mpc = controllers["SVDDP"]
mpc.warm_up(start, forecast(0, start))
print("first control:", mpc.step(start, forecast(0, start)).round(3))
mpc.reset()

# %% [markdown]
# ## The closed loop
#
# `simulate` is that loop with a simulated plant: by default the problem's own dynamics, or else
# your `plant(x, u)`. Both controllers meet the same random pushes.

# %%
pushes = np.random.default_rng(0).normal(scale=0.005, size=(100, 3))
runs, clearances = {}, {}
for name, mpc in controllers.items():
    run = runs[name] = simulate(
        mpc,
        start,
        steps=len(pushes),
        parameters=forecast,
        disturbance=lambda step, state: pushes[step],
        until=lambda state: np.linalg.norm(state[:2] - goal) < 0.2,
    )
    clearances[name] = np.linalg.norm(run.states[:, :2] - obstacle_at(run.times), axis=1) - radius
    print(
        f"{name:6} stops after {run.times[-1]:.1f} s, least clearance "
        f"{clearances[name].min():.2f} m, {1000 * np.median(run.seconds):.1f} ms a step, "
        f"{run.fell_back.sum()} failed steps"
    )

# %% [markdown]
# Both reach the goal without touching the obstacle. MPPI's control is an average of random samples,
# and it shows: its turn rate is far noisier. In return it needs no derivatives. Neither is tuned
# here, and one run is no benchmark: for a fair comparison use many seeds, as in
# [tutorial 12](12_own_exploration.py).
#
# ## Export the controller
#
# `export` writes the whole controller as C, which needs no Python and no heap. Your program owns
# its memory, and calls `controller_step` with each measurement. The one below reads states and
# forecasts from its input, where a robot would read its sensors.

# %%
controllers["SVDDP"].export("crossing")
Path("crossing/main.c").write_text(r"""
#include <stdio.h>
#include "controller.h"

_Alignas(64) static unsigned char memory[CONTROLLER_SIZE];

int main(void) {
  double state[3], forecast[CONTROLLER_PARAMETERS], control[2];
  controller_init(memory, /* seed */ 0);
  while (fread(state, sizeof state, 1, stdin) && fread(forecast, sizeof forecast, 1, stdin)) {
    if (controller_step(memory, state, forecast, control) != CONTROLLER_OK) return 1;
    printf("%.17g %.17g\n", control[0], control[1]);
  }
}
""")
subprocess.run(["cc", "main.c", "controller.c", "-lm", "-o", "run"], cwd="crossing", check=True)

# %% [markdown]
# Give the program the measurements of the Python run, and compare the controls. A per-step
# parameter goes to C as one flat array, step after step.

# %%
measured = runs["SVDDP"].states[:-1]
inputs = np.array([np.append(x, forecast(step, x)["obstacle"]) for step, x in enumerate(measured)])
output = subprocess.check_output(["crossing/run"], input=inputs.tobytes())
from_c = np.loadtxt(output.splitlines())
difference = np.abs(from_c - runs["SVDDP"].controls).max()
print(f"over {len(from_c)} steps, C and Python differ by at most {difference:.0e}")

# %% [markdown]
# For speed, build it with the CMake file that `export` also wrote. The page on
# [exporting](../docs/c-export.md) lists the other functions and the statuses.

# %%
figure, panels = plt.subplot_mosaic(
    [["floor", "floor"], ["clearance", "turn"]], figsize=(10, 7.5), layout="constrained"
)
floor = panels["floor"]
floor.plot(*obstacle_at([0, 4]).T, ":", color="0.4", label="obstacle, moving up")
floor.add_patch(plt.Circle(obstacle_at([2.0])[0], radius, color="0.8"))
floor.plot(*goal, "k*", markersize=14)
for name, run in runs.items():
    floor.plot(*run.states[:, :2].T, "o-", markevery=[round(2.0 / dt)], label=name)
    panels["clearance"].plot(run.times, clearances[name])
    panels["turn"].stairs(run.controls[:, 1], run.times, baseline=None)
floor.set(title="paths, with the positions at 2 s", xlabel="x (m)", ylabel="y (m)", aspect="equal")
floor.legend(loc="upper left", bbox_to_anchor=(1, 1))
panels["turn"].plot(runs["SVDDP"].times[:-1] + dt / 2, from_c[:, 1], "k.", label="exported C")
panels["turn"].legend()
panels["clearance"].axhline(0, color="C3", linestyle=":")
panels["clearance"].set(title="clearance (m)", xlabel="time (s)")
panels["turn"].set(title="turn (rad/s)", xlabel="time (s)")
figure.savefig("09_mpc_to_c.png")
