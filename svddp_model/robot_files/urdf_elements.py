"""The elements of a URDF file, read with errors that name them."""

import re
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from svddp.model.robot_files.unmodelled import listed
from svddp.model.robots.spatial import Placement, rpy_rotation
from svddp.model.support.checks import Array
from svddp.model.support.errors import ModelError

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?|[+-]?(inf|Inf|INF)(inity)?")


class Node(NamedTuple):
    """An element, with the words that name it in errors."""

    element: Element
    label: str

    def find(self, tag: str) -> "Node | None":
        found = self.element.findall(tag)
        if len(found) > 1:
            raise ModelError(f"{self.label} has {len(found)} <{tag}> elements, but one is allowed")
        return Node(found[0], f"{self.label} <{tag}>") if found else None

    def child(self, tag: str) -> "Node":
        """An absent element reads as one with no attributes."""
        return self.find(tag) or Node(Element(tag), f"{self.label} <{tag}>")

    def text(self, key: str) -> str:
        if not (value := self.element.get(key, "").strip()):
            raise ModelError(f"{self.label} needs the attribute {key!r}")
        return value

    def numbers(self, key: str, count: int, infinite: bool = False) -> Array:
        text = self.text(key)
        words = text.split()
        if len(words) == count and all(map(_NUMBER.fullmatch, words)):
            values = np.array([float(word) for word in words])
            if infinite or np.isfinite(values).all():
                return values
        needed = "a finite number" if count == 1 else f"{count} finite numbers with spaces between"
        raise ModelError(f"{self.label}: {key} must be {needed}, not {text!r:.60}")

    def number(self, key: str, default: float | None = None, infinite: bool = False) -> float:
        if default is not None and key not in self.element.attrib:
            return default
        return float(self.numbers(key, 1, infinite)[0])

    def vector(self, key: str, default: tuple[float, ...] = (0.0, 0.0, 0.0)) -> Array:
        return self.numbers(key, 3) if key in self.element.attrib else np.array(default)

    def origin(self) -> Placement:
        origin = self.child("origin")
        if unknown := sorted(set(origin.element.attrib) - {"xyz", "rpy"}):
            raise ModelError(f"{origin.label} takes xyz and rpy, not {listed(unknown)}")
        return Placement(rpy_rotation(*origin.vector("rpy")), origin.vector("xyz"))


def named(root: Element, tag: str) -> dict[str, Node]:
    nodes: dict[str, Node] = {}
    for count, element in enumerate(root.findall(tag), 1):
        name = Node(element, f"<{tag}> number {count}").text("name")
        if name in nodes:
            raise ModelError(f"two {tag}s are named {name!r}")
        nodes[name] = Node(element, f"{tag} {name!r}")
    return nodes
