"""`svddp plan`."""

import casadi as ca
import click
from tqdm import tqdm

from svddp.experiments.commands.command_options import print_json, run_options
from svddp.experiments.commands.outputs import Outputs
from svddp.experiments.commands.subjects import Subject, load_subjects
from svddp.experiments.plots.field_plots import plot_plans
from svddp.experiments.runs.comparison import Comparison, Entry, judged
from svddp.experiments.runs.methods import make_solver
from svddp.experiments.runs.user_code import UserProblem
from svddp.experiments.studies.result_log import Row
from svddp.model import Problem
from svddp.model.problem import graph_of
from svddp.systems import Scenario

# Past this many operations in the whole horizon's dynamics, IPOPT takes minutes to set up.
_LARGEST_FOR_IPOPT = 100_000


@click.command()
@run_options
def plan(
    scenarios: tuple[str, ...],
    solver: str,
    runs: int,
    backend: str,
    outputs: Outputs,
    as_json: bool,
) -> None:
    """Plan each PROBLEM: a name such as car-0, a scenario file, or your own FILE.py:FUNCTION.

    The table sets the solver beside plain DDP and IPOPT. With --json those are not run.
    """
    subjects = load_subjects(scenarios, "plan")
    outputs.check(subjects, "plan")
    tasks = [_task(subject) for subject in subjects]
    records: list[Row] = []
    plans: list[list[Entry]] = []
    for task in tasks:
        baselines = [] if as_json else [m for m in _baselines(task.problem) if m != solver]
        entries = _solve_all(task, solver, runs, baselines, backend)
        if not as_json:
            click.echo(_table(task.name, entries))
        records += [_record(task.name, seed, entries[seed]) for seed in range(runs)]
        plans.append([_best(entries[:runs]), *entries[runs:]])
    if as_json:
        print_json(records)
    fields = [(s, own) for s, own in zip(subjects, plans, strict=True) if isinstance(s, Scenario)]
    outputs.write(subjects, plans[0][0].solution, lambda: plot_plans(fields))


def _task(subject: Subject) -> UserProblem:
    """A scenario in the form that a user's problem has."""
    if isinstance(subject, UserProblem):
        return subject
    return UserProblem(
        problem=subject.plan_problem(),
        x0=subject.start,
        arguments={"controls": subject.rest},
        name=subject.name,
    )


def _baselines(problem: Problem) -> list[str]:
    graph = graph_of(problem)
    if graph.step_function is not None:
        reason = "it cannot call a step_function"
    elif ca.n_nodes(graph.step) * problem.horizon > _LARGEST_FOR_IPOPT:
        reason = "it is slow at this size; use --solver ipopt"
    else:
        return ["ddp", "ipopt"]
    click.echo(f"IPOPT is left out, as {reason}", err=True)
    return ["ddp"]


def _solve_all(
    task: UserProblem, solver: str, runs: int, baselines: list[str], backend: str
) -> list[Entry]:
    """An entry for each seed of `solver`, and then one for each baseline."""
    jobs = [(solver, seed) for seed in range(runs)] + [(method, 0) for method in baselines]
    entries = []
    for method, seed in tqdm(jobs, task.name, unit="solve", leave=False, disable=None):
        name = f"{method}, seed {seed}" if runs > 1 and method == solver else method
        entries.append(_solve(task, name, method, backend, seed))
    return entries


def _best(entries: list[Entry]) -> Entry:
    return min(entries, key=lambda entry: (not entry.success, entry.cost))


def _solve(task: UserProblem, name: str, method: str, backend: str, seed: int) -> Entry:
    solver = make_solver(method, backend)
    solution = solver.solve(task.problem, task.x0, **task.arguments, seed=seed)
    return judged(name, solution, solver.constraint_tolerance)


def _table(name: str, entries: list[Entry]) -> str:
    heading = f"{name}, on the {entries[0].solution.backend} back end"
    notes = "".join(
        f"{e.solver}: {e.solution.message}\n" for e in entries if not e.solution.success
    )
    return f"{heading}\n{Comparison(tuple(entries))}\n{notes}"


def _record(name: str, seed: int, entry: Entry) -> Row:
    return {
        "scenario": name,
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
