"""The record of one problem, and the reader of a folder of them."""

import json
import math
from pathlib import Path
from typing import NamedTuple

import yaml

from dynobench.robots import ROBOTS, Robot
from dynobench.shapes import Obstacle

INDEX = "best-seconds.json"
LAYOUT = f"{INDEX}, which maps each ROBOT/NAME to its published duration, and envs/ROBOT/NAME.yaml"


class FolderError(ValueError):
    """The folder of problems is missing or malformed."""


class Case(NamedTuple):
    """A robot's task among obstacles, and the shortest duration published for it."""

    name: str
    robot: Robot
    world_lower: tuple[float, ...]
    world_upper: tuple[float, ...]
    obstacles: tuple[Obstacle, ...]
    start: tuple[float, ...]
    goal: tuple[float, ...]
    best_seconds: float


def read_cases(folder, names=()):
    """The cases with these names, or all of them, in the order of the folder's index."""
    folder = Path(folder)
    if not folder.is_dir():
        raise FolderError(f"{folder} is not a folder. It should hold {LAYOUT}")
    index = read_index(folder / INDEX)
    if unknown := set(names) - set(index):
        raise FolderError(f"unknown problems {sorted(unknown)}; known: {', '.join(index)}")
    return [
        read_case(folder / "envs" / f"{name}.yaml", name, best_seconds)
        for name, best_seconds in index.items()
        if not names or name in names
    ]


def read_index(path):
    """The published duration of each problem, by name."""
    index = parse(path, json.loads)
    if not isinstance(index, dict) or not index:
        raise FolderError(f"{path} should map the names of problems to their durations")
    for name, seconds in index.items():
        if type(seconds) not in (int, float) or not 0 < seconds < math.inf:
            raise FolderError(f"{path}: {name} needs a positive duration, not {seconds!r}")
    return index


def read_case(path, name, best_seconds):
    robot_name = name.partition("/")[0]
    if robot_name not in ROBOTS:
        raise FolderError(f"{name}: unknown robot {robot_name!r}; known: {', '.join(ROBOTS)}")
    robot = ROBOTS[robot_name]
    document = parse(path, yaml.safe_load)
    try:
        world = entry(document, "environment")
        tasks = entry(document, "robots")
        if not isinstance(tasks, list) or not tasks:
            raise ValueError("'robots' should list a robot with a start and a goal")
        return Case(
            name=name,
            robot=robot,
            world_lower=vector(world, "min", robot.dimensions),
            world_upper=vector(world, "max", robot.dimensions),
            obstacles=read_obstacles(world.get("obstacles") or [], robot.dimensions),
            start=vector(tasks[0], "start", robot.state_size),
            goal=vector(tasks[0], "goal", robot.state_size),
            best_seconds=best_seconds,
        )
    except ValueError as error:
        raise FolderError(f"{path}: {error}") from None


def read_obstacles(items, dimensions):
    if not isinstance(items, list):
        raise ValueError("'obstacles' should be a list")
    obstacles = []
    for item in items:
        if isinstance(item, dict) and item.get("type", "box") != "box":
            raise ValueError(f"obstacles must be boxes, not of type {item['type']!r}")
        centre = vector(item, "center", dimensions)
        size = vector(item, "size", dimensions)
        obstacles.append(Obstacle(centre=centre, size=size))
    return tuple(obstacles)


def parse(path, loads):
    try:
        return loads(path.read_text(encoding="utf-8"))
    except OSError as error:
        raise FolderError(
            f"cannot read {path}: {error.strerror}. The folder should hold {LAYOUT}"
        ) from None
    except (ValueError, yaml.YAMLError) as error:
        raise FolderError(f"{path} is malformed: {error}") from None


def entry(mapping, key):
    if not isinstance(mapping, dict) or key not in mapping:
        raise ValueError(f"{key!r} is missing")
    return mapping[key]


def vector(mapping, key, size):
    given = entry(mapping, key)
    try:
        numbers = tuple(map(float, given)) if isinstance(given, list) else ()
    except (TypeError, ValueError):
        numbers = ()
    if len(numbers) != size or not all(map(math.isfinite, numbers)):
        raise ValueError(f"{key!r} should be {size} finite numbers, not {given!r}")
    return numbers
