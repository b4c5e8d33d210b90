"""SVDDP, IPOPT with many starts and OMPL's RRT, on Dynobench's problems of least time.

For a part of it: python benchmarks/run.py dynobench FOLDER quad2d_v0/empty_0 --solvers SVDDP
"""

import argparse
import math
import sys
from collections.abc import Callable
from typing import NamedTuple

from dynobench.cases import LAYOUT, FolderError, read_cases
from dynobench.judge import MAX_FAULT, MAX_MISS
from dynobench.peers import goal_region
from dynobench.peers.multi_start import SHARE_PER_START, MultiStartIpopt
from dynobench.runs import DefaultSvddp, Run, measure
from dynobench.tables import problem_table, summary_table
from svddp.experiments.display.tables import seconds

LEGEND = (
    "A run is solved when the solver claims success and its controls, replayed, break nothing by "
    f"over {MAX_FAULT:g} and end within {MAX_MISS:g} of the goal. A false success claims it and "
    'has no such plan. "Duration" is the shortest solved plan over the published best, and "time" '
    "is the solving time up to the first solved plan. All are medians over the solved runs, but "
    "the whole run's time is over all runs. Only the solvers are timed: no compiling or judging."
)


class Entrant(NamedTuple):
    """A solver's heading in the tables, its planner for a case, and its note under the tables."""

    label: str
    planner: Callable
    note: str


def restarted_rrt(case):
    # Imported only here, so that the other solvers run where OMPL is not installed.
    from dynobench.peers.ompl_rrt import RestartedRrt

    return RestartedRrt(case)


SOLVERS = {
    "SVDDP": Entrant(
        label="SVDDP",
        planner=DefaultSvddp,
        note="SVDDP solves once for each seed, at default options and with no time limit.",
    ),
    "IPOPT": Entrant(
        label="IPOPT",
        planner=MultiStartIpopt,
        note="IPOPT starts from the plain guess, a straight line, then random routes and controls, "
        f"until {{limit}} have passed. One start may take {100 * SHARE_PER_START:.0f} % of that, "
        "and the last may finish.",
    ),
    "OMPL": Entrant(
        label="OMPL (loose goal)",
        planner=restarted_rrt,
        note="OMPL restarts its kinodynamic RRT for {limit}. **It is judged on an easier problem**:"
        f" faults count the same, but it may miss the goal by {goal_region.DESCRIPTION}.",
    ),
}


def describe(run):
    tried = f"{run.attempts} tried and {run.rejected} rejected in {seconds(run.seconds)}"
    if not run.solved:
        return f"{'false success' if run.false_success else 'not solved'}; {tried}"
    return f"duration {run.ratio:.3f}, first plan after {seconds(run.first_seconds)}; {tried}"


def run_seeds(case, solver_name, seeds, time_limit):
    """A run for each seed. They share one planner, so that the problem is compiled once."""
    planner, runs = None, []
    for seed in range(seeds):
        print(f"{case.name}, {solver_name}, seed {seed}: ", end="", file=sys.stderr, flush=True)
        try:
            planner = planner or SOLVERS[solver_name].planner(case)
            run = measure(case, planner, seed, time_limit)
            print(describe(run), file=sys.stderr)
        except Exception as error:
            # One solver's crash is its own loss, and must not end the benchmark.
            run = Run(error=type(error).__name__)
            print(repr(error), file=sys.stderr)
        runs.append(run)
    return runs


def report(results, solver_names, time_limit):
    labels = {name: SOLVERS[name].label for name in solver_names}
    notes = [SOLVERS[name].note.format(limit=f"{time_limit:g} s") for name in solver_names]
    tables = [
        f"### By problem\n\n{problem_table(results, labels)}",
        f"### Summary\n\n{summary_table(results, labels)}",
    ]
    return "\n\n".join([*tables, LEGEND, *notes])


def read_command_line(arguments):
    """The chosen cases, and the options."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help=f"holds {LAYOUT}")
    parser.add_argument("problems", nargs="*", help="names, as ROBOT/NAME; all by default")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=SOLVERS)
    parser.add_argument("--seeds", type=int, default=3, help="runs of each solver; 3 by default")
    parser.add_argument(
        "--seconds", type=float, default=60, help="for each run of IPOPT or OMPL; 60 by default"
    )
    options = parser.parse_intermixed_args(arguments)
    if options.seeds < 1:
        parser.error("--seeds must be at least 1")
    if not 0 < options.seconds < math.inf:
        parser.error("--seconds must be positive and finite")
    try:
        return read_cases(options.folder, options.problems), options
    except FolderError as error:
        parser.error(str(error))


def main(arguments=None):
    cases, options = read_command_line(arguments)
    solver_names = [name for name in SOLVERS if name in options.solvers]
    results = {
        case.name: {
            name: run_seeds(case, name, options.seeds, options.seconds) for name in solver_names
        }
        for case in cases
    }
    print(report(results, solver_names, options.seconds))
