"""A submarine and two cars."""

import casadi as ca
import numpy as np

from control.common import INF, PI, free_time_problem, ramp
from svddp.model import Problem


def underwater_vehicle(steps=100):
    """Büskens and Maurer's vehicle from Betts's book, as stated for opty.

    The book's optimum is 236.527851. These equations give 0.35 % more, even at 400 steps.
    """
    p = Problem(steps, 1 / steps)
    position = p.state("position", 3)
    angles = p.state(
        "angles", 3, lower=[PI / 2 - 0.02, -INF, -INF], upper=[PI / 2 + 0.02, INF, INF]
    )
    rates = p.state("rates", 4)
    accelerations = p.control("accelerations", 4, lower=-15, upper=15)
    roll, pitch, yaw = ca.vertsplit(angles)
    speed, roll_rate, pitch_rate, yaw_rate = ca.vertsplit(rates)

    from_current = position[0] - 0.5
    strength = ca.exp(-((from_current / 0.1) ** 2)) * ((position[2] - 0.1) / 0.1) ** 2
    current = -strength * ca.vertcat(2 * from_current, 0, 0.1)
    ahead = ca.vertcat(ca.cos(yaw) * ca.cos(pitch), ca.sin(yaw) * ca.cos(pitch), -ca.sin(pitch))
    turning = pitch_rate * ca.sin(roll) + yaw_rate * ca.cos(roll)
    angle_rates = ca.vertcat(
        roll_rate + turning * ca.tan(pitch),
        pitch_rate * ca.cos(roll) - yaw_rate * ca.sin(roll),
        turning / ca.cos(pitch),
    )
    p.ode(position, speed * ahead + current)
    p.ode(angles, angle_rates)
    p.ode(rates, accelerations)
    p.terminal_constraint([position == [1, 0.5, 0], angles == [PI / 2, 0, 0], rates == 0])
    p.integral_cost(ca.sumsqr(accelerations))

    x0 = [0, 0, 0.2, PI / 2, 0.1, -PI / 4, 1, 0, 0.5, 0.1]
    return p, x0, {"states": np.zeros((steps + 1, 10))}


def electric_vehicle(steps=100):
    """Petit and Sciarretta's least energy on a hilly road, from CTDirect.jl's tests; 1.23e6."""
    p = Problem(steps, 1 / steps)
    position = p.state("position", lower=0)
    speed = p.state("speed", lower=0)
    torque = p.control("torque")
    hill = 3 + 0.4 * position - position**2 + 0.1 * position**3
    p.ode(position, speed)
    p.ode(speed, torque - 1e-3 * speed**2 - 0.1 - hill)
    p.terminal_constraint([position == 10, speed == 0])
    p.integral_cost(1e3 * torque * speed + 1e3 * torque**2)
    return p, [0, 0], {"controls": [0.5], "states": ramp([0, 1], [10, 1], steps + 1)}


def mountain_car(steps=200):
    """Dymos's car that is too weak for its hill, by way of OptimalControlProblems.jl; 102.398."""
    p = free_time_problem(steps, guess=110, shortest=0.1, longest=1000)
    position = p.state("position", lower=-1.2, upper=0.5)
    speed = p.state("speed", lower=-0.07, upper=0.07)
    throttle = p.control("throttle", lower=-1, upper=1)
    p.ode(position, speed)
    p.ode(speed, 0.001 * throttle - 0.0025 * ca.cos(3 * position))
    p.terminal_constraint([position == 0.5, speed >= 0])
    p.terminal_cost(p.duration)

    x0 = [-0.5, 0]
    return p, x0, {"states": ramp(x0, [0.5, 0], steps + 1)}
