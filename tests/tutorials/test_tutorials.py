"""Each tutorial runs as a script, finds what its text says, and converts to a notebook."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

FOLDER = Path(__file__).parents[2] / "tutorials"
TUTORIALS = sorted(FOLDER.glob("*.py"))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a tutorial in an empty folder, checks its output and picture, and gives its globals."""
    monkeypatch.chdir(tmp_path)
    # A sweep adds its folder to the path, and imports from it.
    monkeypatch.setattr(sys, "path", list(sys.path))
    plt.switch_backend("Agg")

    def run(name):
        found = runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")
        assert capsys.readouterr().out.strip()
        assert plt.imread(tmp_path / f"{name}.png")[..., :3].std() > 0.05
        return found

    yield run
    plt.close("all")
    sys.modules.pop("my_rule", None)


def test_first_problem(run):
    found = run("01_first_problem")
    for name, goal in [("solution", [5, 4]), ("second", [3, 5])]:
        assert found[name].success
        np.testing.assert_allclose(found[name].states[-1, :2], goal, atol=0.1)
    assert found["clearance"].min() == pytest.approx(0, abs=1e-4)


def test_sympy_robot(run):
    found = run("02_sympy_robot")
    for solution in (found["light"], found["heavy"]):
        assert solution.success
        np.testing.assert_allclose(solution.states[-1], [0, np.pi, 0, 0], atol=1e-6)
        assert np.abs(solution.states[:, 0]).max() <= 0.8 + 1e-6
    np.testing.assert_allclose(found["bob_path"][[0, -1]], [[0, -0.5], [0, 0.5]], atol=1e-5)


def test_urdf_robot(run):
    found = run("03_urdf_robot")
    assert found["solution"].success
    assert found["miss"] < 0.005
    # Turning the waist alone would take the tool through the ball.
    midway = found["robot"].frame_position("tool", found["start"] * [0, 1, 1])
    assert np.linalg.norm(midway - found["ball"].centre) < found["ball"].radius
    assert found["clearance"].min() > -1e-6
    assert (np.abs(found["solution"].controls) <= [10, 15, 8]).all()


def test_mjcf_robot(run):
    found = run("04_mjcf_robot")
    assert found["plan"].success
    np.testing.assert_allclose(found["replayed"][-1], [0.3, 0.9], atol=1e-3)
    assert found["difference"] < 1e-3


def test_comparing_with_ipopt(run):
    found = run("05_comparing_with_ipopt")
    fixed, ddp, ipopt = found["comparison"]
    assert ddp.success and ipopt.success
    assert ddp.cost == pytest.approx(ipopt.cost, rel=1e-5)
    assert ddp.solution.sample("speed").max() == pytest.approx(0.85, abs=1e-4)
    assert found["savings"]["DDP"] == pytest.approx(found["savings"]["IPOPT"], rel=1e-3)
    assert not fixed.success
    assert np.abs(fixed.solution.states[-1] - [2.5, 0, 0, 0]).max() > 1e-3
    assert found["too_far"].status == "infeasible"
    assert "constraint" in found["too_far"].message


def test_traps(run):
    found = run("06_traps")
    solutions, medians = found["solutions"], found["medians"]
    assert all(solution.success for solution in solutions.values())
    assert found["misses"]["DDP"] > 2
    for name in ("MGMEDDP", "SVDDP"):
        assert found["misses"][name] < 0.2
        assert solutions[name].cost < 0.9 * solutions["DDP"].cost
    assert medians["MGMEDDP, no search"][0] > 1.05 * medians["MGMEDDP, no search"][-1]
    best = solutions["SVDDP"].cost
    assert max(*medians["MGMEDDP"], *medians["SVDDP, no search"]) < 1.02 * best
    assert {np.sign(mode.states[30, 1]) for mode in solutions["SVDDP"].modes[:2]} == {-1, 1}


