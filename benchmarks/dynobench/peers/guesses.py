"""First guesses that a user would try for a local solver, as arguments of `solve`."""

import casadi as ca
import numpy as np

from dynobench.judge import clearance
from dynobench.robots import QUATERNION
from dynobench.statement import horizon_of, plain_guess

MOST_WAYPOINTS = 3

# A user would not draw a route through a wall, so each is the clearest of this many random ones.
ROUTE_DRAWS = 300

# Random controls are lines between this many knots, scattered by this share of their range.
CONTROL_KNOTS = 8
CONTROL_SPREAD = 0.25


def guesses(case, seed):
    """The plain guess and the straight line, then without end two routes to one set of controls."""
    random = np.random.default_rng(seed)
    plain = plain_guess(case)
    yield plain
    yield plain | {"states": states_along(case, straight_line(case, 2))}
    while True:
        yield plain | {"states": clearest_route(case, random)}
        yield {"controls": random_controls(case, random)}
        yield plain | {"states": clearest_route(case, random)}


def random_controls(case, random):
    robot = case.robot
    lower = np.array(robot.control_lower)
    upper = np.array(robot.control_upper)
    middle = (lower + upper) / 2 if robot.hover is None else robot.hover
    noise = random.normal(size=(CONTROL_KNOTS, robot.control_size))
    if robot.hover is not None:
        # Unequal thrusts soon tumble a flyer, so nearly all the noise is common to its rotors.
        noise = noise[:, :1] + 0.01 * noise
    knots = np.clip(middle + CONTROL_SPREAD * (upper - lower) * noise, lower, upper)
    return interpolate(knots, np.linspace(0, 1, CONTROL_KNOTS), horizon_of(case))


def clearest_route(case, random):
    """The states along the first random route that is clear, or else overlaps least."""
    x = ca.SX.sym("x", case.robot.state_size)
    clearances = ca.Function("clearance", [x], [clearance(case, x)]).map(horizon_of(case) + 1)
    best = None
    least_overlap = np.inf
    for _ in range(ROUTE_DRAWS):
        states = states_along(case, random_route(case, random))
        overlap = np.maximum(-clearances(states.T).full(), 0).sum()
        if overlap < least_overlap:
            best, least_overlap = states, overlap
        if overlap == 0:
            break
    return best


def random_route(case, random):
    """Rows of states: the start, a few with a random position or random joints, and the goal."""
    count = random.integers(1, MOST_WAYPOINTS + 1)
    lower, upper = (
        (-np.pi, np.pi) if case.robot.fixed_base else (case.world_lower, case.world_upper)
    )
    route = straight_line(case, count + 2)
    columns = place_of(case.robot)
    route[1:-1, columns] = random.uniform(lower, upper, (count, len(columns)))
    return nearest_turns(case.robot, route)


def straight_line(case, rows):
    start, goal = nearest_turns(case.robot, np.array([case.start, case.goal]))
    if case.robot.has_quaternion and start[QUATERNION] @ goal[QUATERNION] < 0:
        goal[QUATERNION] *= -1
    return np.linspace(start, goal, rows)


def place_of(robot):
    """The states that say where the robot is: its position, or its joints if the base is fixed."""
    return list(robot.angles if robot.fixed_base else range(robot.dimensions))


def states_along(case, route):
    """A state for each step, at an even pace. With waypoints, wheels point along the way."""
    robot = case.robot
    # The small length keeps the knots apart where the robot only turns on the spot.
    lengths = np.linalg.norm(np.diff(route[:, place_of(robot)], axis=0), axis=1) + 1e-6
    knots = np.append(0, np.cumsum(lengths)) / lengths.sum()
    states = interpolate(route, knots, horizon_of(case) + 1)
    if robot.has_quaternion:
        states[:, QUATERNION] /= np.linalg.norm(states[:, QUATERNION], axis=1, keepdims=True)
    if robot.headings and len(route) > 2:
        ahead = states[2:, :2] - states[:-2, :2]
        states[1:-1, robot.headings] = np.arctan2(ahead[:, 1], ahead[:, 0])[:, None]
    return nearest_turns(robot, states)


def nearest_turns(robot, states):
    """The same states, with each reached from the one before by the shorter way round."""
    states = states.copy()
    states[:, robot.angles] = np.unwrap(states[:, robot.angles], axis=0)
    return states


def interpolate(table, knots, rows):
    """`rows` even samples of the lines through `table`, whose rows lie at `knots` in [0, 1]."""
    samples = np.linspace(0, 1, rows)
    return np.column_stack([np.interp(samples, knots, column) for column in table.T])
