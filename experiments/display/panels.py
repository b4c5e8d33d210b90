"""One panel of a figure: a series in time with its bounds, constraints, or a cost history."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from svddp.experiments.display.curves import broken_at_jumps, drawable, held
from svddp.experiments.display.figures import legend, literal
from svddp.model.support.checks import Array
from svddp.solvers import Simulation, Solution
from svddp.solvers.results.constraint_courses import ConstraintCourse, tightest_step
from svddp.solvers.results.quantities import PhaseTimes

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

FORBIDDEN = "0.82"
# A bound further from the curve than this many times its range would flatten it.
_REACH = 3
# Rounding must not fill a panel as if it were a violation.
_LEAST_RESIDUAL = 1e-6
_MOST_NAMED_CONSTRAINTS = 4
_FLAT = 1e-5
_MOST_CONSTANTS = 9
_PHASE_TINT, _PHASE_EDGE = "#fbf3dc", "#c9b36b"
# Letters of a phase's name that fit across a whole panel.
_PANEL_LETTERS = 44


class Series(NamedTuple):
    """What one panel shows: a row of `table` for each time, or one less for a control.

    `bounds` has shape (2,), and `plans` are pairs of times and a table. `after` is the table with
    the values that follow the `jumps`. A table of one row less `holds` each value for its step,
    unless it is of algebraic unknowns.
    """

    title: str
    table: Array
    colour: str
    bounds: Array | None = None
    plans: Sequence[tuple[Array, Array]] = ()
    jumps: Sequence[int] = ()
    after: Array | None = None
    holds: bool = True


def draw_series(axes: "Axes", times: Array, series: Series) -> None:
    """Draw `series`. Several columns run from dark for the first to light for the last."""
    from matplotlib import colormaps

    count = series.table.shape[1]
    if count > 1:
        axes.set_prop_cycle(color=colormaps["viridis"](np.linspace(0, 0.9, count)))
    _draw_own_table(axes, times, series, {} if count > 1 else {"color": series.colour})
    _hide_rounding(axes)
    if series.bounds is not None:
        _draw_bounds(axes, drawable(series.table), *series.bounds)
    # A wild plan must not flatten the run.
    axes.set_ylim(axes.get_ylim())
    for plan in series.plans:
        _draw_table(axes, *plan, series.holds, color="0.45", linewidth=0.7, alpha=0.7, zorder=1.5)
    set_title(axes, series.title)
    _note_gap(axes, times, series.table)


def draw_constraint(axes: "Axes", times: Array, course: ConstraintCourse) -> None:
    """The largest residual of one constraint, below the region in which it is violated."""
    worst = course.worst.filled(np.nan)
    marker = "o" if course.worst.count() < len(times) / 2 else ""
    axes.plot(times, drawable(worst), color="C2", marker=marker, clip_on=not marker)
    _shade_violation(axes)
    set_title(axes, f"residual of {course.name}")


def draw_constraints(axes: "Axes", times: Array, courses: Sequence[ConstraintCourse]) -> None:
    """Many constraints in one panel, with the tightest ones named."""
    ranked = sorted(courses, key=lambda course: -course.worst[tightest_step(course)])
    named: dict[Artist, str] = {}
    for rank, course in enumerate(ranked):
        leading = rank < _MOST_NAMED_CONSTRAINTS
        (line,) = axes.plot(
            times,
            drawable(course.worst.filled(np.nan)),
            color=f"C{rank + 2}" if leading else "0.75",
            linewidth=1.3 if leading else 0.6,
            zorder=2 if leading else 1.5,
            marker="o" if course.worst.count() == 1 else "",
            clip_on=course.worst.count() > 1,
        )
        if leading:
            named[line] = course.name
    _shade_violation(axes)
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom - 0.5 * (top - bottom), top)
    legend(axes, named, size="x-small", loc="lower center", ncols=2, handlelength=1)
    set_title(axes, f"residuals of {len(courses)} constraints")


def draw_history(axes: "Axes", solutions: Mapping[str, Solution]) -> None:
    """The best cost at each iteration."""
    histories = {name: drawable(solution.cost_history) for name, solution in solutions.items()}
    lines: dict[Artist, str] = {
        axes.plot(costs, marker="o", markevery=[-1])[0]: name for name, costs in histories.items()
    }
    costs = np.concatenate(list(histories.values()))
    costs = costs[np.isfinite(costs)]
    if len(costs) and 0 < 30 * costs.min() < costs.max():
        axes.set_yscale("log")
    else:
        axes.ticklabel_format(axis="y", useOffset=False)
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]
    axes.set(title="cost history", xlabel="iteration")
    if len(lines) > 1:
        legend(axes, lines)


def draw_step_times(axes: "Axes", run: Simulation) -> None:
    """The controller's time for each step, and the steps at which it failed."""
    times = run.times[:-1]
    milliseconds = 1e3 * run.seconds
    axes.plot(times, milliseconds, color="0.3", linewidth=1)
    if run.fell_back.any():
        (crosses,) = axes.plot(times[run.fell_back], milliseconds[run.fell_back], "x", color="C3")
        legend(axes, {crosses: "fell back"})
    axes.set_ylim(bottom=0)
    set_title(axes, "controller's time (ms)")