def test_phases(run):
    found = run("07_phases")
    solution = found["solution"]
    assert solution.success
    np.testing.assert_allclose(solution.states[20, :2], [4, 0.2], atol=1e-6)
    assert found["catch_speed"] == pytest.approx(2, abs=1e-4)
    assert found["price"] > 0
    just_after = solution.sample(found["velocity"], [solution.phases[0].end_time + 1e-6])
    assert np.linalg.norm(just_after) == pytest.approx(2 / 1.5, abs=1e-3)


def test_arm_in_a_shelf(run):
    found = run("08_arm_in_a_shelf")

    def enters_the_board(tool_path):
        return any(x > 0.55 and abs(z - 0.55) < 0.03 for x, z in tool_path)

    assert enters_the_board(found["straight"])
    for solution in (found["motion"], found["plan"]):
        assert solution.success
        postures = solution.sample("q", np.linspace(0, solution.duration, 200))
        tool_path = [found["skeleton"](posture)[-1] for posture in postures]
        assert not enters_the_board(tool_path)
        np.testing.assert_allclose(tool_path[-1], [0.63, 0.7], atol=1e-3)


def test_mpc_to_c(run):
    found = run("09_mpc_to_c")
    roughness = {}
    for name, loop in found["runs"].items():
        assert np.linalg.norm(loop.states[-1, :2] - found["goal"]) < 0.2
        assert 0 < found["clearances"][name].min() < 0.5
        assert not loop.fell_back.any()
        roughness[name] = np.abs(np.diff(loop.controls[:, 1])).mean()
    assert roughness["MPPI"] > 2 * roughness["SVDDP"]
    assert found["difference"] < 1e-4


def test_learning_through_the_solver(run):
    found = run("10_learning_through_the_solver")
    np.testing.assert_allclose(found["learned"], found["truth"], atol=0.1)
    assert min(found["losses"]) < 0.01 * found["losses"][0]


def test_learned_dynamics(run):
    found = run("11_learned_dynamics")
    assert float(found["gravity_torque"]) == pytest.approx(9.81, rel=1e-5)
    assert found["jacobian_error"] < 1e-5
    point = found["x"], found["u"]
    np.testing.assert_allclose(
        found["written"]["dynamics"](*point), found["model"].dynamics(*point), rtol=1e-6
    )
    assert found["fit_error"] < 0.01
    assert found["plan"].success
    assert found["paths"]["with feedback"][-1, 0] == pytest.approx(np.pi, abs=0.05)
    assert found["drifts"]["with feedback"][-1] < 0.2 * found["drifts"]["open loop"][-1]


def test_own_exploration(run, tmp_path):
    found = run("12_own_exploration")
    assert [row["error"] for row in found["rows"]] == [None] * 36
    assert len(found["solved"]) >= 33
    mean = found["mean_excess"]
    for method in ("my rule", "SVDDP"):
        assert mean[f"{method}, rounds=10"] < mean[f"{method}, rounds=3"]
    assert mean["my rule, rounds=10"] == pytest.approx(mean["SVDDP, rounds=10"], abs=1)
    assert (tmp_path / "results/own_exploration/results.csv").exists()


@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)
def test_converts_to_a_notebook(path):
    jupytext = pytest.importorskip("jupytext")
    cells = jupytext.reads(jupytext.writes(jupytext.read(path), "ipynb"), "ipynb").cells
    assert {cell.cell_type for cell in cells} == {"markdown", "code"}
    assert cells[0].source.startswith(f"# {int(path.stem[:2])}. ")
    assert f'"{path.stem}.png"' in cells[-1].source
    assert not any("__file__" in cell.source for cell in cells)


def test_every_tutorial_is_listed_and_tested():
    readme = (FOLDER / "README.md").read_text(encoding="utf-8")
    assert len(TUTORIALS) == 12
    for path in TUTORIALS:
        assert f"({path.name})" in readme
        assert f"test_{path.stem[3:]}" in globals()
