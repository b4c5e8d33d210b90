"""DDP, SVDDP, IPOPT and Fatrop at default options, on optimal control problems from the literature.

For a part of it: python benchmarks/run.py control --set public --solvers DDP IPOPT
"""

import argparse
import math
import statistics
import sys
from typing import NamedTuple

from control import SETS
from svddp.experiments import compare
from svddp.experiments.display.tables import markdown_table, seconds
from svddp.solvers import DDP, SVDDP, Fatrop, Ipopt

OURS = {"DDP": DDP, "SVDDP": SVDDP}
PEERS = {"IPOPT": Ipopt, "Fatrop": Fatrop}
SOLVERS = OURS | PEERS

# A short solve is timed by the median of several. A long one varies too little to be worth it.
TIMED_SOLVES = 5
LONG_SECONDS = 2.0

# A smaller relative gain on a best known cost is within the solvers' tolerances.
NEW_BEST_MARGIN = 1e-6

SOLVED = "solved"


class Outcome(NamedTuple):
    """How one solver fared on one problem. After an exception there is only the verdict."""

    verdict: str
    iterations: int | None = None
    solve_seconds: float | None = None
    feasible_cost: float = math.inf

    @property
    def solved(self):
        return self.verdict == SOLVED


def relative_excess(case, cost):
    return (cost - case.best_cost) / abs(case.best_cost)


def judge(case, entry):
    """`SOLVED`, or the reason why not. `entry` holds CasADi's own cost and violation."""
    if not entry.solution.success:
        return entry.solution.status.replace("_", " ")
    if not entry.success:
        return f"violation {entry.violation:.0e}"
    excess = relative_excess(case, entry.cost)
    return SOLVED if excess <= case.allowance else f"{100 * excess:+.3g} %"


def measure(case, solver):
    """Solve and judge, and repeat a short success to time it."""
    problem, x0, arguments = case.build()
    (entry,) = compare(problem, x0, [solver], **arguments)
    verdict = judge(case, entry)
    times = [entry.solve_seconds]
    if verdict == SOLVED and entry.solve_seconds <= LONG_SECONDS:
        for _ in range(TIMED_SOLVES - 1):
            times.append(solver.solve(problem, x0, **arguments).solve_seconds)
    feasible = entry.violation <= solver.constraint_tolerance
    return Outcome(
        verdict=verdict,
        iterations=entry.iterations,
        solve_seconds=statistics.median(times),
        feasible_cost=entry.cost if feasible else math.inf,
    )


def run_case(case, solver_names):
    """The outcome of each solver, by name."""
    outcomes = {}
    for name in solver_names:
        print(f"{case.name}, {name}: ", end="", file=sys.stderr, flush=True)
        try:
            outcomes[name] = measure(case, SOLVERS[name]())
            print(", ".join(outcome_cells(outcomes[name])), file=sys.stderr)
        except Exception as error:
            # One solver's crash is its own loss, and must not end the run.
            outcomes[name] = Outcome(verdict=f"raised {type(error).__name__}")
            print(repr(error), file=sys.stderr)
    return outcomes


def outcome_cells(outcome):
    if outcome.solve_seconds is None:
        return [outcome.verdict, "", ""]
    return [outcome.verdict, str(outcome.iterations), seconds(outcome.solve_seconds)]


def problem_table(results, solver_names):
    """A row for each problem. Here and below, `results` maps a case to its outcomes."""
    header = ["problem"]
    for name in solver_names:
        header += [name, "iterations", "time"]
    rows = []
    for case, outcomes in results.items():
        cells = [cell for name in solver_names for cell in outcome_cells(outcomes[name])]
        rows.append([case.name, *cells])
    return markdown_table(header, rows)


def count_table(results_by_set, solver_names):
    rows = []
    for set_name, results in results_by_set.items():
        counts = [sum(row[name].solved for row in results.values()) for name in solver_names]
        rows.append([set_name, *(f"{count} of {len(results)}" for count in counts)])
    return markdown_table(["solved", *solver_names], rows)


def time_ratios(results, peer, ours):
    """The peer's time over ours, by problem name, where both solve."""
    return {
        case.name: outcomes[peer].solve_seconds / outcomes[ours].solve_seconds
        for case, outcomes in results.items()
        if outcomes[peer].solved and outcomes[ours].solved
    }


def ratio_cells(ratios):
    if not ratios:
        return [0, "", "", ""]
    worst = min(ratios, key=ratios.get)
    return [len(ratios), f"{statistics.median(ratios.values()):.3g}", f"{ratios[worst]:.3g}", worst]


def ratio_table(results_by_set, pairs):
    rows = [
        [f"{peer} / {ours}", set_name, *ratio_cells(time_ratios(results, peer, ours))]
        for peer, ours in pairs
        for set_name, results in results_by_set.items()
    ]
    header = ["ratio of times", "set", "both solve", "median", "smallest", "smallest on"]
    return markdown_table(header, rows)


def new_best_notices(results):
    for case, outcomes in results.items():
        for name, outcome in outcomes.items():
            excess = relative_excess(case, outcome.feasible_cost)
            if excess < -NEW_BEST_MARGIN:
                yield (
                    f"Notice: {name} beats the best known cost of {case.name} by {-excess:.1e}: "
                    f"{outcome.feasible_cost:.9g} against {case.best_cost:.9g}."
                )


def summary(results_by_set, solver_names):
    """The solved counts, the ratios of times and any notices, as Markdown."""
    together = {case: row for results in results_by_set.values() for case, row in results.items()}
    if len(results_by_set) > 1:
        results_by_set = results_by_set | {"both": together}
    parts = [count_table(results_by_set, solver_names)]
    pairs = [(peer, ours) for ours in OURS for peer in PEERS if {peer, ours} <= set(solver_names)]
    if pairs:
        parts.append(ratio_table(results_by_set, pairs))
    return "\n\n".join([*parts, *new_best_notices(together)])


def read_command_line(arguments):
    """The chosen cases by set, and the names of the chosen solvers."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help="names of problems; all by default")
    parser.add_argument("--set", choices=SETS, help="both by default")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=SOLVERS)
    options = parser.parse_args(arguments)

    sets = {options.set: SETS[options.set]} if options.set else SETS
    known = [case.name for cases in sets.values() for case in cases]
    if unknown := set(options.problems) - set(known):
        parser.error(f"unknown problems {sorted(unknown)}; known: {', '.join(known)}")
    wanted = options.problems or known
    chosen = {}
    for set_name, cases in sets.items():
        if kept := [case for case in cases if case.name in wanted]:
            chosen[set_name] = kept
    return chosen, [name for name in SOLVERS if name in options.solvers]


def main(arguments=None):
    cases_by_set, solver_names = read_command_line(arguments)
    results_by_set = {}
    for set_name, cases in cases_by_set.items():
        results = {case: run_case(case, solver_names) for case in cases}
        results_by_set[set_name] = results
        print(f"### The {set_name} set\n\n{problem_table(results, solver_names)}\n", flush=True)
    print(f"### Summary\n\n{summary(results_by_set, solver_names)}")
