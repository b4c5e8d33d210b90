"""Default SVDDP on the car fields, beside IPOPT from rest and Fatrop from many starts."""

import json
from typing import NamedTuple

import numpy as np

from fields.compiled_peers import CompiledFatrop, CompiledIpopt
from svddp.experiments.display.tables import markdown_table, seconds
from svddp.experiments.runs.shared_problems import shared_problem
from svddp.model.problem import graph_of
from svddp.solvers import SVDDP, Fatrop, Ipopt
from svddp.systems import load_scenario
from svddp.systems.scenario import FIELDS

SEEDS, FATROP_SECONDS = 5, 2.0
HEADER = [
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


class Measured(NamedTuple):
    """One field's row of the table, and SVDDP's speed-up over each peer."""

    cells: list[str]
    speed_ups: np.ndarray
    compile_times: list[str]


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
    clocks = solver._built(graph_of(shared_problem(scenario, "plan").problem))[1].stats()
    return sum(time for name, time in clocks.items() if name.startswith("t_wall_nlp")) / total


def measure(name, best, fatrops):
    scenario = load_scenario(name)
    ours = [solve(SVDDP(), scenario, seed=seed) for seed in range(SEEDS)]
    ipopts = [solve(solver, scenario) for solver in (Ipopt(), CompiledIpopt())]
    if not all(solution.success for solution in ours + ipopts):
        raise ArithmeticError(f"{name}: {ours + ipopts}")
    cost, time = np.median([[s.cost, s.solve_seconds] for s in ours], axis=0)
    starts = [seconds_to_reach(fatrop, scenario, 1.001 * cost) for fatrop in fatrops]
    ipopt_times = [solution.solve_seconds for solution in ipopts]
    costs = cost, max(solution.cost for solution in ours), ipopts[0].cost
    return Measured(
        cells=[
            name,
            *(f"{100 * (own / best - 1):+.1f} %" for own in costs),
            *map(seconds, [time, *ipopt_times]),
            *(("" if reached else "> ") + seconds(spent) for spent, reached in starts),
        ],
        speed_ups=np.divide(ipopt_times + [spent for spent, _ in starts], time),
        compile_times=[seconds(solution.compile_seconds) for solution in (ours[0], *ipopts)],
    )


def main():
    fatrops = [
        kind(max_iterations=200, max_seconds=1, tolerance=1e-6) for kind in (Fatrop, CompiledFatrop)
    ]
    best_costs = json.loads((FIELDS / "best-known-costs.json").read_text())
    results = [measure(name, best, fatrops) for name, best in best_costs.items()]
    speed_ups = np.median([result.speed_ups for result in results], axis=0)
    last_row = ["median speed-up", "", "", "", "", *(f"{ratio:.0f}" for ratio in speed_ups)]
    print(markdown_table(HEADER, [*(result.cells for result in results), last_row]))
    ours, ipopt, compiled = results[0].compile_times
    print(f"\nCompiling or loading: SVDDP {ours}, IPOPT {ipopt}, compiled IPOPT {compiled}")
    share = share_in_functions(load_scenario("car-0"))
    print(f"IPOPT spends {share:.0%} of car-0 in its functions")
