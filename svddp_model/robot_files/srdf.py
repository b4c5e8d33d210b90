"""Reading from an SRDF file which pairs of links may touch."""

import os
from collections.abc import Collection
from xml.etree.ElementTree import Element

from svddp.model.robot_files.unmodelled import Unmodelled
from svddp.model.robot_files.urdf_elements import Node
from svddp.model.robot_files.xml_file import read_xml
from svddp.model.support.aliases import (
    FilePath,
)
from svddp.model.support.errors import ModelError


def read_srdf(
    path: FilePath, links: Collection[str], notes: Unmodelled
) -> frozenset[frozenset[str]]:
    """The pairs of `links` whose collisions the file disables."""
    root = read_xml(path)
    try:
        _require_plain_srdf(root)
        disabled = _pairs(root, "disable_collisions")
        enabled = _pairs(root, "enable_collisions")
        unchecked = [node.text("link") for node in _nodes(root, "disable_default_collisions")]
        mentioned = set(unchecked).union(*disabled, *enabled)
        if mentioned and mentioned.isdisjoint(links):
            raise ModelError("it names none of the robot's links, so it is another robot's")
    except ModelError as error:
        raise ModelError(f"{os.fspath(path)}: {error}") from None
    if unknown := sorted(mentioned.difference(links)):
        notes.add("links that only the SRDF has are ignored", *unknown)
    by_default = {frozenset((link, other)) for link in unchecked for other in links}
    return frozenset((by_default - enabled) | disabled)


def _require_plain_srdf(root: Element) -> None:
    if root.tag != "robot":
        raise ModelError(f"the root element is <{root.tag}>, but an SRDF file's is <robot>")
    if root.find("link") is not None:
        raise ModelError("this is a URDF file, but srdf= takes an SRDF file")
    if any(element.tag.startswith("xacro:") for element in root.iter()):
        raise ModelError("this is unexpanded xacro; expand it with the xacro command")


def _nodes(root: Element, tag: str) -> list[Node]:
    return [Node(found, f"<{tag}> number {i}") for i, found in enumerate(root.findall(tag), 1)]


def _pairs(root: Element, tag: str) -> set[frozenset[str]]:
    return {frozenset((node.text("link1"), node.text("link2"))) for node in _nodes(root, tag)}
