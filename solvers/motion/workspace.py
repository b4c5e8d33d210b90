"""One robot in one scene: which postures and motions are clear, and what collides if not."""

from collections.abc import Container

import numpy as np

from svddp.model.support.checks import Array
from svddp.solvers.motion.checkers import Checker, Scene

# In metres: how deep a sphere could dip into something between two points of the dense check.
_UNSEEN_DEPTH = 1e-4
# Spheres count as at least this large there, which bounds the number of points.
_LEAST_RADIUS = 1e-3
# A body's collision is looked for among this many of the deepest.
_DEEPEST = 256


class Workspace:
    """Attributes:
    dense_spacing: How far a sphere may move between two points of the dense check.
    """

    def __init__(self, checker: Checker, scene: Scene) -> None:
        self.checker, self.scene, self.model = checker, scene, checker.model
        radius = max(self.model.radii.min(), _LEAST_RADIUS)
        self.dense_spacing = float(np.sqrt(8 * radius * _UNSEEN_DEPTH))

    def travel(self, changes: Array) -> Array:
        """About the farthest that a sphere can move with each change of the joints."""
        farthest: Array = np.abs(changes) @ self.model.levers
        return farthest

    def are_clear(self, postures: Array) -> np.ndarray:
        return self.checker.least_gaps(self.scene, postures) >= 0

    def clear_shares(self, origins: Array, targets: Array, spacing: float) -> Array:
        """The share of each segment that is clear, as seen whenever a sphere has moved so far."""
        pieces = np.floor(self.travel(targets - origins) / spacing) + 1
        return self.checker.clear_pieces(self.scene, origins, targets, pieces) / pieces

    def is_clear_along(self, polyline: Array) -> bool:
        """The dense check of straight motions from each posture to the next."""
        return bool((self.clear_shares(polyline[:-1], polyline[1:], self.dense_spacing) == 1).all())

    def collision_at(self, posture: Array) -> str | None:
        """One with the scene or else with the robot itself, in words."""
        if collision := self.collision_of(set(self.model.bodies), posture):
            return collision
        gap, first, second = (a.item() for a in self.checker.nearest(None, posture[None], 1, 0.0))
        if gap >= 0:
            return None
        return self._overlap(first, f"link {self.model.link_of(second)!r}", gap)

    def collision_of(self, bodies: Container[int], posture: Array) -> str | None:
        """The deepest one between the scene and one of these bodies, in words."""
        nearest = self.checker.nearest(self.scene, posture[None], _DEEPEST, 0.0)
        what = "the margin round obstacle" if self.scene.margin else "obstacle"
        for gap, sphere, obstacle in zip(*(part[0].tolist() for part in nearest), strict=True):
            if gap < 0 and self.model.bodies[sphere] in bodies:
                return self._overlap(sphere, f"{what} {obstacle}", gap)
        return None

    def _overlap(self, sphere: int, other: str, gap: float) -> str:
        return f"link {self.model.link_of(sphere)!r} overlaps {other} by {-1000 * gap:.3g} mm"
