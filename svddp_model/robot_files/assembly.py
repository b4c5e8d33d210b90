"""From the joints that a file lists to a `Tree`: mimics resolved, joints locked, links merged."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from svddp.model.robot_files.unmodelled import Unmodelled, listed
from svddp.model.robots.rigid_body import Posture, joint_placement
from svddp.model.robots.spatial import Placement
from svddp.model.robots.tree import WORLD, Body, Frame, Mimic, Tree
from svddp.model.support.checks import Array, number_array, number_vector
from svddp.model.support.errors import ModelError, suggest

MAX_JOINTS = 200
# A part of this kind has no joint, and is merged into its parent.
FIXED = "fixed"
# Inertia below this share of the robot's largest is rounding error.
_MASSLESS = 1e-15


def assemble(
    draft: Tree, locked: Mapping[str, Any] | None, notes: Unmodelled, free_first: bool = True
) -> Tree:
    """The tree of a `draft`, whose bodies may be FIXED and whose mimics may form chains.

    With `free_first`, the free body becomes the floating base. Otherwise the order is the draft's.
    """
    joints = {b.joint: b for b in draft.bodies if b.kind != FIXED and b.joint}
    if len(joints) > MAX_JOINTS:
        raise ModelError(f"{len(joints):,} joints move, past the limit of {MAX_JOINTS}")
    mimics = {name: _resolved(name, joints) for name, body in joints.items() if body.mimic}
    held = _held(locked, joints, mimics, notes)
    for name, mimic in mimics.items():
        joints[name] = replace(joints[name], mimic=mimic)
        if name not in held:
            joints[mimic.leader] = _narrowed(joints[mimic.leader], joints[name], mimic, notes)

    bodies: list[Body] = []
    homes = {WORLD: Frame(WORLD, Placement())}
    parts = sorted(enumerate(draft.bodies), key=lambda item: free_first and item[1].kind != "free")
    for i, part in parts:
        part = part if part.kind in (FIXED, "free") else joints[part.joint]
        parent, outer = homes[part.parent]
        placement = outer @ part.placement
        if part.kind != FIXED and part.joint not in held:
            homes[i] = Frame(len(bodies), Placement())
            bodies.append(replace(part, parent=parent, placement=placement))
            continue
        if part.kind != FIXED:
            placement = placement @ displacement(part, held[part.joint])
        homes[i] = Frame(parent, placement)
        if parent != WORLD:
            inertia = bodies[parent].inertia + part.inertia.placed(placement)
            bodies[parent] = replace(bodies[parent], inertia=inertia)
    frames = {
        name: Frame(homes[part].body, homes[part].placement @ placement)
        for name, (part, placement) in draft.frames.items()
    }
    actuators = draft.actuators
    if actuators is not None:
        driven = ((a, mimics.get(a.joint, Mimic(a.joint, 1.0, 0.0))) for a in actuators)
        actuators = tuple(
            a._replace(joint=mimic.leader, gear=a.gear * mimic.multiplier)
            for a, mimic in driven
            if a.joint not in held
        )
    tree = replace(draft, bodies=tuple(bodies), frames=frames, actuators=actuators, locked=held)
    _require_mass(tree)
    return tree


def displacement(body: Body, position: Array) -> Placement:
    """How far the joint of `body` moves it at `position`."""
    rotation, shift = joint_placement(replace(body, placement=Placement()), ca.SX(position))
    return Placement(ca.evalf(rotation).full(), ca.evalf(shift).full().ravel())


def _resolved(name: str, joints: dict[str, Body]) -> Mimic:
    """How the joint `name` follows the head of its chain."""
    chain, total = [name], Mimic(name, 1.0, 0.0)
    while mimic := joints[total.leader].mimic:
        if mimic.leader not in joints:
            raise ModelError(
                f"joint {total.leader!r} mimics {mimic.leader!r}, which is not a moving joint; "
                + suggest(mimic.leader, [other for other in joints if other != total.leader])
            )
        if mimic.leader in chain:
            raise ModelError(f"the joints {listed(chain)} mimic one another in a cycle")
        chain.append(mimic.leader)
        _, factor, offset = total
        total = Mimic(mimic.leader, factor * mimic.multiplier, factor * mimic.offset + offset)
    return total


def _held(
    locked: Mapping[str, Any] | None,
    joints: dict[str, Body],
    mimics: dict[str, Mimic],
    notes: Unmodelled,
) -> dict[str, Array]:
    """The position of each joint that is locked, or follows one that is."""
    if locked is None:
        return {}
    if not isinstance(locked, Mapping):
        raise ModelError(f"locked must map joint names to positions, not {locked!r:.60}")
    held = {}
    for name, value in locked.items():
        if name not in joints:
            raise ModelError(f"locked: {name!r} is not a moving joint; {suggest(name, joints)}")
        held[name] = _coordinates(joints[name], value)
        if not joints[name].lower <= held[name][0] <= joints[name].upper:
            notes.add("joints are locked outside their limits", name)
    for name, (leader, factor, offset) in mimics.items():
        if leader in held:
            position = factor * held[leader] + offset
            if abs(held.setdefault(name, position) - position)[0] > 1e-9:
                raise ModelError(f"locked: {name!r} mimics {leader!r}, so it is at {position[0]:g}")
        elif name in held:
            raise ModelError(f"locked: {name!r} mimics {leader!r}; lock that joint instead")
    return held


def _coordinates(body: Body, value: Any) -> Array:
    label = f"locked[{body.joint!r}]"
    if not body.has_quaternion:
        return number_vector(label, value, 1)
    numbers = number_array(label, value).ravel()
    if len(numbers) != body.nq or not 1e-9 < np.abs(numbers[-4:]).max() < 1e9:
        place = "a position and " * (body.kind == "free")
        raise ModelError(f"{label} must be {place}a quaternion (w, x, y, z), not {value!r:.60}")
    return numbers


def _narrowed(leader: Body, follower: Body, mimic: Mimic, notes: Unmodelled) -> Body:
    """`leader`, with limits that keep `follower` inside its own."""
    _, factor, offset = mimic
    if factor == 0:
        return leader
    low, high = sorted((end - offset) / factor for end in (follower.lower, follower.upper))
    low, high = max(low, leader.lower), min(high, leader.upper)
    if low >= high and leader.lower < leader.upper:
        notes.add("mimic limits that leave the leader no room are ignored", follower.joint)
        low, high = leader.lower, leader.upper
    elif low > high:
        low, high = leader.lower, leader.upper
    speed = min(leader.max_velocity, follower.max_velocity / abs(factor))
    return replace(leader, lower=low, upper=high, max_velocity=speed)


def _require_mass(tree: Tree) -> None:
    """Refuse a singular mass matrix, by the joints that it is singular in."""
    if not tree.bodies:
        raise ModelError("no joint moves, and the base is fixed")
    names = [None] * (6 * tree.floating) + [b.joint for b in tree.joints for _ in range(b.nv)]
    # A posture with nothing aligned, so that only what is always singular is refused.
    q = np.random.default_rng(0).uniform(0.2, 0.8, tree.nq)
    matrix = ca.evalf(Posture(tree, ca.SX(q)).mass_matrix()).full()
    if not np.isfinite(matrix).all():
        raise ModelError("the masses and lengths are so large that the mass matrix overflows")
    floor = np.maximum(_MASSLESS * np.abs(matrix).max(), 1e-12 * np.abs(matrix.diagonal()))
    massless = []
    for i in reversed(range(len(names))):
        if matrix[i, i] <= floor[i]:
            massless.append(names[i])
        else:
            matrix[:i, :i] -= np.outer(matrix[:i, i], matrix[i, :i] / matrix[i, i])
    if joints := list(dict.fromkeys(name for name in reversed(massless) if name is not None)):
        body = next(body for body in tree.joints if body.joint == joints[0])
        rest = list(body.pose[-body.nq :]) if body.has_quaternion else 0
        raise ModelError(
            f"no mass or inertia resists the joint{'s' * (len(joints) > 1)} {listed(joints)}: "
            f"give the links an inertia, or pass locked={{{joints[0]!r}: {rest}}}"
        )
    if massless:
        raise ModelError("no mass or inertia resists the floating base: give its link an inertia")
