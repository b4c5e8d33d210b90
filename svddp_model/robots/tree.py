"""A robot's description: bodies joined in a tree. Loaders make one, and `Robot` reads it."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from svddp.model.robots.additions import Actuation, Keyframe, Limit, PassiveForce
from svddp.model.robots.link_geometry import Geometry
from svddp.model.robots.spatial import Inertia, Placement
from svddp.model.support.checks import Array

WORLD = -1
_NO_GEOMETRY = Geometry()
# The lengths of q and v for the joints that have a quaternion.
_SIZES = {"free": (7, 6), "ball": (4, 3)}


class Mimic(NamedTuple):
    """The joint stands at `multiplier * leader + offset`. The leader mimics no other."""

    leader: str
    multiplier: float
    offset: float


@dataclass(frozen=True, eq=False)
class Body:
    """A joint and the rigid body that it moves, whose frame is the joint's.

    Attributes:
        kind: "revolute" or "prismatic" along the unit `axis`, "ball", or "free".
        parent: An earlier body's index, or WORLD. A free body is in the world itself.
        placement: The body's frame in its parent's, with the joint at zero.
        stiffness: Of a spring that is relaxed at `relaxed`.
        initial: The joint's position in the description.
        pose: A free body's position and quaternion there.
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
    pose: tuple[float, ...] = (0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0)

    @property
    def has_quaternion(self) -> bool:
        return self.kind in _SIZES

    @property
    def nq(self) -> int:
        return _SIZES.get(self.kind, (1, 1))[0]

    @property
    def nv(self) -> int:
        return _SIZES.get(self.kind, (1, 1))[1]


class Coordinates(NamedTuple):
    """A joint's entries in `q` and in `v`.

    Attributes:
        q: Its slice of the positions.
        v: Its slice of the velocities.
    """

    q: slice
    v: slice


class Frame(NamedTuple):
    """A named place on a body, or in the WORLD."""

    body: int
    placement: Placement


class Actuator(NamedTuple):
    """A control between `lower` and `upper`, which times `gear` acts on `joint`.

    If the tree has an `actuation`, that gives the force, and `joint` may be a tendon or a site.

    Attributes:
        name: Its name in the file, or its joint's.
        joint: The name of what it acts on.
        gear: The generalised force for each unit of a motor's control.
        lower: The lowest control.
        upper: The highest control.
    """

    name: str
    joint: str
    gear: float
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Tree:
    """Attributes:
    actuators: By default, one for each joint, up to its `max_effort`.
    locked: The coordinates at which joints of the description were made rigid.
    """

    bodies: tuple[Body, ...]
    frames: dict[str, Frame]
    gravity: tuple[float, ...] = (0.0, 0.0, -9.81)
    actuators: tuple[Actuator, ...] | None = None
    geometry: Geometry = _NO_GEOMETRY
    actuation: Actuation | None = None
    passive: tuple[PassiveForce, ...] = ()
    limits: tuple[Limit, ...] = ()
    keyframes: dict[str, Keyframe] = field(default_factory=dict)
    locked: dict[str, Array] = field(default_factory=dict)

    @property
    def floating(self) -> bool:
        """Whether the first body is free, which makes it the floating base."""
        return bool(self.bodies) and self.bodies[0].kind == "free"

    @property
    def independent(self) -> list[Body]:
        """The bodies whose joints have coordinates of their own, in the order of `q`."""
        return [body for body in self.bodies if body.mimic is None]

    @property
    def joints(self) -> list[Body]:
        """The same without a floating base."""
        return self.independent[self.floating :]

    @property
    def nq(self) -> int:
        return sum(body.nq for body in self.independent)

    @property
    def nv(self) -> int:
        return sum(body.nv for body in self.independent)

    @cached_property
    def coordinates(self) -> list[Coordinates]:
        """For each body. A mimic has its leader's."""
        own, q, v = {}, 0, 0
        for body in self.independent:
            own[body] = Coordinates(q=slice(q, q + body.nq), v=slice(v, v + body.nv))
            q, v = q + body.nq, v + body.nv
        named = {body.joint: place for body, place in own.items()}
        return [named[body.mimic.leader] if body.mimic else own[body] for body in self.bodies]

    @property
    def controls(self) -> tuple[Actuator, ...]:
        """The `actuators`, or by default a motor on each hinge and slide."""
        if self.actuators is not None:
            return self.actuators
        joints = [body for body in self.joints if not body.has_quaternion]
        return tuple(
            Actuator(name=b.joint, joint=b.joint, gear=1.0, lower=-b.max_effort, upper=b.max_effort)
            for b in joints
        )
