"""A compass-gait walker's periodic step on level ground, with the impact of its heel."""

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np

from svddp.model import Problem
from svddp.solvers import DDP

# Legs of 1 m with their mass at the middle. Angles are from the vertical: swing leg, stance leg.
LEG, HIP, GRAVITY, STRIDE, SPEED = 5.0, 10.0, 9.81, 0.5, 0.7

p = Problem(horizon=40, dt=0.02)
q, v = p.state("q", 2, free_start=True), p.state("v", 2, free_start=True)
at_hip, at_ankle = p.control("hip torque"), p.control("ankle torque", lower=-15, upper=15)
fall, rise = p.phase("fall", 20, free_time=(0.1, 1)), p.phase("rise", 20, free_time=(0.1, 1))

cos, sin = ca.cos(q[1] - q[0]), ca.sin(q[1] - q[0])
inertia = ca.blockcat([[LEG / 4, -LEG / 2 * cos], [-LEG / 2 * cos, HIP + 1.25 * LEG]])
on_swing = at_hip - LEG / 2 * (sin * v[1] ** 2 + GRAVITY * ca.sin(q[0]))
on_stance = LEG / 2 * sin * v[0] ** 2 + (HIP + 1.5 * LEG) * GRAVITY * ca.sin(q[1])
p.mechanics(q, v, inertia, [on_swing, on_stance + at_ankle - at_hip])

# The legs swap roles. Angular momentum is kept about the new foot, and the old leg's about the hip.
before = ca.blockcat([[-LEG / 4, (HIP + LEG) * cos - LEG / 4], [0, -LEG / 4]])
after = ca.vertcat(ca.sum1(inertia), inertia[0, :])
p.jump(q, q[::-1], after=fall)
p.jump(v, ca.solve(after, before @ v), after=fall)

p.constraint(q[1] == 0, at=0, name="mid-stance")
p.constraint([q[0] + q[1] == 0, 2 * ca.sin(q[1]) == STRIDE], at=fall.end, name="heel strike")
p.terminal_constraint([q == p.initial(q), v == p.initial(v)], name="periodic")
p.terminal_constraint(p.duration == STRIDE / SPEED, name="pace")
p.integral_cost(at_hip**2 + at_ankle**2)
start = {"q": [0, 0], "v": [-1, 0.5]}


def draw(solution):
    figure, (legs, cycle) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
    for step, (swing, stance) in list(enumerate(solution.sample(q)))[::4]:
        foot = np.array([STRIDE * (step > fall.end), 0])
        hip = foot + np.array([np.sin(stance), np.cos(stance)])
        legs.plot(*np.transpose([foot, hip]), "o-", color="C0", markevery=[1])
        legs.plot(*np.transpose([hip, hip - [np.sin(swing), np.cos(swing)]]), color="C1")
    legs.set(aspect="equal", xlabel="m", title=f"one step in {solution.duration:.2f} s")
    for phase in solution.phases:
        times = np.linspace(phase.start_time + 1e-6, phase.end_time, 100)
        for leg, name in enumerate(["swing", "stance"]):
            path = solution.sample([q[leg], v[leg]], times)
            cycle.plot(*path.T, color=f"C{1 - leg}", label=None if phase.start else f"{name} leg")
    cycle.set(xlabel="angle (rad)", ylabel="rate (rad/s)", title="the gaps are the impact")
    cycle.legend()
    return figure


if __name__ == "__main__":
    solution = DDP().solve(p, start)
    print(f"One step takes {solution.duration:.2f} s, at a cost of {solution.cost:.1f}")
    draw(solution).savefig("walker.png")
