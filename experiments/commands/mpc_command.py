"""`svddp mpc`."""

from typing import Any

import click
import numpy as np
from tqdm import tqdm

from svddp.experiments.commands.command_options import check_targets, print_json, run_options
from svddp.experiments.display.figures import saved
from svddp.experiments.display.tables import markdown_table, seconds
from svddp.experiments.plots.mpc_plots import Recording, animate, plot_runs
from svddp.experiments.runs.closed_loop import Outcome, run_closed_loop
from svddp.experiments.runs.methods import tuned_solver
from svddp.experiments.runs.shared_problems import shared_problem
from svddp.solvers import MPC
from svddp.systems import Scenario, load_scenario

_HEADER = [
    "scenario",
    "seed",
    "result",
    "steps",
    "cost",
    "violation",
    "step time",
    "99th percentile",
]


@click.command()
@run_options
def mpc(
    scenarios: tuple[str, ...],
    solver: str,
    runs: int,
    backend: str,
    plot: str | None,
    animation: str | None,
    as_json: bool,
) -> None:
    """Drive through each SCENARIO in closed loop, with the options tuned for its system."""
    plot, animation = check_targets(plot, animation)
    fields = [load_scenario(name) for name in scenarios]
    for scenario in fields:
        shared_problem(scenario, "mpc")
    plans: list[list[Any]] = []

    def record(controller: MPC) -> None:
        plans.append([mode.states for mode in controller.plan.modes] if controller.plan else [])

    results: list[tuple[Scenario, list[Outcome]]] = [(scenario, []) for scenario in fields]
    jobs = [(*result, seed) for result in results for seed in range(runs)]
    for scenario, outcomes, seed in tqdm(jobs, unit="run", leave=False, disable=None):
        chosen, margin = tuned_solver(scenario, solver, backend)
        watch = record if animation and not plans else None
        outcomes.append(run_closed_loop(scenario, chosen, margin, seed, watch=watch))

    flat = [(s, seed, outcome) for s, outcomes in results for seed, outcome in enumerate(outcomes)]
    if as_json:
        print_json([_record(*run) for run in flat])
    else:
        click.echo(markdown_table(_HEADER, [_cells(*run) for run in flat]))
        click.echo(f"{solver}: {sum(run[2].success for run in flat)} of {len(flat)} runs succeed")
    if plot:
        saved(plot_runs(solver, results), plot)
    if animation:
        states = flat[0][2].simulation.states
        animate(fields[0], [Recording(states[: i + 1], m) for i, m in enumerate(plans)], animation)
    for path in filter(None, (plot, animation)):
        click.echo(f"Wrote {path}", err=True)


def _record(scenario: Scenario, seed: int, outcome: Outcome) -> dict[str, Any]:
    identity = {"scenario": scenario.name, "seed": seed}
    return identity | outcome.summary() | {"controls": outcome.simulation.controls}


def _cells(scenario: Scenario, seed: int, outcome: Outcome) -> list[object]:
    result = "success" if outcome.success else "collided" if outcome.violation else "did not arrive"
    times = outcome.simulation.seconds
    spread = map(seconds, np.percentile(times, [50, 99])) if len(times) else "--"
    numbers = len(times), f"{outcome.cost:.6g}", f"{outcome.violation:.2g}"
    return [scenario.name, seed, result, *numbers, *spread]
