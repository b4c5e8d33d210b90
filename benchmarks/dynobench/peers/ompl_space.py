"""A robot's states as an OMPL space, in which a unit of distance is the goal's tolerance."""

import math

import casadi as ca
import numpy as np
from ompl import base

from dynobench.peers.goal_region import ANGLE_TOLERANCE, state_tolerances
from dynobench.robots import QUATERNION
from dynobench.statement import state_bounds

# OMPL wants bounds even on a part that has no weight.
UNBOUNDED = 1e9


def real_bounds(lower, upper):
    bounds = base.RealVectorBounds(len(lower))
    bounds.low = list(map(float, lower))
    bounds.high = list(map(float, upper))
    return bounds


def real_space(lower, upper):
    space = base.RealVectorStateSpace(len(lower))
    space.setBounds(real_bounds(lower, upper))
    return space


class RobotSpace:
    """A compound of the exact state, the bounded states, SO(2) for each angle, and maybe SO(3).

    The first part has no weight in distances. Propagation reads only that one, because the rounding
    from scaling and wrapping the others would make a chaotic robot's replay leave its plan.
    """

    def __init__(self, case):
        self.robot = robot = case.robot
        self.size = robot.state_size
        lower, upper = state_bounds(case)
        self.bounded = np.flatnonzero(np.isfinite(upper)).tolist()
        self.units = state_tolerances(robot)[self.bounded]

        self.space = base.CompoundStateSpace()
        self.space.addSubspace(real_space([-UNBOUNDED] * self.size, [UNBOUNDED] * self.size), 0.0)
        scaled = real_space(lower[self.bounded] / self.units, upper[self.bounded] / self.units)
        self.space.addSubspace(scaled, 1.0)
        for _ in robot.angles:
            self.space.addSubspace(base.SO2StateSpace(), 1 / ANGLE_TOLERANCE)
        if robot.has_quaternion:
            # OMPL's distance between two attitudes is half the angle.
            self.space.addSubspace(base.SO3StateSpace(), 2 / ANGLE_TOLERANCE)

    def coordinates(self, x):
        """The numbers of all the parts in order, as an expression of the robot's state."""
        turn = 2 * math.pi
        parts = [x, x[self.bounded] / self.units]
        parts += [x[i] - turn * ca.floor(x[i] / turn + 0.5) for i in self.robot.angles]
        if self.robot.has_quaternion:
            parts.append(x[QUATERNION] / ca.norm_2(x[QUATERNION]))
        return ca.vertcat(*parts)

    def coordinates_of(self, numbers):
        return self.coordinates(ca.DM(numbers)).elements()

    def write(self, state, coordinates):
        self.space.copyFromReals(state, coordinates)

    def read(self, state):
        """The robot's state."""
        return state[0][0 : self.size]
