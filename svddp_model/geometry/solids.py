"""The solids that robot files describe, each in its own frame, and their surfaces."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from svddp.model.geometry.meshes import Mesh, MeshFile
from svddp.model.support.checks import Array

PrimitiveKind = Literal["sphere", "cylinder", "capsule", "box", "ellipsoid"]
# A round surface is drawn with this many sides.
_SIDES = 32


@dataclass(frozen=True, eq=False)
class Primitive:
    """A solid about the origin. A cylinder or capsule lies along z.

    `size` is a sphere's radius, the radius and half length of a cylinder or of a capsule's
    straight part, or the three half sizes of a box or an ellipsoid.
    """

    kind: PrimitiveKind
    size: tuple[float, ...]


Solid = Primitive | Mesh | MeshFile


def surface_of(solid: Solid) -> Mesh:
    """Triangles that face outwards. Those of a round primitive enclose it."""
    if isinstance(solid, Mesh):
        return solid
    if isinstance(solid, MeshFile):
        return solid.read()
    if solid.kind == "box":
        ends = np.array([[0, -1], [1, -1], [1, 1], [0, 1]])
        return _scaled(_revolved(ends, sides=4), solid.size)
    if solid.kind == "cylinder":
        radius, half = solid.size
        return _revolved(np.array([[0, -half], [radius, -half], [radius, half], [0, half]]))
    if solid.kind == "ellipsoid":
        return _scaled(_revolved(_capsule_outline(1.0, 0.0)), solid.size)
    half = solid.size[1] if solid.kind == "capsule" else 0.0
    return _revolved(_capsule_outline(solid.size[0], half))


def _scaled(mesh: Mesh, factors: tuple[float, ...]) -> Mesh:
    return Mesh(vertices=mesh.vertices * factors, faces=mesh.faces)


def _capsule_outline(radius: float, half: float) -> Array:
    """Distances from the axis and heights, from the lower pole to the upper."""
    angles = np.linspace(0, np.pi / 2, _SIDES // 4 + 1)
    cap = np.column_stack([np.cos(angles), np.sin(angles)]) * radius / np.cos(np.pi / _SIDES)
    upper = cap + np.array([0.0, half])
    return np.vstack([upper[::-1] * [1, -1], upper])


def _revolved(outline: Array, sides: int = _SIDES) -> Mesh:
    """The outline turned about z, with each side touching the circle from outside."""
    angles = (np.arange(sides) + 0.5) * 2 * np.pi / sides
    radii = outline[:, :1] / np.cos(np.pi / sides)
    heights = outline[:, 1:]
    rings = np.broadcast_arrays(radii * np.cos(angles), radii * np.sin(angles), heights)
    here = np.arange((len(outline) - 1) * sides).reshape(-1, sides)
    beside = np.roll(here, -1, axis=1)
    lower = np.stack([here, beside, beside + sides], axis=-1).reshape(-1, 3)
    upper = np.stack([here, beside + sides, here + sides], axis=-1).reshape(-1, 3)
    return Mesh(vertices=np.stack(rings, axis=-1).reshape(-1, 3), faces=np.vstack([lower, upper]))
