"""The looser goal of a sampling planner, which cannot steer to a state."""

import numpy as np

from dynobench.robots import QUATERNION

POSITION_TOLERANCE = 0.2
ANGLE_TOLERANCE = 0.4

# For speeds, and any other state with a limit of its own.
SHARE_OF_LIMIT = 0.2

DESCRIPTION = (
    f"{POSITION_TOLERANCE} m in each coordinate of the position, {ANGLE_TOLERANCE} rad in each "
    f"free angle, and {100 * SHARE_OF_LIMIT:g} % of its limit in each speed or limited angle"
)


def state_tolerances(robot):
    """How far each state may end from the goal."""
    limits = np.array(robot.state_limits, float)
    tolerances = np.where(np.isfinite(limits), SHARE_OF_LIMIT * limits, ANGLE_TOLERANCE)
    tolerances[: robot.position_size] = POSITION_TOLERANCE
    return tolerances


def goal_tolerances(robot):
    """The same by row of `goal_error`, which has three for a quaternion."""
    tolerances = state_tolerances(robot)
    return np.delete(tolerances, QUATERNION.start) if robot.has_quaternion else tolerances
