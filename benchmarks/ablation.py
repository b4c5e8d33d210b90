"""On fields that no tuning has seen, each solver against the best plan that any of them finds."""

import cups
import numpy as np

from svddp.experiments.display.tables import markdown_table
from svddp.experiments.runs.restarts import RandomRestarts
from svddp.experiments.runs.shared_problems import shared_problem
from svddp.solvers import DDP, MGMEDDP, SVDDP, UGMEDDP
from svddp.systems import random_scenario

SEEDS, FIELDS = 5, range(1000, 1020)
SOLVERS = {
    "SVDDP": SVDDP(),
    "SVDDP, no Stein step": SVDDP(step_size=0),
    "SVDDP, no redraws": SVDDP(collapse_distance=0, redraw_above=np.inf),
    "SVDDP, no soft iterations": SVDDP(soft_iterations=0, iterations_per_round=18),
    "random restarts": RandomRestarts(),
    "MG-MEDDP": MGMEDDP(),
    "UG-MEDDP": UGMEDDP(),
    "DDP": DDP(),
}


def cars():
    for field in (random_scenario("car", i) for i in FIELDS):
        problem, parameters = shared_problem(field, "plan")
        yield problem, field.start, parameters


def in_cups(robot):
    problem, x0 = robot()
    return [(problem, x0, {"circles": cups.random_cup(i)}) for i in FIELDS]


def column(cases):
    found = [
        [[s.solve(p, x0, parameters=given, seed=k) for k in range(SEEDS)] for p, x0, given in cases]
        for s in SOLVERS.values()
    ]
    costs = np.vectorize(lambda solution: solution.cost if solution.success else np.inf)(found)
    excess = costs / costs.min((0, 2), keepdims=True) - 1
    return [" / ".join(f"{100 * (e < x).mean():.0f}" for x in (0.02, 0.3, np.inf)) for e in excess]


def main():
    kinds = {
        "car": list(cars()),
        "boat": in_cups(cups.boat),
        "point mass": in_cups(cups.point_mass),
    }
    print("Per cent of runs within 2 % / within 30 % / successful\n")
    print(
        markdown_table(["solver", *kinds], zip(SOLVERS, *map(column, kinds.values()), strict=True))
    )


if __name__ == "__main__":
    main()
