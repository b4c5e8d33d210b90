"""A floating Go2 and G1: the wait for a first solve, and an iteration, beside the first release.

Each is in free fall, and turns its joints and its trunk to a posture.
"""

import argparse
import importlib
import os
import tempfile
import time

import casadi as ca
import numpy as np
from release import RELEASE, unpack_release
from robot_files import example_file, load_quietly
from timing import in_new_process, interleaved

from svddp.model import ModelError, Problem, add_robot
from svddp.solvers import DDP

ROBOTS = {"Go2": "go2.urdf", "G1": "g1_29dof_rev_1_0.urdf"}
ITERATIONS, ROUNDS = 20, 3


def turning(name, integrator):
    robot = load_quietly(example_file(ROBOTS[name]), floating=True)
    p = Problem(30, 0.01, integrator)
    q, v, torque = add_robot(p, robot, limits=False)
    start = np.zeros(robot.nq + robot.nv)
    start[3] = 1
    miss = ca.sumsqr(q[7:] - 0.2) + ca.sumsqr(q[4:7])
    p.running_cost(miss + 1e-3 * ca.sumsqr(v) + 1e-3 * ca.sumsqr(torque))
    p.terminal_cost(100 * miss)
    return p, start


def cpu_seconds():
    """Of this process and of the compilers that it ran."""
    return sum(os.times()[:4])


def first_solve(name, integrator):
    """From the file to the solution, or None if the problem is refused."""
    began = time.perf_counter(), cpu_seconds()
    try:
        p, start = turning(name, integrator)
        solution = DDP().solve(p, start)
    except ModelError:
        return None
    if not solution.success:
        raise ArithmeticError(f"{name}: {solution}")
    return {"wait": time.perf_counter() - began[0], "cpu": cpu_seconds() - began[1]}


def once_compiled(name, integrator, timers):
    """`timers` names the module that can iterate this version's engine."""
    p, start = turning(name, integrator)
    iterate = importlib.import_module(timers).iterating(p, start, ITERATIONS)
    iterations, solve = interleaved([iterate, lambda: DDP().solve(p, start)], 3)
    return {"iteration": iterations / ITERATIONS, "solve": solve}


def measure(name, integrator, release):
    """Today's figures and the release's, or None in its place. Their processes take turns."""
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        versions = {
            "timing": {"SVDDP_CACHE_DIR": ours},
            "released_timing": {"SVDDP_CACHE_DIR": theirs, "PYTHONPATH": release},
        }
        call = f"legged.large_robots.first_solve({name!r}, {integrator!r})"
        first = {timers: in_new_process(call, **given) for timers, given in versions.items()}
        runs = {timers: [] for timers, figures in first.items() if figures}
        for timers in [*runs] * ROUNDS:
            call = f"legged.large_robots.once_compiled({name!r}, {integrator!r}, {timers!r})"
            runs[timers].append(in_new_process(call, **versions[timers]))
    return [figures and figures | medians(runs[timers]) for timers, figures in first.items()]


def medians(runs):
    return {key: np.median([run[key] for run in runs]) for key in runs[0]}


def main():
    # The release's processes import this file too, and have no such module.
    from svddp.experiments.display.tables import markdown_table, seconds

    def cell(today, released, key):
        if released is None:
            return f"{seconds(today[key])} (refused)"
        return f"{seconds(today[key])} ({today[key] / released[key]:.2f})"

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--robots", nargs="+", choices=ROBOTS, default=list(ROBOTS))
    rows = []
    with tempfile.TemporaryDirectory() as release:
        unpack_release(release)
        for name in parser.parse_args().robots:
            for integrator in ("semi_implicit", "rk4"):
                figures = measure(name, integrator, release)
                cells = [cell(*figures, key) for key in ("cpu", "wait", "iteration", "solve")]
                rows.append([name, f"`{integrator}`", *cells])
    print(f"In brackets is the ratio to release {RELEASE}.\n")
    header = ["robot", "integrator", "first solve, CPU", "its wait", "iteration", "later solve"]
    print(markdown_table(header, rows))


if __name__ == "__main__":
    main()
