"""`svddp mpc`."""

import sys
from contextlib import redirect_stdout
from dataclasses import replace
from typing import NamedTuple

import click
from tqdm import tqdm

from svddp.experiments.commands.command_options import print_json, run_options
from svddp.experiments.commands.outputs import Outputs
from svddp.experiments.commands.subjects import Subject, load_subjects
from svddp.experiments.display.tables import markdown_table
from svddp.experiments.plots.mpc_plots import plot_runs
from svddp.experiments.runs.closed_loop import Outcome, run_closed_loop, run_user_loop
from svddp.experiments.runs.methods import make_solver, tuned_solver
from svddp.experiments.runs.shared_problems import shared_problem
from svddp.experiments.studies.result_log import Row
from svddp.experiments.studies.summaries import step_time_cells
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


class _Run(NamedTuple):
    subject: Subject
    seed: int
    outcome: Outcome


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
    done = _run_all(subjects, solver, runs, backend, draws_plans)
    if as_json:
        print_json([_record(run) for run in done])
    else:
        successes = sum(run.outcome.success for run in done)
        click.echo(markdown_table(_HEADER, map(_cells, done)))
        click.echo(f"{solver}: {successes} of {len(done)} runs succeed")
    fields = [
        (subject, [run.outcome for run in done if run.subject is subject])
        for subject in subjects
        if isinstance(subject, Scenario)
    ]
    outputs.write(subjects, done[0].outcome.simulation, lambda: plot_runs(solver, fields))


def _prepared(subject: Subject, steps: int | None) -> Subject:
    """A scenario with `steps` in place of its own. One with no `[mpc]` is refused here."""
    if not isinstance(subject, Scenario):
        return subject
    shared_problem(subject, "mpc")
    if steps and subject.mpc:
        return replace(subject, mpc=subject.mpc._replace(steps=steps))
    return subject


def _run_all(
    subjects: list[Subject], method: str, seeds: int, backend: str, draws_plans: bool
) -> list[_Run]:
    """Only the first run is drawn with its plans, so only that one keeps them."""
    jobs = [(subject, seed) for subject in subjects for seed in range(seeds)]
    done: list[_Run] = []
    for subject, seed in tqdm(jobs, unit="run", leave=False, disable=None):
        outcome = _run(subject, method, backend, seed, keep_plans=draws_plans and not done)
        done.append(_Run(subject=subject, seed=seed, outcome=outcome))
    return done


def _run(subject: Subject, method: str, backend: str, seed: int, keep_plans: bool) -> Outcome:
    if isinstance(subject, Scenario):
        solver, margin = tuned_solver(subject, method, backend)
        return run_closed_loop(subject, solver, margin, seed, keep_plans=keep_plans)
    # What a user's plant prints must not spoil the table or the JSON.
    with redirect_stdout(sys.stderr):
        return run_user_loop(subject, make_solver(method, backend), seed, keep_plans)


def _record(run: _Run) -> Row:
    identity = {"scenario": run.subject.name, "seed": run.seed}
    return identity | run.outcome.summary() | {"controls": run.outcome.simulation.controls}


def _result(subject: Subject, outcome: Outcome) -> str:
    if outcome.success:
        return "success"
    if isinstance(subject, Scenario):
        return "collided" if outcome.violation else "did not arrive"
    return "violated a constraint" if outcome.reached else "did not arrive"


def _cells(run: _Run) -> list[object]:
    subject, seed, outcome = run
    return [
        subject.name,
        seed,
        _result(subject, outcome),
        len(outcome.simulation.seconds),
        f"{outcome.cost:.6g}",
        f"{outcome.violation:.2g}",
        *step_time_cells(outcome.simulation.seconds),
    ]
