"""A crane, an arm and a particle between electrodes."""

import casadi as ca
import numpy as np

from control.common import free_time_problem, ramp
from svddp.model import Problem


def container_crane(steps=100):
    """Teo and Goh's least swing, as in PSOPT."""
    p = Problem(steps, 1 / steps)
    q = p.state("q", 3, lower=-5, upper=[15, 25, 15])
    v = p.state("v", 3, lower=[-2.5, -1, -5], upper=[2.5, 1, 15])
    drive = p.control("drive", lower=-2.83374, upper=2.83374)
    hoist = p.control("hoist", lower=-0.80865, upper=0.71265)
    _, rope, swing = ca.vertsplit(q)
    _, rope_rate, swing_rate = ca.vertsplit(v)
    accelerations = ca.vertcat(
        drive + 17.2656 * swing,
        hoist,
        -(drive + 27.0756 * swing + 2 * rope_rate * swing_rate) / rope,
    )
    # Time is in units of the whole move.
    seconds = 9
    p.ode(q, seconds * v)
    p.ode(v, seconds * accelerations)
    p.integral_cost(seconds / 2 * (swing**2 + swing_rate**2))

    x0 = [0, 22, 0, 0, -1, 0]
    goal = [10, 14, 0, 2.5, 0, 0]
    p.terminal_constraint(ca.vertcat(q, v) == goal)
    return p, x0, {"states": ramp(x0, goal, steps + 1)}


def two_link_arm(steps=100):
    """A turn in the least time with bounded torques, as in PSOPT; optimum about 2.983."""
    p = free_time_problem(steps, guess=3, shortest=1, longest=10)
    rates = p.state("rates", 2, lower=-2, upper=2)
    elbow = p.state("elbow", lower=-2, upper=2)
    shoulder = p.state("shoulder", lower=-2, upper=2)
    shoulder_torque, elbow_torque = ca.vertsplit(p.control("torques", 2, lower=-1, upper=1))
    upper_rate, fore_rate = ca.vertsplit(rates)
    sine = ca.sin(elbow)
    cosine = ca.cos(elbow)
    net_torque = shoulder_torque - elbow_torque
    upper_arm = (
        sine * (9 / 4 * cosine * upper_rate**2 + 2 * fore_rate**2)
        + 4 / 3 * net_torque
        - 3 / 2 * cosine * elbow_torque
    )
    forearm = (
        -sine * (7 / 2 * upper_rate**2 + 9 / 4 * cosine * fore_rate**2)
        + 7 / 3 * elbow_torque
        - 3 / 2 * cosine * net_torque
    )
    p.ode(rates, ca.vertcat(upper_arm, forearm) / (31 / 36 + 9 / 4 * sine**2))
    p.ode(elbow, fore_rate - upper_rate)
    p.ode(shoulder, upper_rate)
    p.terminal_constraint([rates == 0, elbow == 0.5, shoulder == 0.522])
    p.terminal_cost(p.duration)
    return p, [0, 0, 0.5, 0], {"states": np.tile([0, 0, 0.5, 0.522], (steps + 1, 1))}


def dielectrophoretic_particle(steps=300):
    """Chang, Petit and Rouchon's least time, by way of OptimalControlProblems.jl."""
    p = free_time_problem(steps, guess=1, shortest=0.01, longest=100)
    position, dipole = p.state("position"), p.state("dipole")
    voltage = p.control("voltage", lower=-1, upper=1)
    p.ode(position, dipole * voltage - 0.75 * voltage**2)
    p.ode(dipole, voltage - dipole)
    p.terminal_constraint(position == 2)
    p.terminal_cost(p.duration)
    return p, [1, 0], {"states": np.ones((steps + 1, 2))}
