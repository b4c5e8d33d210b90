"""A tree's accelerations, as an expression that remembers the rigid bodies behind it."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from svddp.model.expressions.implicit import solve_implicit
from svddp.model.expressions.rigid_bodies import (
    Freedom,
    JointKind,
    RigidBodies,
    Skeleton,
    TreeBody,
)
from svddp.model.robots.rigid_body import Load, Pair, Posture
from svddp.model.robots.spatial import Inertia, Placement, quaternion_product
from svddp.model.robots.tree import WORLD, Body, Tree


def forward_dynamics(
    posture: Posture, v: ca.SX, a: ca.SX, matrix: ca.SX, torque: ca.SX, loads: Sequence[Load] = ()
) -> ca.SX:
    """The value of the symbol `a` under `torque` and `loads`.

    `matrix` is the mass matrix, plus the rate at which the loads fall with `a`.
    """
    reference, displacements = _displacements(posture)
    bodies = RigidBodies(
        skeleton=skeleton_of(posture.tree),
        positions=ca.vertcat(*_positions(posture)),
        displacements=displacements,
        reference=reference,
        velocities=v,
        force=torque + posture.generalised(_by_body(loads)) - posture.passive_forces(v, a),
    )
    return solve_implicit(a, matrix, torque - posture.inverse_dynamics(v, a, loads), bodies)


def skeleton_of(tree: Tree) -> Skeleton:
    """A free joint becomes a massless body that translates, and a ball joint on that."""
    bodies: list[TreeBody] = []
    freedoms: list[Freedom] = []
    # For each of the tree's bodies, its index here, and the turn that brings z onto its axis.
    indices, turns, first_position = {WORLD: WORLD}, {WORLD: Placement()}, 0
    for i, (body, place) in enumerate(zip(tree.bodies, tree.coordinates, strict=True)):
        parent, columns = indices[body.parent], range(place.v.start, place.v.stop)
        turns[i] = Placement() if body.has_quaternion else _turn_onto(body.axis)
        placement = _inverse(turns[body.parent]) @ body.placement @ turns[i]
        if body.kind == "free":
            freedoms += _three_freedoms(len(bodies), columns[:3], is_linear=True)
            bodies.append(_tree_body(WORLD, JointKind.TRANSLATION, 0, Placement(), Inertia()))
            parent, placement = len(bodies) - 1, Placement()
        indices[i] = len(bodies)
        freedoms += _freedoms(body, indices[i], columns)
        if parent == WORLD:
            placement = Placement(rotation=placement.rotation)
        inertia = body.inertia.placed(_inverse(turns[i]))
        bodies.append(_tree_body(parent, _kind(body), first_position, placement, inertia))
        first_position += 4 if body.has_quaternion else 1
    return Skeleton(bodies=tuple(bodies), freedoms=tuple(freedoms), gravity=tuple(tree.gravity))


def _kind(body: Body) -> JointKind:
    if body.has_quaternion:
        return JointKind.BALL
    if body.kind == "revolute":
        return JointKind.HINGE
    # Only a slide that the world itself holds moves its whole tree.
    return JointKind.TRANSLATION if body.parent == WORLD else JointKind.SLIDE


def _freedoms(body: Body, index: int, columns: range) -> list[Freedom]:
    if body.has_quaternion:
        return _three_freedoms(index, columns[-3:], is_linear=False)
    factor = body.mimic.multiplier if body.mimic else 1.0
    is_linear = body.kind == "prismatic"
    return [Freedom(body=index, axis=2, is_linear=is_linear, column=columns[0], factor=factor)]


def _three_freedoms(index: int, columns: range, is_linear: bool) -> list[Freedom]:
    return [
        Freedom(body=index, axis=axis, is_linear=is_linear, column=column, factor=1.0)
        for axis, column in enumerate(columns)
    ]


def _tree_body(
    parent: int, kind: JointKind, first_position: int, placement: Placement, inertia: Inertia
) -> TreeBody:
    centre = inertia.moment / inertia.mass if inertia.mass else np.zeros(3)
    return TreeBody(
        parent=parent,
        kind=kind,
        first_position=first_position,
        rotation=placement.rotation,
        translation=placement.translation,
        mass=float(inertia.mass),
        centre=centre,
        inertia=inertia.placed(Placement.at(*-centre)).rotational,
    )


def _turn_onto(axis: np.ndarray) -> Placement:
    across = np.cross(np.eye(3)[np.abs(axis).argmin()], axis)
    across /= np.linalg.norm(across)
    return Placement(rotation=np.column_stack([across, np.cross(axis, across), axis]))


def _inverse(turn: Placement) -> Placement:
    return Placement(rotation=turn.rotation.T)


def _positions(posture: Posture) -> list[ca.SX]:
    joints = [posture.joint(i).position for i in range(len(posture.tree.bodies))]
    pairs = zip(posture.tree.bodies, joints, strict=True)
    return [position[-4:] if body.has_quaternion else position for body, position in pairs]


def _displacements(posture: Posture) -> tuple[ca.SX, ca.SX]:
    """`RigidBodies.reference` and `RigidBodies.displacements`."""
    references, displacements = [], []
    for body, position in zip(posture.tree.bodies, _positions(posture), strict=True):
        references.append(ca.SX.sym("reference", position.numel()))
        if body.kind == "free":
            displacements.append(ca.SX.zeros(3))
        if body.has_quaternion:
            displacements.append(_rotation_from(references[-1], position))
        elif body.mimic is None:
            displacements.append(position)
    return ca.vertcat(*references), ca.vertcat(*displacements)


def _rotation_from(reference: ca.SX, quaternion: ca.SX) -> ca.SX:
    """Cayley's parameters, which have the rotation vector's first two derivatives at zero."""
    relative = quaternion_product(ca.vertcat(reference[0], -reference[1:]), quaternion)
    return 2 * relative[1:] / relative[0]


def _by_body(loads: Sequence[Load]) -> dict[int, Pair]:
    wrenches: dict[int, Pair] = {}
    for body, wrench in loads:
        wrenches[body] = wrench.plus(wrenches[body]) if body in wrenches else wrench
    return wrenches
