"""SVDDP in closed loop on fields that it has not seen."""

from dataclasses import replace

from svddp.experiments.display.tables import markdown_table
from svddp.experiments.runs.closed_loop import run_closed_loop
from svddp.experiments.runs.methods import tuned_solver
from svddp.solvers import SVDDP
from svddp.systems import random_scenario

# The controller was developed on seeds below 100.
SEEDS = range(1000, 1100)


def successes(system, hard):
    scenarios = [random_scenario(system, seed, hard=hard) for seed in SEEDS]
    shipped, margin = tuned_solver(scenarios[0], "svddp")
    solvers = SVDDP(), shipped, replace(shipped, route_searches=0)
    return [
        sum(run_closed_loop(s, solver, margin, seed).success for seed, s in enumerate(scenarios))
        for solver in solvers
    ]


def main():
    rows = [
        [system, "hard" if hard else "ordinary", *successes(system, hard)]
        for system in ("car", "quadrotor")
        for hard in (False, True)
    ]
    header = ["system", "fields", "default options", "shipped options", "shipped, no detours"]
    print(markdown_table(header, rows))
