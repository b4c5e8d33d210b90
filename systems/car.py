"""A car that drives and turns on the spot, among circles."""

import casadi as ca
import numpy as np

from svddp.model import Problem
from svddp.model.support.checks import Array
from svddp.systems.system import Setup, System, avoid_circles


def _problem(setup: Setup) -> Problem:
    p = Problem(setup.horizon, setup.dt, integrator="euler")
    position, heading = p.state("position", 2), p.state("heading")
    speed = p.control("speed", lower=-3, upper=3)
    turn = p.control("turn", lower=-6, upper=6)
    squared_error = ca.sumsqr(position - p.parameter("goal", setup.goal))

    p.ode(position, speed * ca.vertcat(ca.cos(heading), ca.sin(heading)))
    p.ode(heading, turn)
    p.running_cost(0.5 * squared_error + 0.05 * (speed**2 + turn**2))
    p.terminal_cost(50 * squared_error)
    avoid_circles(p, position, setup)
    return p


def _body(state: Array) -> list[Array]:
    angles = state[2] + np.array([0, 2.5, -2.5, 0])
    return [state[:2] + 0.12 * np.column_stack([np.cos(angles), np.sin(angles)])]


CAR = System(
    states=("x", "y", "heading"),
    goal=("x", "y"),
    obstacle=("x", "y", "radius"),
    problem=_problem,
    position=lambda states: states[:, :2],
    body=_body,
)
