import json
import os
import re
import subprocess
import sys
import time

import pandas
import pytest
from distributed import Client

from svddp.experiments import Study, sweep
from svddp.experiments.cli import main
from svddp.experiments.studies.jobs import Job, run
from svddp.experiments.studies.result_log import ResultLog
from svddp.model import ModelError

# The solver notes each start, and stops at seed 3 for as long as the file "hold" exists.
MODULE = """
import os, pathlib, time
from dataclasses import dataclass
import casadi as ca
from svddp.model import Problem
from svddp.solvers import Ipopt

HERE = pathlib.Path(__file__).parent

def robot():
    p = Problem(10, 0.1)
    x, u = p.state("x"), p.control("u", lower=-2, upper=2)
    p.ode(x, u)
    p.running_cost(ca.cos(9 * x) + 0.1 * u**2)
    return p, [0.1]

def follower():
    p = Problem(10, 0.1)
    x, u = p.state("x"), p.control("u", lower=-1, upper=1)
    p.ode(x, u)
    p.running_cost((x - 1) ** 2)
    p.constraint(x <= p.parameter("wall", 5))
    arguments = {"steps": 30, "until": lambda x: x[0] > 0.95}
    return p, [0], arguments | {"parameters": lambda step, x: {"wall": 0.5 if step < 12 else 5}}

def pushed():
    p, x0, arguments = follower()
    return p, x0, arguments | {"disturbance": lambda step, x: 0.05 * (step == 8)}

def misspelt():
    return *robot(), {"stepz": 3}

@dataclass(frozen=True, kw_only=True)
class Watched(Ipopt):
    def solve(self, *arguments, seed, **more):
        with open(HERE / "starts", "a") as file:
            print(seed, os.getpid(), file=file)
        while seed == 3 and (HERE / "hold").exists():
            time.sleep(0.05)
        if seed == 98:
            raise ZeroDivisionError("unlucky")
        if seed == 99:
            os._exit(1)
        return super().solve(*arguments, seed=seed, **more)
"""
STUDY = """
scenarios = ["MODULE:robot"]
methods = ["MODULE:Watched"]
seeds = 6
[options]
starts = 2
"""


@pytest.fixture
def study(tmp_path):
    module = re.sub(r"\W", "_", tmp_path.name)
    (tmp_path / f"{module}.py").write_text(MODULE)
    (tmp_path / "study.toml").write_text(STUDY.replace("MODULE", module))
    return tmp_path / "study.toml"


def starts(study):
    path = study.parent / "starts"
    return (
        [tuple(map(int, line.split())) for line in path.read_text().splitlines()]
        if path.exists()
        else []
    )


def wait_for(condition):
    for _ in range(1200):
        if result := condition():
            return result
        time.sleep(0.1)
    raise TimeoutError


def outcomes(rows):
    return [(row["key"], row["seed"], row["cost"], row["error"]) for row in rows]


def test_a_killed_study_resumes_with_nothing_lost_or_run_twice(study, tmp_path):
    (tmp_path / "hold").touch()
    log = tmp_path / "out" / "runs.jsonl"
    command = [
        sys.executable,
        "-m",
        "svddp.experiments",
        "sweep",
        study,
        "--workers",
        "1",
        "--output",
        log.parent,
    ]
    process = subprocess.Popen(command)
    try:
        wait_for(lambda: len(starts(study)) == 4 and log.read_text().count("\n") == 3)
    finally:
        process.kill()
        process.wait()
        (tmp_path / "hold").unlink()
    stored = log.read_text()
    log.write_text(stored + '{"format": 1, "key": "torn')
    rows = sweep(study, log.parent, workers=1)
    assert log.read_text().startswith(stored)
    assert [seed for seed, _ in starts(study)] == [0, 1, 2, 3, 3, 4, 5]
    assert pandas.read_json(log, lines=True)["seed"].tolist() == list(range(6))
    table = pandas.read_csv(log.parent / "results.csv")
    assert table["cost"].tolist() == pytest.approx([row["cost"] for row in rows])
    assert {"starts", "svddp_version", "format"} <= set(table)


