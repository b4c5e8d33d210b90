"""A grid of scenarios, methods, options and seeds, from Python or from a TOML file."""

import itertools
import math
import os
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from svddp.experiments.runs.methods import METHODS, option_names
from svddp.experiments.runs.user_code import is_reference, problem_content
from svddp.experiments.studies.jobs import TASKS, Job
from svddp.experiments.studies.result_log import Row
from svddp.experiments.studies.runner import Runner
from svddp.experiments.studies.summaries import errors_note
from svddp.model.support.checks import one_of, whole_number
from svddp.model.support.errors import ModelError, suggest
from svddp.systems import Scenario, load_scenario
from svddp.systems.toml_table import Table, whole

MAX_RUNS = 1_000_000
_FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Study:
    """Every combination of a scenario, a method, values of the options and a seed.

    Attributes:
        scenarios: Built-in names, files, `Scenario`s, or "module:function" or "file.py:function"
            for a function that returns `(problem, x0)`, or those and a dict of further arguments:
            for `solve`, or in MPC for `simulate`, with `controls` as the first guess.
        methods: Names such as "svddp", or "module:function" for a solver's class or factory.
        options: A value or a list of values for each option, used by the methods that have it.
            Under a method's name, a dict of options for that method alone.
        seeds: Their number, or a list.
        task: "plan", or "mpc", which starts from each system's tuned options and takes `margin`.
        folder: Where files and modules are looked for.
    """

    scenarios: Sequence[str | Scenario]
    methods: Sequence[str] = ("svddp",)
    options: Mapping[str, Any] = field(default_factory=dict)
    seeds: int | Sequence[int] = 1
    task: str = "plan"
    folder: str | os.PathLike[str] = "."


def sweep(
    study: Study | str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    retry_failed: bool = False,
    progress: bool = True,
) -> list[Row]:
    """Run a `Study` or a study file, and return one dict for each run.

    Results are stored in the folder `output` as they come, and stored ones are not run again.
    `pandas.DataFrame` takes the list, and `results.csv` in that folder holds the same.

    Args:
        output: By default, results/NAME for the file NAME.toml, or else results/study.
        workers: The number of local processes; by default, one for each core.
        scheduler: The address of a Dask scheduler to use instead.
        retry_failed: Whether to run again what ended in an error.
        progress: Whether to draw a progress bar on standard error.
    """
    jobs = jobs_of(study) if isinstance(study, Study) else _file_jobs(study)
    with Runner(output or default_output(study), workers, scheduler) as runner:
        rows = runner.run(jobs, retry_failed=retry_failed, quiet=not progress)
        runner.log.write_table(rows)
    if note := errors_note(rows):
        warnings.warn(note.strip(), stacklevel=2)
    return rows


def default_output(study: Study | str | os.PathLike[str]) -> Path:
    return Path("results", "study" if isinstance(study, Study) else Path(study).stem)


def jobs_of(study: Study) -> list[Job]:
    """The runs of `study`, all checked."""
    task, folder = one_of("task", study.task, TASKS), os.path.abspath(study.folder)
    methods = [
        m if is_reference(str(m)) else one_of("methods", m, METHODS)
        for m in _axis("methods", study.methods)
    ]
    seeds = _seeds(study.seeds)
    axes = {method: _axes(study, method, methods) for method in methods}
    sources = _axis("scenarios", study.scenarios)
    count = len(sources) * len(seeds) * sum(math.prod(map(len, a.values())) for a in axes.values())
    if count > MAX_RUNS:
        raise ModelError(f"the study has {count:,} runs, past the limit of {MAX_RUNS:,}")

    jobs = []
    for scenario in (_scenario(source, task, folder) for source in sources):
        content = problem_content(scenario, folder, task) if isinstance(scenario, str) else ""
        for method, own in axes.items():
            tuned = (
                scenario.tuned_options(method)
                if isinstance(scenario, Scenario) and task == "mpc"
                else {}
            )
            for values in itertools.product(*own.values()):
                options = tuned | dict(zip(own, values, strict=True))
                jobs += [
                    Job(task, scenario, method, options, seed, folder, content) for seed in seeds
                ]
                _check(jobs[-1])
    return jobs


def _file_jobs(path: str | os.PathLike[str]) -> list[Job]:
    table = Table.read(path, ["task", "scenarios", "methods", "seeds", "options"], _FORMAT)
    table.get("scenarios", _axis)
    try:
        return jobs_of(Study(**table.entries, folder=Path(path).parent))
    except ModelError as error:
        table.fail(str(error))


def _axis(name: str, given: Any) -> list[Any]:
    """One value or several, without repeats. 8 and 8.0 are the same, as in any other file."""
    several = isinstance(given, list | tuple | range) or bool(getattr(given, "shape", ()))
    values = list(given) if several else [given]
    values = [whole(value.item() if hasattr(value, "item") else value) for value in values]
    if not values:
        raise ModelError(f"{name} is empty")
    distinct: dict[Hashable, Any] = {}
    for value in values:
        plain = isinstance(value, int | float | str | Scenario)
        distinct.setdefault(value if plain else (repr(value),), value)
    return list(distinct.values())


def _seeds(given: Any) -> Sequence[int]:
    if isinstance(given, list | tuple | range):
        return list(
            dict.fromkeys(whole_number("seeds", whole(s), 0, 2**64 - 1) for s in given or [None])
        )
    return range(whole_number("seeds", whole(given), 1, MAX_RUNS))


def _axes(study: Study, method: str, methods: list[str]) -> dict[str, list[Any]]:
    """The values of each option that applies to `method`."""
    if not isinstance(study.options, Mapping):
        raise ModelError(f"options must be a table, not {study.options!r:.60}")
    known = {
        m: option_names(m) + ["margin"] * (study.task == "mpc") for m in methods if m in METHODS
    }
    names = [*methods, *dict.fromkeys(name for own in known.values() for name in own)]
    chosen = {}
    for name, given in study.options.items():
        # A user's own method may take any option.
        if name not in names and (len(known) == len(methods) or isinstance(given, Mapping)):
            raise ModelError(f"unknown key 'options.{name}'; {suggest(name, names)}")
        if name not in methods and name in known.get(method, [name]):
            chosen[name] = _axis(f"options.{name}", given)
    own = study.options.get(method, {})
    if not isinstance(own, Mapping):
        raise ModelError(f"options.{method} must be a table, not {own!r:.60}")
    return chosen | {name: _axis(f"options.{method}.{name}", given) for name, given in own.items()}


def _scenario(source: Any, task: str, folder: str) -> Scenario | str:
    if isinstance(source, str) and is_reference(source):
        return source
    if not isinstance(source, Scenario | str | os.PathLike):
        raise ModelError(f"scenarios must be names or files, not {source!r:.60}")
    scenario = source if isinstance(source, Scenario) else load_scenario(source, folder=folder)
    if (scenario.mpc if task == "mpc" else scenario.plan_horizon) is None:
        raise ModelError(f"{scenario.name}: the table {task!r} is missing")
    return scenario


def _check(job: Job) -> None:
    for name, value in job.options.items():
        if not isinstance(value, bool | int | float | str | dict | None):
            raise ModelError(
                f"the option {name!r} must be a number, text or a flag, not {value!r:.60}"
            )
    if isinstance(job.scenario, str) and job.task == "mpc" and "margin" in job.options:
        raise ModelError(f"{job.scenario} takes no margin, which grows a scenario's obstacles")
    try:
        job.solver()
    except TypeError as error:
        raise ModelError(f"{job.method}: {error}") from None
