"""A grid of scenarios, methods, options and seeds, from Python or from a TOML file."""

import itertools
import math
import os
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from svddp.experiments.runs.methods import METHODS, Options, option_names
from svddp.experiments.runs.user_code import is_reference
from svddp.experiments.studies.jobs import TASKS, Job
from svddp.experiments.studies.problem_content import problem_content
from svddp.experiments.studies.result_log import Row
from svddp.experiments.studies.runner import Runner
from svddp.experiments.studies.summaries import errors_note
from svddp.model.support.aliases import FilePath
from svddp.model.support.checks import one_of, whole_number
from svddp.model.support.errors import ModelError, suggest
from svddp.systems import Scenario, load_scenario
from svddp.systems.toml_table import Table, whole

MAX_RUNS = 1_000_000
_FORMAT = 1
# The values to try for each option.
_Grid = dict[str, list[Any]]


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
    folder: FilePath = "."


def sweep(
    study: Study | FilePath,
    output: FilePath | None = None,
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


def default_output(study: Study | FilePath) -> Path:
    return Path("results", "study" if isinstance(study, Study) else Path(study).stem)


def jobs_of(study: Study) -> list[Job]:
    """The runs of `study`, all checked."""
    task = one_of("task", study.task, TASKS)
    folder = os.path.abspath(study.folder)
    methods = [_method(given) for given in _axis("methods", study.methods)]
    seeds = _seeds(study.seeds)
    grids = {method: _option_grid(study, method, methods) for method in methods}
    sources = _axis("scenarios", study.scenarios)
    _require_few_runs(len(sources) * len(seeds), grids.values())

    jobs = []
    for scenario in (_scenario(source, task, folder) for source in sources):
        content = problem_content(scenario, folder, task) if isinstance(scenario, str) else ""
        for method, grid in grids.items():
            for options in _combinations(grid, _tuned_options(scenario, method, task)):
                jobs += [
                    Job(
                        task=task,
                        scenario=scenario,
                        method=method,
                        options=options,
                        seed=seed,
                        folder=folder,
                        content=content,
                    )
                    for seed in seeds
                ]
                _check(jobs[-1])
    return jobs


def _method(given: str) -> str:
    return given if is_reference(str(given)) else one_of("methods", given, METHODS)


def _require_few_runs(runs_of_each: int, grids: Iterable[_Grid]) -> None:
    count = runs_of_each * sum(math.prod(map(len, grid.values())) for grid in grids)
    if count > MAX_RUNS:
        raise ModelError(f"the study has {count:,} runs, past the limit of {MAX_RUNS:,}")


def _tuned_options(scenario: Scenario | str, method: str, task: str) -> Options:
    if isinstance(scenario, Scenario) and task == "mpc":
        return scenario.tuned_options(method)
    return {}


def _combinations(grid: _Grid, defaults: Options) -> Iterator[Options]:
    for values in itertools.product(*grid.values()):
        yield defaults | dict(zip(grid, values, strict=True))


def _file_jobs(path: FilePath) -> list[Job]:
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


def _seeds(given: object) -> Sequence[int]:
    if isinstance(given, list | tuple | range):
        # An empty list is refused as a list of None would be.
        seeds = [whole_number("seeds", whole(seed), 0, 2**64 - 1) for seed in given or [None]]
        return list(dict.fromkeys(seeds))
    return range(whole_number("seeds", whole(given), 1, MAX_RUNS))


def _option_grid(study: Study, method: str, methods: list[str]) -> _Grid:
    """The values of each option that applies to `method`."""
    if not isinstance(study.options, Mapping):
        raise ModelError(f"options must be a table, not {study.options!r:.60}")
    of_task = ["margin"] if study.task == "mpc" else []
    known = {m: option_names(m) + of_task for m in methods if m in METHODS}
    has_users_method = len(known) < len(methods)
    names = [*methods, *dict.fromkeys(name for own in known.values() for name in own)]
    chosen = {}
    for name, given in study.options.items():
        # A user's own method may take any option.
        if name not in names and (not has_users_method or isinstance(given, Mapping)):
            raise ModelError(f"unknown key 'options.{name}'; {suggest(name, names)}")
        if name not in methods and name in known.get(method, [name]):
            chosen[name] = _axis(f"options.{name}", given)
    own = study.options.get(method, {})
    if not isinstance(own, Mapping):
        raise ModelError(f"options.{method} must be a table, not {own!r:.60}")
    return chosen | {name: _axis(f"options.{method}.{name}", given) for name, given in own.items()}


def _scenario(source: object, task: str, folder: str) -> Scenario | str:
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
