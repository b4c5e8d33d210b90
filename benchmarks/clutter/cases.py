"""The robots and problems of a clone of VAMP, which are in MoveIt's YAML."""

import re
import tarfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from svddp.model import Box, Cylinder, Sphere, UnmodelledWarning, load_urdf

LAYOUT = "resources/ROBOT/ with ROBOT_spherized.urdf, ROBOT.srdf and problems.tar.bz2"
# For each robot, the frame whose pose may be the goal, and the pairs that its SRDF misses.
ROBOTS = {
    "panda": ("panda_hand", ()),
    "ur5": ("ee_link", (("fts_robotside", "wrist_2_link"),)),
}
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class FolderError(Exception):
    """The folder is not laid out as `LAYOUT` says, or a file in it is malformed."""


class Arm(NamedTuple):
    """`always_touching` holds pairs of links, which only the judge is told of."""

    urdf: Path
    srdf: Path | None
    tool: str
    always_touching: tuple = ()
    locked: dict | None = None

    def load(self):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UnmodelledWarning)
            return load_urdf(self.urdf, locked=self.locked, srdf=self.srdf)


class Obstacle(NamedTuple):
    """`dimensions` are a box's full sizes, a cylinder's height and radius, or a sphere's radius."""

    kind: str
    dimensions: tuple
    pose: np.ndarray

    def shape(self):
        rotation, centre = self.pose[:3, :3], self.pose[:3, 3]
        if self.kind == "box":
            return Box(centre, np.divide(self.dimensions, 2), rotation)
        if self.kind == "sphere":
            return Sphere(centre, *self.dimensions)
        height, radius = self.dimensions
        return Cylinder(centre, radius, rotation[:, 2], height / 2)


class Case(NamedTuple):
    """`name` is SCENE/NUMBER."""

    name: str
    start: np.ndarray
    goal: np.ndarray
    obstacles: tuple[Obstacle, ...]

    @property
    def scene(self):
        return self.name.partition("/")[0]

    def shapes(self):
        return [obstacle.shape() for obstacle in self.obstacles]


def read_arm(folder, robot):
    home = Path(folder).resolve() / "resources" / robot
    arm = Arm(home / f"{robot}_spherized.urdf", home / f"{robot}.srdf", *ROBOTS[robot])
    for path in (arm.urdf, arm.srdf):
        if not path.is_file():
            raise FolderError(f"{path} is missing; the folder should hold {LAYOUT}")
    return arm


def read_cases(arm, joint_names, most=None):
    """The first `most` problems of each scene."""
    path = arm.urdf.parent / "problems.tar.bz2"
    try:
        with tarfile.open(path) as archive:
            texts = {m.name: archive.extractfile(m).read() for m in archive if m.isfile()}
    except (OSError, EOFError, tarfile.TarError) as error:
        raise FolderError(f"cannot read {path}: {error}") from None
    cases = []
    for name in sorted(texts):
        found = re.fullmatch(r"(.*?)([^/]+)_[^_/]+/request(\d+)\.yaml", name)
        if not found or int(found[3]) > (most or np.inf):
            continue
        try:
            files = texts[name], texts[name.replace("/request", "/scene")]
            request, scene = (yaml.load(text, _LOADER) for text in files)
            cases.append(_case(f"{found[2]}/{int(found[3])}", request, scene, joint_names))
        except (yaml.YAMLError, LookupError, TypeError, ValueError) as error:
            raise FolderError(f"{name} or its scene in {path} is malformed: {error!r}") from None
    if not cases:
        raise FolderError(f"{path} holds no SCENE_ROBOT/requestNUMBER.yaml")
    return cases


def _case(name, request, scene, joint_names):
    state = request["start_state"]["joint_state"]
    start = dict(zip(state["name"], state["position"], strict=True))
    wanted = request["goal_constraints"][0]["joint_constraints"]
    goal = {entry["joint_name"]: entry["position"] for entry in wanted}
    return Case(
        name=name,
        start=np.array([start[joint] for joint in joint_names], float),
        goal=np.array([goal[joint] for joint in joint_names], float),
        obstacles=tuple(o for body in scene["world"]["collision_objects"] for o in _parts(body)),
    )


def _parts(body):
    placement = _pose(body["pose"]) if "pose" in body else np.eye(4)
    for primitive, pose in zip(body["primitives"], body["primitive_poses"], strict=True):
        if primitive["type"] not in ("box", "cylinder", "sphere"):
            raise ValueError(f"unknown primitive {primitive['type']!r}")
        dimensions = tuple(map(float, primitive["dimensions"]))
        yield Obstacle(primitive["type"], dimensions, placement @ _pose(pose))


def _pose(entry):
    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_quat(entry["orientation"]).as_matrix()
    pose[:3, 3] = entry["position"]
    return pose
