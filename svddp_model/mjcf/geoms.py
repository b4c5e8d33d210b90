"""The geoms of a compiled MJCF model, as solids on its bodies."""

from xml.etree.ElementTree import Element

import numpy as np

from svddp.model.geometry.meshes import Mesh
from svddp.model.geometry.solids import Primitive, PrimitiveKind, Solid
from svddp.model.mjcf.compiled import CompiledModel, MjModel
from svddp.model.robots.link_geometry import Geometry, LinkSolid
from svddp.model.robots.spatial import Placement

# How many of a geom's three sizes each primitive uses.
_SIZES: dict[PrimitiveKind, int] = {
    "sphere": 1,
    "capsule": 2,
    "cylinder": 2,
    "box": 3,
    "ellipsoid": 3,
}
# MuJoCo draws the first three groups.
_DRAWN_GROUPS = 3


def read_geometry(compiled: CompiledModel, root: Element) -> Geometry:
    """`root` is the file's XML. Geoms of the world's body are scenery, and are left out."""
    model = compiled.model
    collision: list[LinkSolid] = []
    visual: list[LinkSolid] = []
    masks: dict[str, set[tuple[int, int]]] = {}
    for g in range(model.ngeom):
        solid = _solid(compiled, g)
        if solid is None or model.geom_bodyid[g] == 0:
            continue
        part = _on_its_body(compiled, g, solid)
        mask = model.geom_contype[g], model.geom_conaffinity[g]
        if any(mask):
            collision.append(part)
            masks.setdefault(part.link, set()).add(mask)
        if model.geom_group[g] < _DRAWN_GROUPS:
            visual.append(part)
    return Geometry(
        # Models for control often switch all contacts off, and their geoms are still their shape.
        collision=tuple(collision or visual),
        visual=tuple(visual),
        may_touch=_excluded(compiled) | _masked(masks),
        faults=_missing_meshes(model, root),
    )


def _on_its_body(compiled: CompiledModel, g: int, solid: Solid) -> LinkSolid:
    model = compiled.model
    rotation = np.empty(9)
    compiled.mujoco.mju_quat2Mat(rotation, model.geom_quat[g])
    material = model.geom_matid[g]
    colour = model.mat_rgba[material] if material >= 0 else model.geom_rgba[g]
    return LinkSolid(
        link=compiled.name("body", model.geom_bodyid[g]),
        placement=Placement(rotation.reshape(3, 3), model.geom_pos[g].copy()),
        solid=solid,
        colour=tuple(colour.tolist()),
    )


def _solid(compiled: CompiledModel, g: int) -> Solid | None:
    model = compiled.model
    kind = compiled.enum_name("mjtGeom", model.geom_type[g])
    for primitive, count in _SIZES.items():
        if kind == primitive:
            return Primitive(primitive, tuple(model.geom_size[g, :count].tolist()))
    if kind not in ("mesh", "sdf"):
        return None
    mesh = model.geom_dataid[g]
    vertices = model.mesh_vert[model.mesh_vertadr[mesh] :][: model.mesh_vertnum[mesh]]
    faces = model.mesh_face[model.mesh_faceadr[mesh] :][: model.mesh_facenum[mesh]]
    return Mesh(vertices=vertices.astype(float), faces=faces.astype(np.int64))


def _excluded(compiled: CompiledModel) -> frozenset[frozenset[str]]:
    """An exclusion's signature holds the numbers of its two bodies, 16 bits each."""
    pairs = (divmod(int(signature), 2**16) for signature in compiled.model.exclude_signature)
    return frozenset(frozenset(compiled.name("body", body) for body in pair) for pair in pairs)


def _masked(masks: dict[str, set[tuple[int, int]]]) -> frozenset[frozenset[str]]:
    """The pairs of bodies whose `contype` and `conaffinity` never meet."""

    def meets(first: str, second: str) -> bool:
        return any(kind & affinity for kind, _ in masks[first] for _, affinity in masks[second])

    pairs = ((a, b) for a in masks for b in masks if a < b)
    return frozenset(frozenset((a, b)) for a, b in pairs if not meets(a, b) and not meets(b, a))


def _missing_meshes(model: MjModel, root: Element) -> tuple[str, ...]:
    """Meshes whose files are missing were dropped before compiling, with their geoms."""
    missing = len(root.findall("asset/mesh")) - model.nmesh
    return (f"the files of {missing} meshes are missing",) if missing > 0 else ()
