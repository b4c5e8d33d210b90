"""Compiling an MJCF file with MuJoCo, which sees only XML that has passed our guards."""

from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from xml.etree.ElementTree import Element, tostring

from svddp.model.mjcf.compiled import MjModel, MjSpec
from svddp.model.robot_files.unmodelled import Unmodelled
from svddp.model.robot_files.xml_file import MAX_DEPTH, MAX_ELEMENTS, read_xml
from svddp.model.support.errors import ModelError

MAX_INCLUDES = 64
# These make MuJoCo read or generate what the guards have not seen.
_REFUSED = ("model", "attach", "composite", "flexcomp")
# These take time and memory, and never change the dynamics.
_DROPPED = ("texture", "layer", "skin", "visual", "custom")


def compile_mjcf(mujoco: ModuleType, root: Element, path: Path, notes: Unmodelled) -> MjModel:
    """The `MjModel` of `root`, which was read from `path`."""
    if root.tag != "mujoco":
        hint = ": use load_urdf" if root.tag == "robot" else ""
        raise ModelError(f"the root element is <{root.tag}>, but an MJCF file's is <mujoco>{hint}")
    path = path.absolute()
    root[:] = _Expansion(path).children(root, path.parent, depth=1, copies=1)
    try:
        spec = mujoco.MjSpec.from_string(tostring(root, encoding="unicode"))
        spec.modelfiledir = f"{path.parent}/"
        _drop_missing_meshes(spec, path.parent, notes)
        # Fusing would take away the frames of fixed bodies.
        spec.compiler.fusestatic = False
        return spec.compile()
    except (ValueError, mujoco.FatalError) as error:
        raise ModelError("MuJoCo cannot compile it: " + " ".join(str(error).split())) from None


class _Expansion:
    """Puts included files in place, and holds the whole to the limits of one file."""

    def __init__(self, path: Path) -> None:
        self._folder = path.parent
        self._files = {path.resolve()}
        self._count = 0

    def children(self, parent: Element, folder: Path, depth: int, copies: int) -> list[Element]:
        if depth > MAX_DEPTH:
            raise ModelError(f"with its includes, elements are nested more than {MAX_DEPTH} deep")
        return [kept for child in parent for kept in self._expand(child, folder, depth, copies)]

    def _expand(self, element: Element, folder: Path, depth: int, copies: int) -> Iterator[Element]:
        self._count += copies
        if self._count > MAX_ELEMENTS:
            raise ModelError(f"includes and copies give more than {MAX_ELEMENTS:,} elements")
        if element.tag in _REFUSED:
            raise ModelError(f"<{element.tag}> is not supported: write out its rigid bodies")
        file = element.get("file", "")
        # MuJoCo looks beside the main file first, and then beside the including one.
        beside = file and not (self._folder / file).exists() and (folder / file).exists()
        if element.tag == "include":
            included = (folder if beside else self._folder) / file
            yield from self.children(self._read(included), included.parent, depth + 1, copies)
        elif element.tag not in _DROPPED:
            if beside:
                element.set("file", str(folder / file))
            element.attrib.pop("texture", None)
            if element.tag == "replicate":
                if not (count := element.get("count", "").strip()).isdecimal() or len(count) > 9:
                    raise ModelError(f"<replicate>: count cannot be {count!r:.40}")
                copies *= max(int(count), 1)
            element[:] = self.children(element, folder, depth + 1, copies)
            yield element

    def _read(self, path: Path) -> Element:
        if path.resolve() in self._files:
            raise ModelError(f"{path.name} is included twice, or includes itself")
        if len(self._files) > MAX_INCLUDES:
            raise ModelError(f"more than {MAX_INCLUDES} files are included")
        self._files.add(path.resolve())
        return read_xml(path)


def _drop_missing_meshes(spec: MjSpec, folder: Path, notes: Unmodelled) -> None:
    """Remove meshes whose files are missing, unless a body takes its inertia from one."""
    for mesh in list(spec.meshes):
        file = Path(mesh.file).name if spec.strippath else mesh.file
        if not file or (folder / spec.meshdir / file).exists():
            continue
        name = mesh.name or Path(file).stem
        for geom in [geom for geom in spec.geoms if geom.meshname == name]:
            body = geom.parent
            inferred = int(spec.compiler.inertiafromgeom)
            weightless = geom.mass == 0 or (geom.density == 0 and not geom.mass > 0)
            # `inertiafromgeom` is 0 for never, 1 for always, and 2 where there is no <inertial>.
            weighs = inferred == 1 or (inferred == 2 and not body.explicitinertial)
            if weighs and not weightless and body.name != "world":
                raise ValueError(f"body {body.name!r} takes its inertia from the missing {file}")
            if geom.name:
                notes.add("geoms whose meshes are missing have no frames", geom.name)
            spec.delete(geom)
        spec.delete(mesh)
