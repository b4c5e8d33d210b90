"""A Panda from its URDF to a collision-free reach, timed with its imports and a cold cache."""

import os
import tempfile
import time
from importlib import metadata

PANDA = "panda_description/urdf/panda.urdf"


def reach(urdf):
    """What a user writes."""
    import casadi as ca
    import numpy as np

    from svddp.model import Box, Problem, Sphere, add_robot, keep_clear, load_urdf
    from svddp.solvers import SVDDP

    robot = load_urdf(urdf, locked={"panda_finger_joint1": 0.02})
    p = Problem(horizon=50, dt=0.04, integrator="semi_implicit")
    q, v, torque = add_robot(p, robot)
    start, still = np.array([-0.8, 0, 0, -2, 0, 2, 0.8]), np.zeros(7)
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


if __name__ == "__main__":
    files = metadata.files("example-robot-data")
    path = next(file.locate() for file in files if file.as_posix().endswith(PANDA))
    with tempfile.TemporaryDirectory() as os.environ["SVDDP_CACHE_DIR"]:
        began = time.perf_counter()
        solution, miss = reach(path)
        seconds = time.perf_counter() - began
    print(f"success {solution.success}, violation {solution.violation:g}, {miss:.4f} m from goal")
    print(f"{seconds:.1f} s with a cold cache, on the {solution.backend} back end")
    raise SystemExit(not solution.success)
