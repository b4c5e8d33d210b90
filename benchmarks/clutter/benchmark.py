"""MotionPlanner beside OMPL and keep_clear on MotionBenchMaker's problems, judged with Pinocchio.

For a part of it: python benchmarks/run.py clutter FOLDER --robots panda --most 2
"""

import argparse
import os
import sys
import tempfile
import time
from importlib import import_module
from typing import NamedTuple

import numpy as np

from clutter.cases import LAYOUT, ROBOTS, FolderError, read_arm, read_cases
from clutter.judge import MAX_DEPTH, SPACING, Judge
from clutter.variations import sliced
from svddp.experiments.display.tables import markdown_table, seconds

LEGEND = (
    "A problem is solved when the planner claims success and its path joins start and goal inside "
    f"the joint limits, with no overlap of {1000 * MAX_DEPTH:g} mm on straight segments sampled "
    f"every {SPACING} rad. A false success claims it and has no such path. Times leave out "
    "compiling, and lengths are those of the solved paths. The planners take turns on each problem."
)


class Entrant(NamedTuple):
    """`planner` is imported only when it is chosen. Obstacles are cut into so many `slices`."""

    label: str
    planner: str
    slices: int = 1

    def build(self, arm, robot, judge):
        module, name = self.planner.split(".")
        return getattr(import_module(f"clutter.{module}"), name)(arm, robot, judge)


ENTRANTS = {
    "joints": Entrant("MotionPlanner", "planners.ToJoints"),
    "pose": Entrant("MotionPlanner, to a pose", "planners.ToPose"),
    "tenfold": Entrant("MotionPlanner, ten times the obstacles", "planners.ToJoints", slices=10),
    "ompl": Entrant("OMPL with our checker", "ompl_connect.WithOurChecker"),
    "ompl-coal": Entrant("OMPL with Pinocchio and Coal", "ompl_connect.WithCoal"),
    "avoid": Entrant("SVDDP with avoid_collisions", "planners.AvoidCollisions"),
    "keep_clear": Entrant("SVDDP with keep_clear", "planners.KeepClear"),
}
QUICK = ["joints", "pose", "tenfold", "ompl"]


class Result(NamedTuple):
    """`fault` is the judge's, for a path that claimed success."""

    claimed: bool
    fault: str | None
    seconds: float
    length: float

    @property
    def solved(self):
        return self.claimed and not self.fault


def measure(planner, judge, case, slices=1):
    attempt = planner(sliced(case, slices))
    fault = judge.fault(case, attempt.path, planner.pose_goal) if attempt.success else None
    length = np.linalg.norm(np.diff(attempt.path, axis=0), axis=1).sum()
    return Result(claimed=attempt.success, fault=fault, seconds=attempt.seconds, length=length)


def row(label, results):
    times = [r.seconds for r in results]
    lengths = [r.length for r in results if r.solved]
    return [
        label,
        f"{len(lengths)} of {len(results)}",
        sum(result.claimed and not result.solved for result in results),
        *(seconds(value) for value in np.percentile(times, [50, 95, 100])),
        f"{np.median(lengths):.2f} rad" if lengths else "",
    ]


def compare(arm, options):
    """The table for one robot."""
    robot = arm.load()
    judge = Judge(arm, robot.joint_names)
    cases = read_cases(arm, robot.joint_names, options.most)
    cases = [c for c in cases if c.scene in (options.scenes or [c.scene]) and judge.is_valid(c)]
    if not cases:
        raise FolderError(f"no valid problem of {arm.urdf.name} is in the scenes {options.scenes}")
    entrants = [ENTRANTS[name] for name in options.planners]
    planners = {entrant: entrant.build(arm, robot, judge) for entrant in entrants}
    results = {entrant: [] for entrant in entrants}
    for case in cases:
        for entrant, planner in planners.items():
            results[entrant].append(result := measure(planner, judge, case, entrant.slices))
            if not result.solved:
                print(f"{case.name}, {entrant.label}: {result.fault or 'failed'}", file=sys.stderr)
    header = ["planner", "solved", "false successes", "median", "95 %", "slowest", "median length"]
    return markdown_table(header, [row(e.label, results[e]) for e in entrants])


def first_plan(folder, robot_name, name):
    """The seconds from the URDF to a plan for the first problem."""
    arm = read_arm(folder, robot_name)
    joint_names = arm.load().joint_names
    judge = Judge(arm, joint_names)
    case = read_cases(arm, joint_names, most=1)[0]
    began = time.perf_counter()
    ENTRANTS[name].build(arm, arm.load(), judge)(case)
    return time.perf_counter() - began


def cold_starts(robot_name, options):
    """Each planner in a new process with an empty cache, and then in another with that cache."""
    from timing import in_new_process

    rows = []
    for name in options.planners:
        call = f"{__name__}.first_plan{(options.folder, robot_name, name)}"
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (in_new_process(call, SVDDP_CACHE_DIR=cache) for _ in range(2))
        rows.append([ENTRANTS[name].label, seconds(cold), seconds(warm)])
    return markdown_table(["from the URDF to the first plan", "empty cache", "filled cache"], rows)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=os.path.abspath, help=f"holds {LAYOUT}")
    parser.add_argument("--robots", nargs="+", choices=ROBOTS, default=list(ROBOTS))
    parser.add_argument("--planners", nargs="+", choices=ENTRANTS, default=QUICK)
    parser.add_argument("--scenes", nargs="+", help="such as cage; all by default")
    parser.add_argument("--most", type=int, help="problems of each scene; all by default")
    parser.add_argument("--cold", action="store_true", help="time the first plan instead")
    options = parser.parse_args(arguments)
    try:
        for name in options.robots:
            arm = read_arm(options.folder, name)
            table = cold_starts(name, options) if options.cold else compare(arm, options)
            print(f"### {name}\n\n{table}\n", flush=True)
    except FolderError as error:
        parser.error(str(error))
    if not options.cold:
        print(LEGEND)
