"""Default SVDDP on random fields that no tuning has seen, against the best plan that is found."""

import numpy as np

from svddp.experiments.display.tables import markdown_table, seconds
from svddp.experiments.runs.shared_problems import shared_problem
from svddp.solvers import SVDDP, Ipopt
from svddp.systems import random_scenario

FIRST_FIELD = 2000
# For each system: the fields, the seeds on each, and how many of the fields IPOPT solves too.
SIZES = {"car": (50, 4, 25), "quadrotor": (20, 2, 0)}
# These look for a better plan than the default finds, and are not timed.
CHALLENGERS = {
    "car": [SVDDP(route_searches=3), SVDDP(route_searches=0, rounds=30)],
    "quadrotor": [SVDDP(route_searches=2)],
}
CLOSE = 0.02


def solve(solver, field, seed=0):
    problem, parameters = shared_problem(field, "plan")
    return solver.solve(problem, field.start, parameters=parameters, controls=field.rest, seed=seed)


def cost_of(solution):
    return solution.cost if solution.success else np.inf


def row(system):
    count, seeds, with_ipopt = SIZES[system]
    excess, times, modes, speed_ups = [], [], [], []
    for index in range(count):
        field = random_scenario(system, FIRST_FIELD + index)
        ours = [solve(SVDDP(), field, seed) for seed in range(seeds)]
        others = [solve(solver, field, seeds) for solver in CHALLENGERS[system]]
        times += [solution.solve_seconds for solution in ours]
        if index < with_ipopt:
            others.append(solve(Ipopt(), field))
            speed_ups.append(others[-1].solve_seconds / np.median(times[-seeds:]))
        best = min(map(cost_of, ours + others))
        excess += [cost_of(solution) / best - 1 for solution in ours]
        modes += [len(solution.modes) for solution in ours]
    return [
        system,
        f"{np.isfinite(excess).sum()} of {len(excess)}",
        f"{np.less(excess, CLOSE).sum()} of {len(excess)}",
        f"{100 * max(excess):+.0f} %",
        f"{np.mean(modes):.1f}",
        seconds(np.median(times)),
        f"{np.median(speed_ups):.0f}" if speed_ups else "",
    ]


def main():
    header = ["fields", "success", "within 2 %", "worst", "routes", "time", "speed-up over IPOPT"]
    print(markdown_table(header, [row(system) for system in SIZES]))
