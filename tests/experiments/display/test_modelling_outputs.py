"""Plots, CSV and the notebook's summary show the user's quantities, and none of the hidden ones."""

import csv
import re

import numpy as np
import pytest
from matplotlib.contour import ContourSet

from svddp.experiments import plot_solution, plot_xy
from svddp.experiments.display.csv_files import write_trajectory
from svddp.experiments.display.motion import motion_of
from svddp.experiments.runs.closed_loop import run_user_loop
from svddp.experiments.runs.user_code import UserProblem
from svddp.model import Problem
from svddp.solvers import MPC, Ipopt, Solution, simulate


@pytest.fixture(scope="module")
def hop():
    """x rises at 1 for 1 s, jumps up by 3, and rises for 2 s. Its soft limit of 2 gives way."""
    p = Problem(4, 0.5, integrator="radau")
    x, y, u = p.state("x"), p.state("y", free_start=True), p.control("u")
    square, gain = p.algebraic("square", lower=-1), p.variable("gain", guess=1)
    first = p.phase("up", 2)
    p.phase("on", 2, free_time=(0.1, 5))
    p.ode([x, y], [1, u])
    p.jump(x, x + 3, after=first)
    p.constraint(square == x**2, name="definition")
    p.constraint(x <= 2, soft=1e-9, name="limit")
    p.constraint((x - 5) ** 2 + y**2 <= 0.25, at=3, name="gate")
    p.terminal_constraint([p.duration == 3, p.integral(x, name="area") >= 0], name="end")
    p.running_cost(u**2 + y**2 + (gain - 7) ** 2)
    solution = Ipopt().solve(p, [0, 0])
    assert solution.success
    return solution


def by_title(figure):
    return {axes.get_title(): axes for axes in figure.axes}


def test_panels_show_phases_jumps_constants_and_algebraic_unknowns(hop, tmp_path):
    panels = by_title(plot_solution(hop))
    residuals = ["residual of definition", "residual of limit (soft)", "residuals of 2 constraints"]
    assert list(panels) == ["x", "y", "u", "square", *residuals, "constants", "cost history"]
    curve = [[0, 0.5, 1, np.nan, 1, 2, 3], [0, 0.5, 1, np.nan, 4, 5, 6]]
    np.testing.assert_allclose(panels["x"].lines[0].get_xydata().T, curve, atol=1e-6)
    np.testing.assert_allclose(panels["square"].lines[0].get_ydata(), [0, 0.25, 16, 25], atol=1e-5)
    limit = panels["residual of limit (soft)"].lines[0].get_ydata()
    np.testing.assert_allclose(limit[1:], [-1.5, -1, 3, 4], atol=1e-6)
    assert [text.get_text() for text in panels["x"].child_axes[0].get_xticklabels()] == ["up", "on"]
    assert (panels["x"].patches[0].get_x(), panels["x"].patches[0].get_width()) == pytest.approx(
        (1, 2)
    )
    texts = [text.get_text() for text in panels["constants"].texts]
    assert texts == ["gain", "7", "area", "10.5", "duration of up", "1", "duration of on", "2"]

    hop.save(tmp_path / "hop.npz")
    alone = by_title(plot_solution(Solution.load(tmp_path / "hop.npz")))
    assert list(alone) == ["x", "y", "u", "square", "constants", "cost history"]


def test_the_plane_outlines_a_waypoint_and_shades_a_soft_limit_as_stated(hop):
    figure = plot_xy(hop, "x", "y", limits=((0, 6), (-1, 1)))
    sets = [c for c in figure.axes[0].collections if isinstance(c, ContourSet)]
    assert [contours.filled for contours in sets] == [True, False, False]
    limit, gate = (contours.get_paths()[0].vertices for contours in sets[1:])
    np.testing.assert_allclose(limit[:, 0], 2)
    np.testing.assert_allclose(np.hypot(*(gate - [5, 0]).T), 0.5, atol=2e-3)
    legend = {text.get_text() for text in figure.legends[0].get_texts()}
    assert legend >= {"jump", "next phase", "gate at 2 s"}


def test_csv_has_both_sides_of_a_jump(hop, tmp_path):
    write_trajectory(tmp_path / "hop.csv", motion_of(hop))
    header, *rows = csv.reader((tmp_path / "hop.csv").read_text().splitlines())
    assert header == ["time", "phase", "x", "y", "u", "square", "gain", "area"]
    assert [row[1] for row in rows] == ["up"] * 3 + ["on"] * 3
    table = np.array([[float(row[i] or "nan") for row in rows] for i in (0, 2, 5, 6)])
    squares = [0, 0.25, np.nan, 16, 25, np.nan]
    expected = [[0, 0.5, 1, 1, 2, 3], [0, 0.5, 1, 4, 5, 6], squares, [7] * 6]
    np.testing.assert_allclose(table, expected, atol=1e-5)


def test_the_summary_lists_them_too(hop):
    cells = (re.findall("<td>([^<]*)", row) for row in hop._repr_html_().split("<tr>"))
    table = {row[0]: row[1:] for row in cells if row}
    constraints = ["definition", "limit (soft)", "gate", "end"]
    assert list(table) == ["up", "on", "gain", "area", "x", "y", "u", "square", *constraints]
    assert (table["on"], table["area"]) == (["2 to 4", "1", "3", "2"], ["10.5"])
    assert table["square"][-2:] == ["25", "-1 to inf"]


def test_a_closed_loop_run_has_its_algebraic_unknowns_and_soft_limits():
    p = Problem(3, 0.5, integrator="radau")
    x, u, twice = p.state("x"), p.control("u"), p.algebraic("twice")
    p.ode(x, u)
    p.constraint(twice == 2 * x)
    p.constraint(x <= 0.5, soft=0.01, name="limit")
    p.running_cost((x - 1) ** 2 + 0.1 * u**2)
    run = simulate(MPC(Ipopt(), p), [0], 4, keep_plans=True)
    panels, states = by_title(plot_solution(run)), run.states[:, 0]
    np.testing.assert_allclose(panels["twice"].lines[0].get_ydata(), 2 * states[:-1], atol=1e-9)
    limit = panels["residual of limit (soft)"].lines[0].get_ydata()
    np.testing.assert_allclose(limit[1:], states[1:] - 0.5)


@pytest.mark.parametrize("integrator", ["euler", "radau"])
def test_a_closed_loop_pays_for_soft_rows_and_is_judged_without_its_hidden_controls(integrator):
    p = Problem(5, 0.5, integrator)
    x, u = p.state("x"), p.control("u", lower=-1, upper=1)
    p.ode(x, u)
    p.running_cost(0.01 * u**2)
    p.constraint(x <= 0, soft=10)
    outcome = run_user_loop(UserProblem(p, [2], {"steps": 4}), Ipopt(), seed=0)
    assert outcome.success and outcome.roughness == pytest.approx(0, abs=1e-5)
    assert outcome.cost == pytest.approx(4 * 0.01 + 10 * (1.5 + 1 + 0.5), rel=1e-5)
