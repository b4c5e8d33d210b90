"""An arm, a free-flying robot and a chain of masses."""

import casadi as ca
import numpy as np

from control.common import INF, PI, free_time_problem, ramp
from svddp.model import Problem


def robot_arm(steps=100):
    """COPS, by way of OptimalControlProblems.jl; optimum 9.14138."""
    p = free_time_problem(steps, guess=1, shortest=0.01, longest=100)
    q = p.state("q", 3, lower=[0, -PI, 0], upper=[5, PI, PI])
    v = p.state("v", 3)
    u = p.control("u", 3, lower=-1, upper=1)
    inertia = ((5 - q[0]) ** 3 + q[0] ** 3) / 3
    p.ode(q, v)
    p.ode(v, u / ca.vertcat(5, inertia * ca.sin(q[2]) ** 2, inertia))
    p.terminal_constraint([q == [4.5, 2 * PI / 3, PI / 4], v == 0])
    p.terminal_cost(p.duration)

    x0 = [4.5, 0, PI / 4, 0, 0, 0]
    progress = np.linspace(0, 1, steps + 1)
    states = np.tile(x0, (steps + 1, 1))
    states[:, 1] = 2 * PI / 3 * progress**2
    states[:, 4] = 4 * PI / 3 * progress
    return p, x0, {"states": states}


def free_flying_robot(steps=120):
    """Sakawa's robot from Betts's book, as in Pycollo; optimum 7.91015."""
    p = Problem(steps, 12 / steps)
    limits = np.array([10, 10, PI, 2, 2, 1])
    x = p.state("x", 6, lower=-limits, upper=limits)
    # Each jet's thrust is a difference of two positive parts, which makes the fuel smooth.
    parts = p.control("u", 4, lower=0, upper=1000)
    first_jet = parts[0] - parts[1]
    second_jet = parts[2] - parts[3]
    push = (first_jet + second_jet) * ca.vertcat(ca.cos(x[2]), ca.sin(x[2]))
    p.ode(x, ca.vertcat(x[3:], push, 0.2 * (first_jet - second_jet)))
    p.constraint([parts[0] + parts[1] <= 1, parts[2] + parts[3] <= 1])
    p.terminal_constraint(x == 0)
    p.integral_cost(ca.sum1(parts))

    x0 = [-10, -10, PI / 2, 0, 0, 0]
    return p, x0, {"states": ramp(x0, [0] * 6, steps + 1)}


def chain_of_masses(steps=40):
    """The first problem of acados's chain of five masses, with a hard wall and RK4."""
    end = [0.792, 0, 0]
    step, rest = _chain_model(end)
    disturbed = rest
    for _ in range(5):
        disturbed = step(disturbed, [-1, 1, 1], 0.2).full().ravel()

    p = Problem(steps, 8 / steps)
    x = p.state("x", 21, lower=[-INF, -0.05, -INF] * 4 + [-INF] * 9)
    u = p.control("u", 3, lower=-1, upper=1)
    p.step(x, step(x, u, 8 / steps))
    error = ca.sumsqr(x - rest) + 3 * ca.sumsqr(x[9:12] - end)
    p.integral_cost(error + 0.01 * ca.sumsqr(u))
    p.terminal_cost(error)
    return p, disturbed, {}


def _chain_model(end):
    """The function `step(x, u, dt)`, and the state at rest with the last mass held at `end`.

    The first mass is fixed. The state is the positions of the other four, then the velocities of
    the middle three, and the control is the velocity of the last.
    """
    x, u = ca.SX.sym("x", 21), ca.SX.sym("u", 3)
    positions = ca.horzcat(ca.DM.zeros(3), x[:12].reshape((3, 4)))
    links = ca.diff(positions, 1, 1)
    pulls = links * ca.repmat(1 / 0.033 - 1 / ca.sqrt(ca.sum1(links**2)), 3, 1)
    accelerations = ca.vec(ca.diff(pulls, 1, 1)) - [0, 0, 9.81] * 3
    rate = ca.Function("rate", [x, u], [ca.vertcat(x[12:], u, accelerations)])

    balance = ca.Function("balance", [x[:9]], [ca.substitute(accelerations, x[9:12], ca.DM(end))])
    sagging = (ramp([0] * 3, end, 5)[1:4] - [0, 0, 0.5]).ravel()
    hanging = ca.rootfinder("rest", "newton", balance)(sagging).full().ravel()
    return ca.simpleRK(rate, 2, 4).expand(), np.concatenate([hanging, end, np.zeros(9)])
