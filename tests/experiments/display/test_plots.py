import dataclasses
import io
import pickle

import casadi as ca
import numpy as np
import pytest
import sympy
from matplotlib.contour import ContourSet
from matplotlib.image import imread
from PIL import Image

from svddp.experiments import animate, plot_solution, plot_xy
from svddp.model import ModelError, Problem
from svddp.solvers import MPC, Ipopt, Simulation, Solution, simulate

SYMBOLS = {"SX": ca.SX.sym, "MX": ca.MX.sym, "SymPy": sympy.Symbol}


def walker(language="SX", horizon=12, drift=0):
    """A point that passes a disc of radius 0.5 about (1 + drift * time, 0.1), to (2, 0)."""
    p = Problem(horizon, 0.25)
    x, y = p.state(SYMBOLS[language]("x")), p.state(SYMBOLS[language]("y"), lower=-0.6)
    u = p.control(SYMBOLS[language]("u"), lower=-1, upper=1)
    v = p.control(SYMBOLS[language]("v"), upper=1e3)
    p.ode(x, u)
    p.ode(y, v)
    p.running_cost((x - 2) ** 2 + y**2 + 0.1 * (u**2 + v**2))
    p.constraint((x - 1 - drift * p.time) ** 2 + (y - 0.1) ** 2 >= 0.25, name="disc $^")
    return p, x, y


@pytest.fixture(scope="module")
def solved():
    p, x, y = walker()
    return p, x, y, Ipopt().solve(p, [0, 0])


def by_title(figure):
    return {axes.get_title(): axes for axes in figure.axes}


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def outlines(figure):
    """The points on the edge of each region that is drawn."""
    sets = [c for c in figure.axes[0].collections if isinstance(c, ContourSet) and not c.filled]
    return [contours.get_paths()[0].vertices for contours in sets]


@pytest.mark.parametrize("language", SYMBOLS)
def test_each_entry_has_its_panel_and_the_plane_its_forbidden_region(language):
    p, x, y = walker(language)
    solution = Ipopt().solve(p, [0, 0])
    panels = by_title(plot_solution(solution))
    assert list(panels) == ["x", "y", "u", "v", r"residual of disc \$^", "cost history"]
    np.testing.assert_array_equal(panels["y"].lines[0].get_ydata(), solution.states[:, 1])
    np.testing.assert_array_equal(panels["u"].lines[0].get_ydata()[:-1], solution.controls[:, 0])
    assert [line.get_ydata()[0] for line in panels["u"].lines[1:]] == [-1, 1]
    assert [text.get_text() for text in panels["v"].texts] == ["at most 1000"]
    clearance = ((solution.states[1:] - [1, 0.1]) ** 2).sum(axis=1) - 0.25
    residual = panels[r"residual of disc \$^"].lines[0].get_ydata()
    np.testing.assert_allclose(residual, [np.nan, *-clearance], atol=1e-12)

    figure = plot_xy(solution, x, 2 * y, limits=((0, 2), (-2, 2)))
    floor, disc = outlines(figure)
    np.testing.assert_allclose(floor[:, 1], -1.2)
    np.testing.assert_allclose(np.hypot(disc[:, 0] - 1, disc[:, 1] / 2 - 0.1), 0.5, atol=1e-3)


def test_the_forbidden_side_is_the_one_that_is_shaded(solved, tmp_path):
    *_, x, y, solution = solved
    figure = plot_xy(solution, x, y, tmp_path / "plane.png")
    pixels = imread(tmp_path / "plane.png")[::-1, :, 0]
    places = figure.axes[0].transData.transform([(1, 0.2), (0.2, 0.2)]).astype(int)
    assert pixels[places[:, 1], places[:, 0]] == pytest.approx([0.82, 1], abs=0.01)


