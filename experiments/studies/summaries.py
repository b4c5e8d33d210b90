"""Statistics over rows of results."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence

import numpy as np

from svddp.experiments.display.tables import seconds
from svddp.experiments.studies.result_log import Row

# The normal distribution has 95 % of its mass within this many deviations.
_Z = 1.959964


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
    middle = successes + _Z**2 / 2
    half_width = _Z * math.sqrt(successes * (1 - successes / runs) + _Z**2 / 4)
    total = runs + _Z**2
    return max((middle - half_width) / total, 0), min((middle + half_width) / total, 1)


def mean_and_deviation(values: Sequence[float] | np.ndarray) -> str:
    """As "mean ± standard deviation", or a dash for no values."""
    if not len(values):
        return "-"
    return f"{_rounded(np.mean(values), 4)} ± {_rounded(np.std(values), 2)}"


def _rounded(value: float | np.floating, digits: int) -> str:
    """To so many significant digits, with no exponent below a million."""
    return f"{float(f'{value:.{digits}g}'):g}"


def step_time_cells(step_seconds: Sequence[float] | np.ndarray) -> list[str]:
    """The median and the 99th percentile, or two dashes for no steps."""
    if not len(step_seconds):
        return ["-", "-"]
    return [seconds(time) for time in np.percentile(step_seconds, [50, 99])]


def options_text(options: Mapping[str, object]) -> str:
    return ", ".join(f"{name}={value}" for name, value in options.items())


def errors_note(rows: Sequence[Row]) -> str:
    """A line about the runs that ended in an error, if any did."""
    errors = [row["error"] for row in rows if row["error"]]
    if not errors:
        return ""
    return f"\n{len(errors)} of {len(rows)} runs ended in an error. The first: {errors[0]}\n"
