"""The Dynobench benchmark reads its folder, judges by replay, and counts every kind of loss."""

import itertools
import json
import math

import numpy as np
import pytest
from dynobench import benchmark
from dynobench.cases import FolderError, read_cases
from dynobench.judge import judge
from dynobench.peers.goal_region import goal_tolerances
from dynobench.peers.guesses import guesses
from dynobench.robots import ROBOTS
from dynobench.runs import Attempt, measure
from dynobench.shapes import Obstacle
from dynobench.statement import build_problem, horizon_of

NAME = "unicycle1_v0/lane"
LANE = """
environment:
  min: [0, 0]
  max: [3, 2]
  obstacles:
    - {type: box, center: [1.5, 1.5], size: [0.4, 0.4]}
robots:
  - start: [1, 1, 0]
    goal: [2, 1, 0]
"""


def write_folder(folder, text=LANE, name=NAME, best_seconds=2.0):
    path = folder / "envs" / f"{name}.yaml"
    path.parent.mkdir(parents=True)
    path.write_text(text, encoding="utf-8")
    (folder / "best-seconds.json").write_text(json.dumps({name: best_seconds}), encoding="utf-8")
    return folder


@pytest.fixture
def lane(tmp_path):
    (case,) = read_cases(write_folder(tmp_path))
    return case


def drive(speed, steps):
    return np.tile([speed, 0.0], (steps, 1))


class Scripted:
    """A planner whose attempts are given."""

    goal_tolerance = 1e-3

    def __init__(self, *attempts):
        self.attempts = lambda seed, time_limit: attempts


def test_the_judge_accepts_a_straight_drive(lane):
    judgement = judge(lane, drive(0.5, 20), 2.0)
    assert judgement.accepts()
    assert (judgement.fault, judgement.miss) == pytest.approx((0, 0), abs=1e-12)


def test_the_judge_catches_a_collision(lane):
    # The robot's side is at 1.125, and the box comes down to 1.1.
    narrow = lane._replace(obstacles=(Obstacle(centre=(1.5, 1.3), size=(0.4, 0.4)),))
    judgement = judge(narrow, drive(0.5, 20), 2.0)
    assert judgement.fault == pytest.approx(0.025)
    assert not judgement.accepts()


def test_the_judge_catches_a_missed_goal_that_the_loose_region_allows(lane):
    judgement = judge(lane, drive(0.45, 20), 2.0)
    assert judgement.miss == pytest.approx(0.1)
    assert not judgement.accepts()
    assert judgement.accepts(goal_tolerances(lane.robot))


def test_the_judge_catches_a_control_out_of_bounds(lane):
    judgement = judge(lane, drive(1.0, 10), 1.0)
    assert (judgement.fault, judgement.miss) == pytest.approx((0.5, 0))
    assert not judgement.accepts()


def test_the_judge_catches_long_steps_and_leaving_the_world(lane):
    assert judge(lane, drive(0.5, 10), 2.0).fault == pytest.approx(1)
    assert judge(lane, drive(-0.5, 30), 3.0).fault == pytest.approx(0.5)


def test_the_judge_rejects_controls_that_are_not_numbers(lane):
    assert not judge(lane, drive(math.nan, 20), 2.0).accepts()


def test_a_whole_turn_is_no_miss(lane):
    assert judge(lane._replace(goal=(2, 1, 2 * math.pi)), drive(0.5, 20), 2.0).accepts()


@pytest.mark.parametrize("name", ROBOTS)
def test_a_robot_has_a_problem_finite_guesses_and_a_goal_region(lane, name):
    robot = ROBOTS[name]
    state, ones = (0.5,) * robot.state_size, (1.0,) * robot.dimensions
    case = lane._replace(
        robot=robot,
        world_lower=(0.0,) * robot.dimensions,
        world_upper=ones,
        obstacles=(Obstacle(centre=(5.0,) * robot.dimensions, size=ones),),
        start=state,
        goal=state,
        best_seconds=0.2,
    )
    assert build_problem(case).horizon == horizon_of(case)
    for guess in itertools.islice(guesses(case, seed=0), 5):
        assert all(np.isfinite(array).all() for array in guess.values())
    judgement = judge(case, [robot.control_upper], robot.dt)
    assert judgement.goal_errors.shape == goal_tolerances(robot).shape


