"""A Go2 trots for four steps and then jumps, on feet that hold. It needs example-robot-data."""

from importlib import metadata

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np

from svddp.model import Problem, add_legged_robot, load_urdf
from svddp.solvers import DDP

files = metadata.files("example-robot-data")
robot = load_urdf(next(f.locate() for f in files if f.name == "go2.urdf"), floating_base=True)
FEET = FL, FR, RL, RR = "FL_foot", "FR_foot", "RL_foot", "RR_foot"
GOAL = 1.2

standing = np.array([0, 0, 0, 1, 0, 0, 0, *[0, 0.8, -1.5] * 4])
standing[2] -= robot.frame_position(FL, standing)[2]
start = {"q": standing, "v": 0}

p = Problem(horizon=90, dt=0.02, integrator="semi_implicit")
stance = {p.phase("stand", 4): FEET}
for step in range(4):
    stance[p.phase(f"step {step + 1}", 11)] = [FR, RL] if step % 2 else [FL, RR]
stance[p.phase("push", 10)] = FEET
stance[p.phase("fly", 16)] = []
stance[p.phase("land", 16)] = FEET
legs = add_legged_robot(p, robot, stance, friction=0.7, clearance=0.06)
q, v, torque = legs

p.integral_cost(0.01 * ca.sumsqr(torque) + 0.05 * ca.sumsqr(v))
p.integral_cost(20 * ca.sumsqr(q[7:] - standing[7:]) + 500 * ca.sumsqr(q[4:7]))
p.terminal_cost(10 * ca.sumsqr(q[7:] - standing[7:]) + ca.sumsqr(v))
p.terminal_constraint(q[:2] == [GOAL, 0], name="goal")


def draw(solution):
    figure, (side, forces) = plt.subplots(2, figsize=(9, 5.5), layout="constrained")
    for posture in solution.sample(q)[[0, 36, 66, 90]]:
        for letter, shade in (("R", "0.7"), ("L", "0.2")):
            front, rear = (
                [f"{end}{letter}_{part}" for part in ("thigh", "calf", "foot")] for end in "FR"
            )
            outline = np.array([robot.frame_position(name, posture) for name in front[::-1] + rear])
            side.plot(outline[:, 0], outline[:, 2], color=shade, linewidth=2)
    for foot in FEET:
        side.plot(*solution.sample(legs.positions[foot])[:, [0, 2]].T, linewidth=1)
        forces.stairs(solution.sample(legs.forces[foot])[:, 2], solution.times, label=foot)
    side.plot(*solution.sample(legs.centre_of_mass)[:, [0, 2]].T, "k:", label="centre of mass")
    side.axhline(0, color="k", linewidth=0.5)
    side.set(aspect="equal", xlabel="x (m)", ylabel="z (m)")
    side.legend(loc="upper left")
    forces.set(xlabel="time (s)", ylabel="vertical force (N)")
    forces.legend(loc="upper left", ncols=4)
    return figure


if __name__ == "__main__":
    solution = DDP().solve(p, start)
    print(solution)
    draw(solution).savefig("quadruped.png")
