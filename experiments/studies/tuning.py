"""Choosing each method's MPC options with Optuna, on random fields and with equal budgets."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from svddp.codegen.builds.cache import fingerprint
from svddp.experiments.studies.jobs import Job
from svddp.experiments.studies.result_log import Row
from svddp.experiments.studies.runner import Runner
from svddp.model.support.extras import require
from svddp.model.support.files import write_atomically
from svddp.systems import random_scenario

FORMAT = 1
TUNABLE = (
    "svddp",
    "mg-meddp",
    "ug-meddp",
    "ddp",
    "restarts",
    "sv-mppi",
    "mg-mppi",
    "ug-mppi",
    "fatrop",
)
# The paper's sample counts.
_SAMPLES = {"car": 2048, "quadrotor": 8000}

# Each option's first value to try, and then a list of choices or the ends of a logarithmic range.
_MARGIN = {"margin": (0.02, [0.0, 0.02, 0.05])}
_DDP = _MARGIN | {"barrier_weight": (0.05, (0.003, 0.5))}
_EXPLORING = _DDP | {"soft_iterations": (3, [0, 3, 6])}
_SAMPLED = _EXPLORING | {"temperature": (20.0, (0.3, 300.0))}
_MPPI = _MARGIN | {
    "noise": (0.4, (0.05, 2.0)),
    "temperature": (10.0, (0.3, 300.0)),
    "crash_cost": (1e3, (10.0, 1e5)),
}
_SPACES: dict[str, dict[str, Any]] = {
    "svddp": _SAMPLED | {"step_size": (3.0, (1.0, 8.0)), "spread": (0.7, (0.1, 2.0))},
    "mg-meddp": _SAMPLED | {"weight_floor": (0.5, (0.05, 1.0))},
    "ug-meddp": _SAMPLED,
    "ddp": _DDP,
    "restarts": _EXPLORING | {"spread": (0.7, (0.1, 2.0)), "feedback": (False, [False, True])},
    "sv-mppi": _MPPI | {"step_size": (4.0, (0.5, 12.0))},
    "mg-mppi": _MPPI,
    "ug-mppi": _MPPI,
    "fatrop": _MARGIN,
}


def fixed_options(system: str, method: str) -> dict[str, Any]:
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
    tie = [1e-4 * row.get("steps", 1e3) + 1e-2 * min(row.get("distance") or 0, 10) for row in rows]
    return float(np.mean([row["success"] for row in rows]) - np.mean(tie))


def tune(
    runner: Runner, system: str, methods: Sequence[str], trials: int, fields: int
) -> dict[str, dict[str, Any]]:
    """The best options of each method, which are also written to SYSTEM.json beside the results.

    Trials that are stored already count towards `trials`.
    """
    optuna = require("optuna", "tune", "tuning")
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    database = runner.log.folder.absolute() / "trials.db"
    url = require("sqlalchemy", "tune", "tuning").URL.create("sqlite", database=str(database))
    scenarios = [random_scenario(system, seed) for seed in range(fields)]
    chosen = {}
    for method in methods:
        space, fixed = _SPACES[method], fixed_options(system, method)
        name = f"{system} {method} {fields} fields {fingerprint(space, fixed)[:8]}"
        study = optuna.create_study(
            storage=str(url), study_name=name, direction="maximize", load_if_exists=True
        )
        done = len(study.get_trials(states=[optuna.trial.TrialState.COMPLETE]))
        for number in tqdm(range(done, trials), f"{system}, {method}", trials, initial=done):
            # A sampler for each trial makes a resumed study draw what an unbroken one would.
            study.sampler = optuna.samplers.TPESampler(seed=number, n_startup_trials=6)
            if number == 0:
                study.enqueue_trial({option: first for option, (first, _) in space.items()})
            trial = study.ask()
            for option, (_, values) in space.items():
                if isinstance(values, list):
                    trial.suggest_categorical(option, values)
                else:
                    trial.suggest_float(option, *values, log=True)
            options = fixed | _rounded(trial.params)
            jobs = [
                Job("mpc", field, method, options, seed) for seed, field in enumerate(scenarios)
            ]
            study.tell(trial, score(runner.run(jobs, quiet=True)))
        chosen[method] = fixed | _rounded(study.best_params)
        record = {"format": FORMAT, "trials": trials, "fields": fields, "methods": chosen}
        target = Path(runner.log.folder, f"{system}.json")
        write_atomically(target, json.dumps(record, indent=2).encode() + b"\n")
    return chosen


def _rounded(options: dict[str, Any]) -> dict[str, Any]:
    return {k: float(f"{v:.2g}") if isinstance(v, float) else v for k, v in options.items()}
