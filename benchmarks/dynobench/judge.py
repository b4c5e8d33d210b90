"""Replays a plan's controls from the start, and trusts nothing else that a solver says."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from dynobench.statement import gaps, goal_error, state_bounds

MAX_FAULT = 1e-4
MAX_MISS = 1e-3


class Judgement(NamedTuple):
    """Attributes:
    fault: The worst overlap, or excess over a bound on a state, a control or the step's length.
    goal_errors: The magnitude of each row of `goal_error` at the end.
    """

    fault: float
    goal_errors: np.ndarray

    @property
    def miss(self):
        return float(self.goal_errors.max())

    def accepts(self, goal_tolerance=MAX_MISS):
        """The tolerance is one number, or one for each row. A NaN is never accepted."""
        return bool(self.fault <= MAX_FAULT and (self.goal_errors <= goal_tolerance).all())


def clearance(case, x):
    """The smallest gap at this state, or 1 if that is less."""
    return ca.mmin(ca.vertcat(1, *gaps(case, x)))


def replay(case, controls, dt):
    """The state after each step, and its clearance."""
    x = ca.SX.sym("x", case.robot.state_size)
    u = ca.SX.sym("u", case.robot.control_size)
    after = case.robot.step(x, u, dt)
    step = ca.Function("step", [x, u], [after, clearance(case, after)])
    states, clearances = step.mapaccum(len(controls))(case.start, controls.T)
    return states.full().T, clearances.full()


def judge(case, controls, duration):
    """`controls` has a row for each step, and the steps share `duration` equally."""
    robot = case.robot
    controls = np.array(controls, float)
    dt = duration / len(controls)
    states, clearances = replay(case, controls, dt)
    lower, upper = state_bounds(case)
    excesses = [
        -clearances,
        lower - states,
        states - upper,
        robot.control_lower - controls,
        controls - robot.control_upper,
        dt / robot.dt - 1,
    ]
    return Judgement(
        fault=float(np.max([np.max(excess) for excess in excesses])),
        goal_errors=np.abs(goal_error(case, ca.DM(states[-1])).full().ravel()),
    )
