"""A tree of rigid bodies as tables, for code that loops over bodies instead of unrolling them."""

from enum import IntEnum
from typing import NamedTuple

import casadi as ca
import numpy as np

from svddp.model.support.checks import Array


class JointKind(IntEnum):
    """How a joint's position places its body. Hinges and slides act along the body's z axis."""

    # A translation of the whole tree changes no force, so the body stays at the origin. That
    # keeps all digits however far the robot travels.
    TRANSLATION = 0
    HINGE = 1
    SLIDE = 2
    BALL = 3


class TreeBody(NamedTuple):
    """A body and its joint, whose position starts at `first_position` of `RigidBodies.positions`.

    Attributes:
        parent: An earlier body, or -1 for the world.
        rotation, translation: The body's frame in its parent's, with the joint at zero.
        inertia: About the `centre` of mass, in the body's frame.
    """

    parent: int
    kind: JointKind
    first_position: int
    rotation: Array
    translation: Array
    mass: float
    centre: Array
    inertia: Array

    @property
    def numbers(self) -> Array:
        """Laid out as `BodyNumbers` in `c/chain/rigid_bodies.h`."""
        placement = [*self.rotation.ravel(), *self.translation]
        return np.array([*placement, self.mass, *self.centre, *self.inertia.ravel()])


class Freedom(NamedTuple):
    """A degree of freedom: about or along an `axis` of its body's frame.

    Its rate is `factor` times the entry `column` of the velocities. A mimic joint shares that entry
    with its leader.
    """

    body: int
    axis: int
    is_linear: bool
    column: int
    factor: float


class Skeleton(NamedTuple):
    """Parents come before their children, and the freedoms are in the order of their bodies."""

    bodies: tuple[TreeBody, ...]
    freedoms: tuple[Freedom, ...]
    gravity: tuple[float, ...]

    @property
    def size(self) -> int:
        """The length of the velocities."""
        return 1 + max(freedom.column for freedom in self.freedoms)

    @property
    def numbers(self) -> Array:
        """Gravity, then each body's numbers, then each freedom's factor."""
        factors = [freedom.factor for freedom in self.freedoms]
        return np.concatenate([self.gravity, *(body.numbers for body in self.bodies), factors])

    @property
    def ancestry(self) -> np.ndarray:
        """Whether the body of each column carries that of each row, or is that body."""
        carries = np.eye(len(self.bodies), dtype=bool)
        for i, body in enumerate(self.bodies):
            if body.parent >= 0:
                carries[i] |= carries[body.parent]
        return carries

    @property
    def layout(self) -> list[object]:
        """All but its `numbers`."""
        joints = [(body.parent, int(body.kind), body.first_position) for body in self.bodies]
        return [*joints, *(freedom._replace(factor=1.0) for freedom in self.freedoms)]

    def freedoms_of(self, body: int) -> list[int]:
        return [k for k, freedom in enumerate(self.freedoms) if freedom.body == body]


class RigidBodies(NamedTuple):
    """The equations `inverse dynamics(positions, velocities, a) = force` of a skeleton.

    Attributes:
        positions: Those of all joints: a number for a hinge or slide, and a quaternion for a ball.
        displacements: Coordinates with one entry for each velocity, in which the dynamics are
            differentiated. Those of a ball joint are its rotation from `reference`.
        reference: Symbols that stand for `positions`, and are held still under differentiation.
        force: All else that acts on the joints. It may fall linearly with the accelerations, as
            it does with an armature or a contact that is taken at the end of the step.
    """

    skeleton: Skeleton
    positions: ca.SX
    displacements: ca.SX
    reference: ca.SX
    velocities: ca.SX
    force: ca.SX
