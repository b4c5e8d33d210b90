"""Constraints that keep standing feet where they are, and bring the others down on the ground.

Points on one rigid body cannot move independently. Rows that follow from others are left out,
since their linearisations disagree away from a solution and the multipliers would grow.
"""

from collections import defaultdict
from collections.abc import Sequence

import casadi as ca
import numpy as np

from svddp.model.contacts.feet import ContactPoint, Flags
from svddp.model.contacts.ground import Ground
from svddp.model.problem import Problem, statement_of
from svddp.model.robots.rigid_body import Posture
from svddp.model.robots.spatial import constant
from svddp.model.support.checks import Array

# How far from the ground, in metres, x0 may put a foot that stands at first.
_START_TOLERANCE = 0.01
# Points that are this near to a line or a plane, in metres, count as lying in it.
_FLAT = 1e-6


class Footholds:
    """Adds the constraints on the feet of the robot at `posture`, whose velocities are `v`."""

    def __init__(
        self, problem: Problem, posture: Posture, v: ca.SX, ground: Ground, prefix: str
    ) -> None:
        self._problem, self._posture, self._ground, self._prefix = problem, posture, ground, prefix
        # This undoes a semi-implicit step exactly, apart from the length of a quaternion.
        earlier = posture.q - self._last_step_length() * posture.coordinate_rates(v)
        self._earlier = Posture(posture.tree, earlier)

    def hold(self, on_body: Sequence[ContactPoint]) -> None:
        """A point that stood during a step is where it was before that step."""
        steps = defaultdict(list)
        for step, flags in enumerate(np.transpose([point.stands for point in on_body]), 1):
            if flags.any():
                steps[tuple(np.flatnonzero(flags).tolist())].append(step)
        for indices, at in steps.items():
            standing = [on_body[i] for i in indices]
            feet = " and ".join(dict.fromkeys(point.foot for point in standing))
            self._require(self._slip(standing) == 0, f"no slip of {feet}", at)

    def land(self, on_body: Sequence[ContactPoint]) -> None:
        """A point is on the ground at the step from which it stands."""
        steps = defaultdict(list)
        for step in range(1, self._problem.horizon):
            stood = [point for point in on_body if point.stands[step - 1]]
            landing = [p for p in on_body if p.stands[step] and not p.stands[step - 1]]
            for point in _independent(landing, among=stood):
                steps[point.name].append(step)
        for point in on_body:
            self._require(self._gap(point) == 0, f"touchdown of {point.name}", steps[point.name])

    def lift(self, point: ContactPoint, clearance: ca.SX | None) -> None:
        """A free point stays above the ground, or above an arch that is `clearance` high."""
        is_down = np.append(point.stands, False) | np.append(True, point.stands)
        least = ca.SX(0)
        if clearance is not None:
            name = f"{self._prefix}arch of {point.name}"
            least = clearance * self._problem.parameter(name, _arches(point.stands), per_step=True)
        free = np.flatnonzero(~is_down).tolist()
        self._require(self._gap(point) >= least, f"clearance of {point.name}", free)

    def check_start(self, point: ContactPoint) -> None:
        """Otherwise a robot that starts in the air would stand there."""
        gap, name = self._gap(point), f"{point.name} starts on the ground"
        is_near = ca.vertcat(gap <= _START_TOLERANCE, gap >= -_START_TOLERANCE)
        self._require(is_near, name, [0] if point.stands[0] else [])

    def _require(self, relation: ca.SX, name: str, steps: list[int]) -> None:
        if steps:
            self._problem.constraint(relation, name=self._prefix + name, at=steps)

    def _gap(self, point: ContactPoint) -> ca.SX:
        return self._ground.gap(point.position(self._posture))

    def _slip(self, standing: Sequence[ContactPoint]) -> ca.SX:
        """Three rows for a point, five for an edge and six for a face."""
        first, *others = _independent(standing, among=[])[:3]
        rotation, _ = self._posture.world[first.body]
        rows, spanned = [self._displacement(first)], []
        for point in others:
            spanned.append(point.offset - first.offset)
            across = np.linalg.svd(spanned)[2][len(spanned) :]
            rows.append(constant(across) @ (rotation.T @ self._displacement(point)))
        return ca.vertcat(*rows)

    def _displacement(self, point: ContactPoint) -> ca.SX:
        return point.position(self._posture) - point.position(self._earlier)

    def _last_step_length(self) -> ca.SX:
        """That of the step which led to the present one."""
        problem = self._problem
        statement = statement_of(problem)
        if all(phase.length is None and not phase.free_time for phase in statement.phases):
            return statement.alias("duration", statement.duration, like=ca.SX()) / problem.horizon
        spans = [phase.span for phase in statement.phases]
        shares = np.zeros((problem.horizon + 1, len(spans)))
        for i, span in enumerate(spans):
            shares[span.start + 1 : span.end + 1, i] = 1 / (span.end - span.start)
        share = problem.parameter(f"{self._prefix}share of each phase", shares, per_step=True)
        durations = [
            statement.alias(f"duration of {span.name}", span.duration, like=ca.SX())
            for span in spans
        ]
        return ca.dot(share, ca.vertcat(*durations))


def _independent(
    points: Sequence[ContactPoint], among: Sequence[ContactPoint]
) -> list[ContactPoint]:
    """Those of `points` that leave the line or plane of the ones before them, and of `among`."""
    chosen: list[ContactPoint] = []
    for point in points:
        if _dimension([*among, *chosen, point]) > _dimension([*among, *chosen]):
            chosen.append(point)
    return chosen


def _dimension(points: Sequence[ContactPoint]) -> int:
    if not points:
        return -1
    offsets = np.array([point.offset for point in points])
    return int(np.linalg.matrix_rank(offsets - offsets[0], tol=_FLAT))


def _arches(stands: Flags) -> Array:
    """For steps 0..T, a parabola of height 1 over each swing from a lift-off to a touchdown."""
    arches, standing = np.zeros(len(stands) + 1), np.flatnonzero(stands)
    for lift_off, touchdown in zip(standing[:-1] + 1, standing[1:], strict=True):
        progress = np.linspace(0, 1, touchdown - lift_off + 1)
        arches[lift_off : touchdown + 1] = 4 * progress * (1 - progress)
    return arches
