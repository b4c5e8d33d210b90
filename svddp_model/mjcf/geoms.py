"""The geoms of a compiled MJCF model, as solids on its bodies."""

from typing import Any

import numpy as np

from svddp.model.geometry.meshes import Mesh
from svddp.model.geometry.solids import Primitive, Solid
from svddp.model.robots.link_geometry import Geometry, LinkSolid
from svddp.model.robots.spatial import Placement

# How many of a geom's three sizes each primitive uses.
_SIZES = {"sphere": 1, "capsule": 2, "cylinder": 2, "box": 3, "ellipsoid": 3}


def read_geometry(mujoco: Any, model: Any, root: Any) -> Geometry:
    """`root` is the file's XML. Geoms of the world's body are scenery, and are left out."""
    collision, visual, masks = [], [], dict[str, set[tuple[int, int]]]()
    for geom in map(model.geom, range(model.ngeom)):
        solid = _solid(mujoco, model, geom)
        if solid is None or geom.bodyid[0] == 0:
            continue
        rotation = np.empty(9)
        mujoco.mju_quat2Mat(rotation, geom.quat)
        colour = model.mat_rgba[geom.matid[0]] if geom.matid[0] >= 0 else geom.rgba
        part = LinkSolid(
            link=_body_name(model, geom.bodyid[0]),
            placement=Placement(rotation.reshape(3, 3), geom.pos.copy()),
            solid=solid,
            colour=tuple(colour.tolist()),
        )
        if geom.contype[0] or geom.conaffinity[0]:
            collision.append(part)
            masks.setdefault(part.link, set()).add((geom.contype[0], geom.conaffinity[0]))
        # MuJoCo draws the first three groups.
        if geom.group[0] < 3:
            visual.append(part)
    return Geometry(
        # Models for control often switch all contacts off, and their geoms are still their shape.
        collision=tuple(collision or visual),
        visual=tuple(visual),
        may_touch=_excluded(model) | _masked(masks),
        faults=_missing_meshes(model, root),
    )


def _body_name(model: Any, body: int) -> str:
    return model.body(int(body)).name or f"body#{body}"


def _solid(mujoco: Any, model: Any, geom: Any) -> Solid | None:
    kind = mujoco.mjtGeom(geom.type[0]).name.removeprefix("mjGEOM_").lower()
    if kind in _SIZES:
        return Primitive(kind, tuple(geom.size[: _SIZES[kind]].tolist()))
    if kind not in ("mesh", "sdf"):
        return None
    mesh = geom.dataid[0]
    vertices = model.mesh_vert[model.mesh_vertadr[mesh] :][: model.mesh_vertnum[mesh]]
    faces = model.mesh_face[model.mesh_faceadr[mesh] :][: model.mesh_facenum[mesh]]
    return Mesh(vertices=vertices.astype(float), faces=faces.astype(np.int64))


def _excluded(model: Any) -> frozenset[frozenset[str]]:
    """An exclusion's signature holds the numbers of its two bodies, 16 bits each."""
    pairs = (divmod(int(signature), 2**16) for signature in model.exclude_signature)
    return frozenset(frozenset(_body_name(model, body) for body in pair) for pair in pairs)


def _masked(masks: dict[str, set[tuple[int, int]]]) -> frozenset[frozenset[str]]:
    """The pairs of bodies whose `contype` and `conaffinity` never meet."""

    def meets(first: str, second: str) -> bool:
        return any(kind & affinity for kind, _ in masks[first] for _, affinity in masks[second])

    pairs = ((a, b) for a in masks for b in masks if a < b)
    return frozenset(frozenset((a, b)) for a, b in pairs if not meets(a, b) and not meets(b, a))


def _missing_meshes(model: Any, root: Any) -> tuple[str, ...]:
    """Meshes whose files are missing were dropped before compiling, with their geoms."""
    missing = len(root.findall("asset/mesh")) - model.nmesh
    return (f"the files of {missing} meshes are missing",) if missing > 0 else ()
