"""One search for routes: the roadmap's ways followed by DDP, and the tree's rollouts."""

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
from svddp.solvers.routes import paths, roadmap, timing, tree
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
# A way this many times longer than the reference is a detour, and not just a jagged one.
_DETOUR = 1.3
# A way's pace, as a share of the reference's, and how many times the cost a mode pays for lying a
# whole extent from it: for its first lane, and then for any spare ones.
_FOLLOWING = ((0.9, 1e3), (0.6, 1e4), (0.4, 1e3), (0.75, 1e2))
# A plan that must end at a given state takes this many times the iterations to follow its way.
_ARRIVING_ITERATIONS = 3


class _Stage(NamedTuple):
    """A part of following the ways, with the springs' stiffness as a share."""

    ignores_obstacles: bool
    springs: float
    stiffening: float
    iterations: int


# Modes first cross the obstacles to reach their ways, then come clear of them, and then are let go.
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
        shows_trap: Whether the roadmap has anything but one fairly direct way.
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
        self._probe, self._guide = Probe(setup.sweeps, values, clock), Guide(setup, values, clock)

    def compile_jobs(self) -> list[Callable[[], object]]:
        """What is still to be compiled."""
        return self._guide.compile_jobs() + self._probe.compile_jobs()

    def run(self, reference: Reference) -> Routes:
        """The first search grows no tree if the roadmap has ways and the end is free."""
        earlier_searches, self.runs = self.runs, self.runs + 1
        plan, random = reference.plan, np.random.default_rng([self._seed, earlier_searches])
        terrain = Terrain(self._kernels.graph, self._probe, Route(plan.states, plan.controls))
        growth = _GROWTH ** min(earlier_searches, _MOST_GROWTHS)
        ways = _find_ways(terrain, random, growth)
        rolled_out = []
        if reference.must_arrive or earlier_searches or not ways:
            rolled_out = tree.find_routes(terrain, random, int(growth * _WIDTH), _MOST_TREE_ROUTES)
        followed = self._follow(terrain, reference, ways) if ways else []
        shows_trap = len(ways) != 1 or _stretch(terrain, ways[0]) > _DETOUR
        return Routes(followed=followed, rolled_out=rolled_out, shows_trap=shows_trap)

    def _follow(self, terrain: Terrain, reference: Reference, ways: list[Array]) -> list[Plan]:
        """Pull copies of the reference onto the ways."""
        springs, obstacles = _springs(terrain, reference, ways), is_obstacle(self._kernels)
        least_duration = _duration(terrain, ways[0]) if reference.must_arrive else None
        patience = _ARRIVING_ITERATIONS if reference.must_arrive else 1
        phases = [
            Phase(
                overrides=Overrides(least_duration, obstacles & stage.ignores_obstacles),
                springs=springs._replace(stiffness=stage.springs * springs.stiffness),
                stiffening=stage.stiffening,
                iterations=patience * stage.iterations,
            )
            for stage in _STAGES
        ]
        plans = self._guide.run(reference.plan, reference.scales, phases)
        return [plans[i] for i in distinct(terrain.graph, [plan.states for plan in plans])]


def _find_ways(terrain: Terrain, random: np.random.Generator, growth: float) -> list[Array]:
    """Ways on only one side, or on none, suggest an obstacle that is wider than the roadmap."""
    points, reach = int(growth * _POINTS), growth * _REACH
    ways = roadmap.find_ways(terrain, random, points, reach, MODES)
    if len(ways) > 1 or np.isfinite(terrain.bounds[:, terrain.space.positions]).all():
        return ways
    wider = roadmap.find_ways(terrain, random, points, _WIDER * reach, MODES)
    return max(ways, wider, key=len)


def _springs(terrain: Terrain, reference: Reference, ways: list[Array]) -> Springs:
    """Spare lanes repeat the ways more slowly and tightly, for a robot that cannot keep up."""
    positions, (steps, nx) = terrain.space.positions, reference.plan.states.shape
    extent = np.ptp(np.vstack(ways), axis=0).max() or 1.0
    unit = reference.scales.cost / (steps * extent**2)
    anchors, stiffness = np.zeros((steps - 1, nx, MODES)), np.zeros((nx, MODES))
    for lane in range(MODES):
        turn, way = divmod(lane, len(ways))
        pace, firmness = _FOLLOWING[turn % len(_FOLLOWING)]
        path = timing.timed(ways[way], terrain.reference_positions, pace, reference.must_arrive)
        anchors[:, positions, lane], stiffness[positions, lane] = path[1:], firmness * unit
    return Springs(stiffness=stiffness, anchors=anchors)


def _duration(terrain: Terrain, way: Array) -> float | None:
    """A free duration grows with the way, inside its limits."""
    if terrain.graph.free_time is None:
        return None
    duration = terrain.reference.controls[0, -1] * _stretch(terrain, way)
    return float(min(duration, terrain.graph.free_time[1]))


def _stretch(terrain: Terrain, way: Array) -> float:
    """How many times longer than the reference the way is, and at least 1."""
    direct, length = (paths.arc_lengths(path)[-1] for path in (terrain.reference_positions, way))
    return float(max(length / direct, 1)) if direct else 1.0