def test_a_run_keeps_its_shortest_solved_plan_and_times_its_first(lane):
    planner = Scripted(
        Attempt(success=True, elapsed=1, controls=drive(1.0, 10), duration=1.0),
        Attempt(success=True, elapsed=2, controls=drive(0.25, 40), duration=4.0),
        Attempt(success=True, elapsed=3, controls=drive(0.4, 25), duration=2.5),
        Attempt(success=False, elapsed=4, controls=drive(0.5, 20), duration=2.0),
    )
    run = measure(lane, planner, seed=0, time_limit=4)
    assert (run.ratio, run.first_ratio, run.first_seconds, run.seconds) == (1.25, 2, 2, 4)
    assert run.solved and not run.false_success


def test_a_claim_that_the_judge_rejects_is_a_false_success(lane):
    planner = Scripted(Attempt(success=True, elapsed=1, controls=drive(0.1, 20), duration=2.0))
    run = measure(lane, planner, seed=0, time_limit=1)
    assert run.false_success and not run.solved


def test_an_exception_is_a_loss_for_that_solver_alone(tmp_path, monkeypatch, capsys):
    def broken(case):
        raise ArithmeticError

    def straight(case):
        return Scripted(Attempt(success=True, elapsed=1, controls=drive(0.5, 20), duration=2.0))

    solvers = benchmark.SOLVERS
    monkeypatch.setitem(solvers, "SVDDP", solvers["SVDDP"]._replace(planner=broken))
    monkeypatch.setitem(solvers, "IPOPT", solvers["IPOPT"]._replace(planner=straight))
    benchmark.main([str(write_folder(tmp_path)), "--solvers", "SVDDP", "IPOPT"])
    (row,) = [line for line in capsys.readouterr().out.splitlines() if NAME in line]
    cells = [cell.strip() for cell in row.strip("|").split("|")]
    assert cells == [NAME, "0 of 3, raised ArithmeticError", "", "", "3 of 3", "1.00", "1 s"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"name": "bicycle/lane"}, "unknown robot 'bicycle'"),
        ({"best_seconds": "fast"}, "needs a positive duration"),
        ({"text": "environment: ["}, "lane.yaml is malformed"),
        ({"text": ""}, "'environment' is missing"),
        ({"text": LANE.replace("goal", "aim")}, "lane.yaml: 'goal' is missing"),
        ({"text": LANE.replace("[1, 1, 0]", "[1, 1]")}, "'start' should be 3 finite numbers"),
        ({"text": LANE.replace("[3, 2]", "[3, wide]")}, "'max' should be 2 finite numbers"),
        ({"text": LANE.replace("box", "sphere")}, "obstacles must be boxes"),
    ],
)
def test_the_reader_says_what_is_malformed(tmp_path, changes, message):
    with pytest.raises(FolderError, match=message):
        read_cases(write_folder(tmp_path, **changes))


def test_the_reader_says_what_is_missing(tmp_path):
    with pytest.raises(FolderError, match=r"cannot read .*best-seconds\.json"):
        read_cases(tmp_path)
    write_folder(tmp_path)
    with pytest.raises(FolderError, match=f"unknown problems .*known: {NAME}"):
        read_cases(tmp_path, ["lane"])
    (tmp_path / "envs" / f"{NAME}.yaml").unlink()
    with pytest.raises(FolderError, match=r"cannot read .*lane\.yaml"):
        read_cases(tmp_path)


def test_the_command_refuses_a_missing_folder(tmp_path, capsys):
    with pytest.raises(SystemExit):
        benchmark.main([str(tmp_path / "absent")])
    assert "absent is not a folder" in capsys.readouterr().err
