"""Triangle meshes, and finding and reading the files that hold them."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from svddp.model.support import extras
from svddp.model.support.checks import Array
from svddp.model.support.errors import ModelError

MAX_MESH_BYTES = 256 * 2**20
_FORMATS = (".stl", ".obj", ".dae", ".ply", ".off", ".glb", ".gltf")


@dataclass(frozen=True, eq=False)
class Mesh:
    """Each row of `faces` holds three indices into the rows of `vertices`."""

    vertices: Array
    faces: NDArray[np.int64]


@dataclass(frozen=True)
class MeshFile:
    """A mesh that is opened only when it is needed.

    Attributes:
        name: As the robot's file writes it: a path, or a `package://` or `file://` address.
        folder: Where the robot's file lies.
    """

    name: str
    folder: Path
    scale: tuple[float, ...] = (1.0, 1.0, 1.0)

    def path(self) -> Path:
        """The first file that the name can mean."""
        for candidate in self._candidates():
            if os.path.isfile(candidate):
                return candidate
        is_address = "://" in self.name
        advice = "; put its package's parent folder in ROS_PACKAGE_PATH" if is_address else ""
        raise ModelError(f"the mesh {self.name!r} is not found from {self.folder}{advice}")

    def read(self) -> Mesh:
        """All of the file's triangles, scaled, in metres."""
        path = self.path()
        if path.suffix.lower() not in _FORMATS:
            raise ModelError(f"{path}: a mesh must be one of {', '.join(_FORMATS)}")
        if path.stat().st_size > MAX_MESH_BYTES:
            raise ModelError(f"{path}: the file is larger than {MAX_MESH_BYTES // 2**20} MiB")
        mesh = _load(path)
        if not len(mesh.faces) or not np.isfinite(mesh.vertices).all():
            raise ModelError(f"{path}: the mesh has no triangles, or corners that are not finite")
        mirrored = np.prod(self.scale) < 0
        faces = mesh.faces[:, ::-1] if mirrored else mesh.faces
        return Mesh(vertices=mesh.vertices * self.scale, faces=faces)

    def _candidates(self) -> Iterator[Path]:
        scheme, _, rest = self.name.replace("\\", "/").rpartition("://")
        if scheme not in ("package", "model"):
            yield self.folder / rest
            return
        package, _, inside = rest.partition("/")
        above = [self.folder, *self.folder.parents]
        yield from (folder / package / inside for folder in above)
        for variable, below in (("ROS_PACKAGE_PATH", ""), ("AMENT_PREFIX_PATH", "share")):
            for root in filter(None, os.environ.get(variable, "").split(os.pathsep)):
                yield Path(root) / below / package / inside
        # A package's folder is often renamed when it is copied.
        yield from (folder / inside for folder in above)


def _load(path: Path) -> Mesh:
    trimesh = extras.require("trimesh", "meshes", f"reading {path.name}")
    if path.suffix.lower() == ".dae":
        extras.require("collada", "meshes", f"reading {path.name}")
    try:
        scene = trimesh.load_scene(path, process=False, skip_materials=True)
        mesh = scene.to_mesh()
        # Only Collada files state a unit.
        metres = trimesh.units.unit_conversion(scene.units, "meters") if scene.units else 1.0
    except Exception as error:  # Each format's reader has errors of its own.
        raise ModelError(f"{path}: this mesh cannot be read: {error!s:.200}") from None
    vertices = np.asarray(mesh.vertices, dtype=float) * metres
    return Mesh(vertices=vertices, faces=np.asarray(mesh.faces, dtype=np.int64))
