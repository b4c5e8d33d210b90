"""From a polyline to a short, smooth motion: our optimiser, inside a corridor that follows it.

Each pass solves a convex problem whose walls are parameters, so its code knows nothing of the
robot or the scene but the number of joints.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from svddp.model import Problem
from svddp.model.support.checks import Array
from svddp.solvers.ddp import DDP
from svddp.solvers.host.time_slices import Clock
from svddp.solvers.motion import splines
from svddp.solvers.motion.corridor import WALLS, Corridor, Walls
from svddp.solvers.motion.splines import STEPS, Limits, Spline
from svddp.solvers.motion.workspace import Workspace
from svddp.solvers.routes import polylines

# Costs are lengths in joint space, so a wall bears about the angle through which it turns the
# motion. This stiffness lets it give way by a small part of the corridor's room.
_WALL_STIFFNESS = 400.0
# A corner is rounded over about this many steps.
_ROUNDING = 2.0
# A pass moves the motion freely over about this many steps, and is held back over more.
_FREE_STEPS = 12.0
# After a pass that ends in a collision, it is held back this many times harder.
_CAUTION = 2.0
_MOST_PASSES = 10
# A pass is cut back to the first of these shares that goes no deeper into anything than this.
_SHARES, _SHALLOW = (1.0, 0.7, 0.5, 0.35, 0.2, 0.1), 0.01
# A clear motion is good enough if the last pass aimed at most this share lower, and began at most
# this share higher: from so near, the walls were right.
_SETTLED, _NEAR = 0.02, 0.1
_TOLERANCE, _MOST_ITERATIONS = 1e-3, 40
# The curve inside a step is checked as this many straight parts.
_CURVE_PARTS = 8


class Smoothed(NamedTuple):
    """`spline` has passed the dense check, or is None. `lengths` are those after each pass."""

    spline: Spline | None
    lengths: list[float]


class Smoother:
    def __init__(self, corridor: Corridor, limits: Limits, backend: str) -> None:
        self._corridor = corridor
        self._limits = limits
        self._problem = _corridor_problem(limits)
        self._solver = DDP(
            backend=backend,
            tolerance=_TOLERANCE,
            constraint_tolerance=_TOLERANCE,
            max_iterations=_MOST_ITERATIONS,
            progress=False,
        )

    def compile(self, workspace: Workspace, posture: Array) -> None:
        """By one pass, so that no later plan has to."""
        path = np.array([posture - 0.1, posture + 0.1]).clip(self._limits.lower, self._limits.upper)
        self._improved(workspace, splines.along(path, self._limits), np.ones(STEPS), 1.0)

    def smooth(self, workspace: Workspace, path: Array, clock: Clock) -> Smoothed:
        spline = splines.along(path, self._limits)
        pace = splines.pace(path, self._limits, STEPS)
        # With these weights the least sum of squares is the shortest path, taken at that pace.
        weights = 2 / (polylines.arc_lengths(path)[-1] * (pace[:-1] + pace[1:]))
        best = None
        lengths = [spline.length]
        restraint = 1 / _FREE_STEPS**2
        while len(lengths) <= _MOST_PASSES and clock.seconds_left > 0:
            aim = self._improved(workspace, spline, weights, restraint)
            spline, depth = _toward(workspace, spline, aim)
            lengths.append(spline.length)
            if depth > 0 or not is_clear(workspace, spline):
                restraint *= _CAUTION
            elif best is None or spline.length < best.length:
                best = spline
            began_near = lengths[-2] < (1 + _NEAR) * lengths[-1]
            if best is not None and began_near and best.length < (1 + _SETTLED) * aim.length:
                break
        return Smoothed(spline=best, lengths=lengths)

    def _improved(
        self, workspace: Workspace, spline: Spline, weights: Array, restraint: float
    ) -> Spline:
        positions, (start, goal) = spline.positions, spline.points[[0, -1]]
        states = np.hstack([positions, spline.velocities])
        solution = self._solver.solve(
            self._problem,
            states[0],
            states=states,
            controls={"acceleration": spline.accelerations},
            parameters={
                "goal": goal,
                "walls": _wall_table(self._corridor.round(workspace, positions)),
                "weight": weights,
                "bending": _ROUNDING**2 * weights.min(),
                "anchor": positions,
                "restraint": restraint * weights.min(),
            },
        )
        q, v = np.hsplit(solution.states[1:-2], 2)
        if not np.isfinite(solution.states).all():
            return spline
        inner = (q + v / 2).clip(self._limits.lower, self._limits.upper)
        return Spline(np.vstack([start, start, inner, goal, goal]))


def _toward(workspace: Workspace, spline: Spline, aim: Spline) -> tuple[Spline, float]:
    """As far toward `aim` as stays out of deep collisions, and the depth that is left.

    From deep inside a thin wall the nearest way out may be on its other side.
    """
    allowed = max(_depth(workspace, spline), _SHALLOW)
    for share in _SHARES:
        trial = Spline(spline.points + share * (aim.points - spline.points))
        if (depth := _depth(workspace, trial)) <= allowed:
            break
    return trial, depth


def _depth(workspace: Workspace, spline: Spline) -> float:
    return -float(workspace.checker.least_gaps(workspace.scene, spline.curve(_CURVE_PARTS)).min())


def is_clear(workspace: Workspace, spline: Spline) -> bool:
    """The dense check, of the motion itself and of straight lines between its steps."""
    motions = spline.positions, spline.curve(_CURVE_PARTS)
    return all(map(workspace.is_clear_along, motions))


def _corridor_problem(limits: Limits) -> Problem:
    """Time is counted in steps."""
    joints = len(limits.lower)
    p = Problem(horizon=STEPS, dt=1.0)
    q, v = p.state("q", joints), p.state("v", joints)
    acceleration = p.control("acceleration", joints)
    give = p.control("give")
    chord = v + acceleration / 2
    p.step(q, q + chord)
    p.step(v, v + acceleration)
    control_point = q + v / 2
    p.constraint(control_point >= limits.lower)
    p.constraint(control_point <= limits.upper)
    p.terminal_constraint(q == p.parameter("goal", np.zeros(joints)))
    p.terminal_constraint(v == 0)

    walls = p.parameter("walls", np.zeros((STEPS, WALLS, 2 * joints + 1)), per_step=True)
    p.constraint(walls[:, :joints] @ q + walls[:, joints:-1] @ chord + give >= walls[:, -1])
    p.running_cost(_WALL_STIFFNESS * give**2)
    anchor = p.parameter("anchor", np.zeros((STEPS, joints)), per_step=True)
    p.running_cost(p.parameter("weight", np.ones(STEPS), per_step=True) * ca.sumsqr(chord))
    p.running_cost(p.parameter("bending", 1.0) * ca.sumsqr(acceleration))
    p.running_cost(p.parameter("restraint", 1.0) * ca.sumsqr(q - anchor))
    return p


def _wall_table(walls: Walls) -> Array:
    by_chord = walls.normals * walls.shares[..., None]
    return np.concatenate([walls.normals, by_chord, walls.levels[..., None]], axis=-1)
