"""One search for routes: the roadmap's paths followed by DDP, and the tree's rollouts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from svddp.model.graph import Values
from svddp.model.support.checks import Array
from svddp.solvers.engine.settings import Overrides
from svddp.solvers.engine.state import Plan, Scales
from svddp.solvers.host.guidance import Guide, Phase
from svddp.solvers.host.programs import Setup
from svddp.solvers.host.time_slices import Clock
from svddp.solvers.routes import polylines, roadmap, timing, tree
from svddp.solvers.routes.distinct import distinct
from svddp.solvers.routes.probe import Probe
from svddp.solvers.routes.space import is_obstacle
from svddp.solvers.routes.terrain import Route, Terrain
from svddp.solvers.sweeps.barrier import Springs
from svddp.solvers.sweeps.newton import MODES

# The roadmap's points, how far from the reference they lie in its extents, and the tree's width.
_POINTS = 1200
_REACH = 0.4
_WIDTH = 192
# Each further search has this many times the points, reach and width, at most so many times over.
_GROWTH, _MOST_GROWTHS = 2.0, 3
# A roadmap that may have been too narrow is drawn again with this many times the reach.
_WIDER = 3.0
_MOST_TREE_ROUTES = 3
# A path this many times longer than the reference is a detour, and not just a jagged one.
_DETOUR = 1.3
# A path's pace, as a share of the reference's, and how many times the cost a mode pays for lying a
# whole extent from it: for its first lane, and then for any spare ones.
_FOLLOWING = ((0.9, 1e3), (0.6, 1e4), (0.4, 1e3), (0.75, 1e2))
# A plan that must end at a given state takes this many times the iterations to follow its path.
_ARRIVING_ITERATIONS = 3


class _Stage(NamedTuple):
    """A part of following the paths, with the springs' stiffness as a share."""

    ignores_obstacles: bool
    springs: float
    stiffening: float
    iterations: int


# Modes first cross the obstacles to reach their paths, then come clear of them, and are let go.
# The barrier stiffens as the springs slacken: a stiff one throws a mode that is deep in an obstacle
# far off, and a soft one lets a free mode fall back through a thin wall.
_STAGES = (
    _Stage(ignores_obstacles=True, springs=1.0, stiffening=1.0, iterations=8),
    _Stage(ignores_obstacles=False, springs=0.1, stiffening=1.0, iterations=6),
    _Stage(ignores_obstacles=False, springs=0.01, stiffening=10.0, iterations=6),
    _Stage(ignores_obstacles=False, springs=0.0, stiffening=30.0, iterations=8),
)


class Reference(NamedTuple):
    """The best plan if there were no obstacles, which shows the goal and the pace.

    Attributes:
        scales: Those of the problem around that plan.
        must_arrive: Whether constraints say where a plan ends.
    """

    plan: Plan
    scales: Scales
    must_arrive: bool


class Routes(NamedTuple):
    """What a search found, each list with its best first.

    Attributes:
        shows_trap: Whether the roadmap has anything but one fairly direct path.
    """

    followed: list[Plan]
    rolled_out: list[Route]
    shows_trap: bool

    @property
    def exist(self) -> bool:
        return bool(self.followed or self.rolled_out)


