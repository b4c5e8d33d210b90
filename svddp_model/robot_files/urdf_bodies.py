"""The links and joints of a URDF file, as a draft for `assemble`."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from svddp.model.robot_files.assembly import FIXED
from svddp.model.robot_files.unmodelled import Unmodelled, listed
from svddp.model.robot_files.urdf_elements import Node, named
from svddp.model.robots.spatial import Inertia, Placement, rotation_quaternion
from svddp.model.robots.tree import WORLD, Body, Frame, Mimic, Tree
from svddp.model.support.checks import Array, one_of
from svddp.model.support.errors import ModelError, suggest

_KINDS = ("revolute", "continuous", "prismatic", "fixed", "planar", "floating")
_UNLIMITED = (-math.inf, math.inf)
_INERTIA = ("ixx", "ixy", "ixz", "ixy", "iyy", "iyz", "ixz", "iyz", "izz")


class _Edge(NamedTuple):
    """A joint, and the links that it joins."""

    joint: str
    parent: str
    child: str


def read_bodies(root: Element, floating_base: bool, notes: Unmodelled) -> Tree:
    links = named(root, "link")
    joints = named(root, "joint")
    top, edges = _depth_first(links, joints)
    kinds = {n: one_of(f"the type of {j.label}", j.text("type"), _KINDS) for n, j in joints.items()}
    is_free = floating_base and "floating" not in kinds.values()
    parts = [
        Body(
            joint="",
            kind="free" if is_free else FIXED,
            parent=WORLD,
            inertia=_inertia(top, links[top], notes),
        )
    ]
    index = {top: 0}
    # The links that are fixed to the world, and where.
    grounded = {top: Placement()}
    for name, parent, child in edges:
        joint, kind = joints[name], kinds[name]
        part = Body(joint=name, kind=FIXED, parent=index[parent], placement=joint.origin())
        if kind == "floating":
            if parent not in grounded or any(earlier.kind == "free" for earlier in parts):
                raise ModelError(f"{joint.label}: only one joint may float, and only at the root")
            parts.append(_floating(name, joint, grounded[parent] @ part.placement, notes))
        elif kind == "fixed":
            parts.append(part)
            if parent in grounded:
                grounded[child] = grounded[parent] @ part.placement
        else:
            part = replace(part, axis=_axis(joint), damping=_damping(name, joint, notes))
            if kind == "planar":
                parts += _planar(part, joint, len(parts), joints, notes)
            else:
                parts.append(_single(part, joint, kind, notes))
        parts[-1] = replace(parts[-1], inertia=_inertia(child, links[child], notes))
        index[child] = len(parts) - 1
    return Tree(bodies=tuple(parts), frames=_frames(index, edges))


def _frames(index: dict[str, int], edges: list[_Edge]) -> dict[str, Frame]:
    """One for each link, and for each joint whose name no link has."""
    links = {link: Frame(part, Placement()) for link, part in index.items()}
    return links | {edge.joint: links[edge.child] for edge in edges if edge.joint not in links}


def _depth_first(links: dict[str, Node], joints: dict[str, Node]) -> tuple[str, list[_Edge]]:
    """The root link, and the joints with each one after its parent's."""
    if not links:
        raise ModelError("the robot has no <link>")
    by_child = _edges_by_child(links, joints)
    roots = [link for link in links if link not in by_child]
    if len(roots) > 1:
        raise ModelError(f"the links {listed(roots)} are all roots: join them into one tree")
    below = defaultdict(list)
    for edge in by_child.values():
        below[edge.parent].append(edge)
    order = []
    pending = [edge for root in roots for edge in reversed(below[root])]
    while pending:
        order.append(pending.pop())
        pending += reversed(below[order[-1].child])
    if len(order) < len(joints):
        reached = {edge.joint for edge in order}
        cut_off = listed(name for name in joints if name not in reached)
        raise ModelError(f"the joints {cut_off} form a loop or hang from one, and reach no root")
    return roots[0], order


def _edges_by_child(links: dict[str, Node], joints: dict[str, Node]) -> dict[str, _Edge]:
    edges: dict[str, _Edge] = {}
    for name, joint in joints.items():
        parent, child = (joint.child(end).text("link") for end in ("parent", "child"))
        for link in (parent, child):
            if link not in links:
                hint = suggest(link, links)
                raise ModelError(f"{joint.label}: there is no link {link!r}; {hint:.200}")
        if child in edges:
            raise ModelError(
                f"link {child!r} is the child of both {edges[child].joint!r} and {name!r}, "
                "which closes a loop; only trees are modelled"
            )
        edges[child] = _Edge(joint=name, parent=parent, child=child)
    return edges


