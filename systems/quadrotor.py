"""A quadrotor among cylinders that lie along the y axis."""

import casadi as ca
import numpy as np

from svddp.model import Problem
from svddp.model.support.checks import Array
from svddp.systems.system import Setup, System, avoid_circles

MASS, GRAVITY = 0.5, 9.81
INERTIA = np.array([0.0032, 0.0032, 0.0055])
HOVER = MASS * GRAVITY / 4
# Body torque for each newton of rotor force.
_MIXING = np.array([[0, 0.17, 0, -0.17], [-0.17, 0, 0.17, 0], [0.016, -0.016, 0.016, -0.016]])
# On position, angles, velocity and body rates.
_RUNNING_WEIGHTS = (1, 0.3, 0.02, 0.005)
_TERMINAL_WEIGHTS = (100, 10, 1, 0.2)


def _problem(setup: Setup) -> Problem:
    p = Problem(setup.horizon, setup.dt, integrator="euler")
    position, angles = p.state("position", 3), p.state("angles", 3)
    velocity, rates = p.state("velocity", 3), p.state("body_rates", 3)
    forces = p.control("forces", 4, lower=0, upper=4)
    goal = p.parameter("goal", setup.goal)

    sin_roll, sin_pitch, sin_yaw = ca.vertsplit(ca.sin(angles))
    cos_roll, cos_pitch, cos_yaw = ca.vertsplit(ca.cos(angles))
    body_z = ca.vertcat(
        cos_yaw * sin_pitch * cos_roll + sin_yaw * sin_roll,
        sin_yaw * sin_pitch * cos_roll - cos_yaw * sin_roll,
        cos_pitch * cos_roll,
    )
    yaw_rate = (sin_roll * rates[1] + cos_roll * rates[2]) / cos_pitch
    pitch_rate = cos_roll * rates[1] - sin_roll * rates[2]
    p.ode(position, velocity)
    p.ode(angles, ca.vertcat(rates[0] + sin_pitch * yaw_rate, pitch_rate, yaw_rate))
    p.ode(velocity, ca.sum1(forces) * (1 / MASS) * body_z - [0, 0, GRAVITY])
    p.ode(rates, (ca.DM(_MIXING) @ forces - ca.cross(rates, rates * INERTIA)) * (1 / INERTIA))

    squares = ca.vertcat(*map(ca.sumsqr, (position - goal, angles, velocity, rates)))
    p.running_cost(0.5 * ca.dot(squares, _RUNNING_WEIGHTS) + 0.05 * ca.sumsqr(forces - HOVER))
    p.terminal_cost(0.5 * ca.dot(squares, _TERMINAL_WEIGHTS))
    avoid_circles(p, position[[0, 2]], setup)
    return p


def _body(state: Array) -> list[Array]:
    along = 0.17 * np.array([np.cos(state[4]), 0, -np.sin(state[4])])
    up = 0.07 * np.array([np.sin(state[4]), 0, np.cos(state[4])])
    return [state[:3] + np.array([up - along, -along, along, up + along])]


QUADROTOR = System(
    states=("x", "y", "z", "roll", "pitch", "yaw", "vx", "vy", "vz", "p", "q", "r"),
    goal=("x", "y", "z"),
    obstacle=("x", "z", "radius"),
    problem=_problem,
    position=lambda states: states[:, :3],
    plane=(0, 2),
    rest=lambda state: np.full(4, HOVER),
    body=_body,
)
