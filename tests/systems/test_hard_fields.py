import hashlib
import heapq
import itertools
import json
import math
from dataclasses import replace

import numpy as np
import pytest

from svddp.experiments.studies.study import Study, jobs_of
from svddp.model import ModelError
from svddp.systems import load_scenario, random_scenario, scenario_names
from svddp.systems.scenario import FIELDS

SYSTEMS = ("car", "quadrotor", "ant")
BODY = {"car": 0.0, "quadrotor": 0.0, "ant": 0.25}
POCKETS = {"car": 2, "quadrotor": 1, "ant": 1}
# In metres. At top speed the car covers 12 in its steps, and at its usual pace the ant covers 10.
LONGEST_WAY = {"car": 10, "quadrotor": 11, "ant": 6.5}
# The rule leaves 0.25 on each side, and the grid may miss the middle by most of a cell.
CELL, ROOM = 0.05, 0.2


def digest(system, **options):
    """Of the fields that tuning and the published results use. Adding zero turns -0 into 0."""
    seeds = [*range(10), *range(1000, 1050)]
    fields = [random_scenario(system, seed, **options).obstacles for seed in seeds]
    return hashlib.sha256(json.dumps((np.array(fields) + 0.0).tolist()).encode()).hexdigest()[:16]


def goal_in_plane(scenario):
    return scenario.goal[list(scenario.robot.plane)]


def shortest_way(scenario, room):
    """The length of a way with `room` to each side, by a flood fill from the start, or infinity."""
    cells = np.mgrid[-50:130, -50:130].reshape(2, -1).T
    x, y = CELL * cells.T
    free = np.all([np.hypot(x - a, y - b) >= r + room for a, b, r in scenario.obstacles], axis=0)
    dry = set(map(tuple, cells[free].tolist()))
    goal = tuple(np.round(goal_in_plane(scenario) / CELL).astype(int).tolist())
    front = [(0.0, 0.0, (0, 0))]
    while front:
        _, length, cell = heapq.heappop(front)
        if cell not in dry:
            continue
        if cell == goal:
            return CELL * length
        dry.remove(cell)
        for near in itertools.product(*(range(i - 1, i + 2) for i in cell)):
            if near in dry:
                # The most promising cells are filled first, which only saves time.
                so_far = length + math.dist(cell, near)
                heapq.heappush(front, (so_far + math.dist(near, goal), so_far, near))
    return math.inf


def test_the_released_random_fields_and_names_are_unchanged():
    assert digest("car") == digest("car", hard=False) == "50c192dca43f4263"
    assert digest("quadrotor") == "c29e8f8096536580"
    assert random_scenario("car", 3).name == "car-random-3"
    counts = {"ant": 5, "arm": 1, "car": 10, "quadrotor": 10, "swimmer": 1}
    assert scenario_names() == [f"{name}-{i}" for name, n in counts.items() for i in range(n)]


def test_the_hard_fields_are_those_that_were_measured():
    found = [digest(system, hard=True) for system in SYSTEMS]
    assert found == ["e9c9bfdf5827f55e", "5fa3dacfd218da78", "6bfda39aa5c78ce0"]


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_hard_field_has_a_wide_and_short_way_to_the_goal(system):
    for seed in range(1000, 1004):
        way = shortest_way(random_scenario(system, seed, hard=True), BODY[system] + ROOM)
        assert way < LONGEST_WAY[system], seed


def test_the_flood_fill_measures_a_way_and_is_stopped_by_a_narrow_gap():
    angles = np.arange(8) * np.pi / 4
    # Neighbours in this ring round the start leave gaps of 0.27.
    ring = np.column_stack([np.cos(angles), np.sin(angles), np.full(8, 0.25)])
    walled = replace(load_scenario("car-0"), obstacles=ring)
    assert shortest_way(walled, ROOM) == math.inf
    assert 50**0.5 < shortest_way(walled, 0.05) < 7.6


@pytest.mark.parametrize("system", SYSTEMS)
def test_pockets_have_no_gap_and_open_towards_the_start(system):
    for seed in range(5):
        scenario = random_scenario(system, seed, hard=True)
        for pocket in scenario.obstacles[: 5 * POCKETS[system]].reshape(-1, 5, 3):
            centres, reach = pocket[:, :2], pocket[0, 2] + BODY[system]
            assert (np.linalg.norm(np.diff(centres, axis=0), axis=1) < 2 * reach).all()
            along = centres @ goal_in_plane(scenario)
            assert along[2] > max(along[0], along[4])


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_name_gives_the_same_field_and_only_the_obstacles_are_new(system):
    named, like = load_scenario(f"{system}-hard-3"), load_scenario(f"{system}-0")
    np.testing.assert_equal(vars(named), vars(random_scenario(system, 3, hard=True)))
    assert named.name == f"{system}-hard-3"
    np.testing.assert_equal(
        vars(replace(named, name=like.name, obstacles=like.obstacles)), vars(like)
    )


def test_a_study_takes_the_name_and_the_tuned_options():
    (job,) = jobs_of(Study(task="mpc", scenarios=["quadrotor-hard-3"], methods=["ddp"]))
    assert job.scenario.name == "quadrotor-hard-3"
    assert job.options == load_scenario("quadrotor-0").tuned_options("ddp")


def test_a_file_comes_before_a_name_but_does_not_change_a_seeded_field(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("car-hard-3", "car-0"):
        (tmp_path / name).write_text((FIELDS / "ant-0.toml").read_text())
    assert load_scenario("car-hard-3").system == "ant"
    assert random_scenario("car", 3, hard=True).system == "car"


@pytest.mark.parametrize(
    "name", ["arm-hard-0", "car-hard", "car-hard--1", "car-hard-03", "car-hard-" + "9" * 21]
)
def test_a_bad_name_shows_a_good_one(name):
    with pytest.raises(ModelError, match=r"named like 'car-hard-3', for .* car, quadrotor, ant"):
        load_scenario(name)


@pytest.mark.parametrize(
    ("system", "seed", "hard", "message"),
    [
        ("ant", 0, False, "system cannot be 'ant' without hard=True"),
        ("swimmer", 0, True, "system cannot be 'swimmer'; known: 'car', 'quadrotor', 'ant'"),
        ("car", -1, True, "seed must be at least 0"),
        ("car", 1.5, True, "seed must be a whole number"),
        ("car", 0, "yes", "hard must be True or False"),
    ],
)
def test_a_bad_argument_is_named(system, seed, hard, message):
    with pytest.raises(ModelError, match=message):
        random_scenario(system, seed, hard=hard)
