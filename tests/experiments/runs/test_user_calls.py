import os
import sys
from collections import Counter

import numpy as np
import pytest

from svddp.experiments import Study, sweep
from svddp.experiments.runs.closed_loop import run_user_loop
from svddp.experiments.runs.user_code import UserProblem
from svddp.experiments.studies.jobs import run
from svddp.experiments.studies.study import jobs_of
from svddp.model import Problem
from svddp.solvers import MPC, Ipopt, simulate

MODULE = """
import os, pathlib
from svddp.model import Problem

HERE = pathlib.Path(__file__).parent

def robot():
    with open(HERE / "builds", "a") as file:
        print(os.getpid(), file=file)
    p = Problem(1, 0.1)
    x, u = p.state("x"), p.control("u")
    p.ode(x, u)
    p.running_cost(float((HERE / "weight").read_text()) + u**2)
    return p, [0.0]
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    (tmp_path / "counted.py").write_text(MODULE)
    (tmp_path / "weight").write_text("2")
    monkeypatch.syspath_prepend(tmp_path)
    yield {"scenarios": ["counted:robot"], "methods": ["ipopt"], "folder": tmp_path}
    del sys.modules["counted"]


def test_each_process_builds_a_problem_once(study, tmp_path):
    grid = Study(**study, seeds=3, options={"max_iterations": [50, 60]})
    rows = sweep(grid, tmp_path / "out", workers=1, progress=False)
    assert [row["success"] for row in rows] == [True] * 6
    builds = Counter((tmp_path / "builds").read_text().split())
    assert (builds[str(os.getpid())], builds.total()) == (1, 2)


def test_a_worker_builds_again_for_a_study_whose_data_changed(study, tmp_path):
    assert run(*jobs_of(Study(**study)))["cost"] == pytest.approx(2)
    (tmp_path / "weight").write_text("3")
    assert run(*jobs_of(Study(**study)))["cost"] == pytest.approx(3)


def walled():
    p = Problem(2, 0.1)
    x, u = p.state("x"), p.control("u", lower=-9, upper=9)
    p.ode(x, u)
    p.running_cost((x - 5) ** 2)
    p.constraint(x <= p.parameter("wall", np.zeros(3), per_step=True))
    return p


@pytest.mark.parametrize(("limit", "taken"), [(9, 4), (0.15, 2), (-1, 0)])
def test_parameters_are_asked_for_once_for_each_step_taken(limit, taken):
    asked = []

    def parameters(step, x):
        asked.append(step)
        return {"wall": 0.1 * (step + np.arange(3))}

    arguments = {"steps": 4, "parameters": parameters, "until": lambda x: x[0] > limit}
    simulate(MPC(Ipopt(), walled()), [0], **arguments)
    outcome = run_user_loop(UserProblem(walled(), [0], arguments), Ipopt(), 0)
    assert asked == 2 * list(range(taken))
    # The last state is on the wall of its own time, which is past that of the step before.
    assert outcome.simulation.states[-1] == pytest.approx(0.1 * taken, abs=1e-6)
    assert outcome.violation < 1e-6
