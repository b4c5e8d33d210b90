"""`svddp plan`."""

from typing import Any

import casadi as ca
import click
from tqdm import tqdm

from svddp.experiments.commands.command_options import check_targets, print_json, run_options
from svddp.experiments.display.figures import saved
from svddp.experiments.plots.field_plots import plot_plans
from svddp.experiments.plots.mpc_plots import Recording, animate
from svddp.experiments.runs.comparison import Comparison, Entry, judged
from svddp.experiments.runs.methods import make_solver
from svddp.model import Problem
from svddp.model.problem import graph_of
from svddp.systems import Scenario, load_scenario

# Past this many operations in the whole horizon's dynamics, IPOPT takes minutes to set up.
_LARGEST_FOR_IPOPT = 100_000


@click.command()
@run_options
def plan(
    scenarios: tuple[str, ...],
    solver: str,
    runs: int,
    backend: str,
    plot: str | None,
    animation: str | None,
    as_json: bool,
) -> None:
    """Plan through each SCENARIO, a file or a built-in name such as car-0.

    The table sets the solver beside plain DDP and IPOPT. With --json those are not run.
    """
    plot, animation = check_targets(plot, animation)
    fields = [load_scenario(name) for name in scenarios]
    problems = [scenario.plan_problem() for scenario in fields]
    jobs = [[(solver, seed) for seed in range(runs)] for _ in fields]
    for own_jobs, problem in zip(jobs, [] if as_json else problems, strict=False):
        own_jobs += [(method, 0) for method in _baselines(problem) if method != solver]
    records, plans = [], []
    with tqdm(total=sum(map(len, jobs)), unit="solve", leave=False, disable=None) as bar:
        for scenario, problem, own_jobs in zip(fields, problems, jobs, strict=True):
            entries = []
            for method, seed in own_jobs:
                bar.set_description(f"{scenario.name}, {method}")
                name = f"{method}, seed {seed}" if runs > 1 and method == solver else method
                entries.append(_solve(scenario, problem, name, method, backend, seed))
                bar.update()
            own, others = entries[:runs], entries[runs:]
            records += [_record(scenario, seed, entry) for seed, entry in enumerate(own)]
            plans.append((scenario, [min(own, key=lambda e: (not e.success, e.cost)), *others]))
            if not as_json:
                bar.write(_table(scenario, entries))
    if as_json:
        print_json(records)
    if plot:
        saved(plot_plans(plans), plot)
    if animation:
        states = plans[0][1][0].solution.states
        animate(fields[0], [Recording(states[: i + 1]) for i in range(len(states))], animation)
    for path in filter(None, (plot, animation)):
        click.echo(f"Wrote {path}", err=True)


def _baselines(problem: Problem) -> list[str]:
    if ca.n_nodes(graph_of(problem).step) * problem.horizon <= _LARGEST_FOR_IPOPT:
        return ["ddp", "ipopt"]
    click.echo("IPOPT is left out, as it is slow at this size; use --solver ipopt", err=True)
    return ["ddp"]


def _solve(
    scenario: Scenario, problem: Problem, name: str, method: str, backend: str, seed: int
) -> Entry:
    solver = make_solver(method, backend)
    solution = solver.solve(problem, scenario.start, controls=scenario.rest, seed=seed)
    return judged(name, solution, solver.constraint_tolerance)


def _table(scenario: Scenario, entries: list[Entry]) -> str:
    heading = f"{scenario.name}, on the {entries[0].solution.backend} back end"
    notes = "".join(
        f"{e.solver}: {e.solution.message}\n" for e in entries if not e.solution.success
    )
    return f"{heading}\n{Comparison(tuple(entries))}\n{notes}"


def _record(scenario: Scenario, seed: int, entry: Entry) -> dict[str, Any]:
    return {
        "scenario": scenario.name,
        "seed": seed,
        "success": entry.success,
        "cost": entry.cost,
        "violation": entry.violation,
        "controls": entry.solution.controls,
        "seconds": entry.solve_seconds,
        "compile_seconds": entry.compile_seconds,
        "status": entry.solution.status,
        "backend": entry.solution.backend,
    }
