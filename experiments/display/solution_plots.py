"""A plan or a closed-loop run in time, with a panel for each state and control."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from svddp.experiments.display import panels
from svddp.experiments.display.figures import heading, new_figure, saved
from svddp.experiments.display.motion import Motion, Quantity, motion_of
from svddp.experiments.display.panels import Series
from svddp.model.support.aliases import FilePath
from svddp.model.support.checks import Array
from svddp.model.support.errors import ModelError
from svddp.model.variables import entry_names
from svddp.solvers import Simulation, Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Draws one panel.
_Painter = Callable[["Axes"], None]
# Past this, the entries of the longest vectors share a panel.
_MOST_PANELS = 64
_MOST_CONSTRAINT_PANELS = 6
_MOST_PLANS = 12
_PANEL_INCHES = (3.3, 1.9)
_STATE, _CONTROL, _ALGEBRAIC, _EXPRESSION = "C0", "C1", "C9", "C4"


def plot_solution(
    solution: Solution | Simulation,
    path: FilePath | None = None,
    *,
    show: Sequence[Quantity] | Mapping[str, Quantity] | None = None,
) -> "Figure":
    """Draw each state and control in a panel of its own, and save the figure if there is a `path`.

    Further panels show the algebraic unknowns, the constraints, the constants that the solver
    chose, and the cost history or a closed-loop run's step times. Every other phase is tinted.
    Bounds and constraints need the problem: for a saved solution, pass it to `Solution.load`.

    Args:
        solution: What `solve` or `simulate` returned.
        show: Only these panels: a list of names and expressions, or a dict of them by title.
    """
    motion = motion_of(solution)
    timed = bool(np.isfinite(motion.times).all() and (np.diff(motion.times) > 0).all())
    # A failed solve with free time may have no times to speak of.
    times = motion.times if timed else np.arange(len(motion.times), dtype=float)
    if show is None:
        in_time = _series_painters(_all_series(motion), times) + _further_painters(motion, times)
        untimed = _untimed_painters(motion)
    else:
        in_time = _series_painters(_chosen_series(motion, show), times)
        untimed = []

    figure, all_axes, columns = _grid(len(in_time) + len(untimed))
    for axes, paint in zip(all_axes, [*in_time, *untimed], strict=True):
        paint(axes)
    _draw_time_axes(
        all_axes[: len(in_time)], columns, motion, times, "time (s)" if timed else "step"
    )
    heading(figure, motion.title, _remark(motion))
    return saved(figure, path)


def _draw_time_axes(
    all_axes: list["Axes"], columns: int, motion: Motion, times: Array, label: str
) -> None:
    """The top row names the phases, and the lowest panel of each column has the `label`."""
    for i, axes in enumerate(all_axes):
        if len(times) > 1:
            axes.set_xlim(times[0], times[-1])
        panels.draw_phases(axes, times, motion.phases, named=i < columns)
        if i + columns >= len(all_axes):
            axes.set_xlabel(label)


def _series_painters(series: list[Series], times: Array) -> list[_Painter]:
    return [partial(panels.draw_series, times=times, series=one) for one in series]


def _further_painters(motion: Motion, times: Array) -> list[_Painter]:
    """The constraints, and the step times of a closed-loop run."""
    painters = _constraint_painters(motion, times)
    if isinstance(motion.source, Simulation):
        painters.append(partial(panels.draw_step_times, run=motion.source))
    return painters


def _untimed_painters(motion: Motion) -> list[_Painter]:
    """The panels of a solution that have no axis of time."""
    solution = motion.source
    if not isinstance(solution, Solution):
        return []

    def history(axes: "Axes") -> None:
        panels.draw_history(axes, {solution.solver: solution})
        panels.set_title(axes, "cost history")

    durations = {f"duration of {p.name}": p.end_time - p.start_time for p in motion.phases}
    constants = motion.constants | durations
    if not constants:
        return [history]
    return [partial(panels.draw_constants, constants=constants), history]


def _grid(count: int) -> tuple["Figure", list["Axes"], int]:
    """A figure with `count` panels, and the number in a row."""
    rows = math.ceil(count / min(max(2, round(math.sqrt(count))), 6))
    columns = math.ceil(count / rows)
    width, height = _PANEL_INCHES
    figure = new_figure(max(width * columns, 7), max(height * rows, 2.6) + 0.6)
    all_axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for axes in all_axes:
        axes.tick_params(labelsize="small")
        # Above the ticks, where it is clear of the phases' names.
        axes.yaxis.get_offset_text().set(fontsize="small", horizontalalignment="right")
    return figure, all_axes, columns


def _remark(motion: Motion) -> str:
    source = motion.source
    if isinstance(source, Solution) and not source.success:
        return source.message
    if isinstance(source, Simulation) and source.plans:
        return "The grey lines are some of its plans."
    return "" if motion.origin else "Bounds and constraints are not drawn without the problem."


def _all_series(motion: Motion) -> list[Series]:
    """A series for each entry, or for each vector if there are too many entries."""
    plans = motion.some_plans(_MOST_PLANS)
    series = []
    for name in _panel_names(motion.names):
        if motion.sample(name).shape[1] == 1:
            series += _entry_series(motion, plans, name, [name])
        else:
            series.append(_vector_series(motion, name))
    return series


def _panel_names(entries: Sequence[str]) -> list[str]:
    """`entries`, with the longest vectors under their own names until the panels are few enough."""
    vectors: dict[str, list[str]] = {}
    for name in entries:
        stem = name.rpartition("[")[0] if name.endswith("]") else ""
        vectors.setdefault(stem or name, []).append(name)
    while sum(map(len, vectors.values())) > _MOST_PANELS:
        longest = max(map(len, vectors.values()))
        if longest == 1:
            break
        vectors.update({stem: [stem] for stem, names in vectors.items() if len(names) == longest})
    return [name for names in vectors.values() for name in names]


def _vector_series(motion: Motion, name: str) -> Series:
    """All entries of the vector `name` in one panel."""
    table = motion.sample(name)
    return Series(
        title=f"{name}, {table.shape[1]} entries from dark to light",
        table=table,
        colour=_STATE,
        bounds=_bounds(motion, entry_names(name, table.shape[1])),
        jumps=motion.jumps,
        after=motion.after_jumps.sample(name) if motion.jumps else None,
        holds=f"{name}[0]" not in motion.algebraic_names,
    )


def _chosen_series(motion: Motion, show: Quantity) -> list[Series]:
    if isinstance(show, Mapping):
        chosen = [(str(title), expression) for title, expression in show.items()]
    else:
        chosen = [("", entry) for entry in (show if isinstance(show, list | tuple) else [show])]
    if not chosen:
        raise ModelError("show is empty: leave it out to draw all states and controls")
    plans = motion.some_plans(_MOST_PLANS)
    series = []
    for number, (title, expression) in enumerate(chosen, 1):
        size = motion.sample(expression).shape[1]
        labels = motion.labels(expression, size, f"expression {number}")
        titles = entry_names(title, size) if title else labels
        own = _entry_series(motion, plans, expression, labels)
        series += [one._replace(title=text) for one, text in zip(own, titles, strict=True)]
    return series


def _entry_series(
    motion: Motion, plans: list[Motion], expression: Quantity, labels: list[str]
) -> list[Series]:
    """A series for each entry of `expression`, which has bounds if it is a state or control."""
    table = motion.sample(expression)
    after = motion.after_jumps.sample(expression) if motion.jumps else None
    planned = [(plan.times, plan.sample(expression)) for plan in plans]
    return [
        Series(
            title=label,
            table=table[:, [i]],
            colour=_colour(motion, label),
            bounds=_bounds(motion, [label]),
            plans=[(times, own[:, [i]]) for times, own in planned],
            jumps=motion.jumps,
            after=None if after is None else after[:, [i]],
            holds=label not in motion.algebraic_names,
        )
        for i, label in enumerate(labels)
    ]


def _colour(motion: Motion, label: str) -> str:
    if label in motion.state_names:
        return _STATE
    if label in motion.algebraic_names:
        return _ALGEBRAIC
    return _CONTROL if label in motion.control_names else _EXPRESSION


def _bounds(motion: Motion, labels: list[str]) -> Array | None:
    """The bounds of the entries `labels`, if they all have the same."""
    known = motion.bounds
    if not known.keys() >= set(labels):
        return None
    distinct = np.unique([known[label] for label in labels], axis=0)
    return distinct[0] if len(distinct) == 1 else None


def _constraint_painters(motion: Motion, times: Array) -> list[_Painter]:
    """A panel for each path constraint if they are few, and one for those at a single step."""
    lasting = [course for course in motion.constraints if course.worst.count() > 1]
    single = [course for course in motion.constraints if course.worst.count() == 1]
    groups = [lasting] if len(lasting) > _MOST_CONSTRAINT_PANELS else [[c] for c in lasting]
    return [
        partial(panels.draw_constraints, times=times, courses=group)
        if len(group) > 1
        else partial(panels.draw_constraint, times=times, course=group[0])
        for group in [*groups, single]
        if group
    ]
