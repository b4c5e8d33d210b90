"""MPC on the hard fields, with every method's shipped options."""

import argparse
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from svddp.experiments.display.tables import markdown_table
from svddp.experiments.runs.closed_loop import Outcome, run_closed_loop
from svddp.experiments.runs.methods import tuned_solver
from svddp.experiments.studies.summaries import wilson_interval
from svddp.systems import random_scenario

# The rule was chosen on seeds below 100, so it has seen none of these. The ant's runs are slow.
SEEDS = {"car": range(1000, 1050), "quadrotor": range(1000, 1050), "ant": range(1000, 1006)}
CALIBRATION_SEEDS = {"car": range(100), "quadrotor": range(50), "ant": range(20)}
# The quadrotor's MPPI draws 8,000 samples a step, so it runs on the first fields only.
FEWER_FIELDS = {("quadrotor", "sv-mppi"): 20}
LABELS = {
    "svddp": "SVDDP",
    "mg-meddp": "MG-MEDDP",
    "ug-meddp": "UG-MEDDP",
    "restarts": "random restarts",
    "sv-mppi": "SV-MPPI",
    "ddp": "DDP",
}
HEADER = ("method", "success", "95 % interval", "collided", "won / lost against SVDDP", "p")


def methods(system: str) -> list[str]:
    """No MPPI options are shipped for the ant."""
    return [method for method in LABELS if (system, method) != ("ant", "sv-mppi")]


def seeds(system: str, method: str) -> range:
    """The fields that `method` runs on."""
    return SEEDS[system][: FEWER_FIELDS.get((system, method))]


def run(system: str, method: str, seed: int, **changed_options: Any) -> Outcome:
    """One run on each field, with the field's seed, so that a method's runs are independent."""
    scenario = random_scenario(system, seed, hard=True)
    solver, margin = tuned_solver(scenario, method)
    return run_closed_loop(scenario, replace(solver, **changed_options), margin, seed)


def sign_test(won: int, lost: int) -> float:
    """The chance of a split at least this uneven between two methods that are equally good."""
    tail = sum(math.comb(won + lost, count) for count in range(min(won, lost) + 1))
    return min(1.0, 2 * tail / 2 ** (won + lost))


def comparison(own: Sequence[Outcome], svddp: Sequence[Outcome]) -> list[str]:
    """The fields on which only one of the two succeeds, and whether that may be chance."""
    # A method with fewer fields is compared on those alone.
    pairs = [(ours.success, theirs.success) for ours, theirs in zip(own, svddp, strict=False)]
    won, lost = pairs.count((True, False)), pairs.count((False, True))
    return [f"{won} / {lost}", f"{sign_test(won, lost):.2g}"]


def counts(own: Sequence[Outcome]) -> list[object]:
    """The successes, their interval in per cent, and the runs that entered an obstacle."""
    successes = sum(outcome.success for outcome in own)
    low, high = wilson_interval(successes, len(own))
    collided = sum(outcome.violation > 0 for outcome in own)
    return [f"{successes} of {len(own)}", f"{100 * low:.0f}-{100 * high:.0f}", collided]


def table(system: str) -> str:
    """Run every method on the system's fields."""
    runs = {m: [run(system, m, seed) for seed in seeds(system, m)] for m in methods(system)}
    rows = [
        [LABELS[m], *counts(own), *("--" if m == "svddp" else comparison(own, runs["svddp"]))]
        for m, own in runs.items()
    ]
    return markdown_table(HEADER, rows)


def plain_successes(system: str, fields: range) -> str:
    """Of plain DDP in the paper's form of MPC, by which the fields' sizes were chosen."""
    successes = sum(run(system, "ddp", seed, refine=False).success for seed in fields)
    return f"{successes} of {len(fields)}"


def calibration_table(systems: Sequence[str]) -> str:
    """How often plain DDP crosses the fields that set the sizes, and those that are reported."""
    kinds = {"calibration, seeds from 0": CALIBRATION_SEEDS, "unseen, seeds from 1000": SEEDS}
    rows = [
        [kind, *(plain_successes(system, fields[system]) for system in systems)]
        for kind, fields in kinds.items()
    ]
    return markdown_table(["plain DDP's successes, with `refine=False`", *systems], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", nargs="+", choices=SEEDS, default=list(SEEDS))
    parser.add_argument(
        "--calibration", action="store_true", help="only plain DDP, with refine=False"
    )
    arguments = parser.parse_args()
    if arguments.calibration:
        print(calibration_table(arguments.systems))
        return
    for system in arguments.systems:
        print(f"{system}\n\n{table(system)}\n", flush=True)