def test_an_arms_tip_meets_its_obstacle_but_not_its_joint_limits():
    p = Problem(10, 0.1)
    q, rate = p.state("q", 2, lower=[-9, 0.5]), p.control("rate", 2)
    tip = sum(ca.vertcat(ca.cos(angle), ca.sin(angle)) for angle in (q[0], q[0] + q[1]))
    p.ode(q, rate)
    p.running_cost(ca.sumsqr(tip - ca.DM([-0.5, 1.2])) + 0.1 * ca.sumsqr(rate))
    p.constraint(ca.sumsqr(tip - 1) >= 0.09)
    figure = plot_xy(Ipopt().solve(p, [-0.5, 1]), tip[0], tip[1], limits=((0, 2), (0, 2)))
    (ball,) = outlines(figure)
    np.testing.assert_allclose(np.hypot(*(ball - 1).T), 0.3, atol=1e-3)
    assert np.ptp(ball, axis=0) == pytest.approx([0.6, 0.6], abs=1e-2)
    assert "out of reach" in legend_of(figure)


def test_a_moving_obstacle_is_drawn_where_it_is_tightest():
    p, x, y = walker(drift=0.1)
    solution = Ipopt().solve(p, [0, 0])
    centres = np.column_stack([1 + 0.1 * solution.times, np.full(13, 0.1)])
    step = np.hypot(*(solution.states - centres).T).argmin()
    figure = plot_xy(solution, x, y, limits=((0, 2), (-0.5, 1)))
    (disc,) = outlines(figure)
    np.testing.assert_allclose(np.hypot(*(disc - centres[step]).T), 0.5, atol=1e-3)
    assert rf"disc \$^ at {solution.times[step]:g} s" in legend_of(figure)


def test_all_modes_are_drawn(solved):
    p, x, y, below = solved
    above = Ipopt().solve(p, [0, 0], states=np.column_stack([np.linspace(0, 2, 13), np.ones(13)]))
    assert above.states[:, 1].max() > 0.5 > below.states[:, 1].max()
    figure = plot_xy(dataclasses.replace(below, modes=below.modes + above.modes), x + 1, y)
    for line, solution in zip(figure.axes[0].lines[:2], (below, above), strict=True):
        np.testing.assert_allclose(line.get_xydata() - [1, 0], solution.states, atol=1e-15)
    assert "1 other mode" in legend_of(figure)


@pytest.mark.parametrize(("size", "first", "count"), [(40, "q[0]", 42), (90, "q, 90 entries", 3)])
def test_many_states_stay_readable(size, first, count):
    p = Problem(3, 0.1)
    q, u = p.state("q", size), p.control("u")
    p.ode(q, u - q)
    p.running_cost(ca.sumsqr(q) + u**2)
    figure = plot_solution(Ipopt().solve(p, np.arange(size)))
    assert (len(figure.axes), figure.axes[0].get_title()[: len(first)]) == (count, first)
    assert sum(len(axes.lines) for axes in figure.axes[:-2]) == size
    inches = figure.axes[0].get_position().size * figure.get_size_inches()
    assert (inches > [2, 1.1]).all()


def test_show_chooses_the_panels(solved):
    *_, x, y, solution = solved
    panels = by_title(plot_solution(solution, show={"distance": ca.hypot(x, y), "push": "u"}))
    assert list(panels) == ["distance", "push"]
    distances = np.hypot(*solution.states.T)
    np.testing.assert_allclose(panels["distance"].lines[0].get_ydata(), distances)
    assert list(by_title(plot_solution(solution, show=[ca.vertcat(y, x)]))) == ["y", "x"]


def test_a_closed_loop_run_is_drawn_with_its_plans_and_each_steps_parameters():
    p, x, y = walker(horizon=4)
    wall = p.parameter("wall", 0)
    p.constraint(x <= wall, name="wall")
    p.terminal_constraint(y <= 5)
    arguments = {"parameters": lambda step, x: {"wall": 0.1 * (step + 1)}, "keep_plans": True}
    run = simulate(MPC(Ipopt(), p), [0, 0], 3, **arguments)
    states, controls, *_ = run
    assert len(run) == 5
    np.testing.assert_allclose([plan.controls[0] for plan in run.plans], controls)

    panels = by_title(plot_solution(run))
    assert list(panels)[-2:] == ["residual of wall", "controller's time (ms)"]
    residual = panels["residual of wall"].lines[0].get_ydata()
    np.testing.assert_allclose(residual[1:], states[1:, 0] - [0.2, 0.3, 0.3], atol=1e-12)
    for line, plan in zip(panels["x"].lines[1:], run.plans, strict=True):
        np.testing.assert_array_equal(line.get_xydata().T, [plan.times, plan.states[:, 0]])
    np.testing.assert_array_equal(
        plot_xy(run, x, y).axes[0].lines[3].get_xydata(), run.plans[2].states
    )
    assert next(iter(by_title(plot_solution(pickle.loads(pickle.dumps(run)))))) == "x"
    assert next(iter(by_title(plot_solution(Simulation(*run))))) == "state[0]"
    assert simulate(MPC(Ipopt(), p), [0, 0], 1).plans == ()


