"""Planning an arm's motion among obstacles, from a start to a goal."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, fields
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from svddp.codegen.builds.toolchain import BuildError
from svddp.model import ModelError, Robot
from svddp.model.collisions.sphere_model import SphereModel
from svddp.model.geometry.scene import scene_table
from svddp.model.geometry.shapes import Shape
from svddp.model.graph import SYMBOLIC_LOCK
from svddp.model.robots.robot import tree_of
from svddp.model.support.checks import Array, number_vector, one_of, positive_number, whole_number
from svddp.solvers.backends.selection import BACKENDS, warn_of_fallback
from svddp.solvers.host.time_slices import Clock
from svddp.solvers.motion import splines
from svddp.solvers.motion.checkers import Checker, NativeChecker, Scene
from svddp.solvers.motion.corridor import Corridor
from svddp.solvers.motion.goals import Goal, JointGoal, PoseGoal, clear_posture
from svddp.solvers.motion.inverse_kinematics import InverseKinematics
from svddp.solvers.motion.path_search import PathSearch
from svddp.solvers.motion.smoothing import Smoother
from svddp.solvers.motion.splines import Limits
from svddp.solvers.motion.timed_motion import Planned, timed
from svddp.solvers.motion.workspace import Workspace
from svddp.solvers.results.report import Run
from svddp.solvers.results.solution import Solution

# The search stops at this share of `max_seconds`, so that its last step ends within them.
_SEARCH_SHARE = 0.9
# After this many paths that could not be smoothed, a motion that stops at each corner will do.
_MOST_PATHS = 3
_CLEAR = "Found a motion, which a dense check shows to be clear."
_WITH_STOPS = f"{_CLEAR} It stops at each corner, as no smoother one was clear."


@dataclass(frozen=True, eq=False)
class MotionPlanner:
    """Plans clear, smooth motions from rest to rest for a robot on a fixed base, with no guess.

    All compiling happens here, and holds for every scene.

    Attributes:
        robot: It needs collision geometry: see `Robot.spheres`.
        velocity_limit: One number, or one for each joint. By default it is the robot's.
        acceleration_limit: The same for accelerations, which robot files do not state.
        margin: The distance to keep from obstacles, in metres.
        max_seconds: The time within which `plan` returns.
        backend: "native", "jax", or "auto" for native wherever it can be built.
    """

    robot: Robot
    _: KW_ONLY
    velocity_limit: ArrayLike | None = None
    acceleration_limit: ArrayLike = 10.0
    margin: float = 0.0
    max_seconds: float = 5.0
    backend: str = "auto"

    def __post_init__(self) -> None:
        if tree_of(self.robot).floating:
            raise ModelError("MotionPlanner needs a fixed base: use avoid_collisions in a Problem")
        positive_number("margin", self.margin, or_zero=True)
        positive_number("max_seconds", self.max_seconds)
        one_of("backend", self.backend, BACKENDS)
        object.__setattr__(self, "_compiled", _Compiled(self.robot, self._limits(), self.backend))

    def __reduce__(self) -> tuple[Any, ...]:
        options = {field.name: getattr(self, field.name) for field in fields(self)}
        return partial(MotionPlanner, **options), ()

    def plan(
        self,
        start: ArrayLike,
        goal: ArrayLike | Mapping[str, ArrayLike],
        obstacles: Iterable[Shape] = (),
        seed: int = 0,
    ) -> Solution:
        """A motion whose states are "q" and "v", whose control is "a" and whose cost is its length.

        `success` is true only if the motion has passed a dense check; otherwise it stays at the
        start. A start or goal that collides raises a `ModelError`.

        Args:
            start: Joint positions.
            goal: Joint positions, or a dict from frames' names to 4 by 4 poses or to positions.
            obstacles: Any number of `Sphere`, `Cylinder` and `Box`.
            seed: The same seed gives the same motion, unless the time runs out.
        """
        began = time.perf_counter()
        clock = Clock(_SEARCH_SHARE * self.max_seconds)
        compiled: _Compiled = vars(self)["_compiled"]
        seed = whole_number("seed", seed, 0, 2**64 - 1)
        workspace = Workspace(
            compiled.checker, Scene(obstacles=scene_table(obstacles), margin=float(self.margin))
        )
        posture = clear_posture(workspace, "the start", start)
        wanted: Goal = (
            PoseGoal(workspace, goal, posture, compiled.kinematics_of)
            if isinstance(goal, Mapping)
            else JointGoal(workspace, goal)
        )
        planned = compiled.find(workspace, posture, wanted, seed, clock)
        run = Run(
            solver="MotionPlanner",
            backend=compiled.backend,
            solve_seconds=time.perf_counter() - began,
            compile_seconds=0.0,
        )
        return timed(planned, compiled.limits, run)

    def _limits(self) -> Limits:
        robot = self.robot
        speeds = robot.velocity_limit if self.velocity_limit is None else self.velocity_limit
        return Limits(
            lower=robot.lower,
            upper=robot.upper,
            velocity=_joint_limits(robot, "velocity_limit", speeds, infinite=True),
            acceleration=_joint_limits(robot, "acceleration_limit", self.acceleration_limit),
        )


class _Compiled:
    """What one robot's plans share."""

    def __init__(self, robot: Robot, limits: Limits, backend: str) -> None:
        with SYMBOLIC_LOCK:
            model = SphereModel(robot)
            self.limits = limits
            self.checker = _checker(model, backend)
            self.backend = "native" if isinstance(self.checker, NativeChecker) else "jax"
            self._smoother = Smoother(Corridor(model), limits, self.backend)
            empty = Workspace(self.checker, Scene(obstacles=scene_table([]), margin=0.0))
            empty.is_clear_along(np.array([robot.neutral] * 2))
        self._smoother.compile(empty, robot.neutral)
        self.kinematics_of = lru_cache(maxsize=16)(partial(_kinematics, robot))

    def find(
        self, workspace: Workspace, start: Array, goal: Goal, seed: int, clock: Clock
    ) -> Planned:
        search = PathSearch(workspace, start, goal, seed, clock)
        clear_path, tried = None, 0
        while (path := search.next_path()) is not None:
            is_clear = workspace.is_clear_along(path)
            if is_clear and len(path) == 2:
                return Planned(spline=splines.along(path, self.limits), message=_CLEAR)
            spline, lengths = self._smoother.smooth(workspace, path, clock)
            if spline is not None:
                return Planned(spline=spline, message=_CLEAR, lengths=lengths)
            tried += 1
            if is_clear:
                clear_path = path
            if clear_path is not None and tried >= _MOST_PATHS:
                break
        if clear_path is not None:
            spline = splines.stopping_at_corners(clear_path, self.limits)
            return Planned(spline=spline, message=_WITH_STOPS)
        cause = "no clear way to the goal was found" if len(search.goals) else goal.obstacle()
        return self._staying_at(start, cause)

    def _staying_at(self, start: Array, cause: str) -> Planned:
        message = (
            f"Stopped at the time limit: {cause}. This motion stays at the start. Check that the "
            "goal can be reached, or raise max_seconds."
        )
        spline = splines.along(np.array([start] * 2), self.limits)
        return Planned(spline=spline, message=message, succeeded=False)


def _checker(model: SphereModel, backend: str) -> Checker:
    if backend == "jax":
        return Checker(model)
    try:
        return NativeChecker(model)
    except BuildError as error:
        if backend == "native":
            raise
        warn_of_fallback(str(error))
        return Checker(model)


def _kinematics(robot: Robot, frames: tuple[str, ...]) -> InverseKinematics:
    with SYMBOLIC_LOCK:
        return InverseKinematics(robot, frames)


def _joint_limits(robot: Robot, name: str, given: Any, infinite: bool = False) -> Array:
    limits = number_vector(name, given, robot.nq, infinite=infinite)
    for joint in np.flatnonzero(limits <= 0):
        raise ModelError(
            f"{name} must be above zero, but is {limits[joint]:g} for {robot.joint_names[joint]!r}"
        )
    return limits
