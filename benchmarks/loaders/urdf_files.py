"""Compare every URDF of example-robot-data with Pinocchio, and print a Markdown summary."""

from importlib import metadata
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
import pinocchio
from robot_files import example_files, load_quietly

from svddp.model import ModelError, Robot

TOLERANCE = 1e-8


class FullTree(NamedTuple):
    """Our state in Pinocchio's model, which keeps the locked and the mimic joints.

    Attributes:
        q: Its coordinates.
        spread: Its velocities for each of ours.
        drift: Its accelerations while ours are zero.
    """

    q: np.ndarray
    spread: np.ndarray
    drift: np.ndarray


def in_full_tree(path: Path, model, robot: Robot, locked: dict, q, v) -> FullTree:
    floating = robot.floating_base
    base_nq, base_nv = (7, 6) if floating else (0, 0)
    mimics = {j.get("name"): j.find("mimic") for j in ElementTree.parse(path).findall("joint")}

    def coordinate(name: str) -> tuple[float, np.ndarray]:
        """A joint's position, and its velocity for each of ours."""
        if name in locked:
            return locked[name], np.zeros(robot.nv)
        if (mimic := mimics[name]) is not None:
            position, row = coordinate(mimic.get("joint"))
            factor = float(mimic.get("multiplier", 1))
            return factor * position + float(mimic.get("offset", 0)), factor * row
        i = robot.joint_names.index(name)
        return q[base_nq + i], np.eye(robot.nv)[base_nv + i]

    full = FullTree(
        q=np.zeros(model.nq), spread=np.zeros((model.nv, robot.nv)), drift=np.zeros(model.nv)
    )
    if floating:
        place_base(full, q, v)
    for name, joint in list(zip(model.names, model.joints, strict=True))[2 if floating else 1 :]:
        angle, full.spread[joint.idx_v] = coordinate(name)
        entries = [np.cos(angle), np.sin(angle)] if joint.nq == 2 else angle
        full.q[joint.idx_q : joint.idx_q + joint.nq] = entries
    return full


def place_base(full: FullTree, q: np.ndarray, v: np.ndarray) -> None:
    """Pinocchio puts w last, and takes the linear velocity in the base's frame."""
    full.q[:7] = q[[0, 1, 2, 4, 5, 6, 3]]
    full.spread[:3, :3] = pinocchio.Quaternion(full.q[3:7]).matrix().T
    full.spread[3:6, 3:6] = np.eye(3)
    full.drift[:3] = np.cross(full.spread[:3] @ v, v[3:6])


def differences(path: Path, floating: bool = False, locked: dict | None = None) -> dict[str, float]:
    """The largest differences at a random state, relative to the largest entry if that is over 1.

    Pinocchio computes the full tree, which is then projected onto our coordinates.
    """
    robot = load_quietly(path, floating, locked)
    root = [pinocchio.JointModelFreeFlyer()] if floating else []
    model = pinocchio.buildModelFromUrdf(str(path), *root)
    data = model.createData()
    random = np.random.default_rng(0)
    q = random.uniform(-1, 1, robot.nq)
    v, torque = random.uniform(-1, 1, (2, robot.nv))
    if floating:
        q[3:7] /= np.linalg.norm(q[3:7])

    full, spread, drift = in_full_tree(path, model, robot, locked or {}, q, v)
    upper = np.triu(pinocchio.crba(model, data, full))
    mass = spread.T @ (upper + np.triu(upper, 1).T) @ spread
    bias = pinocchio.rnea(model, data, full, spread @ v, drift) + model.damping * (spread @ v)
    pinocchio.framesForwardKinematics(model, data, full)
    links = [(f.name, data.oMf[i]) for i, f in enumerate(model.frames) if f.type == pinocchio.BODY]
    pairs = {
        "acceleration": (
            robot.acceleration(q, v, torque),
            np.linalg.solve(mass, torque - spread.T @ bias),
        ),
        "mass matrix": (robot.mass_matrix(q), mass),
        "position": (
            [robot.frame_position(name, q) for name, _ in links],
            [pose.translation for _, pose in links],
        ),
        "rotation": (
            [robot.frame_rotation(name, q) for name, _ in links],
            [pose.rotation for _, pose in links],
        ),
    }
    return {
        what: float(np.abs(np.subtract(ours, theirs)).max() / max(1, np.abs(theirs).max()))
        for what, (ours, theirs) in pairs.items()
    }


def _pinocchio_loads(path: Path) -> bool:
    try:
        pinocchio.buildModelFromUrdf(str(path))
    except ValueError:
        return False
    return True


def main() -> None:
    files = example_files()
    results = {False: [], True: []}
    refused = []
    for name, path in files.items():
        for floating, base in ((False, "fixed"), (True, "floating")):
            try:
                results[floating].append(differences(path, floating))
            except ModelError as error:
                cause = str(error).removeprefix(f"{path}: ")
                theirs = "loads" if _pinocchio_loads(path) else "refuses"
                refused.append(f"| {name} | {base} | {cause} | {theirs} |")
    print(f"example-robot-data {metadata.version('example-robot-data')}: {len(files)} files\n")
    columns = list(results[False][0])
    print(f"| base | loaded | within {TOLERANCE:g} | {' | '.join(columns)} |\n|" + "---|" * 7)
    for floating, rows in results.items():
        worst = " | ".join(f"{max(row[column] for row in rows):.0e}" for column in columns)
        agree = sum(max(row.values()) <= TOLERANCE for row in rows)
        print(f"| {'floating' if floating else 'fixed'} | {len(rows)} | {agree} | {worst} |")
    print("\n| refused | base | why | Pinocchio |\n|---|---|---|---|", *refused, sep="\n")
