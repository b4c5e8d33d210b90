"""MuJoCo's compiled model, and where its parts are in the tree that was made of it."""

import math
from collections.abc import Iterable
from types import ModuleType
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from svddp.model.mechanisms.transmissions import JointSum, SpatialTendon, Transmission
from svddp.model.robot_files.unmodelled import Unmodelled
from svddp.model.robots.spatial import Placement, quaternion_rotation
from svddp.model.robots.tree import Frame, Tree
from svddp.model.support.checks import Array

# MuJoCo is an extra, so its classes cannot be named here.
MjModel: TypeAlias = Any
MjSpec: TypeAlias = Any
_JOINT_KINDS = {"free": "free", "ball": "ball", "slide": "prismatic", "hinge": "revolute"}


class CompiledModel:
    """An `MjModel`, with its enumerations and flags in words."""

    def __init__(self, mujoco: ModuleType, model: MjModel, notes: Unmodelled) -> None:
        self.mujoco, self.model, self.notes = mujoco, model, notes

    def name(self, kind: str, i: int | np.integer) -> str:
        """An unnamed element goes by its kind and number."""
        number = getattr(self.mujoco.mjtObj, f"mjOBJ_{kind.upper()}")
        return self.mujoco.mj_id2name(self.model, number, int(i)) or f"{kind}#{i}"

    def enum_name(self, enumeration: str, value: int) -> str:
        """As "hinge" for the value mjJNT_HINGE of the enumeration mjtJoint."""
        return str(getattr(self.mujoco, enumeration)(int(value)).name.partition("_")[2].lower())

    def enabled(self, *features: str) -> bool:
        bits = (getattr(self.mujoco.mjtDisableBit, f"mjDSBL_{feature}") for feature in features)
        return not any(self.model.opt.disableflags & int(bit) for bit in bits)

    def joint_kind(self, j: int) -> str:
        return _JOINT_KINDS[self.enum_name("mjtJoint", self.model.jnt_type[j])]

    def actuator_is_on(self, a: int) -> bool:
        group = int(self.model.actuator_group[a])
        switched_off = 0 <= group <= 30 and self.model.opt.disableactuator >> group & 1
        return self.enabled("ACTUATION") and not switched_off

    def control_range(self, a: int) -> tuple[float, float]:
        limited = self.model.actuator_ctrllimited[a] and self.enabled("CLAMPCTRL")
        return range_of(limited, self.model.actuator_ctrlrange[a])

    def force_range(self, a: int) -> tuple[float, float]:
        return range_of(self.model.actuator_forcelimited[a], self.model.actuator_forcerange[a])


class PartsInTree:
    """MuJoCo's joints, sites and tendons in terms of `tree`, where some joints may be locked."""

    def __init__(self, compiled: CompiledModel, tree: Tree) -> None:
        self._compiled = compiled
        self._model = compiled.model
        self.tree = tree
        self._bodies = {body.joint: i for i, body in enumerate(tree.bodies)}

    def body_of(self, joint: int) -> int | None:
        """The body that `joint` moves, or None if that is locked."""
        return self._bodies.get(self._compiled.name("joint", joint))

    def frame(self, body: int, position: Array, quaternion: Array) -> Frame:
        """A place on one of MuJoCo's bodies."""
        home = self.tree.frames[self._compiled.name("body", body)]
        return Frame(home.body, home.placement @ placement_of(position, quaternion))

    def site(self, s: int) -> Frame:
        model = self._model
        return self.frame(model.site_bodyid[s], model.site_pos[s], model.site_quat[s])

    def joint_sum(self, terms: Iterable[tuple[int, float]]) -> JointSum:
        """Of pairs of a hinge or slide and its factor."""
        moving, offset = [], 0.0
        for joint, factor in terms:
            if (body := self.body_of(joint)) is not None:
                moving.append((body, float(factor)))
            else:
                offset += factor * self.tree.locked[self._compiled.name("joint", joint)].item()
        return JointSum(terms=tuple(moving), offset=float(offset))

    def tendon(self, t: int) -> Transmission | None:
        """None if it wraps around geoms, which is not modelled."""
        model = self._model
        path = range(model.tendon_adr[t], model.tendon_adr[t] + model.tendon_num[t])
        kinds = [self._compiled.enum_name("mjtWrap", model.wrap_type[w]) for w in path]
        if set(kinds) == {"joint"}:
            return self.joint_sum((model.wrap_objid[w], model.wrap_prm[w]) for w in path)
        if not set(kinds) <= {"site", "pulley"}:
            return None
        branches: list[tuple[list[Frame], float]] = [([], 1.0)]
        for w, kind in zip(path, kinds, strict=True):
            if kind == "pulley":
                branches.append(([], float(model.wrap_prm[w])))
            else:
                branches[-1][0].append(self.site(model.wrap_objid[w]))
        return SpatialTendon(tuple((tuple(sites), divisor) for sites, divisor in branches))


def range_of(limited: bool, ends: Array) -> tuple[float, float]:
    return (float(ends[0]), float(ends[1])) if limited else (-math.inf, math.inf)


def placement_of(position: Array, quaternion: Array) -> Placement:
    return Placement(ca.evalf(quaternion_rotation(ca.SX(quaternion))).full(), position.copy())
