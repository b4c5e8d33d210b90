"""A Panda from its URDF to a collision-free reach, timed with its imports and a cold cache."""

import time


def reach(urdf):
    """What a user writes."""
    import casadi as ca
    import numpy as np

    from svddp.model import Box, Problem, Sphere, add_robot, keep_clear, load_urdf
    from svddp.solvers import SVDDP

    robot = load_urdf(urdf, locked={"panda_finger_joint1": 0.02})
    p = Problem(horizon=50, dt=0.04, integrator="semi_implicit")
    q, v, torque = add_robot(p, robot)
    start = np.array([-0.8, 0, 0, -2, 0, 2, 0.8])
    still = np.zeros(7)
    hold = robot.inverse_dynamics(start, still, still)
    error = robot.frame_position("panda_hand_tcp", q) - [0.4, 0.4, 0.3]
    effort = (torque - robot.inverse_dynamics(q, still, still)) / robot.effort_limit
    p.running_cost(ca.sumsqr(error) + 0.01 * ca.sumsqr(v) + ca.sumsqr(effort))
    p.terminal_cost(500 * ca.sumsqr(error) + ca.sumsqr(v))
    spheres = {"panda_link4": 0.1, "panda_link5": 0.1, "panda_hand": 0.1, "panda_hand_tcp": 0.05}
    obstacles = [Sphere([0.55, 0, 0.35], 0.12), Box([0.5, 0, 0], [0.3, 0.6, 0.05])]
    keep_clear(p, robot, q, spheres, obstacles)
    solution = SVDDP().solve(p, x0={"q": start, "v": still}, controls=hold)
    return solution, np.linalg.norm(solution.sample(error)[-1])


def timed_reach(urdf):
    began = time.perf_counter()
    solution, miss = reach(urdf)
    seconds = time.perf_counter() - began
    if not solution.success:
        raise ArithmeticError(f"the reach failed: {solution}")
    return [
        f"violation {solution.violation:g}, {miss:.4f} m from the goal",
        f"{seconds:.1f} s with a cold cache, on the {solution.backend} back end",
    ]


def main():
    # Imported here, so that the new process is timed with its own import of svddp.
    from robot_files import example_file
    from timing import with_empty_cache

    call = f"{__name__}.timed_reach({str(example_file('panda.urdf'))!r})"
    print(*with_empty_cache(call), sep="\n")
