"""Fixing an object to a frame of a robot, so that it collides as the links do."""

from collections.abc import Iterable
from dataclasses import replace

from svddp.model.geometry.shapes import Shape, shape_list
from svddp.model.geometry.solids import Primitive
from svddp.model.robots.link_geometry import LinkSolid
from svddp.model.robots.spatial import Placement
from svddp.model.robots.tree import Tree
from svddp.model.support.errors import ModelError, suggest


def with_object(
    tree: Tree, shapes: Shape | Iterable[Shape], frame: str, name: str, may_touch: Iterable[str]
) -> Tree:
    """`tree`, with a new frame `name` that lies on `frame` and carries the shapes."""
    touched = [may_touch] if isinstance(may_touch, str) else list(may_touch)
    for link in (frame, *touched):
        if link not in tree.frames:
            raise ModelError(f"the robot has no frame {link!r}; {suggest(link, tree.frames)}")
    if not isinstance(name, str) or name in tree.frames:
        raise ModelError(f"name must be text that no frame has yet, not {name!r}")
    parts = tuple(
        _solid(shape, name, f"shape {i} of {name!r}")
        for i, shape in enumerate(shape_list(shapes, "shape"))
    )
    geometry = replace(
        tree.geometry,
        collision=tree.geometry.collision + parts,
        visual=tree.geometry.visual + parts,
        may_touch=tree.geometry.may_touch | {frozenset((name, link)) for link in touched},
    )
    return replace(tree, frames=tree.frames | {name: tree.frames[frame]}, geometry=geometry)


def _solid(shape: Shape, link: str, label: str) -> LinkSolid:
    placed = shape._placed(label)
    if float("inf") in placed.size:
        raise ModelError(f"{label} is a cylinder without end: give it a half_length")
    placement = Placement(placed.rotation, placed.centre)
    return LinkSolid(link=link, placement=placement, solid=Primitive(placed.kind, placed.size))
