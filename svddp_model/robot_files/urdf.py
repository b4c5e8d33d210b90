"""Reading a robot from a URDF file."""

import math
import os
import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from svddp.model.robot_files.assembly import FIXED, assemble
from svddp.model.robot_files.srdf import read_srdf
from svddp.model.robot_files.unmodelled import Unmodelled, listed
from svddp.model.robot_files.urdf_elements import Node, named
from svddp.model.robot_files.urdf_extensions import note_extensions
from svddp.model.robot_files.urdf_geometry import read_geometry
from svddp.model.robot_files.xml_file import read_xml
from svddp.model.robots.link_geometry import SPHERE_TOLERANCE
from svddp.model.robots.robot import Robot
from svddp.model.robots.spatial import Inertia, Placement, rotation_quaternion
from svddp.model.robots.tree import WORLD, Body, Frame, Mimic, Tree
from svddp.model.support.checks import Array, flag, one_of, positive_number
from svddp.model.support.errors import ModelError, suggest

_KINDS = ("revolute", "continuous", "prismatic", "fixed", "planar", "floating")
_INERTIA = ("ixx", "ixy", "ixz", "ixy", "iyy", "iyz", "ixz", "iyz", "izz")


def load_urdf(
    path: str | os.PathLike[str],
    floating_base: bool = False,
    locked: Mapping[str, float] | None = None,
    *,
    srdf: str | os.PathLike[str] | None = None,
    sphere_tolerance: float = SPHERE_TOLERANCE,
) -> Robot:
    """The robot of a URDF file. One `UnmodelledWarning` names whatever the model leaves out.

    Args:
        floating_base: Whether the root link moves freely. A floating joint in the file always does.
        locked: Joints to hold still, each at its position.
        srdf: The SRDF file that lists the pairs of links which may touch.
        sphere_tolerance: How far, in metres, the spheres fitted to a solid may stand out of it.
    """
    tolerance = positive_number("sphere_tolerance", sphere_tolerance)
    floating_base = flag("floating_base", floating_base)
    root, notes, name = read_xml(path), Unmodelled(), os.fspath(path)
    try:
        _require_plain_urdf(root, name)
        tree = assemble(_draft(root, floating_base, notes), locked, notes)
        note_extensions(root, notes)
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None
    geometry = replace(read_geometry(root, Path(name).absolute().parent), tolerance=tolerance)
    if srdf is not None:
        may_touch = read_srdf(srdf, named(root, "link"), notes)
        geometry = replace(geometry, may_touch=may_touch, pairs_listed=True)
    notes.warn(name)
    return Robot(replace(tree, geometry=geometry))


def _require_plain_urdf(root: Element, name: str) -> None:
    if root.tag != "robot":
        hint = ": use load_mjcf" if root.tag == "mujoco" else ""
        raise ModelError(f"the root element is <{root.tag}>, but a URDF file's is <robot>{hint}")
    macros = any(element.tag.startswith("xacro:") for element in root.iter())
    # Expanded files often keep a $(find ...) in the paths of meshes and plugins.
    paths = ("link", "joint", "joint/*", "link/inertial/*")
    values = (v for path in paths for e in root.findall(path) for v in e.attrib.values())
    if macros or any("${" in value or "$(" in value for value in values):
        raise ModelError(
            f"this is unexpanded xacro; expand it: xacro {shlex.quote(name)} > expanded.urdf"
        )


