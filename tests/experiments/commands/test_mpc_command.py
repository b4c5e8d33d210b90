import json

import numpy as np
import pytest
import scipy.stats
from PIL import Image

from svddp.experiments.cli import main
from svddp.experiments.runs.closed_loop import run_closed_loop
from svddp.experiments.studies.summaries import wilson_interval
from svddp.solvers import DDP
from svddp.systems import load_scenario


def quadrotor_rates(x, forces):
    """The equations of the scenarios, with rotation matrices."""
    attitude = scipy.spatial.transform.Rotation.from_euler("xyz", x[3:6]).as_matrix()
    (roll, pitch), inertia = x[3:5], np.array([0.0032, 0.0032, 0.0055])
    sr, cr, sp, cp = np.sin(roll), np.cos(roll), np.sin(pitch), np.cos(pitch)
    angles = np.linalg.solve([[1, 0, -sp], [0, cr, sr * cp], [0, -sr, cr * cp]], x[9:])
    f1, f2, f3, f4 = forces
    torque = np.array([0.17 * (f2 - f4), 0.17 * (f3 - f1), 0.016 * (f1 - f2 + f3 - f4)])
    linear = attitude[:, 2] * sum(forces) / 0.5 - [0, 0, 9.81]
    return np.concatenate(
        [x[6:9], angles, linear, (torque - np.cross(x[9:], inertia * x[9:])) / inertia]
    )


def test_the_quadrotors_controls_succeed_on_an_independent_plant(tmp_path, capfd):
    picture, film = str(tmp_path / "runs.png"), str(tmp_path / "run.gif")
    main(["mpc", "quadrotor-0", "--runs", "2", "--json", "--plot", picture, "--animate", film])
    scenario = load_scenario("quadrotor-0")
    for run in json.loads(capfd.readouterr().out)["runs"]:
        x = scenario.start.copy()
        for forces in run["controls"]:
            assert np.linalg.norm(x[:3] - scenario.goal) > 0.5
            x += scenario.dt * quadrotor_rates(x, np.clip(forces, 0, 4))
            assert (
                np.hypot(*(x[[0, 2]] - scenario.obstacles[:, :2]).T) >= scenario.obstacles[:, 2]
            ).all()
        assert np.linalg.norm(x[:3] - scenario.goal) <= 0.5
        assert (run["success"], run["violation"]) == (True, 0)
    assert Image.open(film).n_frames > 20


def test_a_run_that_arrives_through_an_obstacle_is_no_success():
    scenario = load_scenario("car-0")
    outcome = run_closed_loop(
        scenario, DDP(), 0.0, 0, plant=lambda x, u: x + np.array([0.1, 0.1, 0])
    )
    squares = ((outcome.simulation.states[:, None, :2] - scenario.obstacles[:, :2]) ** 2).sum(2)
    assert (outcome.reached, outcome.success) == (True, False)
    assert outcome.violation == pytest.approx((scenario.obstacles[:, 2] ** 2 - squares).max())


@pytest.mark.parametrize(("successes", "runs"), [(0, 10), (84, 100), (100, 100)])
def test_the_interval_is_wilsons(successes, runs):
    expected = scipy.stats.binomtest(successes, runs).proportion_ci(method="wilson")
    np.testing.assert_allclose(wilson_interval(successes, runs), expected, atol=1e-6)


def test_tuning_resumes_and_never_sees_the_reported_fields(tmp_path, capsys):
    command = [
        "tune",
        "car",
        "--solver",
        "ddp",
        "--fields",
        "1",
        "--workers",
        "1",
        "--output",
        str(tmp_path),
    ]
    main([*command, "--trials", "1"])
    main([*command, "--trials", "3"])
    rows = [json.loads(line) for line in (tmp_path / "runs.jsonl").read_text().splitlines()]
    assert [(row["scenario"], row["error"]) for row in rows] == [("car-random-0", None)] * 3
    tuned = json.loads((tmp_path / "car.json").read_text())["methods"]["ddp"]
    assert (
        tuned
        == max(rows, key=lambda row: (row["success"], -row["steps"] / 100 - row["distance"]))[
            "options"
        ]
    )
