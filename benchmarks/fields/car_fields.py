"""Default SVDDP on the car fields, beside IPOPT from rest and Fatrop from many starts."""

import json

import numpy as np

from fields.compiled_peers import CompiledFatrop, CompiledIpopt
from svddp.experiments.display.tables import markdown_table, seconds
from svddp.experiments.runs.shared_problems import shared_problem
from svddp.model.problem import graph_of
from svddp.solvers import SVDDP, Fatrop, Ipopt
from svddp.systems import load_scenario
from svddp.systems.scenario import FIELDS

SEEDS, FATROP_SECONDS = 5, 2.0


def solve(solver, scenario, **arguments):
    problem, parameters = shared_problem(scenario, "plan")
    return solver.solve(problem, scenario.start, parameters=parameters, **arguments)


def seconds_to_reach(fatrop, scenario, cost):
    """Solve from smooth random controls that drive forward until `cost` is reached, or give up."""
    random = np.random.default_rng(0)
    spent = 0.0
    steps = np.linspace(0, 5, scenario.plan_horizon)
    while spent < FATROP_SECONDS:
        turn = np.interp(steps, np.arange(6), random.normal(0, 1, 6))
        solution = solve(fatrop, scenario, controls={"speed": 2.5, "turn": turn})
        spent += solution.solve_seconds
        if solution.violation <= 1e-6 and solution.cost <= cost:
            break
    return spent, solution.violation <= 1e-6 and solution.cost <= cost


def share_in_functions(scenario):
    """The most that compiling them could save."""
    solver = Ipopt()
    total = solve(solver, scenario).solve_seconds
    clocks = solver._built(graph_of(shared_problem(scenario, "plan")[0]))[1].stats()
    return sum(time for name, time in clocks.items() if name.startswith("t_wall_nlp")) / total


def main():
    rows, ratios, compiling = [], [], []
    fatrops = [
        kind(max_iterations=200, max_seconds=1, tolerance=1e-6) for kind in (Fatrop, CompiledFatrop)
    ]
    for name, best in json.loads((FIELDS / "best-known-costs.json").read_text()).items():
        scenario = load_scenario(name)
        ours = [solve(SVDDP(), scenario, seed=seed) for seed in range(SEEDS)]
        theirs = [solve(solver, scenario) for solver in (Ipopt(), CompiledIpopt())]
        if not all(solution.success for solution in ours + theirs):
            raise ArithmeticError(f"{name}: {ours + theirs}")
        cost, time = np.median([[s.cost, s.solve_seconds] for s in ours], axis=0)
        starts = [seconds_to_reach(fatrop, scenario, 1.001 * cost) for fatrop in fatrops]
        times = [solution.solve_seconds for solution in theirs] + [spent for spent, _ in starts]
        ratios.append(np.divide(times, time))
        compiling = compiling or [seconds(s.compile_seconds) for s in (ours[0], *theirs)]
        excess = [
            f"{100 * (c / best - 1):+.1f} %"
            for c in (cost, max(s.cost for s in ours), theirs[0].cost)
        ]
        reached = [("" if done else "> ") + seconds(spent) for spent, done in starts]
        rows.append([name, *excess, seconds(time), *map(seconds, times[:2]), *reached])
    rows.append(
        ["median speed-up", "", "", "", "", *(f"{r:.0f}" for r in np.median(ratios, axis=0))]
    )
    header = [
        "field",
        "median cost",
        "worst",
        "IPOPT's",
        "SVDDP",
        "IPOPT",
        "compiled",
        "Fatrop starts",
        "compiled",
    ]
    print(markdown_table(header, rows))
    print("\nCompiling or loading: SVDDP {}, IPOPT {}, compiled IPOPT {}".format(*compiling))
    print(
        f"IPOPT spends {share_in_functions(load_scenario('car-0')):.0%} of car-0 in its functions"
    )
