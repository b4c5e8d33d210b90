import json

import numpy as np
import pytest
from examples import pillar
from matplotlib.image import imread

from svddp.experiments import compare
from svddp.experiments.cli import main
from svddp.experiments.runs.comparison import judged
from svddp.solvers import DDP, SVDDP, Ipopt


def test_plan_prints_three_solvers_and_draws_the_field(tmp_path, capsys):
    main(["plan", "car-0", "--plot", str(tmp_path / "plan.png")])
    lines = capsys.readouterr().out.splitlines()
    costs = {row[1].strip(): float(row[3]) for row in (line.split("|") for line in lines[3:6])}
    assert "native" in lines[0]
    assert costs["svddp"] < 1.25 * 1120.77 < min(costs["ddp"], costs["ipopt"])
    assert imread(tmp_path / "plan.png").std() > 0.05


def test_json_is_all_that_is_printed(capfd):
    main(["plan", "car-1", "car-2", "--runs", "2", "--json"])
    printed = json.loads(capfd.readouterr().out)
    assert printed["format"] == 1
    runs = [(run["scenario"], run["seed"], run["success"]) for run in printed["runs"]]
    assert runs == [(name, seed, True) for name in ("car-1", "car-2") for seed in (0, 1)]
    assert np.shape(printed["runs"][0]["controls"]) == (150, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["car0"], "car0: no such file or built-in scenario; did you mean 'car-0'?"),
        (["car-0", "--solver", "best"], "'--solver': 'best' is not one of"),
        (["car-0", "--runs", "0"], "'--runs': 0 is not in the range"),
        (["car-0", "--plot", "nowhere/plan.png"], "the folder 'nowhere' does not exist"),
        (["car-0", "--plot", "plan.doc"], "the file type cannot be '.doc'"),
    ],
)
def test_bad_input_gets_one_line(arguments, message, capsys):
    with pytest.raises(SystemExit) as stop:
        main(["plan", *arguments])
    out, error = capsys.readouterr()
    assert (stop.value.code, out, error.count("\n")) == (2, "", 1)
    assert message in error


def test_compare_judges_afresh_and_plots(tmp_path):
    result = compare(pillar(), [0, 0, 0], [SVDDP(), Ipopt(), Ipopt(max_iterations=1), DDP()])
    assert [entry.solver for entry in result] == ["SVDDP", "Ipopt", "Ipopt 2", "DDP"]
    assert [entry.success for entry in result] == [True, True, False, True]
    tampered = result["DDP"].solution
    tampered._origin.states[5, 0] += 0.1
    assert judged("tampered", tampered, 1e-6)[1:4:2] == (False, pytest.approx(0.1))
    assert "iteration_limit" in str(result)
    bars = result.plot(tmp_path / "comparison.svg").axes[0].patches
    assert [bar.get_width() for bar in bars] == [entry.cost for entry in result]
