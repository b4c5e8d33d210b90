"""Choosing each method's MPC options with Optuna, on random fields and with equal budgets."""

import json
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from tqdm import tqdm

from svddp.codegen.builds.cache import fingerprint
from svddp.experiments.runs.methods import Options
from svddp.experiments.studies.jobs import Job
from svddp.experiments.studies.result_log import Row
from svddp.experiments.studies.runner import Runner
from svddp.model.support.extras import require
from svddp.model.support.files import write_atomically
from svddp.systems import Scenario, random_scenario

if TYPE_CHECKING:
    from optuna import Study, Trial

FORMAT = 1
# The paper's sample counts.
_SAMPLES = {"car": 2048, "quadrotor": 8000}


class _Range(NamedTuple):
    """The values that tuning may give an option.

    Attributes:
        first: That of the first trial.
        values: A list of choices, or a tuple with the ends of a logarithmic range.
    """

    first: float
    values: list[float] | tuple[float, float]


_Space = dict[str, _Range]
_MARGIN = {"margin": _Range(0.02, [0.0, 0.02, 0.05])}
_DDP = _MARGIN | {"barrier_weight": _Range(0.05, (0.003, 0.5))}
_EXPLORING = _DDP | {"soft_iterations": _Range(3, [0, 3, 6])}
_SAMPLED = _EXPLORING | {"temperature": _Range(20.0, (0.3, 300.0))}
_SPREAD = {"spread": _Range(0.7, (0.1, 2.0))}
_MPPI = _MARGIN | {
    "noise": _Range(0.4, (0.05, 2.0)),
    "temperature": _Range(10.0, (0.3, 300.0)),
    "crash_cost": _Range(1e3, (10.0, 1e5)),
}
_SPACES: dict[str, _Space] = {
    "svddp": _SAMPLED | {"step_size": _Range(3.0, (1.0, 8.0))} | _SPREAD,
    "mg-meddp": _SAMPLED | {"weight_floor": _Range(0.5, (0.05, 1.0))},
    "ug-meddp": _SAMPLED,
    "ddp": _DDP,
    "restarts": _EXPLORING | _SPREAD | {"feedback": _Range(False, [False, True])},
    "sv-mppi": _MPPI | {"step_size": _Range(4.0, (0.5, 12.0))},
    "mg-mppi": _MPPI,
    "ug-mppi": _MPPI,
    "fatrop": _MARGIN,
}
TUNABLE = tuple(_SPACES)


def fixed_options(system: str, method: str) -> Options:
    """What tuning leaves alone: the work that one step may do."""
    if method.endswith("mppi"):
        return {"samples": _SAMPLES[system]}
    if method == "fatrop":
        limits = {"max_iterations": 100, "max_seconds": 0.5, "tolerance": 1e-6}
        return limits | {"options": {"mu_init": 0.01}}
    # The quadrotor's period of 10 ms has room for about this many.
    limit = {"max_iterations": 15} if system == "quadrotor" else {}
    return {"iterations_per_round": 10, "tolerance": 1e-6} | limit


def score(rows: Sequence[Row]) -> float:
    """The share of successes, with ties broken by speed and by how near the failures came."""
    return float(np.mean([row["success"] for row in rows]) - np.mean(list(map(_tie_break, rows))))


def _tie_break(row: Row) -> float:
    """A run that ended in an error has no steps, and counts as a slow one."""
    return 1e-4 * row.get("steps", 1e3) + 1e-2 * min(row.get("distance") or 0, 10)


def tune(
    runner: Runner, system: str, methods: Sequence[str], trials: int, fields: int
) -> dict[str, Options]:
    """The best options of each method, which are also written to SYSTEM.json beside the results.

    Trials that are stored already count towards `trials`.
    """
    scenarios = [random_scenario(system, seed) for seed in range(fields)]
    chosen = {}
    for method in methods:
        chosen[method] = _tune_method(runner, scenarios, method, trials)
        record = {"format": FORMAT, "trials": trials, "fields": fields, "methods": chosen}
        text = json.dumps(record, indent=2) + "\n"
        write_atomically(runner.log.folder / f"{system}.json", text.encode())
    return chosen


def _tune_method(runner: Runner, fields: list[Scenario], method: str, trials: int) -> Options:
    system = fields[0].system
    space = _SPACES[method]
    fixed = fixed_options(system, method)
    # Stored trials count only if they were drawn from the same space.
    edition = fingerprint({option: tuple(own) for option, own in space.items()}, fixed)[:8]
    study = _stored_study(runner.log.folder, f"{system} {method} {len(fields)} fields {edition}")
    done = len(study.get_trials(states=[_optuna().trial.TrialState.COMPLETE]))
    for number in tqdm(range(done, trials), f"{system}, {method}", trials, initial=done):
        trial = _next_trial(study, space, number)
        options = fixed | _rounded(trial.params)
        jobs = [
            Job(task="mpc", scenario=field, method=method, options=options, seed=seed)
            for seed, field in enumerate(fields)
        ]
        study.tell(trial, score(runner.run(jobs, quiet=True)))
    return fixed | _rounded(study.best_params)


def _optuna() -> ModuleType:
    optuna = require("optuna", "tune", "tuning")
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    return optuna


def _stored_study(folder: Path, name: str) -> "Study":
    """Optuna's study of that name in the folder's trials.db, which is created if need be."""
    optuna = _optuna()
    database = str(folder.absolute() / "trials.db")
    url = require("sqlalchemy", "tune", "tuning").URL.create("sqlite", database=database)
    return optuna.create_study(
        storage=str(url), study_name=name, direction="maximize", load_if_exists=True
    )


def _next_trial(study: "Study", space: _Space, number: int) -> "Trial":
    # A sampler for each trial makes a resumed study draw what an unbroken one would.
    study.sampler = _optuna().samplers.TPESampler(seed=number, n_startup_trials=6)
    if number == 0:
        study.enqueue_trial({option: own.first for option, own in space.items()})
    trial = study.ask()
    for option, own in space.items():
        if isinstance(own.values, list):
            trial.suggest_categorical(option, own.values)
        else:
            trial.suggest_float(option, *own.values, log=True)
    return trial


def _rounded(options: Options) -> Options:
    return {k: float(f"{v:.2g}") if isinstance(v, float) else v for k, v in options.items()}
