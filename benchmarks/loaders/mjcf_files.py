"""Compare `load_mjcf(actuators="exact")` with MuJoCo on the MJCF robots of three packages.

Only their files are read, and robosuite's own requirements clash with ours, so install them with
`pip install --no-deps dm-control robosuite gymnasium-robotics`.
"""

import argparse
import warnings
from importlib import metadata
from pathlib import Path

import mujoco
import numpy as np
from robot_files import package_files

from svddp.model import ModelError, Robot, UnmodelledWarning, load_mjcf

TOLERANCE, STATES = 1e-8, 5
# Each package's folders of robots, which leaves out its test files and scenery.
FOLDERS = {
    "dm-control": ("suite", "locomotion/walkers", "locomotion/soccer/assets", "third_party"),
    "robosuite": ("models/assets/robots", "models/assets/grippers", "models/assets/bases"),
    "gymnasium-robotics": ("envs",),
}


def robots(package: str) -> dict[str, tuple[Path, mujoco.MjModel]]:
    """Every file of those folders that MuJoCo compiles on its own, and that has an actuator."""
    found = {}
    for full_name, path in package_files(package, ".xml").items():
        name = full_name.partition("/")[2]
        if name.startswith(FOLDERS[package]):
            try:
                model = mujoco.MjModel.from_xml_path(str(path))
            except ValueError:
                continue
            if model.nu:
                found[name] = path, model
    return found


def difference(robot: Robot, model: mujoco.MjModel, seed: int) -> float:
    """In the accelerations and the activations' rates, relative to the largest if that is over 1.

    MuJoCo's contacts, limits, friction loss and equalities are off. Where an equality makes one
    joint follow another, MuJoCo's equations of motion are projected onto the leaders.
    """
    data = _random_state(model, np.random.default_rng(seed))
    positions, velocities = _own_entries(robot, model)
    spread = _couple(model, data, velocities)
    model.opt.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_CONSTRAINT)
    mujoco.mj_forward(model, data)
    expected = data.qacc
    if robot.nv < model.nv:
        momenta = np.zeros(spread.T.shape)
        for momentum, motion in zip(momenta, spread.T.copy(), strict=True):
            mujoco.mj_mulM(model, data, momentum, motion)
        expected = np.linalg.solve(momenta @ spread, spread.T @ data.qfrc_smooth)
    q, v = data.qpos[positions], data.qvel[velocities]
    stateful = [
        model.actuator_actadr[_number(model, "actuator", n)] for n in robot.activation_names
    ]
    force = robot.actuator_force(q, v, data.ctrl, data.act[stateful])
    pairs = [
        (robot.acceleration(q, v, force), expected),
        (robot.activation_rate(data.ctrl, data.act[stateful]), data.act_dot[stateful]),
    ]
    return max(np.abs(a - b).max(initial=0) / np.abs(b).max(initial=1) for a, b in pairs)


def _random_state(model: mujoco.MjModel, random: np.random.Generator) -> mujoco.MjData:
    """A fifth of the controls lie outside their ranges."""
    data = mujoco.MjData(model)
    mujoco.mj_integratePos(model, data.qpos, random.uniform(-1, 1, model.nv), 1.0)
    data.qvel = random.uniform(-1, 1, model.nv)
    data.act = random.uniform(-1, 1, model.na)
    ranges = np.where(model.actuator_ctrllimited[:, None], model.actuator_ctrlrange, [-1, 1])
    data.ctrl = ranges[:, 0] + np.ptp(ranges, axis=1) * random.uniform(-0.125, 1.125, model.nu)
    return data


def _number(model: mujoco.MjModel, kind: str, name: str) -> int:
    unnamed = name.startswith(f"{kind}#")
    return int(name.partition("#")[2]) if unnamed else getattr(model, kind)(name).id


def _own_entries(robot: Robot, model: mujoco.MjModel) -> tuple[list[int], list[int]]:
    """Where the robot's `q` and `v` are in MuJoCo's."""
    positions, velocities = [], []
    for name, (q, v) in robot.coordinates.items():
        joint = _number(model, "joint", name)
        positions += [model.jnt_qposadr[joint] + i for i in range(q.stop - q.start)]
        velocities += [model.jnt_dofadr[joint] + i for i in range(v.stop - v.start)]
    return positions, velocities


def _couple(model: mujoco.MjModel, data: mujoco.MjData, own: list[int]) -> np.ndarray:
    """Make the followers follow, and return all velocities for each of the `own` ones."""
    spread = np.eye(model.nv)[:, own]
    equalities = np.flatnonzero(model.eq_type == int(mujoco.mjtEq.mjEQ_JOINT)).tolist()
    # A leader may itself follow, so go round once for each link of the longest chain.
    for e in equalities * len(equalities):
        joints = [model.eq_obj1id[e], model.eq_obj2id[e]]
        follower, leader = model.jnt_dofadr[joints]
        at, leads_at = model.jnt_qposadr[joints]
        if follower not in own:
            offset, factor = model.eq_data[e, :2]
            moved = data.qpos[leads_at] - model.qpos0[leads_at]
            data.qpos[at] = model.qpos0[at] + offset + factor * moved
            spread[follower] = factor * spread[leader]
    data.qvel = spread @ data.qvel[own]
    return spread


def _compare(path: Path, model: mujoco.MjModel) -> tuple[float, str]:
    """The largest difference, and what the loader said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UnmodelledWarning)
        try:
            robot = load_mjcf(path, actuators="exact")
        except ModelError as error:
            return np.inf, str(error).removeprefix(f"{path}: ")
    said = " ".join(" ".join(str(w.message).removeprefix(str(path)).split()) for w in caught)
    return max(difference(robot, model, seed) for seed in range(STATES)), said


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packages", nargs="+", choices=FOLDERS, default=list(FOLDERS))
    packages = parser.parse_args().packages
    print(f"| package | robots | within {TOLERANCE:g} | worst of those |\n|---|---|---|---|")
    missed = []
    for package in packages:
        results = {name: _compare(*found) for name, found in robots(package).items()}
        close = [error for error, _ in results.values() if error <= TOLERANCE]
        version = metadata.version(package)
        print(f"| {package} {version} | {len(results)} | {len(close)} | {max(close):.0e} |")
        missed += [
            f"| {package}: {name} | {error:.0e} | {said} |"
            for name, (error, said) in results.items()
            if not error <= TOLERANCE
        ]
    print("\n| robot | difference | what the loader says |\n|---|---|---|", *missed, sep="\n")
