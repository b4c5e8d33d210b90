"""OMPL's kinodynamic RRT, started afresh after each plan that it finds.

SST would shorten its plan as it ran, but the Python bindings of OMPL 2.0.1 cannot construct it.
"""

import time

import casadi as ca
import numpy as np
from ompl import base, control, util

from dynobench.judge import clearance
from dynobench.peers.goal_region import goal_tolerances
from dynobench.peers.ompl_space import RobotSpace, real_bounds
from dynobench.runs import Attempt
from dynobench.statement import goal_error, state_bounds

# One call from OMPL covers this many of the robot's steps, and checks each of them.
STEPS_PER_CALL = 5

# A random control is held for at most this many calls: 2 s on wheels, and otherwise 0.5 s.
# In short trials, briefer controls reached the goal less often.
MOST_CALLS_ON_WHEELS = 4
MOST_CALLS = 10


class BufferedFunction:
    """A CasADi function of one vector, called without the cost of converting its arguments."""

    def __init__(self, argument, result):
        self._argument = np.zeros(argument.numel())
        self._result = np.zeros(result.numel())
        self._function = ca.Function("buffered", [argument], [ca.densify(result)], {"cse": True})
        self._buffer, self._evaluate = self._function.buffer()
        self._buffer.set_arg(0, memoryview(self._argument))
        self._buffer.set_res(0, memoryview(self._result))

    def __call__(self, numbers):
        self._argument[:] = numbers
        self._evaluate()
        return self._result.tolist()


class Propagator:
    """Steps and checks in one call. OMPL asks whether a state is valid right after making it."""

    def __init__(self, case, space):
        robot = case.robot
        lower, upper = state_bounds(case)
        x = ca.SX.sym("x", robot.state_size)
        u = ca.SX.sym("u", robot.control_size)
        after, margins = x, []
        for _ in range(STEPS_PER_CALL):
            after = robot.step(after, u, robot.dt)
            inside = ca.fmin(after - lower, upper - after)[space.bounded]
            margins += [clearance(case, after), inside]
        result = ca.vertcat(space.coordinates(after), ca.mmin(ca.vertcat(*margins)))
        self._advance = BufferedFunction(ca.vertcat(x, u), result)
        self._space = space
        self._control_indices = range(robot.control_size)
        self.valid = True

    def propagate(self, start, held, duration, result):
        controls = [held[i] for i in self._control_indices]
        coordinates = self._advance(self._space.read(start) + controls)
        self.valid = coordinates.pop() >= 0
        self._space.write(result, coordinates)

    def is_valid(self, state):
        return self.valid


class Goal(base.GoalSampleableRegion):
    """The states whose every error is within its tolerance. The tree is drawn to the middle."""

    def __init__(self, information, case, space):
        super().__init__(information)
        x = ca.SX.sym("x", case.robot.state_size)
        worst = ca.norm_inf(goal_error(case, x) / goal_tolerances(case.robot))
        self._distance = BufferedFunction(x, worst)
        self._space = space
        self._middle = space.coordinates_of(case.goal)
        self.setThreshold(1.0)

    def distanceGoal(self, state):
        return self._distance(self._space.read(state))[0]

    def sampleGoal(self, state):
        self._space.write(state, self._middle)

    def maxSampleCount(self):
        return 1


class RestartedRrt:
    """It takes the robot's own step, and a plan may last as long as it likes."""

    def __init__(self, case):
        util.setLogLevel(util.LOG_NONE)
        robot = case.robot
        self.case = case
        self.goal_tolerance = goal_tolerances(robot)
        self.space = RobotSpace(case)
        self.propagator = Propagator(case, self.space)

        controls = control.RealVectorControlSpace(self.space.space, robot.control_size)
        controls.setBounds(real_bounds(robot.control_lower, robot.control_upper))
        self.information = control.SpaceInformation(self.space.space, controls)
        self.information.setStatePropagator(self.propagator.propagate)
        self.information.setStateValidityChecker(self.propagator.is_valid)
        self.information.setPropagationStepSize(STEPS_PER_CALL * robot.dt)
        most_calls = MOST_CALLS_ON_WHEELS if robot.headings else MOST_CALLS
        self.information.setMinMaxControlDuration(1, most_calls)
        self.information.setup()

        self.goal = Goal(self.information, case, self.space)
        self.start = self.information.allocState()
        self.space.write(self.start, self.space.coordinates_of(case.start))

    def attempts(self, seed, time_limit):
        # OMPL takes no seed of zero.
        util.RNG.setSeed(seed + 1)
        elapsed = 0.0
        while elapsed < time_limit:
            attempt = self.search(elapsed, time_limit)
            elapsed = attempt.elapsed
            yield attempt

    def search(self, elapsed, time_limit):
        """Grow one tree, until it reaches the goal or the time is up."""
        definition = base.ProblemDefinition(self.information)
        definition.addStartState(self.start)
        definition.setGoal(self.goal)
        planner = control.RRT(self.information)
        planner.setProblemDefinition(definition)
        planner.setup()
        # The first state that OMPL asks about is the start.
        self.propagator.valid = True

        began = time.perf_counter()
        planner.solve(base.timedPlannerTerminationCondition(time_limit - elapsed))
        elapsed += time.perf_counter() - began
        if not definition.hasExactSolution():
            return Attempt(success=False, elapsed=elapsed)
        controls = self.controls_of(definition.getSolutionPath())
        duration = len(controls) * self.case.robot.dt
        return Attempt(success=True, elapsed=elapsed, controls=controls, duration=duration)

    def controls_of(self, path):
        """A row for each of the robot's steps."""
        robot, rows = self.case.robot, []
        for index in range(path.getControlCount()):
            held = path.getControl(index)
            steps = round(path.getControlDuration(index) / robot.dt)
            rows += [[held[i] for i in range(robot.control_size)]] * steps
        return np.array(rows)
