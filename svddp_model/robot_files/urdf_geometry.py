"""Reading the collision and visual solids of a URDF file's links."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element

from svddp.model.geometry.meshes import MeshFile
from svddp.model.geometry.solids import Primitive, Solid
from svddp.model.robot_files.urdf_elements import Node, named
from svddp.model.robots.link_geometry import Geometry, LinkSolid
from svddp.model.support.errors import ModelError


def read_geometry(root: Element, folder: Path) -> Geometry:
    """Nothing here refuses a file: a solid that cannot be read becomes a fault, or is not drawn."""
    palette = {material.get("name"): material for material in root.findall(".//material[color]")}
    collision, visual, faults = [], [], []
    for name, link in named(root, "link").items():
        for element in link.element.findall("collision"):
            try:
                collision.append(_placed(name, Node(element, f"{link.label} <collision>"), folder))
            except ModelError as error:
                faults.append(str(error))
        for element in link.element.findall("visual"):
            node = Node(element, f"{link.label} <visual>")
            with suppress(ModelError):
                visual.append(_placed(name, node, folder, _colour(node, palette)))
    return Geometry(collision=tuple(collision), visual=tuple(visual), faults=tuple(faults))


def _placed(
    link: str, node: Node, folder: Path, colour: tuple[float, ...] | None = None
) -> LinkSolid:
    solid = _solid(node.child("geometry"), folder)
    return LinkSolid(link=link, placement=node.origin(), solid=solid, colour=colour)


def _solid(geometry: Node, folder: Path) -> Solid:
    if len(geometry.element) != 1:
        raise ModelError(f"{geometry.label} must hold one shape, not {len(geometry.element)}")
    kind = geometry.element[0].tag
    shape = geometry.child(kind)
    if kind == "mesh":
        scale = tuple(shape.vector("scale", (1.0, 1.0, 1.0)).tolist())
        return MeshFile(name=shape.text("filename"), folder=folder, scale=scale)
    if kind == "sphere":
        solid = Primitive("sphere", (shape.number("radius"),))
    elif kind == "box":
        solid = Primitive("box", tuple((shape.numbers("size", 3) / 2).tolist()))
    elif kind in ("cylinder", "capsule"):
        size = shape.number("radius"), shape.number("length") / 2
        solid = Primitive("cylinder" if kind == "cylinder" else "capsule", size)
    else:
        raise ModelError(f"{shape.label} is not a sphere, box, cylinder, capsule or mesh")
    if min(solid.size) < 0:
        raise ModelError(f"{shape.label} has a negative size")
    return solid


def _colour(visual: Node, palette: Mapping[str | None, Element]) -> tuple[float, ...] | None:
    material = visual.element.find("material")
    if material is not None and material.find("color") is None:
        material = palette.get(material.get("name"))
    if material is not None:
        with suppress(ModelError):
            return tuple(Node(material, "").child("color").numbers("rgba", 4).tolist())
    return None
