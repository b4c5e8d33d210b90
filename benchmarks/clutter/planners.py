"""Our ways to plan a case. Each is built once for an arm, and then called with a case."""

import time
from typing import NamedTuple

import casadi as ca
import numpy as np

from svddp.model import Box, Cylinder, Problem, Sphere, avoid_collisions, keep_clear
from svddp.solvers import SVDDP, MotionPlanner

# Of the optimal control problems.
STEPS, DURATION = 32, 4.0
# An obstacle's parameter holds its centre, its rotation and up to three dimensions.
_NUMBERS = 15


class Attempt(NamedTuple):
    """`path` has a posture in each row. `seconds` leaves out compiling."""

    success: bool
    path: np.ndarray
    seconds: float


class ToJoints:
    """`MotionPlanner` at default options."""

    pose_goal = False

    def __init__(self, arm, robot, judge):
        self._planner = MotionPlanner(robot)
        self._joints = robot.nq
        self._tool = arm.tool
        self._judge = judge

    def __call__(self, case):
        goal = {self._tool: self._judge.tool_pose(case.goal)} if self.pose_goal else case.goal
        shapes = case.shapes()
        began = time.perf_counter()
        solution = self._planner.plan(case.start, goal, shapes)
        seconds = time.perf_counter() - began
        return Attempt(solution.success, solution.states[:, : self._joints], seconds)


class ToPose(ToJoints):
    """It is told only the pose that the tool has at the goal."""

    pose_goal = True


class KeepClear:
    """`SVDDP` with a row for each sphere and obstacle. Each list of kinds is a new problem."""

    pose_goal = False

    def __init__(self, arm, robot, judge):
        self._robot = robot
        self._problems = {}

    def __call__(self, case):
        obstacles = sorted(case.obstacles, key=lambda obstacle: obstacle.kind)
        kinds = tuple(obstacle.kind for obstacle in obstacles)
        if kinds not in self._problems:
            self._problems[kinds] = self._problem(kinds)
        numbers = {f"obstacle{i}": _numbers(obstacle) for i, obstacle in enumerate(obstacles)}
        return _solved(self._problems[kinds], case, numbers)

    def _problem(self, kinds):
        p, q = rest_to_rest(self._robot)
        symbols = [p.parameter(f"obstacle{i}", np.ones(_NUMBERS)) for i in range(len(kinds))]
        # The first link is the base, which stands on the scene.
        spheres = dict(list(self._robot.spheres.items())[1:])
        keep_clear(p, self._robot, q, spheres, map(_symbolic_shape, kinds, symbols))
        return p


class AvoidCollisions:
    """`SVDDP` on the same problem, with the scene as data."""

    pose_goal = False

    def __init__(self, arm, robot, judge):
        self._problem, q = rest_to_rest(robot)
        avoid_collisions(self._problem, robot, q)

    def __call__(self, case):
        return _solved(self._problem, case, {"scene": case.shapes()})


def rest_to_rest(robot):
    """A smooth motion to the parameter "goal", and its `q`."""
    p = Problem(horizon=STEPS, dt=DURATION / STEPS)
    q = p.state("q", robot.nq, lower=robot.lower, upper=robot.upper)
    v = p.state("v", robot.nq)
    a = p.control("a", robot.nq)
    p.ode(q, v)
    p.ode(v, a)
    p.running_cost(ca.sumsqr(v) + 0.1 * ca.sumsqr(a))
    p.terminal_constraint(q == p.parameter("goal", robot.neutral))
    p.terminal_constraint(v == 0)
    return p, q


def _solved(problem, case, parameters):
    x0 = {"q": case.start, "v": 0 * case.start}
    parameters = parameters | {"goal": case.goal}
    solution = SVDDP(progress=False).solve(problem, x0, parameters=parameters)
    return Attempt(solution.success, solution.states[:, : len(case.start)], solution.solve_seconds)


def _numbers(obstacle):
    rotation, centre = obstacle.pose[:3, :3], obstacle.pose[:3, 3]
    return np.concatenate([centre, rotation.ravel("F"), np.resize(obstacle.dimensions, 3)])


def _symbolic_shape(kind, numbers):
    centre = numbers[:3]
    rotation = ca.reshape(numbers[3:12], 3, 3)
    sizes = numbers[12:]
    if kind == "box":
        return Box(centre, sizes / 2, rotation)
    if kind == "sphere":
        return Sphere(centre, sizes[0])
    return Cylinder(centre, sizes[1], rotation[:, 2], sizes[0] / 2)
