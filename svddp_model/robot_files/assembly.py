"""From the joints that a file lists to a `Tree`: mimics resolved, joints locked, links merged."""

from collections.abc import Mapping
from dataclasses import replace

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from svddp.model.robot_files.mass_check import require_mass
from svddp.model.robot_files.unmodelled import Unmodelled, listed
from svddp.model.robots.rigid_body import joint_placement
from svddp.model.robots.spatial import Placement
from svddp.model.robots.tree import WORLD, Actuator, Body, Frame, Mimic, Tree
from svddp.model.support.checks import Array, number_array, number_vector
from svddp.model.support.errors import ModelError, suggest

MAX_JOINTS = 200
# A part of this kind has no joint, and is merged into its parent.
FIXED = "fixed"


def assemble(
    draft: Tree, locked: Mapping[str, ArrayLike] | None, notes: Unmodelled, free_first: bool = True
) -> Tree:
    """The tree of a `draft`, whose bodies may be FIXED and whose mimics may form chains.

    With `free_first`, the free body becomes the floating base. Otherwise the order is the draft's.
    """
    joints = {b.joint: b for b in draft.bodies if b.kind != FIXED and b.joint}
    if len(joints) > MAX_JOINTS:
        raise ModelError(f"{len(joints):,} joints move, past the limit of {MAX_JOINTS}")
    mimics = {name: _resolved(name, joints) for name, body in joints.items() if body.mimic}
    positions = _locked_positions(locked, joints, mimics, notes)
    for name, mimic in mimics.items():
        joints[name] = replace(joints[name], mimic=mimic)
        if name not in positions:
            joints[mimic.leader] = _narrowed(joints[mimic.leader], joints[name], mimic, notes)
    parts = [part if part.kind in (FIXED, "free") else joints[part.joint] for part in draft.bodies]
    bodies, part_frames = _merge_rigid_parts(parts, positions, free_first)
    frames = {
        name: Frame(part_frames[part].body, part_frames[part].placement @ placement)
        for name, (part, placement) in draft.frames.items()
    }
    actuators = _on_leaders(draft.actuators, mimics, positions)
    tree = replace(draft, bodies=bodies, frames=frames, actuators=actuators, locked=positions)
    require_mass(tree)
    return tree


def _merge_rigid_parts(
    parts: list[Body], locked: dict[str, Array], free_first: bool
) -> tuple[tuple[Body, ...], dict[int, Frame]]:
    """The bodies that move, with the others merged into them, and each part's frame on those."""
    bodies: list[Body] = []
    frames = {WORLD: Frame(WORLD, Placement())}
    for i, part in sorted(enumerate(parts), key=lambda item: free_first and item[1].kind != "free"):
        parent, outer = frames[part.parent]
        placement = outer @ part.placement
        if part.kind != FIXED and part.joint not in locked:
            frames[i] = Frame(len(bodies), Placement())
            bodies.append(replace(part, parent=parent, placement=placement))
            continue
        if part.kind != FIXED:
            placement = placement @ displacement(part, locked[part.joint])
        frames[i] = Frame(parent, placement)
        if parent != WORLD:
            inertia = bodies[parent].inertia + part.inertia.placed(placement)
            bodies[parent] = replace(bodies[parent], inertia=inertia)
    return tuple(bodies), frames


def _on_leaders(
    actuators: tuple[Actuator, ...] | None, mimics: dict[str, Mimic], locked: dict[str, Array]
) -> tuple[Actuator, ...] | None:
    """An actuator of a mimic joint drives its leader, and one of a locked joint is dropped."""
    if actuators is None:
        return None

    def on_leader(actuator: Actuator) -> Actuator:
        mimic = mimics.get(actuator.joint, _itself(actuator.joint))
        return actuator._replace(joint=mimic.leader, gear=actuator.gear * mimic.multiplier)

    return tuple(on_leader(actuator) for actuator in actuators if actuator.joint not in locked)


def _itself(joint: str) -> Mimic:
    return Mimic(leader=joint, multiplier=1.0, offset=0.0)


def displacement(body: Body, position: Array) -> Placement:
    """How far the joint of `body` moves it at `position`."""
    rotation, shift = joint_placement(replace(body, placement=Placement()), ca.SX(position))
    return Placement(ca.evalf(rotation).full(), ca.evalf(shift).full().ravel())


def _resolved(name: str, joints: dict[str, Body]) -> Mimic:
    """How the joint `name` follows the head of its chain."""
    chain = [name]
    total = _itself(name)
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
        total = Mimic(
            leader=mimic.leader,
            multiplier=factor * mimic.multiplier,
            offset=factor * mimic.offset + offset,
        )
    return total


def _locked_positions(
    locked: Mapping[str, ArrayLike] | None,
    joints: dict[str, Body],
    mimics: dict[str, Mimic],
    notes: Unmodelled,
) -> dict[str, Array]:
    """The position of each joint that is locked, or follows one that is."""
    if locked is None:
        return {}
    if not isinstance(locked, Mapping):
        raise ModelError(f"locked must map joint names to positions, not {locked!r:.60}")
    positions = {}
    for name, value in locked.items():
        if name not in joints:
            raise ModelError(f"locked: {name!r} is not a moving joint; {suggest(name, joints)}")
        positions[name] = _coordinates(joints[name], value)
        if not joints[name].lower <= positions[name][0] <= joints[name].upper:
            notes.add("joints are locked outside their limits", name)
    for name, (leader, factor, offset) in mimics.items():
        if leader in positions:
            position = factor * positions[leader] + offset
            if abs(positions.setdefault(name, position) - position)[0] > 1e-9:
                raise ModelError(f"locked: {name!r} mimics {leader!r}, so it is at {position[0]:g}")
        elif name in positions:
            raise ModelError(f"locked: {name!r} mimics {leader!r}; lock that joint instead")
    return positions


def _coordinates(body: Body, value: ArrayLike) -> Array:
    label = f"locked[{body.joint!r}]"
    if not body.has_quaternion:
        return number_vector(label, value, 1)
    numbers = number_array(label, value).ravel()
    if len(numbers) != body.nq or not 1e-9 < np.abs(numbers[-4:]).max() < 1e9:
        place = "a position and " if body.kind == "free" else ""
        raise ModelError(f"{label} must be {place}a quaternion (w, x, y, z), not {value!r:.60}")
    return numbers


def _narrowed(leader: Body, follower: Body, mimic: Mimic, notes: Unmodelled) -> Body:
    """`leader`, with limits that keep `follower` inside its own."""
    _, factor, offset = mimic
    if factor == 0:
        return leader
    low, high = sorted((end - offset) / factor for end in (follower.lower, follower.upper))
    low = max(low, leader.lower)
    high = min(high, leader.upper)
    if low >= high and leader.lower < leader.upper:
        notes.add("mimic limits that leave the leader no room are ignored", follower.joint)
        low, high = leader.lower, leader.upper
    elif low > high:
        low, high = leader.lower, leader.upper
    speed = min(leader.max_velocity, follower.max_velocity / abs(factor))
    return replace(leader, lower=low, upper=high, max_velocity=speed)
