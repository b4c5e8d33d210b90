"""Reading a robot from an MJCF file, through MuJoCo's own compiler."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from svddp.model.robot_files.assembly import FIXED, assemble, displacement
from svddp.model.robot_files.mjcf_geometry import read_geometry
from svddp.model.robot_files.mjcf_source import compile_mjcf
from svddp.model.robot_files.unmodelled import Unmodelled
from svddp.model.robot_files.xml_file import read_xml
from svddp.model.robots.robot import Robot
from svddp.model.robots.spatial import Inertia, Placement, quaternion_rotation
from svddp.model.robots.tree import WORLD, Actuator, Body, Frame, Mimic, Tree
from svddp.model.support import extras
from svddp.model.support.checks import Array
from svddp.model.support.errors import ModelError

# Arrays of the model that must be zero, by what they belong to. Not every MuJoCo has them all.
_IGNORED = {
    "dof_frictionloss": "friction loss is ignored",
    "dof_dampingpoly": "nonlinear damping is ignored",
    "jnt_stiffnesspoly": "nonlinear springs are ignored",
    "jnt_springyield": "the yield of springs is ignored",
    "body_gravcomp": "gravity compensation is ignored",
    "actuator_damping": "the damping of actuators is ignored",
    "actuator_dampingpoly": "the damping of actuators is ignored",
    "actuator_armature": "the armature of actuators is ignored",
    "actuator_delay": "the delay of actuators is ignored",
}


def load_mjcf(path: str | os.PathLike[str], *, locked: Mapping[str, float] | None = None) -> Robot:
    """The robot of an MJCF file. One `UnmodelledWarning` names whatever the model leaves out.

    Args:
        locked: Joints to hold still, each at its position, in radians or metres.
    """
    mujoco = extras.require("mujoco", "mjcf", "load_mjcf")
    root, notes, name = read_xml(path), Unmodelled(), os.fspath(path)
    try:
        model = compile_mjcf(mujoco, root, Path(name), notes)
        reader = _Reader(mujoco, model, notes)
        tree = _with_effort_limits(assemble(reader.draft(), locked, notes), notes)
        reader.note_the_rest()
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None
    notes.warn(name)
    return Robot(replace(tree, geometry=read_geometry(mujoco, model, root)))


class _Reader:
    def __init__(self, mujoco: Any, model: Any, notes: Unmodelled) -> None:
        self._mujoco, self._model, self._notes = mujoco, model, notes
        self._joint_names = [self._name("joint", j) for j in range(model.njnt)]

    def draft(self) -> Tree:
        model, mimics = self._model, self._mimics()
        parts: list[Body] = []
        index, base = {0: WORLD}, Tree.base
        for b in range(1, model.nbody):
            parent = index[model.body_parentid[b]]
            placement = _placement(model.body_pos[b], model.body_quat[b])
            for j in range(model.body_jntadr[b], model.body_jntadr[b] + model.body_jntnum[b]):
                joint = replace(self._joint(j), parent=parent, mimic=mimics.get(j))
                if joint.kind == "free":
                    if any(part.kind == "free" for part in parts):
                        raise ModelError(
                            f"body {self._name('body', b)!r} is a second free body; "
                            "only one is modelled"
                        )
                    base = tuple(model.qpos0[model.jnt_qposadr[j] :][:7])
                    joint, placement = replace(joint, parent=WORLD), Placement()
                else:
                    # MuJoCo moves a body about the joint's anchor, by its position less `ref`.
                    anchor = placement @ Placement.at(*model.jnt_pos[j])
                    joint = replace(joint, placement=anchor @ displacement(joint, -joint.initial))
                    placement = Placement.at(*-model.jnt_pos[j])
                parent = len(parts)
                parts.append(joint)
            central = Inertia(float(model.body_mass[b]), rotational=np.diag(model.body_inertia[b]))
            inertia = central.placed(_placement(model.body_ipos[b], model.body_iquat[b]))
            index[b] = len(parts)
            parts.append(Body("", FIXED, parent, placement, inertia=inertia))
        gravity = tuple(model.opt.gravity * self._enabled("GRAVITY"))
        return Tree(tuple(parts), self._frames(index), gravity, self._actuators(), base)

    def note_the_rest(self) -> None:
        model, notes = self._model, self._notes
        for array, what in _IGNORED.items():
            kind = array.split("_")[0]
            for i in np.unique(np.nonzero(getattr(model, array, [0]))[0]):
                owner = model.dof_jntid[i] if kind == "dof" else i
                notes.add(what, self._name("joint" if kind in ("dof", "jnt") else kind, owner))
        for t in range(model.ntendon):
            notes.add("tendons are ignored", self._name("tendon", t))
        for b in np.flatnonzero(model.body_mocapid >= 0):
            notes.add("mocap bodies are held still", self._name("body", b))
        if model.opt.density or model.opt.viscosity:
            notes.add("fluid forces are left out, but FluidDrag can add drag")
        if model.nflex:
            notes.add("flexes are ignored")
        if model.nplugin:
            notes.add("plugins are ignored")
        if self._enabled("CONTACT") and self._enabled("CONSTRAINT") and self._can_touch():
            notes.add("contacts are left out, but GroundContact and keep_clear can stand in")

    def _can_touch(self) -> bool:
        model = self._model
        welds = model.body_weldid[model.geom_bodyid]
        geoms = set(zip(welds, model.geom_contype, model.geom_conaffinity, strict=True))
        return bool(model.npair) or any(
            a != b and kind & affinity for a, kind, _ in geoms for b, _, affinity in geoms
        )

    def _name(self, kind: str, i: int | np.integer) -> str:
        """An unnamed element goes by its kind and number."""
        return getattr(self._model, kind)(int(i)).name or f"{kind}#{i}"

    def _enabled(self, feature: str) -> bool:
        bit = getattr(self._mujoco.mjtDisableBit, f"mjDSBL_{feature}")
        return not self._model.opt.disableflags & int(bit)

    def _joint(self, j: int) -> Body:
        model, types, name = self._model, self._mujoco.mjtJoint, self._joint_names[j]
        kind, dof, at = int(model.jnt_type[j]), model.jnt_dofadr[j], model.jnt_qposadr[j]
        if kind == int(types.mjJNT_BALL):
            raise ModelError(f"joint {name!r} is a ball joint: write it as three hinges")
        damping = float(model.dof_damping[dof]) * self._enabled("DAMPER")
        stiffness = float(model.jnt_stiffness[j]) * self._enabled("SPRING")
        body = Body(name, "free", WORLD, damping=damping, armature=float(model.dof_armature[dof]))
        if kind == int(types.mjJNT_FREE):
            if stiffness:
                self._notes.add("the spring of a free joint is ignored", name)
            return body
        limited = model.jnt_limited[j] and self._enabled("LIMIT") and self._enabled("CONSTRAINT")
        lower, upper = _range(limited, model.jnt_range[j])
        least, most = _range(model.jnt_actfrclimited[j], model.jnt_actfrcrange[j])
        if least != -most:
            self._notes.add("an uneven actuatorfrcrange is cut to its smaller side", name)
        return replace(
            body,
            kind="revolute" if kind == int(types.mjJNT_HINGE) else "prismatic",
            axis=model.jnt_axis[j].copy(),
            lower=lower,
            upper=upper,
            max_effort=max(min(-least, most), 0.0),
            stiffness=stiffness,
            relaxed=float(model.qpos_spring[at]),
            initial=float(model.qpos0[at]),
        )

    def _mimics(self) -> dict[int, Mimic]:
        model, mimics = self._model, dict[int, Mimic]()
        if not (self._enabled("EQUALITY") and self._enabled("CONSTRAINT")):
            return mimics
        for e in np.flatnonzero(model.eq_active0):
            follower, leader = int(model.eq_obj1id[e]), int(model.eq_obj2id[e])
            offset, factor, *higher = map(float, model.eq_data[e][:5])
            couples = model.eq_type[e] == int(self._mujoco.mjtEq.mjEQ_JOINT) and leader >= 0
            if couples and not any(higher) and follower not in mimics:
                own, other = model.qpos0[model.jnt_qposadr[[follower, leader]]].tolist()
                offset += own - factor * other
                mimics[follower] = Mimic(self._joint_names[leader], factor, offset)
            else:
                self._notes.add("equality constraints are ignored", self._name("equality", e))
        return mimics

    def _frames(self, index: dict[int, int]) -> dict[str, Frame]:
        """Where names clash, a body comes before a site, and a site before a geom."""
        model = self._model
        frames = {self._name("body", b): Frame(part, Placement()) for b, part in index.items()}
        for kind, count in (("site", model.nsite), ("geom", model.ngeom)):
            for item in map(getattr(model, kind), range(count)):
                if item.name and item.name not in frames:
                    frames[item.name] = Frame(
                        index[item.bodyid[0]], _placement(item.pos, item.quat)
                    )
        return frames

    def _actuators(self) -> tuple[Actuator, ...] | None:
        model = self._model
        count = len(model.actuator_trntype)
        if not count:
            return None
        if not model.nu == len(model.actuator_gear) == count:
            raise ModelError("actuators with several controls or outputs are not supported")
        return tuple(filter(None, map(self._actuator, range(count))))

    def _actuator(self, a: int) -> Actuator | None:
        model, mujoco, name = self._model, self._mujoco, self._name("actuator", a)
        group, joint = int(model.actuator_group[a]), model.actuator_trnid[a, 0]
        switched_off = 0 <= group <= 30 and model.opt.disableactuator >> group & 1
        if switched_off or not self._enabled("ACTUATION"):
            self._notes.add("disabled actuators are left out", name)
            return None
        on_joint = (int(mujoco.mjtTrn.mjTRN_JOINT), int(mujoco.mjtTrn.mjTRN_JOINTINPARENT))
        free = int(mujoco.mjtJoint.mjJNT_FREE)
        if model.actuator_trntype[a] not in on_joint or model.jnt_type[joint] == free:
            self._notes.add("actuators that drive no hinge or slide are left out", name)
            return None
        gear, gain = float(model.actuator_gear[a, 0]), float(model.actuator_gainprm[a, 0])
        forces = _range(model.actuator_forcelimited[a], model.actuator_forcerange[a])
        # Type 0 is no dynamics, a fixed gain and no bias.
        kinds = model.actuator_dyntype[a], model.actuator_gaintype[a], model.actuator_biastype[a]
        if any(kinds) or not gain:
            self._notes.add("actuators that are not motors become motors in their forcerange", name)
            return Actuator(name, self._joint_names[joint], gear, *forces)
        clamped = model.actuator_ctrllimited[a] and self._enabled("CLAMPCTRL")
        controls = _range(clamped, model.actuator_ctrlrange[a])
        motor = Actuator(name, self._joint_names[joint], gear * gain, *controls)
        return _within(motor, forces[0] / gain, forces[1] / gain)


def _with_effort_limits(tree: Tree, notes: Unmodelled) -> Tree:
    """`tree`, with actuators inside their joints' limits, and limits that they can reach."""
    if tree.actuators is None:
        return tree
    actuators, bodies = list(tree.actuators), list(tree.bodies)
    for i, body in enumerate(bodies):
        own = [k for k, motor in enumerate(actuators) if motor.joint == body.joint and motor.gear]
        if math.isfinite(body.max_effort) and (len(own) > 1 or body.mimic):
            notes.add("an actuatorfrcrange that is shared or on a mimic is ignored", body.joint)
        elif own:
            most = body.max_effort / actuators[own[0]].gear
            actuators[own[0]] = _within(actuators[own[0]], -most, most)
        motors = [actuators[k] for k in own]
        strength = sum(abs(m.gear) * max(abs(m.lower), abs(m.upper)) for m in motors)
        bodies[i] = replace(body, max_effort=float(strength))
    return replace(tree, bodies=tuple(bodies), actuators=tuple(actuators))


def _within(motor: Actuator, *ends: float) -> Actuator:
    lower, upper = np.clip([motor.lower, motor.upper], min(ends), max(ends)).tolist()
    return motor._replace(lower=lower, upper=upper)


def _range(limited: Any, ends: Array) -> tuple[float, float]:
    return (float(ends[0]), float(ends[1])) if limited else (-math.inf, math.inf)


def _placement(position: Array, quaternion: Array) -> Placement:
    return Placement(ca.evalf(quaternion_rotation(ca.SX(quaternion))).full(), position.copy())