def _depth_first(
    links: dict[str, Node], joints: dict[str, Node]
) -> tuple[str, list[tuple[str, str, str]]]:
    """The root link, and each joint with its parent and child."""
    if not links:
        raise ModelError("the robot has no <link>")
    below, above = defaultdict(list), dict[str, str]()
    for name, joint in joints.items():
        parent, child = (joint.child(end).text("link") for end in ("parent", "child"))
        for link in (parent, child):
            if link not in links:
                hint = suggest(link, links)
                raise ModelError(f"{joint.label}: there is no link {link!r}; {hint:.200}")
        if above.setdefault(child, name) != name:
            raise ModelError(
                f"link {child!r} is the child of both {above[child]!r} and {name!r}, "
                "which closes a loop; only trees are modelled"
            )
        below[parent].append((name, parent, child))
    roots = [link for link in links if link not in above]
    if len(roots) > 1:
        raise ModelError(f"the links {listed(roots)} are all roots: join them into one tree")
    order, pending = [], [edge for root in roots for edge in reversed(below[root])]
    while pending:
        order.append(pending.pop())
        pending += reversed(below[order[-1][2]])
    if len(order) < len(joints):
        reached = {name for name, _, _ in order}
        cut_off = listed(name for name in joints if name not in reached)
        raise ModelError(f"the joints {cut_off} form a loop or hang from one, and reach no root")
    return roots[0], order


def _draft(root: Element, floating_base: bool, notes: Unmodelled) -> Tree:
    links, joints = named(root, "link"), named(root, "joint")
    top, order = _depth_first(links, joints)
    kinds = {n: one_of(f"the type of {j.label}", j.text("type"), _KINDS) for n, j in joints.items()}
    free = floating_base and "floating" not in kinds.values()
    parts = [Body("", "free" if free else FIXED, WORLD, inertia=_inertia(top, links[top], notes))]
    index, grounded, base = {top: 0}, {top: Placement()}, None
    for name, parent, child in order:
        joint, kind = joints[name], kinds[name]
        part = Body(name, FIXED, index[parent], joint.origin())
        if kind == "floating":
            if parent not in grounded or base is not None:
                raise ModelError(f"{joint.label}: only one joint may float, and only at the root")
            base = grounded[parent] @ part.placement
            pose = (*base.translation, *rotation_quaternion(base.rotation))
            parts.append(Body(name, "free", WORLD, damping=_damping(name, joint, notes), pose=pose))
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
    frames = {link: Frame(part, Placement()) for link, part in index.items()}
    frames |= {name: frames[child] for name, _, child in order if name not in links}
    return Tree(tuple(parts), frames)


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
    limit, lower, upper = joint.child("limit"), -math.inf, math.inf
    if kind != "continuous":
        ends = [limit.number(key, 0.0, infinite=True) for key in ("lower", "upper")]
        if ends[0] > ends[1]:
            raise ModelError(f"{limit.label}: lower is {ends[0]:g}, above upper at {ends[1]:g}")
        if any(ends):
            lower, upper = ends
        else:
            notes.add("a range that is absent or from 0 to 0 is read as no limit", part.joint)
    largest = {}
    for key in ("velocity", "effort"):
        largest[key] = limit.number(key, math.inf, infinite=True)
        # The format requires both, so exporters write 0 or -1 where the user gave none.
        if largest[key] <= 0:
            notes.add(f"{key} limits of 0 or less are read as no limit", part.joint)
            largest[key] = math.inf
    if tag := joint.find("mimic"):
        mimic = Mimic(tag.text("joint"), tag.number("multiplier", 1.0), tag.number("offset", 0.0))
        part = replace(part, mimic=mimic)
    return replace(
        part,
        kind="prismatic" if kind == "prismatic" else "revolute",
        lower=lower,
        upper=upper,
        max_velocity=largest["velocity"],
        max_effort=largest["effort"],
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
        name, kind = f"{part.joint}_{suffix}", "revolute" if suffix == "angle" else "prismatic"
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
    mass, tensor = inertial.child("mass").number("value"), inertial.child("inertia")
    if mass < 0:
        raise ModelError(f"{link.label}: the mass is negative")
    rotational = np.reshape([tensor.number(key) for key in _INERTIA], (3, 3))
    least, middle, most = np.linalg.eigvalsh(rotational)
    # Files round their numbers, and a flat plate lies right on this bound.
    if least + middle < most - 1e-3 * abs(most):
        notes.add("physically impossible inertias are used as written", name)
    return Inertia(mass, rotational=rotational).placed(inertial.origin())