def test_a_saved_solution_is_drawn_by_names_and_with_its_problem_in_full(solved, tmp_path):
    p, x, y, solution = solved
    solution.save(tmp_path / "plan.npz")
    alone = Solution.load(tmp_path / "plan.npz")
    assert list(by_title(plot_solution(alone))) == ["x", "y", "u", "v", "cost history"]
    np.testing.assert_array_equal(
        plot_xy(alone, "x", "y").axes[0].lines[0].get_xydata(), alone.states
    )
    with pytest.raises(ModelError, match=r"Solution.load\(path, problem\)"):
        plot_xy(alone, x, y)
    assert "forbidden" in legend_of(plot_xy(Solution.load(tmp_path / "plan.npz", p), x, y))


@pytest.mark.filterwarnings("error")
def test_a_failed_solution_says_why_and_where_it_breaks_off(solved, tmp_path):
    p, x, y = walker(horizon=3)
    p.running_cost(ca.sqrt(x - 1))
    failed = Ipopt().solve(p, [0, 0])
    failed.states[2:] = failed._origin.states[2:] = [[1e308, 0], [np.inf, np.nan]]
    figure = plot_solution(failed, tmp_path / "failed.svg")
    assert failed.message[:30] in figure.get_suptitle()
    assert [text.get_text() for text in figure.axes[0].texts] == ["1e+308 at step 2"]
    assert "not_finite" in plot_xy(failed, x, y, tmp_path / "plane.png").get_suptitle()
    assert Image.open(io.BytesIO(animate(failed, (x, y)).gif)).n_frames > 1


def test_an_animation_moves_its_points_in_real_time(solved, tmp_path):
    *_, x, y, solution = solved
    body = {"rod": [(x, -0.5), ca.vertcat(x, y)]}
    animation = animate(solution, body, tmp_path / "walk.gif", limits=((-1, 3), (-1, 1)))
    assert animation.gif == (tmp_path / "walk.gif").read_bytes()
    assert animation._repr_html_().startswith('<img src="data:image/gif;base64,R0lGOD')
    film, fronts = Image.open(tmp_path / "walk.gif"), []
    for frame in range(film.n_frames):
        film.seek(frame)
        red, _, blue = np.array(film.convert("RGB"), dtype=int).T
        fronts.append(np.flatnonzero((blue - red > 100).any(axis=1)).max())
        assert film.info["duration"] == 250 or frame == 12
    assert np.corrcoef(fronts, solution.states[:, 0])[0, 1] > 0.999


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s, x: plot_solution(s.states), "a Solution or a Simulation is needed"),
        (lambda s, x: plot_solution(s, show=["tim"]), "did you mean 'time'"),
        (lambda s, x: plot_solution(s, show=[]), "show is empty"),
        (lambda s, x: plot_xy(s, ca.vertcat(x, x), "y"), "has 2 entries, but an axis shows one"),
        (lambda s, x: plot_xy(s, ca.SX.sym("z"), "y"), "'z' was never declared"),
        (lambda s, x: plot_xy(s, x, "y", limits=(0, 1)), "limits must be"),
        (lambda s, x: animate(s, [x, x, x]), "a point is two scalars"),
        (lambda s, x: animate(s, ca.vertcat(x, x, x)), "a point has two entries"),
        (lambda s, x: animate(s, (x, x), "film.mp4"), "the file type cannot be '.mp4'"),
    ],
)
def test_bad_input_is_named(call, message, solved):
    with pytest.raises(ModelError, match=message):
        call(solved[3], solved[1])