def _floating(name: str, joint: Node, base: Placement, notes: Unmodelled) -> Body:
    pose = (*base.translation, *rotation_quaternion(base.rotation))
    return Body(
        joint=name, kind="free", parent=WORLD, damping=_damping(name, joint, notes), pose=pose
    )


def _axis(joint: Node) -> Array:
    axis = joint.child("axis").vector("xyz", (1.0, 0.0, 0.0))
    if not axis.any():
        raise ModelError(f"{joint.label} moves, but its axis is zero")
    return axis / math.hypot(*axis)


def _damping(name: str, joint: Node, notes: Unmodelled) -> float:
    dynamics = joint.child("dynamics")
    if dynamics.number("friction", 0.0):
        notes.add("joint friction is ignored", name)
    if (damping := dynamics.number("damping", 0.0)) < 0:
        raise ModelError(f"{dynamics.label}: the damping is negative")
    return damping


def _single(part: Body, joint: Node, kind: str, notes: Unmodelled) -> Body:
    """A joint with one coordinate."""
    limit = joint.child("limit")
    lower, upper = _UNLIMITED if kind == "continuous" else _range(limit, part.joint, notes)
    return replace(
        part,
        kind="prismatic" if kind == "prismatic" else "revolute",
        lower=lower,
        upper=upper,
        max_velocity=_largest(limit, "velocity", part.joint, notes),
        max_effort=_largest(limit, "effort", part.joint, notes),
        mimic=_mimic(joint),
    )


def _range(limit: Node, joint: str, notes: Unmodelled) -> tuple[float, float]:
    lower, upper = (limit.number(key, 0.0, infinite=True) for key in ("lower", "upper"))
    if lower > upper:
        raise ModelError(f"{limit.label}: lower is {lower:g}, above upper at {upper:g}")
    if lower == upper == 0:
        notes.add("a range that is absent or from 0 to 0 is read as no limit", joint)
        return _UNLIMITED
    return lower, upper


def _largest(limit: Node, key: str, joint: str, notes: Unmodelled) -> float:
    largest = limit.number(key, math.inf, infinite=True)
    # The format requires both limits, so exporters write 0 or -1 where the user gave none.
    if largest <= 0:
        notes.add(f"{key} limits of 0 or less are read as no limit", joint)
        return math.inf
    return largest


def _mimic(joint: Node) -> Mimic | None:
    tag = joint.find("mimic")
    if tag is None:
        return None
    return Mimic(
        leader=tag.text("joint"),
        multiplier=tag.number("multiplier", 1.0),
        offset=tag.number("offset", 0.0),
    )


def _planar(
    part: Body, joint: Node, index: int, joints: dict[str, Node], notes: Unmodelled
) -> Iterator[Body]:
    """Two slides across the axis and a turn about it, the first of which becomes part `index`."""
    if joint.find("mimic"):
        raise ModelError(f"{joint.label} is planar, so it cannot mimic another")
    if joint.find("limit"):
        notes.add("the limits of planar joints are ignored", part.joint)
    first = np.eye(3)[(np.abs(part.axis).argmax() + 1) % 3]
    first = first - (first @ part.axis) * part.axis
    first /= np.linalg.norm(first)
    axes = {"x": first, "y": np.cross(part.axis, first), "angle": part.axis}
    for i, (suffix, axis) in enumerate(axes.items()):
        name = f"{part.joint}_{suffix}"
        kind = "revolute" if suffix == "angle" else "prismatic"
        if name in joints:
            raise ModelError(
                f"{joint.label} is planar, and needs the name {name!r}, which is taken"
            )
        yield replace(part, joint=name, kind=kind, axis=axis)
        part = replace(part, parent=index + i, placement=Placement())


def _inertia(name: str, link: Node, notes: Unmodelled) -> Inertia:
    inertial = link.find("inertial")
    if inertial is None:
        return Inertia()
    mass = inertial.child("mass").number("value")
    tensor = inertial.child("inertia")
    if mass < 0:
        raise ModelError(f"{link.label}: the mass is negative")
    rotational = np.reshape([tensor.number(key) for key in _INERTIA], (3, 3))
    least, middle, most = np.linalg.eigvalsh(rotational)
    # Files round their numbers, and a flat plate lies right on this bound.
    if least + middle < most - 1e-3 * abs(most):
        notes.add("physically impossible inertias are used as written", name)
    return Inertia(mass, rotational=rotational).placed(inertial.origin())
