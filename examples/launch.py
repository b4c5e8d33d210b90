"""A two-stage rocket reaches a circular orbit at 200 km with as much mass as it can."""

import casadi as ca

from svddp.experiments import plot_solution
from svddp.model import Problem
from svddp.solvers import DDP

# In metres, seconds and kilograms.
EARTH, MU, ORBIT, FIRST_STAGE_EMPTY = 6.371e6, 3.986e14, 200e3, 22e3

p = Problem(horizon=80, dt=5.0)
height, climb = p.state("height", lower=0), p.state("climb")
speed, mass = p.state("speed"), p.state("mass", lower=5e3)
pitch = p.control("pitch", lower=-0.5, upper=ca.pi / 2)
first = p.phase("first stage", 40, duration=150)
second = p.phase("second stage", 40, duration=300, free_time=(50, 400))

radius = EARTH + height
drag = 2.5 * ca.exp(-height / 8500) * ca.sqrt(climb**2 + speed**2 + 1) / mass
p.ode(height, climb)
for stage, thrust, exhaust in [(first, 7.6e6, 2900), (second, 0.95e6, 3400)]:
    lift = speed**2 / radius - MU / radius**2
    p.ode(climb, thrust * ca.sin(pitch) / mass + lift - drag * climb, at=stage)
    p.ode(speed, thrust * ca.cos(pitch) / mass - (climb / radius + drag) * speed, at=stage)
    p.ode(mass, -thrust / exhaust, at=stage)
p.jump(mass, mass - FIRST_STAGE_EMPTY, after=first)

p.constraint(pitch >= 1.5, at=range(3), name="clear the tower")
p.terminal_constraint([height == ORBIT, climb == 0, speed == (MU / (EARTH + ORBIT)) ** 0.5])
p.terminal_cost(-mass)
start = {"height": 0, "climb": 0, "speed": 0, "mass": 540e3}

if __name__ == "__main__":
    solution = DDP().solve(p, start)
    print(f"{-solution.cost / 1e3:.1f} t in orbit after {solution.duration:.0f} s")
    panels = {"height (km)": height / 1e3, "speed (m/s)": speed, "mass (t)": mass / 1e3}
    plot_solution(solution, "launch.png", show=panels | {"pitch (rad)": pitch})
