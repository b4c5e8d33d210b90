"""A solution as a few small HTML tables, for a notebook. Every text in them is escaped."""

from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

from svddp.model.graph import SYMBOLIC_LOCK
from svddp.model.support.checks import Array
from svddp.solvers.results.constraint_courses import constraint_courses, tightest_step
from svddp.solvers.results.entries import algebraic_bounds, algebraic_entries, constant_entries
from svddp.solvers.results.solution import Solution

# A longer table starts folded.
_MOST_OPEN_ROWS = 12
_SKETCH_WIDTH, _SKETCH_HEIGHT = 120, 20
_GREEN = "#2e8b57"
_RED = "#d9534f"
_BLUE = "#3b8bd0"


class _Markup(str):
    """HTML of our own, which is the only text that is not escaped."""


def summary_html(solution: Solution) -> str:
    """How the solve ended, then what it chose, its constraints and its modes."""
    graph = solution._origin and solution._origin.graph
    states = solution.state_names, solution.states, graph and graph.state_bounds
    controls = solution.control_names, solution.controls, graph and graph.control_bounds
    parts = [
        _heading(solution),
        _phases(solution),
        _constants(solution),
        _entries("state", *states),
        _entries("control", *controls),
        _algebraic(solution),
        _constraints(solution),
        _modes(solution),
    ]
    return f"<div>{''.join(parts)}</div>"


def _heading(solution: Solution) -> str:
    colour = _GREEN if solution.success else _RED
    status = f'<b style="color:{colour}">{_text(solution.status)}</b>'
    facts = (
        f"cost {solution.cost:.8g}, violation {solution.violation:.2g}, "
        f"{len(solution.controls)} steps over {solution.duration:.4g} s"
    )
    effort = (
        f"{solution.iterations} iterations in {solution.solve_seconds:.3g} s on the "
        f"{solution.backend} back end, after {solution.compile_seconds:.3g} s of compiling"
    )
    message = "" if solution.success else f"<p>{_text(solution.message)}</p>"
    return (
        f"<p><b>{_text(solution.solver)}</b>: {status}, {_text(facts)}<br>"
        f"<small>{_text(effort)}</small></p>{message}"
    )


def _entries(kind: str, names: Sequence[str], table: Array, bounds: Array | None) -> str:
    header = [kind, "", "start", "end", "least", "most"]
    rows: list[list[object]] = [
        [name, _sketch(column), column[0], column[-1], column.min(), column.max()]
        for name, column in zip(names, table.T, strict=True)
    ]
    if bounds is not None and np.isfinite(bounds[:, : len(names)]).any():
        header.append("bounds")
        for row, (lower, upper) in zip(rows, bounds.T, strict=False):
            row.append(f"{lower:.4g} to {upper:.4g}" if np.isfinite([lower, upper]).any() else "")
    return _table(header, rows)


def _phases(solution: Solution) -> str:
    rows = [
        [name, f"{start} to {end}", start_time, end_time, end_time - start_time]
        for name, start, end, start_time, end_time in solution.phases
    ]
    return _table(["phase", "steps", "start (s)", "end (s)", "duration (s)"], rows)


def _constants(solution: Solution) -> str:
    constants = constant_entries(solution._quantities)
    rows = [[label, f"{value:.6g}"] for label, value in constants.items()]
    return _table(["constant", "value"], rows)


def _algebraic(solution: Solution) -> str:
    names, table = algebraic_entries(solution._quantities, len(solution.controls))
    graph = solution._origin and solution._origin.graph
    return _entries("algebraic unknown", names, table, graph and algebraic_bounds(graph))


def _constraints(solution: Solution) -> str:
    origin = solution._origin
    if origin is None or origin.graph is None:
        return ""
    with SYMBOLIC_LOCK:
        courses = constraint_courses(origin)
    rows = []
    for course in courses:
        step = tightest_step(course)
        residuals = course.worst.filled(np.nan)
        rows.append([course.name, _sketch(residuals), residuals[step], step])
    return _table(["constraint", "", "largest residual (feasible up to 0)", "at step"], rows)


def _modes(solution: Solution) -> str:
    modes = solution.modes if len(solution.modes) > 1 else ()
    rows = [[i, f"{mode.cost:.8g}", f"{mode.violation:.2g}"] for i, mode in enumerate(modes)]
    return _table(["mode", "cost", "violation"], rows)


def _table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """A table that can be folded, whose first column says what it lists. Empty without rows."""
    if not rows:
        return ""
    lines = [_line("th", header), *(_line("td", row) for row in rows)]
    title = f"{len(rows)} {header[0]}{'s' * (len(rows) > 1)}"
    start = "<details open>" if len(rows) <= _MOST_OPEN_ROWS else "<details>"
    return f"{start}<summary>{_text(title)}</summary><table>{''.join(lines)}</table></details>"


def _line(tag: str, cells: Iterable[object]) -> str:
    return f"<tr>{''.join(f'<{tag}>{_text(cell)}</{tag}>' for cell in cells)}</tr>"


def _text(value: object) -> str:
    if isinstance(value, _Markup):
        return value
    text = escape(f"{value:.4g}" if isinstance(value, float) else str(value))
    # Notebooks read what is between two dollar signs as mathematics, unless a tag parts them.
    return text.replace("$", "<span>$</span>")


def _sketch(values: Array) -> _Markup:
    """The finite `values` as a line the height of a row."""
    steps = np.flatnonzero(np.abs(values) < 1e100)
    if len(steps) < 2:
        return _Markup()
    steps = steps[np.linspace(0, len(steps) - 1, min(len(steps), _SKETCH_WIDTH)).astype(int)]
    shown = values[steps]
    # Rounding is no motion.
    span = max(np.ptp(shown), 1e-6 * np.abs(shown).max(), 1e-100)
    x = steps * _SKETCH_WIDTH / (len(values) - 1)
    y = _SKETCH_HEIGHT / 2 - (_SKETCH_HEIGHT - 2) * (shown - (shown.min() + shown.max()) / 2) / span
    points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True))
    return _Markup(
        f'<svg width="{_SKETCH_WIDTH}" height="{_SKETCH_HEIGHT}" style="vertical-align:middle">'
        f'<polyline points="{points}" fill="none" stroke="{_BLUE}" stroke-width="1.5"/></svg>'
    )
