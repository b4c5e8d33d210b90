"""Each example runs as a script, finds IPOPT's optimum at default options, and draws it."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

from svddp.solvers import Ipopt

FOLDER = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("name", ["walker", "launch", "spring", "gates", "reactor"])
def test_an_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    found = runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")
    plt.close("all")
    solution = found["solution"]
    assert solution.success
    assert solution.discretisation_error().relative < 1e-3
    polished = Ipopt().solve(found["p"], found["start"], controls=solution)
    assert polished.success
    assert solution.cost == pytest.approx(polished.cost, rel=1e-6)
    assert plt.imread(tmp_path / f"{name}.png")[..., :3].std() > 0.05


def test_the_weights_are_recovered_from_demonstrations(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    found = runpy.run_path(str(FOLDER / "demonstrations.py"), run_name="__main__")
    plt.close("all")
    assert found["found"] == pytest.approx(found["TRUE"], rel=0.05)


def test_the_quadruped_trots_and_jumps_on_feet_that_hold(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    found = runpy.run_path(str(FOLDER / "quadruped.py"), run_name="__main__")
    plt.close("all")
    solution, robot = found["solution"], found["robot"]
    assert solution.success
    q = solution.sample("q")
    assert q[-1, 0] == pytest.approx(found["GOAL"])
    for foot in found["FEET"]:
        path = np.array([robot.frame_position(foot, posture) for posture in q])
        force = solution.sample(f"force on {foot}")
        presses = force[:, 2] > 1e-3
        assert presses.sum() > 30 and path[:, 2].max() > 0.1
        assert np.abs(np.diff(path, axis=0)[presses]).max() < 1e-6
        assert np.all(np.linalg.norm(force[:, :2], axis=1) <= 0.7 * force[:, 2] + 1e-6)
