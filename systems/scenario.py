"""A robot in a field of obstacles, from a file or by a built-in name."""

import json
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from svddp.model import Problem
from svddp.model.support.aliases import (
    FilePath,
)
from svddp.model.support.checks import Array, one_of, positive_number, whole_number
from svddp.model.support.errors import ModelError, suggest
from svddp.systems.ant import ANT
from svddp.systems.arm import ARM
from svddp.systems.car import CAR
from svddp.systems.hard_fields import RULES, hard_obstacles
from svddp.systems.quadrotor import QUADROTOR
from svddp.systems.swimmer import SWIMMER
from svddp.systems.system import Setup, System
from svddp.systems.toml_table import Table, number_list, whole

SYSTEMS = {"car": CAR, "quadrotor": QUADROTOR, "arm": ARM, "swimmer": SWIMMER, "ant": ANT}
FIELDS = Path(__file__).parent / "fields"
TUNED = Path(__file__).parent / "tuned"
MAX_HORIZON, MAX_OBSTACLES, MAX_STEPS = 10_000, 5_000, 1_000_000
_FORMAT = 1
_KEYS = ("system", "dt", "start", "goal", "obstacles", "plan", "mpc")
# One name for each field, so no leading zeros; 20 digits hold any 64-bit seed.
_HARD_NAME = re.compile(rf"({'|'.join(RULES)})-hard-(0|[1-9][0-9]{{0,19}})")


class ClosedLoop(NamedTuple):
    """A scenario's `[mpc]` table.

    Attributes:
        horizon: The number of steps that each plan looks ahead.
        steps: The most steps that a run may take.
        goal_radius: The distance from the goal within which a run has reached it.
    """

    horizon: int
    steps: int
    goal_radius: float


@dataclass(frozen=True, eq=False)
class Scenario:
    """What a scenario file holds.

    Attributes:
        name: The file or built-in name, as it was given.
        system: "car", "quadrotor", "arm", "swimmer" or "ant".
        dt: The step length.
        start: The whole first state.
        goal: The position to reach.
        obstacles: One row for each: its centre, then its radius.
        plan_horizon: None if the file has no `[plan]`.
        mpc: Its `horizon`, `steps` and `goal_radius`; None if the file has no `[mpc]`.
    """

    name: str
    system: str
    dt: float
    start: Array
    goal: Array
    obstacles: Array
    plan_horizon: int | None
    mpc: ClosedLoop | None

    @property
    def robot(self) -> System:
        """The description of the robot that `system` names."""
        return SYSTEMS[self.system]

    @property
    def rest(self) -> Array | None:
        """The controls of the first guess, if not zero."""
        return self.robot.rest(self.start) if self.robot.rest else None

    def tuned_options(self, method: str) -> dict[str, Any]:
        """The MPC options that `svddp tune` chose for this system; `margin` is among them."""
        path = TUNED / f"{self.system}.json"
        methods = json.loads(path.read_text(encoding="utf-8"))["methods"] if path.exists() else {}
        return dict(methods.get(method, {}))

    def plan_problem(self) -> Problem:
        """The problem of planning the whole way at once."""
        if self.plan_horizon is None:
            raise ModelError(f"{self.name}: the key 'plan.horizon' is missing")
        return self._problem(self.plan_horizon)

    def mpc_problem(self) -> Problem:
        """The problem of one MPC step."""
        if self.mpc is None:
            raise ModelError(f"{self.name}: the table 'mpc' is missing")
        return self._problem(self.mpc.horizon)

    def _problem(self, horizon: int) -> Problem:
        return self.robot.problem(
            Setup(horizon=horizon, dt=self.dt, goal=self.goal, obstacles=self.obstacles)
        )


def scenario_names() -> list[str]:
    """The built-in scenarios, such as "car-0"."""
    return sorted(path.stem for path in FIELDS.glob("*.toml"))


def load_scenario(source: FilePath, *, folder: FilePath = "") -> Scenario:
    """Read a scenario file, whose path starts from `folder`, or the built-in one of that name.

    A name like "car-hard-3" gives `random_scenario("car", 3, hard=True)`.
    """
    name = os.fspath(source)
    path = os.path.join(folder, name)
    if os.path.isfile(path):
        return _read(path, name)
    if name in scenario_names():
        return _read(FIELDS / f"{name}.toml", name)
    if hard := _HARD_NAME.fullmatch(name):
        return hard_scenario(hard[1], int(hard[2]))
    raise ModelError(f"{name}: no such file or built-in scenario; {_hint(name)}")


def hard_scenario(system: str, seed: int) -> Scenario:
    """`system`-0 with the obstacles of its hard field number `seed`."""
    like = _read(FIELDS / f"{system}-0.toml", f"{system}-hard-{seed}")
    plane = list(like.robot.plane)
    start = like.robot.position(like.start[None])[0]
    return replace(like, obstacles=hard_obstacles(system, seed, start[plane], like.goal[plane]))


def _hint(name: str) -> str:
    """What to try in place of the unknown `name`."""
    if "-hard" in name.lower() and not name.endswith(".toml"):
        return f"hard fields are named like 'car-hard-3', for the systems {', '.join(RULES)}"
    hint = suggest(name, scenario_names())
    return hint if hint.endswith("?") else "built-in names look like 'car-0'"


def _read(source: FilePath, name: str) -> Scenario:
    top = Table.read(source, _KEYS, _FORMAT)
    system = top.get("system", one_of, SYSTEMS)
    robot = SYSTEMS[system]
    plan = top.table("plan", ["horizon"])
    mpc = top.table("mpc", ClosedLoop._fields)
    return Scenario(
        name=name,
        system=system,
        dt=top.get("dt", positive_number),
        start=top.get("start", number_list, robot.states),
        goal=top.get("goal", number_list, robot.goal),
        obstacles=top.get("obstacles", _obstacles, robot.obstacle),
        plan_horizon=plan.get("horizon", _count, MAX_HORIZON) if plan else None,
        mpc=_closed_loop(mpc) if mpc else None,
    )


def _closed_loop(table: Table) -> ClosedLoop:
    return ClosedLoop(
        horizon=table.get("horizon", _count, MAX_HORIZON),
        steps=table.get("steps", _count, MAX_STEPS),
        goal_radius=table.get("goal_radius", positive_number),
    )


def _count(name: str, value: object, most: int) -> int:
    return whole_number(name, whole(value), 1, most)


def _obstacles(name: str, value: object, meaning: tuple[str, ...]) -> Array:
    if not isinstance(value, list):
        raise ModelError(f"{name} must be a list of [{', '.join(meaning)}], not {value!r:.60}")
    if len(value) > MAX_OBSTACLES:
        raise ModelError(f"{name} has {len(value):,} entries, past the limit of {MAX_OBSTACLES:,}")
    rows = [number_list(f"{name}[{i}]", row, meaning) for i, row in enumerate(value)]
    for i, row in enumerate(rows):
        positive_number(f"the radius of {name}[{i}]", row[-1])
    return np.reshape(rows, (-1, len(meaning)))
