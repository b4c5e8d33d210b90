"""Robots that are not built in, each before a cup of overlapping circles that hides the goal."""

import casadi as ca
import numpy as np

from svddp.model import Problem

GOAL = [10, 0]


def random_cup(seed):
    """Seven circles on an arc that opens towards the start, and three more to the sides."""
    random = np.random.default_rng(seed)
    centre = [random.uniform(3, 6), random.normal(0, 0.3)]
    size = random.uniform(1, 2.5)
    angles = random.uniform(1, 1.6) * np.linspace(-1, 1, 7) + random.normal(0, 0.15)
    radius = size * (angles[1] - angles[0]) / 2 * random.uniform(1.15, 1.8)
    arc = centre + size * np.column_stack([np.cos(angles) - 0.7, np.sin(angles)])
    others = random.uniform([2.5, 3, 0.4], [8, 6, 0.8], (3, 3))
    others[1, 1] *= -1
    return np.vstack([np.column_stack([arc, np.full(7, radius)]), others])


def _avoid(p, position):
    circles = p.parameter("circles", random_cup(0))
    for circle in ca.vertsplit(circles):
        p.constraint(ca.sumsqr(position - circle[:2].T) >= circle[2] ** 2)


def boat():
    p = Problem(60, 0.2, "semi_implicit")
    pose = p.state("pose", 3)
    velocity = p.state("velocity", 3, lower=-2, upper=2)
    thrust = p.control("thrust", 2, lower=-1, upper=2)
    ahead = ca.sum1(thrust) * ca.vertcat(ca.cos(pose[2]), ca.sin(pose[2]))
    p.ode(pose, velocity)
    p.ode(velocity, ca.vertcat(ahead, thrust[1] - thrust[0]) - 0.8 * velocity)
    p.running_cost(ca.sumsqr(pose[:2] - GOAL) + 0.1 * ca.sumsqr(thrust))
    _avoid(p, pose[:2])
    return p, np.zeros(6)


def point_mass():
    p = Problem(80, 0.1)
    position, velocity = p.state("position", 2), p.state("velocity", 2)
    force = p.control("force", 2, lower=-3, upper=3)
    p.ode(position, velocity)
    p.ode(velocity, force)
    p.running_cost(0.1 * ca.sumsqr(force))
    p.terminal_cost(10 * ca.sumsqr(position - GOAL) + ca.sumsqr(velocity))
    _avoid(p, position)
    return p, np.zeros(4)
