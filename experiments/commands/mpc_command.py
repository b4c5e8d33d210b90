"""`svddp mpc`."""

import sys
from contextlib import redirect_stdout
from dataclasses import replace
from typing import Any

import click
import numpy as np
from tqdm import tqdm

from svddp.experiments.commands.command_options import print_json, run_options
from svddp.experiments.commands.outputs import Outputs
from svddp.experiments.commands.subjects import Subject, load_subjects
from svddp.experiments.display.tables import markdown_table, seconds
from svddp.experiments.plots.mpc_plots import plot_runs
from svddp.experiments.runs.closed_loop import Outcome, run_closed_loop, run_user_loop
from svddp.experiments.runs.methods import make_solver, tuned_solver
from svddp.experiments.runs.shared_problems import shared_problem
from svddp.systems import Scenario
from svddp.systems.scenario import MAX_STEPS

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
@click.option("--steps", type=click.IntRange(1, MAX_STEPS), metavar="N", help="The most steps.")
def mpc(
    scenarios: tuple[str, ...],
    solver: str,
    runs: int,
    backend: str,
    outputs: Outputs,
    as_json: bool,
    steps: int | None,
) -> None:
    """Run each PROBLEM in closed loop: a name such as car-0, a scenario file or FILE.py:FUNCTION.

    A scenario is run with the options tuned for its system.
    """
    subjects = [_prepared(subject, steps) for subject in load_subjects(scenarios, "mpc", steps)]
    outputs.check(subjects, "mpc")
    draws_plans = bool(outputs.animation or (outputs.plot and not outputs.draws_fields(subjects)))
    results: list[tuple[Subject, list[Outcome]]] = [(subject, []) for subject in subjects]
    jobs = [(*result, seed) for result in results for seed in range(runs)]
    for subject, outcomes, seed in tqdm(jobs, unit="run", leave=False, disable=None):
        keep_plans = draws_plans and not results[0][1]
        outcomes.append(_run(subject, solver, backend, seed, keep_plans))

    flat = [(s, seed, outcome) for s, outcomes in results for seed, outcome in enumerate(outcomes)]
    if as_json:
        print_json([_record(*run) for run in flat])
    else:
        click.echo(markdown_table(_HEADER, [_cells(*run) for run in flat]))
        click.echo(f"{solver}: {sum(run[2].success for run in flat)} of {len(flat)} runs succeed")
    fields = [(subject, outcomes) for subject, outcomes in results if isinstance(subject, Scenario)]
    outputs.write(subjects, flat[0][2].simulation, lambda: plot_runs(solver, fields))


def _prepared(subject: Subject, steps: int | None) -> Subject:
    """A scenario with `steps` in place of its own. One with no `[mpc]` is refused here."""
    if not isinstance(subject, Scenario):
        return subject
    shared_problem(subject, "mpc")
    if steps and subject.mpc:
        return replace(subject, mpc=subject.mpc._replace(steps=steps))
    return subject


def _run(subject: Subject, method: str, backend: str, seed: int, keep_plans: bool) -> Outcome:
    if isinstance(subject, Scenario):
        solver, margin = tuned_solver(subject, method, backend)
        return run_closed_loop(subject, solver, margin, seed, keep_plans=keep_plans)
    # What a user's plant prints must not spoil the table or the JSON.
    with redirect_stdout(sys.stderr):
        return run_user_loop(subject, make_solver(method, backend), seed, keep_plans)


def _record(subject: Subject, seed: int, outcome: Outcome) -> dict[str, Any]:
    identity = {"scenario": subject.name, "seed": seed}
    return identity | outcome.summary() | {"controls": outcome.simulation.controls}


def _result(subject: Subject, outcome: Outcome) -> str:
    if outcome.success:
        return "success"
    if isinstance(subject, Scenario):
        return "collided" if outcome.violation else "did not arrive"
    return "violated a constraint" if outcome.reached else "did not arrive"


def _cells(subject: Subject, seed: int, outcome: Outcome) -> list[object]:
    times = outcome.simulation.seconds
    spread = map(seconds, np.percentile(times, [50, 99])) if len(times) else "--"
    numbers = len(times), f"{outcome.cost:.6g}", f"{outcome.violation:.2g}"
    return [subject.name, seed, _result(subject, outcome), *numbers, *spread]
