"""The coloured triangles that stand for a robot's bodies and for obstacles."""

import warnings
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from svddp.model.geometry.meshes import Mesh
from svddp.model.geometry.shapes import Cylinder, PlacedShape, Shape, shape_list
from svddp.model.geometry.solids import Primitive, surface_of
from svddp.model.robots.link_geometry import LinkSolid
from svddp.model.robots.spatial import Placement
from svddp.model.robots.tree import WORLD, Tree
from svddp.model.support.checks import Array
from svddp.model.support.errors import ModelError

_PLAIN = (0.72, 0.74, 0.78, 1.0)
# The radius of a skeleton's bones, as a share of the longest.
_BONE = 0.06


class Surface(NamedTuple):
    """A `mesh` in the frame of `body`. `colour` is red, green, blue and opacity, from 0 to 1."""

    body: int
    mesh: Mesh
    colour: tuple[float, ...] = _PLAIN


def robot_surfaces(tree: Tree) -> list[Surface]:
    """Each link's visual solids, or else its collision solids. With none at all, a skeleton."""
    faults: list[str] = []
    drawn: dict[str, list[Surface]] = {}
    for parts in (tree.geometry.visual, tree.geometry.collision):
        done = set(drawn)
        for part in (part for part in parts if part.link not in done):
            try:
                surface = _link_surface(tree, part)
            except ModelError as error:
                faults.append(str(error))
            else:
                drawn.setdefault(part.link, []).append(surface)
    if faults:
        warnings.warn(f"{len(faults)} meshes are not drawn. The first: {faults[0]}", stacklevel=3)
    surfaces = [surface for own in drawn.values() for surface in own]
    lacks_links = bool(faults) and any(part.link not in drawn for part in tree.geometry.visual)
    return surfaces if surfaces and not lacks_links else [*surfaces, *_skeleton(tree)]


def obstacle_meshes(obstacles: Shape | Iterable[Shape], middle: Array, reach: float) -> list[Mesh]:
    """In the world's frame. A cylinder without end is cut off `reach` each way from `middle`."""
    meshes = []
    for i, shape in enumerate(shape_list(obstacles, "obstacle")):
        placed = shape._placed(f"obstacle {i}")
        if np.isinf(placed.size[-1]):
            axis = placed.rotation[:, 2]
            centre = placed.centre + axis * (axis @ (middle - placed.centre))
            placed = placed._replace(centre=centre, size=(placed.size[0], reach))
        meshes.append(_shape_mesh(placed))
    return meshes


def _link_surface(tree: Tree, part: LinkSolid) -> Surface:
    body, placement = tree.frames[part.link]
    mesh = _moved(surface_of(part.solid), placement @ part.placement)
    return Surface(body=body, mesh=mesh, colour=part.colour or _PLAIN)


def _skeleton(tree: Tree) -> Iterator[Surface]:
    """A ball at each joint, and a rod from it to each joint and frame that it carries."""
    ends = [(body.parent, body.placement.translation) for body in tree.bodies]
    ends += [(frame.body, frame.placement.translation) for frame in tree.frames.values()]
    bones = dict.fromkeys((body, tuple(end)) for body, end in ends if body != WORLD and end.any())
    radius = _BONE * max((float(np.linalg.norm(end)) for _, end in bones), default=1.0)
    for body in range(len(tree.bodies)):
        yield Surface(body=body, mesh=surface_of(Primitive("sphere", (1.6 * radius,))))
    for body, end in bones:
        middle = np.divide(end, 2)
        rod = Cylinder(middle, radius, axis=end, half_length=np.linalg.norm(middle))
        yield Surface(body=body, mesh=_shape_mesh(rod._placed("a bone")))


def _shape_mesh(shape: PlacedShape) -> Mesh:
    mesh = surface_of(Primitive(shape.kind, shape.size))
    return _moved(mesh, Placement(shape.rotation, shape.centre))


def _moved(mesh: Mesh, placement: Placement) -> Mesh:
    vertices = mesh.vertices @ placement.rotation.T + placement.translation
    return Mesh(vertices=vertices, faces=mesh.faces)
