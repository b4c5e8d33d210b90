"""An arm lifts a load and comes back. The spring at its joint is chosen with the motion."""

import casadi as ca

from svddp.experiments import plot_solution
from svddp.model import Problem
from svddp.solvers import DDP

INERTIA, WEIGHT, FRICTION = 0.5, 6.0, 0.3

p = Problem(horizon=80, dt=0.025)
angle, rate = p.state("angle"), p.state("rate")
torque = p.control("torque", lower=-8, upper=8)
stiffness = p.variable("stiffness", lower=0, upper=50, guess=1)
rest = p.variable("rest angle", lower=-3, upper=3)

spring = stiffness * (rest - angle)
p.ode(angle, rate)
p.ode(rate, (torque + spring - WEIGHT * ca.cos(angle) - FRICTION * rate) / INERTIA)
p.constraint([angle == 1, rate == 0], at=32, name="at the shelf")
p.terminal_constraint([angle == p.initial(angle), rate == 0])
p.integral_cost(torque**2)
start = {"angle": -1, "rate": 0}

if __name__ == "__main__":
    solution = DDP().solve(p, start)
    print(f"{solution.value(stiffness):.2f} N m/rad, at rest at {solution.value(rest):.2f} rad")
    panels = {"angle": angle, "rate": rate, "spring's torque": spring, "motor's torque": torque}
    plot_solution(solution, "spring.png", show=panels)
