"""Reading a robot from a URDF file."""

import os
import shlex
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

from svddp.model.robot_files.assembly import assemble
from svddp.model.robot_files.srdf import read_srdf
from svddp.model.robot_files.unmodelled import Unmodelled
from svddp.model.robot_files.urdf_bodies import read_bodies
from svddp.model.robot_files.urdf_elements import named
from svddp.model.robot_files.urdf_extensions import note_extensions
from svddp.model.robot_files.urdf_geometry import read_geometry
from svddp.model.robot_files.xml_file import read_xml
from svddp.model.robots.link_geometry import SPHERE_TOLERANCE
from svddp.model.robots.robot import Robot
from svddp.model.support.aliases import (
    FilePath,
)
from svddp.model.support.checks import flag, positive_number
from svddp.model.support.errors import ModelError


def load_urdf(
    path: FilePath,
    floating_base: bool = False,
    locked: Mapping[str, float] | None = None,
    *,
    srdf: FilePath | None = None,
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
    root = read_xml(path)
    notes = Unmodelled()
    name = os.fspath(path)
    try:
        _require_plain_urdf(root, name)
        tree = assemble(read_bodies(root, floating_base, notes), locked, notes)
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
