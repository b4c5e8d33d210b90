"""A quadrotor flies through three gates and back to a hover at its start, in the least time."""

import casadi as ca
import numpy as np

from svddp.experiments import plot_xy
from svddp.model import Problem
from svddp.solvers import DDP

GATES, RADIUS, HOME = np.array([[5, 0, 2], [6, 5, 3], [0, 4, 1.5]]), 0.3, [0, 0, 1]

p = Problem(horizon=60, dt=0.1)
position, velocity = p.state("position", 3, lower=[-np.inf, -np.inf, 0.5]), p.state("velocity", 3)
tilt = p.state("tilt", 2, lower=-1.2, upper=1.2)
thrust = p.control("thrust", lower=2, upper=20)
spin = p.control("spin", 2, lower=-6, upper=6)

roll, pitch = tilt[0], tilt[1]
up = ca.vertcat(ca.cos(roll) * ca.sin(pitch), -ca.sin(roll), ca.cos(roll) * ca.cos(pitch))
p.ode(position, velocity)
p.ode(velocity, thrust * up - ca.DM([0, 0, 9.81]))
p.ode(tilt, spin)

for number, gate in enumerate(GATES, 1):
    leg = p.phase(f"to gate {number}", 15, free_time=(0.1, 5))
    p.constraint(ca.sumsqr(position - gate) <= RADIUS**2, at=leg.end, name=f"gate {number}")
p.phase("home", 15, free_time=(0.1, 5))
p.terminal_constraint([position == HOME, velocity == 0, tilt == 0])
p.terminal_cost(p.duration)
p.integral_cost(1e-3 * ca.sumsqr(spin))
start = {"position": HOME, "velocity": 0, "tilt": 0}

if __name__ == "__main__":
    solution = DDP().solve(p, start)
    print({leg.name: round(leg.end_time, 2) for leg in solution.phases})
    plot_xy(solution, position[0], position[1], "gates.png")
