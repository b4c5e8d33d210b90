"""Files that release c9f0e13 wrote or read open whole, and give today what they gave then.

In the folder c9f0e13, `TASK.json` is the output of `svddp TASK field.toml --solver ipopt --json`,
`TASK-results` that of `svddp sweep TASK-study.toml`, and `tuned` holds the release's own options.
"""

import csv
import json
import shutil
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from svddp.experiments import Study, sweep
from svddp.experiments.cli import main
from svddp.experiments.studies.study import jobs_of
from svddp.model import Problem
from svddp.solvers import Ipopt, Solution

RELEASE = Path(__file__).parent / "c9f0e13"
# Written by the release's `SVDDP(modes=2).solve(parking()[0], [0, 0], parameters={"goal": 2})`.
SAMPLE = RELEASE / "parking.npz"
# What differs between two runs of one version.
UNREPEATABLE = ("key", "versions", "seconds", "compile_seconds", "step_seconds")


def parking():
    """It has every hidden entry and kind of parameter that the release had."""
    p = Problem(8, 0.5, free_time=(1, 10))
    x, u = p.state("x", 2), p.control("u", lower=-1, upper=1)
    goal = p.parameter("goal", 1.0)
    wind = p.parameter("wind", np.linspace(0, 0.2, 9), per_step=True)
    p.ode(x, ca.vertcat(x[1], u + wind))
    p.integral_cost(0.1 * p.rate(u) ** 2)
    p.terminal_cost(p.duration)
    p.terminal_constraint([x[0] == goal, x[1] == 0])
    return p, x[0] - goal, wind


def test_a_solution_opens_whole_and_is_saved_again_unchanged(tmp_path):
    loaded = Solution.load(SAMPLE)
    assert (loaded.success, len(loaded.modes), loaded.solver) == (True, 2, "SVDDP")
    assert (loaded.constants, loaded.phases, dict(loaded.multipliers)) == ({}, (), {})
    loaded.save(tmp_path / "again.npz")
    with np.load(SAMPLE) as old, np.load(tmp_path / "again.npz") as new:
        for name in set(old) - {"header"}:
            np.testing.assert_array_equal(new[name], old[name], err_msg=name)


def test_a_solution_can_be_sampled_judged_and_solved_from():
    p, distance, wind = parking()
    loaded = Solution.load(SAMPLE, p)
    assert_allclose(loaded.sample(distance, [0, loaded.duration]), [-2, 0], atol=1e-6)
    assert_allclose(loaded.sample(wind), np.linspace(0, 0.2, 9))
    assert loaded.value(p.duration) == loaded.duration
    assert loaded.discretisation_error().relative < 1e-6
    again = Ipopt().solve(p, [0, 0], controls=loaded, parameters={"goal": 2})
    assert again.cost == pytest.approx(loaded.cost, rel=1e-6)


def assert_says_the_same(new, old):
    """`new` may have more keys."""
    assert old.keys() <= new.keys()
    for key in old.keys() - UNREPEATABLE:
        if isinstance(old[key], float | list):
            assert_allclose(new[key], old[key], rtol=1e-4, atol=1e-4, err_msg=key)
        else:
            assert new[key] == old[key], key


def columns_of(folder):
    with open(folder / "results.csv", encoding="utf-8", newline="") as file:
        return set(next(csv.reader(file)))


@pytest.mark.parametrize("task", ["plan", "mpc"])
def test_a_scenario_file_gives_the_json_that_it_gave(task, monkeypatch, capsys):
    monkeypatch.chdir(RELEASE)
    main([task, "field.toml", "--solver", "ipopt", "--json"])
    new = json.loads(capsys.readouterr().out)
    old = json.loads((RELEASE / f"{task}.json").read_text(encoding="utf-8"))
    assert new["format"] == old["format"]
    assert_says_the_same(*new["runs"], *old["runs"])


@pytest.mark.parametrize("task", ["plan", "mpc"])
def test_a_study_runs_on_in_its_old_folder_and_keeps_the_old_runs(task, tmp_path):
    old_folder = RELEASE / f"{task}-results"
    folder = shutil.copytree(old_folder, tmp_path / "results")
    rows = sweep(RELEASE / f"{task}-study.toml", folder, workers=1, progress=False)
    old_lines = (old_folder / "runs.jsonl").read_text(encoding="utf-8").splitlines()
    lines = (folder / "runs.jsonl").read_text(encoding="utf-8").splitlines()
    # A run of another version is not used again.
    assert (lines[:2], len(lines)) == (old_lines, 4)
    for row, old_line in zip(rows, old_lines, strict=True):
        assert_says_the_same(row, json.loads(old_line))
    assert columns_of(old_folder) <= columns_of(folder)


@pytest.mark.parametrize("system", ["car", "quadrotor", "arm", "swimmer", "ant"])
def test_tuned_options_still_reach_their_solvers(system):
    text = (RELEASE / "tuned" / f"{system}.json").read_text(encoding="utf-8")
    tuned = json.loads(text)["methods"]
    study = Study(scenarios=[f"{system}-0"], methods=list(tuned), options=tuned, task="mpc")
    solvers = {job.method: job.solver() for job in jobs_of(study)}
    for method, options in tuned.items():
        own = {name: value for name, value in options.items() if name != "margin"}
        assert {name: getattr(solvers[method], name) for name in own} == own
