"""The ranges of ball joints and of tendons, as constraints."""

import math
from dataclasses import dataclass

import casadi as ca

from svddp.model.mechanisms.transmissions import Transmission
from svddp.model.robots.rigid_body import Posture


@dataclass(frozen=True, kw_only=True)
class AngleLimit:
    """The ball joint of `body` turns by at most `angle`, about whichever axis."""

    name: str
    body: int
    angle: float

    def relations(self, posture: Posture) -> list[ca.SX]:
        quaternion = posture.joint(self.body).position
        turned = ca.sumsqr(quaternion[1:]) / ca.sumsqr(quaternion)
        return [turned <= math.sin(self.angle / 2) ** 2]


@dataclass(frozen=True, kw_only=True)
class LengthLimit:
    """A tendon's range. An end may be infinite."""

    name: str
    tendon: Transmission
    shortest: float
    longest: float

    def relations(self, posture: Posture) -> list[ca.SX]:
        length = self.tendon.at(posture).length
        ends = {self.shortest: length >= self.shortest, self.longest: length <= self.longest}
        kept = [relation for end, relation in ends.items() if math.isfinite(end)]
        # Locked joints may leave nothing that could change the length.
        return [] if length.is_constant() else kept