def test_dask_loses_a_worker_and_gives_the_local_results(study, tmp_path):
    def dask(module, *arguments):
        command = [
            sys.executable,
            "-m",
            f"distributed.cli.dask_{module}",
            "--scheduler-file",
            tmp_path / "address",
        ]
        quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        return subprocess.Popen([*command, *quiet, *arguments], stderr=subprocess.DEVNULL)

    (tmp_path / "hold").touch()
    processes = [dask("scheduler", "--port", "0")]
    processes += [dask("worker", "--no-nanny", "--nthreads", "1") for _ in range(2)]
    try:
        with Client(scheduler_file=str(tmp_path / "address"), timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            address = client.scheduler.address
        command = ["sweep", study, "--scheduler", address, "--output", tmp_path / "dask"]
        processes.append(subprocess.Popen([sys.executable, "-m", "svddp.experiments", *command]))
        victim = wait_for(lambda: dict(starts(study)).get(3))
        next(process for process in processes if process.pid == victim).kill()
        (tmp_path / "hold").unlink()
        assert processes[-1].wait(timeout=120) == 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert len({pid for seed, pid in starts(study) if seed == 3}) == 2
    assert outcomes(sweep(study, tmp_path / "dask")) == outcomes(
        sweep(study, tmp_path / "local", workers=1)
    )


def test_errors_are_rows_and_a_changed_study_reuses_nothing_stale(study, tmp_path):
    study.write_text(study.read_text().replace("seeds = 6", "seeds = [98, 99, 0]"))
    with pytest.warns(UserWarning, match="2 of 3 runs ended in an error"):
        rows = sweep(study, tmp_path / "out", workers=1)
    reasons = ["ZeroDivisionError: unlucky", "the worker process died during this run", None]
    assert [row["error"] for row in rows] == reasons
    with pytest.warns(UserWarning, match="2 of 3"):
        assert sweep(study, tmp_path / "out") == rows
    assert len(starts(study)) == 3

    study.write_text(study.read_text().replace("98, 99, ", ""))
    (module,) = tmp_path.glob("*.py")
    module.write_text(MODULE.replace("0.1 * u**2", "0.25 * u**2"))
    (changed,) = sweep(study, tmp_path / "out", workers=1)
    assert changed["cost"] > rows[2]["cost"]
    assert len(pandas.read_csv(tmp_path / "out" / "results.csv")) == 1


def test_a_worker_that_outlives_an_edit_solves_the_new_problem(study, tmp_path):
    (module,) = tmp_path.glob("*.py")
    job = Job("plan", f"{module.stem}:robot", "ipopt", {}, 0, str(tmp_path))
    before = run(job)["cost"]
    module.write_text(MODULE.replace("0.1 * u**2", "0.1 * u**2 + 1"))
    assert run(job)["cost"] == pytest.approx(before + 10)


def test_a_users_problem_runs_in_closed_loop(study, tmp_path):
    (module,) = (path.stem for path in tmp_path.glob("*.py"))

    def run(*names, **options):
        scenarios = [f"{module}:{name}" for name in names]
        study = Study(
            scenarios=scenarios, methods=["ipopt"], options=options, task="mpc", folder=tmp_path
        )
        return sweep(study, tmp_path / "out", workers=1)

    free, pushed = run("follower", "pushed")
    # At full speed to the wall, a wait until it is lifted, and on at full speed.
    path = [0.1 * k for k in range(5)] + [0.5] * 7 + [0.1 * k for k in range(5, 10)]
    assert (free["success"], free["steps"]) == (True, len(path))
    assert free["cost"] == pytest.approx(sum((x - 1) ** 2 for x in path), rel=1e-5)
    assert (pushed["reached"], pushed["success"]) == (True, False)
    assert pushed["violation"] == pytest.approx(0.05, abs=1e-5)
    for name, message in {"robot": "must give 'steps'", "misspelt": "mean 'steps'"}.items():
        with pytest.raises(ModelError, match=message):
            run(name)
    with pytest.raises(ModelError, match="takes no margin"):
        run("follower", margin=0.1)


def test_a_grid_from_python_gives_each_method_its_own_options(tmp_path):
    options = {"max_iterations": [1, 2.0], "temperature": 5, "svddp": {"rounds": 1}}
    rows = sweep(
        Study(scenarios=["car-0"], methods=["svddp", "ipopt"], options=options), tmp_path, workers=1
    )
    assert [(row["method"], row["options"], row["error"]) for row in rows] == [
        *(("svddp", {"max_iterations": n, "temperature": 5, "rounds": 1}, None) for n in (1, 2)),
        *(("ipopt", {"max_iterations": n}, None) for n in (1, 2)),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed = 3", "unknown key 'seed'; did you mean 'seeds'"),
        ('methods = ["svdp"]', "did you mean 'svddp'"),
        ("[options]\ntemprature = 3", "'options.temprature'; did you mean 'temperature'"),
        ("[options.svddp]\nstepsize = 3", "did you mean 'step_size'"),
        ("[options]\nmodes = [8, 1e9]", "modes must be at most 1,024"),
        ("seeds = 1000000\n[options]\nmodes = [8, 16]", "2,000,000 runs, past the limit"),
        ('methods = ["nowhere:solver"]', "nowhere:solver cannot be imported"),
    ],
)
def test_a_bad_study_is_refused_before_it_starts(text, message, tmp_path, capsys):
    (tmp_path / "bad.toml").write_text(f'scenarios = ["car-0"]\n{text}', encoding="utf-16")
    with pytest.raises(SystemExit):
        main(["sweep", str(tmp_path / "bad.toml"), "--output", str(tmp_path / "out")])
    assert re.fullmatch(f"svddp: .*bad.toml: .*{message}.*\n", capsys.readouterr().err)
    assert os.listdir(tmp_path) == ["bad.toml"]


def test_a_newer_log_and_a_second_writer_are_refused(tmp_path):
    with ResultLog(tmp_path) as log, pytest.raises(ModelError, match="another study"):
        log.append("a", {"cost": float("nan")})
        ResultLog(tmp_path)
    assert (tmp_path / "runs.jsonl").read_text() == '{"format": 1, "key": "a", "cost": null}\n'
    (tmp_path / "runs.jsonl").write_text(json.dumps({"format": 2, "key": "a"}) + "\n")
    with pytest.raises(ModelError, match="line 1 has format 2"):
        ResultLog(tmp_path)
