"""OMPL's RRT-Connect and then its simplifier, at their default options. Paths have no timing."""

import time

import numpy as np
from ompl import base, geometric, util

from clutter.judge import SPACING
from clutter.planners import Attempt
from svddp.model.collisions.sphere_model import SphereModel
from svddp.model.geometry.scene import scene_table
from svddp.solvers.motion.checkers import NativeChecker, Scene

SECONDS = 5.0

util.setLogLevel(util.LogLevel.LOG_ERROR)
util.RNG.setSeed(1)


class WithCoal:
    """Pinocchio and Coal check each posture, as FCL does in MoveIt. It is one call from Python."""

    pose_goal = False

    def __init__(self, arm, robot, judge):
        self._judge = judge
        self._joints = robot.nq
        self._space = base.RealVectorStateSpace(robot.nq)
        bounds = base.RealVectorBounds(robot.nq)
        for joint, (lower, upper) in enumerate(zip(robot.lower, robot.upper, strict=True)):
            bounds.setLow(joint, max(lower, -2 * np.pi))
            bounds.setHigh(joint, min(upper, 2 * np.pi))
        self._space.setBounds(bounds)
        self._space.setLongestValidSegmentFraction(SPACING / self._space.getMaximumExtent())

    def __call__(self, case):
        setup = geometric.SimpleSetup(self._space)
        information = setup.getSpaceInformation()
        self._add_checks(information, case)
        setup.setStartAndGoalStates(self._state(case.start), self._state(case.goal))
        setup.setPlanner(geometric.RRTConnect(information))
        began = time.perf_counter()
        setup.solve(SECONDS)
        if not setup.haveExactSolutionPath():
            return Attempt(False, case.start[None], time.perf_counter() - began)
        setup.simplifySolution()
        seconds = time.perf_counter() - began
        path = setup.getSolutionPath()
        states = map(path.getState, range(path.getStateCount()))
        return Attempt(True, np.array([self._read(state) for state in states]), seconds)

    def _add_checks(self, information, case):
        collides = self._judge.collider(case.obstacles)
        information.setStateValidityChecker(lambda state: not collides(self._read(state)))

    def _state(self, posture):
        state = self._space.allocState()
        for joint, position in enumerate(posture):
            state[joint] = position
        return state

    def _read(self, state):
        return np.array(state[0 : self._joints])


class WithOurChecker(WithCoal):
    """Our compiled checker takes a whole segment in one call from Python."""

    def __init__(self, arm, robot, judge):
        super().__init__(arm, robot, judge)
        self._checker = NativeChecker(SphereModel(robot))

    def _add_checks(self, information, case):
        scene = Scene(scene_table(case.shapes()), 0.0)
        read = self._read

        def is_clear(origin, target):
            origin, target = read(origin), read(target)
            pieces = np.array([np.linalg.norm(target - origin) // SPACING + 1])
            return bool(self._checker.clear_pieces(scene, origin, target, pieces)[0] == pieces[0])

        # OMPL does not keep the Python object alive.
        self._validator = _Segments(information, is_clear)
        information.setMotionValidator(self._validator)
        information.setStateValidityChecker(lambda state: is_clear(state, state))


class _Segments(base.MotionValidator):
    def __init__(self, information, is_clear):
        super().__init__(information)
        self._is_clear = is_clear

    def checkMotion(self, origin, target):
        return self._is_clear(origin, target)
