"""Statistics over rows of results."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np

from svddp.experiments.studies.result_log import Row


def grouped(rows: Iterable[Row], key: Callable[[Row], Hashable]) -> dict[Hashable, list[Row]]:
    """The rows for each key, in the order in which the keys first appear."""
    groups = defaultdict(list)
    for row in rows:
        groups[key(row)].append(row)
    return dict(groups)


def column(rows: Iterable[Row], name: str) -> np.ndarray:
    """The values of `name`, where there is one."""
    return np.array([row[name] for row in rows if row.get(name) is not None], dtype=float)


def wilson_interval(successes: int, runs: int) -> tuple[float, float]:
    """Wilson's 95 % interval for a share of successes."""
    z = 1.959964
    middle, half = (
        successes + z**2 / 2,
        z * math.sqrt(successes * (1 - successes / runs) + z**2 / 4),
    )
    return max((middle - half) / (runs + z**2), 0), min((middle + half) / (runs + z**2), 1)


def mean_and_deviation(values: Sequence[float] | np.ndarray) -> str:
    """As "mean ± standard deviation", or a dash for no values."""
    if not len(values):
        return "-"
    return f"{np.mean(values):.4g} ± {float(format(np.std(values), '.2g')):g}"


def errors_note(rows: Sequence[Row]) -> str:
    """A line about the runs that ended in an error, if any did."""
    errors = [row["error"] for row in rows if row["error"]]
    return (
        f"\n{len(errors)} of {len(rows)} runs ended in an error. The first: {errors[0]}\n"
        if errors
        else ""
    )
