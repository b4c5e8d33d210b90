"""A robot's description: bodies joined in a tree. Loaders make one, and `Robot` reads it."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from svddp.model.robots.link_geometry import Geometry
from svddp.model.robots.spatial import Inertia, Placement
from svddp.model.support.checks import Array

WORLD = -1
_NO_GEOMETRY = Geometry()


class Mimic(NamedTuple):
    """The joint stands at `multiplier * leader + offset`. The leader mimics no other."""

    leader: str
    multiplier: float
    offset: float


@dataclass(frozen=True, eq=False)
class Body:
    """A joint and the rigid body that it moves, whose frame is the joint's.

    Attributes:
        kind: "revolute" or "prismatic" along the unit `axis`, or "free" for a floating base.
        parent: An earlier body's index, or WORLD. A free body is the first, in the world itself.
        placement: The body's frame in its parent's, with the joint at zero.
        stiffness: Of a spring that is relaxed at `relaxed`.
        initial: The joint's position in the description.
    """

    joint: str
    kind: str
    parent: int
    placement: Placement = field(default_factory=Placement)
    axis: Array = field(default_factory=lambda: np.array([0.0, 0.0, 1.0]))
    inertia: Inertia = field(default_factory=Inertia)
    lower: float = -math.inf
    upper: float = math.inf
    max_velocity: float = math.inf
    max_effort: float = math.inf
    damping: float = 0.0
    armature: float = 0.0
    stiffness: float = 0.0
    relaxed: float = 0.0
    initial: float = 0.0
    mimic: Mimic | None = None


class Frame(NamedTuple):
    """A named place on a body, or in the WORLD."""

    body: int
    placement: Placement


class Actuator(NamedTuple):
    """A control between `lower` and `upper`, which times `gear` acts on `joint`."""

    name: str
    joint: str
    gear: float
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Tree:
    """Attributes:
    actuators: By default, one for each joint, up to its `max_effort`.
    base: A floating base's position and quaternion in the description.
    """

    bodies: tuple[Body, ...]
    frames: dict[str, Frame]
    gravity: tuple[float, ...] = (0.0, 0.0, -9.81)
    actuators: tuple[Actuator, ...] | None = None
    base: tuple[float, ...] = (0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0)
    geometry: Geometry = _NO_GEOMETRY

    @property
    def floating(self) -> bool:
        return any(body.kind == "free" for body in self.bodies)

    @property
    def joints(self) -> list[Body]:
        """The bodies whose joints have one coordinate of their own."""
        return [body for body in self.bodies if body.kind != "free" and body.mimic is None]
