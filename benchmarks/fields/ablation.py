"""On fields that no tuning has seen, each solver against the best plan that any of them finds.

The exploration rules are compared without the route search, each with as many rounds as take the
time of SVDDP's ten.
"""

from dataclasses import replace

import numpy as np

from fields import cups
from svddp.experiments.display.tables import markdown_table, seconds
from svddp.experiments.runs.restarts import RandomRestarts
from svddp.experiments.runs.shared_problems import shared_problem
from svddp.solvers import DDP, MGMEDDP, SVDDP, UGMEDDP
from svddp.systems import random_scenario

SEEDS = 4
FIELDS = range(1000, 1050)
RULES = {
    "Stein on paths": SVDDP(route_searches=0),
    "Stein on controls": SVDDP(route_searches=0, repel_paths=False),
    "redraws, no Stein step": SVDDP(route_searches=0, repel_paths=False, step_size=0),
    "random restarts": RandomRestarts(route_searches=0),
    "UG-MEDDP": UGMEDDP(route_searches=0),
    "MG-MEDDP": MGMEDDP(route_searches=0),
}
AS_THEY_ARE = {
    "`SVDDP()`": SVDDP(),
    "`SVDDP(rounds=0)`": SVDDP(rounds=0),
    "`DDP()`": DDP(),
}
TIMING_FIELDS, TIMING_TURNS, RESAMPLES, CLOSE = 20, 2, 2000, 0.02


def cars():
    for field in (random_scenario("car", i) for i in FIELDS):
        problem, parameters = shared_problem(field, "plan")
        yield problem, field.start, parameters


def in_cups(robot):
    problem, x0 = robot()
    return [(problem, x0, {"circles": cups.random_cup(i)}) for i in FIELDS]


def measure(solvers, cases, seeds):
    """Cost, distinct routes and time, each by solver, field and seed.

    The solvers take turns on each field, so that a slow spell of the machine hits all alike.
    """

    def figures(solver, problem, x0, parameters, seed):
        plan = solver.solve(problem, x0, parameters=parameters, seed=seed)
        return plan.cost if plan.success else np.inf, len(plan.modes), plan.solve_seconds

    found = [[[figures(s, *case, k) for k in range(seeds)] for s in solvers] for case in cases]
    return np.transpose(found, (3, 1, 0, 2))


def at_equal_time(cases):
    """The rules, with their rounds scaled until they take the first one's time."""
    rules = list(RULES.values())
    for _ in range(TIMING_TURNS):
        times = np.median(measure(rules, cases[:TIMING_FIELDS], seeds=1)[2], axis=(1, 2))
        factors = times[0] / times
        rules = [
            replace(r, rounds=round(r.rounds * f)) for r, f in zip(rules, factors, strict=True)
        ]
    return dict(zip(RULES, rules, strict=True))


def interval(by_field, pattern):
    """The mean with its 95 % interval, from resampling the fields."""
    draws = np.random.default_rng(0).choice(by_field, (RESAMPLES, len(by_field))).mean(1)
    mean, low, high = (
        format(x, pattern) for x in (by_field.mean(), *np.percentile(draws, [2.5, 97.5]))
    )
    return f"{mean} ({low} to {high})"


def table(cases):
    solvers = at_equal_time(cases) | AS_THEY_ARE
    costs, routes, times = measure(solvers.values(), cases, SEEDS)
    excess = costs / costs.min((0, 2), keepdims=True) - 1
    close = 100 * (excess < CLOSE).mean(2)
    rows = [
        [
            name,
            solver.rounds if solver.modes > 1 else "",
            seconds(np.median(times[i])),
            f"{100 * np.isfinite(costs[i]).mean():.0f}",
            f"{close[i].mean():.0f}",
            interval(close[i] - close[0], "+.0f") if i else "",
            interval(100 * np.minimum(excess[i], 1).mean(1), ".1f"),
            interval(routes[i].mean(1), ".1f"),
        ]
        for i, (name, solver) in enumerate(solvers.items())
    ]
    header = ["solver", "rounds", "time", "success, %", "within 2 %", "against the first row"]
    return markdown_table([*header, "mean excess, %", "routes"], rows)


def main():
    kinds = {
        "Car": list(cars()),
        "Boat": in_cups(cups.boat),
        "Point mass": in_cups(cups.point_mass),
    }
    for kind, cases in kinds.items():
        print(f"### {kind}\n\n{table(cases)}\n", flush=True)