class RouteSearch:
    """The searches of one solve, of which there have been `runs`."""

    def __init__(self, setup: Setup, values: Values, seed: int, clock: Clock) -> None:
        self._kernels, self._seed, self.runs = setup.sweeps.kernels, seed, 0
        self._probe = Probe(setup.sweeps, values, clock)
        self._guide = Guide(setup, values, clock)

    def compile_jobs(self) -> list[Callable[[], object]]:
        """What is still to be compiled."""
        return self._guide.compile_jobs() + self._probe.compile_jobs()

    def run(self, reference: Reference) -> Routes:
        """The first search grows no tree if the roadmap has paths and the end is free."""
        earlier_searches = self.runs
        self.runs = self.runs + 1
        plan = reference.plan
        random = np.random.default_rng([self._seed, earlier_searches])
        terrain = Terrain(
            self._kernels.graph, self._probe, Route(states=plan.states, controls=plan.controls)
        )
        growth = _GROWTH ** min(earlier_searches, _MOST_GROWTHS)
        paths = _find_paths(terrain, random, growth)
        rolled_out = []
        if reference.must_arrive or earlier_searches or not paths:
            rolled_out = tree.find_routes(terrain, random, int(growth * _WIDTH), _MOST_TREE_ROUTES)
        followed = self._follow(terrain, reference, paths) if paths else []
        shows_trap = len(paths) != 1 or _stretch(terrain, paths[0]) > _DETOUR
        return Routes(followed=followed, rolled_out=rolled_out, shows_trap=shows_trap)

    def _follow(self, terrain: Terrain, reference: Reference, paths: list[Array]) -> list[Plan]:
        """Pull copies of the reference onto the paths."""
        springs = _springs(terrain, reference, paths)
        obstacles = is_obstacle(self._kernels)
        least_duration = _duration(terrain, paths[0]) if reference.must_arrive else None
        effort = _ARRIVING_ITERATIONS if reference.must_arrive else 1
        phases = [
            Phase(
                overrides=Overrides(
                    least_duration=least_duration, ignored=obstacles & stage.ignores_obstacles
                ),
                springs=springs._replace(stiffness=stage.springs * springs.stiffness),
                stiffening=stage.stiffening,
                iterations=effort * stage.iterations,
            )
            for stage in _STAGES
        ]
        plans = self._guide.run(reference.plan, reference.scales, phases)
        return [plans[i] for i in distinct(terrain.graph, [plan.states for plan in plans])]


def _find_paths(terrain: Terrain, random: np.random.Generator, growth: float) -> list[Array]:
    """Ways on only one side, or on none, suggest an obstacle that is wider than the roadmap."""
    points = int(growth * _POINTS)
    reach = growth * _REACH
    paths = roadmap.find_paths(terrain, random, points, reach, MODES)
    if len(paths) > 1 or np.isfinite(terrain.bounds[:, terrain.space.positions]).all():
        return paths
    wider = roadmap.find_paths(terrain, random, points, _WIDER * reach, MODES)
    return max(paths, wider, key=len)


def _springs(terrain: Terrain, reference: Reference, paths: list[Array]) -> Springs:
    """Spare lanes repeat the paths more slowly and tightly, for a robot that cannot keep up."""
    positions, (steps, nx) = terrain.space.positions, reference.plan.states.shape
    extent = np.ptp(np.vstack(paths), axis=0).max() or 1.0
    unit = reference.scales.cost / (steps * extent**2)
    anchors = np.zeros((steps - 1, nx, MODES))
    stiffness = np.zeros((nx, MODES))
    for lane in range(MODES):
        repeats, index = divmod(lane, len(paths))
        pace, firmness = _FOLLOWING[repeats % len(_FOLLOWING)]
        timed = timing.timed(paths[index], terrain.reference_positions, pace, reference.must_arrive)
        anchors[:, positions, lane] = timed[1:]
        stiffness[positions, lane] = firmness * unit
    return Springs(stiffness=stiffness, anchors=anchors)


def _duration(terrain: Terrain, path: Array) -> float | None:
    """A free duration grows with the path, inside its limits."""
    if terrain.graph.free_time is None:
        return None
    duration = terrain.reference.controls[0, -1] * _stretch(terrain, path)
    return float(min(duration, terrain.graph.free_time[1]))


def _stretch(terrain: Terrain, path: Array) -> float:
    """How many times longer than the reference the path is, and at least 1."""
    direct = polylines.arc_lengths(terrain.reference_positions)[-1]
    length = polylines.arc_lengths(path)[-1]
    return float(max(length / direct, 1)) if direct else 1.0