def draw_constants(axes: "Axes", constants: Mapping[str, float]) -> None:
    """A list of names and numbers."""
    lines = [(literal(name), f"{value:.6g}") for name, value in constants.items()]
    if len(lines) > _MOST_CONSTANTS:
        left_out = len(lines) - _MOST_CONSTANTS + 1
        lines[-left_out:] = [(f"and {left_out} more in solution.constants", "")]
    for row, (name, value) in enumerate(lines):
        height = 0.93 - row / max(len(lines), 6)
        axes.text(0.02, height, name, va="center", fontsize="small", in_layout=False)
        axes.text(0.98, height, value, va="center", ha="right", fontsize="small", in_layout=False)
    axes.set_axis_off()
    set_title(axes, "constants")


def draw_phases(axes: "Axes", times: Array, phases: Sequence[PhaseTimes], named: bool) -> None:
    """Tint every other phase, and if `named`, write each name that fits above its phase."""
    places, names = [], []
    for number, phase in enumerate(phases):
        start, end = times[phase.start], times[phase.end]
        if number % 2:
            axes.axvspan(start, end, fc=_PHASE_TINT, ec=_PHASE_EDGE, linewidth=0.5, zorder=-1)
        room = int(_PANEL_LETTERS * (end - start) / (times[-1] - times[0]))
        name = phase.name if len(phase.name) <= room else f"{phase.name[: room - 1]}\u2026"
        places.append((start + end) / 2)
        names.append(literal(name) if room >= min(len(phase.name), 3) else "")
    if named and phases:
        above = axes.secondary_xaxis("top")
        above.set_xticks(places, names, fontsize="x-small", color="0.35")
        above.tick_params(length=0, pad=2)


def set_title(axes: "Axes", title: str) -> None:
    axes.set_title(literal(title), fontsize="medium")


def _draw_own_table(axes: "Axes", times: Array, series: Series, style: dict[str, Any]) -> None:
    """A jump breaks the curve, and a dotted line joins its two ends."""
    table, after = series.table, series.after
    if after is None or len(table) < len(times):
        _draw_table(axes, times, table, series.holds, **style)
        return
    jumps = list(series.jumps)
    _draw_table(
        axes, broken_at_jumps(times, times, jumps), broken_at_jumps(table, after, jumps), **style
    )
    for step in jumps:
        axes.plot(times[[step, step]], drawable([table[step], after[step]]), ":", **style)


def _draw_table(
    axes: "Axes", times: Array, table: Array, holds: bool = True, **style: object
) -> None:
    times = times if holds else times[: len(table)]
    steps = "steps-post" if len(table) < len(times) else "default"
    shown = drawable(held(table, len(times)))
    # One point alone makes no line.
    marker = "o" if np.isfinite(shown).any(axis=1).sum() == 1 else ""
    axes.plot(times, shown, drawstyle=steps, marker=marker, **style)  # type: ignore[arg-type]
    axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-3, 5))


def _hide_rounding(axes: "Axes") -> None:
    """A curve that is constant but for a solver's tolerance is drawn flat."""
    low, high = axes.dataLim.intervaly
    if 0 < high - low < _FLAT * abs(high):
        axes.update_datalim([(0, 0.95 * high), (0, 1.05 * high)], updatex=False)
        axes.autoscale_view()


def _draw_bounds(axes: "Axes", table: Array, lower: float, upper: float) -> None:
    """Near bounds are lines with grey beyond them, and far ones are written in a corner."""
    near = [bound for bound in (lower, upper) if _is_near(bound, table)]
    for bound in near:
        axes.axhline(bound, color="0.4", linestyle=":", linewidth=1)
    notes_lower = np.isfinite(lower) and lower not in near
    notes_upper = np.isfinite(upper) and upper not in near
    axes.margins(y=0.08)
    bottom, top = axes.get_ylim()
    room = 0.12 * (top - bottom)
    bottom, top = axes.set_ylim(
        bottom - room if notes_lower else bottom, top + room if notes_upper else top
    )
    for bound, edge in (lower, bottom), (upper, top):
        if bound in near:
            axes.axhspan(bound, edge, color=FORBIDDEN, linewidth=0, zorder=0)
    if notes_lower:
        _corner_note(axes, f"at least {lower:g}", top=False)
    if notes_upper:
        _corner_note(axes, f"at most {upper:g}", top=True)


def _is_near(bound: float, table: Array) -> bool:
    """Whether a panel can show `bound` without flattening the curve."""
    values = table[np.isfinite(table)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    reach = _REACH * max(high - low, 0.1 * max(abs(low), abs(high))) or np.inf
    return bool(low - reach < bound < high + reach)


def _shade_violation(axes: "Axes") -> None:
    axes.axhline(0, color="0.4", linestyle=":", linewidth=1)
    axes.margins(y=0.08)
    bottom, top = axes.get_ylim()
    _, top = axes.set_ylim(min(bottom, -_LEAST_RESIDUAL), max(top, _LEAST_RESIDUAL))
    axes.axhspan(0, top, color=FORBIDDEN, linewidth=0, zorder=0)


def _note_gap(axes: "Axes", times: Array, table: Array) -> None:
    """Say where a curve first breaks off, so that a failed solution is not misread."""
    broken = np.isnan(drawable(table)).any(axis=1)
    if broken.any():
        step = int(broken.argmax())
        value = table[step][np.isnan(drawable(table[step]))][0]
        axes.axvline(times[step], color="C3", linewidth=1)
        note = f"{value:.2g} at step {step}"
        axes.text(0.5, 0.5, note, transform=axes.transAxes, ha="center", color="C3")


def _corner_note(axes: "Axes", text: str, top: bool) -> None:
    place = (0.99, 0.97) if top else (0.99, 0.02)
    axes.text(
        *place,
        text,
        transform=axes.transAxes,
        ha="right",
        va="top" if top else "bottom",
        fontsize="x-small",
        color="0.35",
        bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1},
    )
