"""What a case demands of a plan, and the same as a `Problem` of least time."""

import math

import casadi as ca
import numpy as np

from dynobench.dynamics import quaternion_product
from dynobench.robots import QUATERNION
from svddp.model import Problem

# At the robot's own step, the horizon lasts this many times the published duration.
TIME_ALLOWANCE = 1.5

# Small beside the duration. It makes the controls unique where time alone does not.
EFFORT_WEIGHT = 0.01


def state_bounds(case):
    """The lower and upper bounds: the robot's own, and the environment's on the position."""
    upper = np.array(case.robot.state_limits, float)
    lower = -upper
    size = case.robot.position_size
    lower[:size] = case.world_lower[:size]
    upper[:size] = case.world_upper[:size]
    return lower, upper


def gaps(case, x):
    """Expressions that are all positive where the robot is clear of itself and of obstacles."""
    robot = case.robot
    to_obstacles = [shape.gap(obstacle) for obstacle in case.obstacles for shape in robot.shapes(x)]
    return [*robot.own_gaps(x), *to_obstacles]


def goal_error(case, x):
    """Zero at the goal, whole turns aside. A quaternion gives three rows, in radians if small."""
    errors = [x[i] - wanted for i, wanted in enumerate(case.goal)]
    for i in case.robot.angles:
        errors[i] = 2 * ca.sin(errors[i] / 2)
    if case.robot.has_quaternion:
        wanted = np.array(case.goal[QUATERNION]) / np.linalg.norm(case.goal[QUATERNION])
        inverse = ca.DM(wanted * [-1, -1, -1, 1])
        errors[QUATERNION] = [2 * quaternion_product(inverse, x[QUATERNION])[:3]]
    return ca.vertcat(*errors)


def horizon_of(case):
    return math.ceil(TIME_ALLOWANCE * case.best_seconds / case.robot.dt)


def build_problem(case):
    """The solver shortens the steps, from the robot's own down to a tenth of it."""
    robot = case.robot
    horizon = horizon_of(case)
    lower, upper = state_bounds(case)
    p = Problem(
        horizon=horizon,
        dt=0.9 * robot.dt,
        free_time=(0.1 * horizon * robot.dt, horizon * robot.dt),
    )
    x = p.state("x", robot.state_size, lower=lower, upper=upper)
    u = p.control("u", robot.control_size, lower=robot.control_lower, upper=robot.control_upper)
    p.step(x, robot.step(x, u, p.duration / horizon))
    for gap in gaps(case, x):
        p.constraint(gap >= 0)
    p.terminal_constraint(goal_error(case, x) == 0)
    p.terminal_cost(p.duration)
    effort = ca.sumsqr((u - (robot.hover or 0)) / ca.DM(robot.control_upper))
    p.running_cost(EFFORT_WEIGHT * robot.dt * effort)
    return p


def plain_guess(case):
    """The arguments of `solve`: for a flyer the thrust that hovers, and otherwise none."""
    robot = case.robot
    return {} if robot.hover is None else {"controls": [robot.hover] * robot.control_size}
