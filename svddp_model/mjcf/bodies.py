"""The bodies, joints and frames of a compiled MJCF model, as a draft for `assemble`."""

from dataclasses import replace

import numpy as np

from svddp.model.mjcf.compiled import CompiledModel, placement_of, range_of
from svddp.model.robot_files.assembly import FIXED, displacement
from svddp.model.robots.spatial import Inertia, Placement
from svddp.model.robots.tree import WORLD, Body, Frame, Mimic, Tree
from svddp.model.support.checks import Array


def read_bodies(compiled: CompiledModel, exact: bool) -> Tree:
    """With `exact`, a joint's damping and armature include those of its actuators."""
    model = compiled.model
    mimics = _mimics(compiled)
    parts: list[Body] = []
    index = {0: WORLD}
    for b in range(1, model.nbody):
        parent = index[model.body_parentid[b]]
        placement = placement_of(model.body_pos[b], model.body_quat[b])
        for j in range(model.body_jntadr[b], model.body_jntadr[b] + model.body_jntnum[b]):
            joint = replace(_joint(compiled, j, exact), parent=parent, mimic=mimics.get(j))
            joint, placement = _anchored(joint, placement, model.jnt_pos[j])
            parent = len(parts)
            parts.append(joint)
        central = Inertia(float(model.body_mass[b]), rotational=np.diag(model.body_inertia[b]))
        inertia = central.placed(placement_of(model.body_ipos[b], model.body_iquat[b]))
        index[b] = len(parts)
        parts.append(
            Body(joint="", kind=FIXED, parent=parent, placement=placement, inertia=inertia)
        )
    gravity = tuple(model.opt.gravity * compiled.enabled("GRAVITY"))
    return Tree(bodies=tuple(parts), frames=_frames(compiled, index), gravity=gravity)


def _anchored(joint: Body, placement: Placement, anchor: Array) -> tuple[Body, Placement]:
    """`joint` at its anchor in a body at `placement`, and the body's place from there."""
    if joint.kind == "free":
        return replace(joint, parent=WORLD), Placement()
    # MuJoCo moves a body about the joint's anchor, by its position less `ref`.
    at_anchor = placement @ Placement.at(*anchor)
    if joint.kind != "ball":
        at_anchor = at_anchor @ displacement(joint, np.array([-joint.initial]))
    return replace(joint, placement=at_anchor), Placement.at(*-anchor)


def reflected(compiled: CompiledModel, values: Array, target: str, index: int) -> Array:
    """The sum of the actuators' `values` as the "joint" or "tendon" `index` feels them."""
    model = compiled.model
    total = np.zeros(values.shape[1:])
    for a in np.flatnonzero(model.actuator_trnid[:, 0] == index):
        if compiled.enum_name("mjtTrn", model.actuator_trntype[a]).startswith(target):
            total += values[a] * model.actuator_gear[a, 0] ** 2
    return total


def _joint(compiled: CompiledModel, j: int, exact: bool) -> Body:
    model = compiled.model
    dof, at = model.jnt_dofadr[j], model.jnt_qposadr[j]
    damping, armature = model.dof_damping[dof], model.dof_armature[dof]
    if exact:
        damping += reflected(compiled, model.actuator_damping, "joint", j)
        armature += reflected(compiled, model.actuator_armature, "joint", j)
    body = Body(
        joint=compiled.name("joint", j),
        kind=compiled.joint_kind(j),
        parent=WORLD,
        damping=float(damping) * compiled.enabled("DAMPER"),
        armature=float(armature),
    )
    if body.kind == "free":
        return replace(body, pose=tuple(model.qpos0[at : at + 7].tolist()))
    if body.kind == "ball":
        return body
    limited = model.jnt_limited[j] and compiled.enabled("LIMIT", "CONSTRAINT")
    lower, upper = range_of(limited, model.jnt_range[j])
    least, most = range_of(model.jnt_actfrclimited[j], model.jnt_actfrcrange[j])
    if least != -most and not exact:
        compiled.notes.add("an uneven actuatorfrcrange is cut to its smaller side", body.joint)
    return replace(
        body,
        axis=model.jnt_axis[j].copy(),
        lower=lower,
        upper=upper,
        max_effort=max(-least, most) if exact else max(min(-least, most), 0.0),
        stiffness=float(model.jnt_stiffness[j]) * compiled.enabled("SPRING"),
        relaxed=float(model.qpos_spring[at]),
        initial=float(model.qpos0[at]),
    )


def _mimics(compiled: CompiledModel) -> dict[int, Mimic]:
    model = compiled.model
    mimics: dict[int, Mimic] = {}
    if not compiled.enabled("EQUALITY", "CONSTRAINT"):
        return mimics
    for e in np.flatnonzero(model.eq_active0):
        follower, leader = int(model.eq_obj1id[e]), int(model.eq_obj2id[e])
        offset, factor, *higher = map(float, model.eq_data[e][:5])
        couples = compiled.enum_name("mjtEq", model.eq_type[e]) == "joint" and leader >= 0
        if couples and not any(higher) and follower not in mimics:
            own, other = model.qpos0[model.jnt_qposadr[[follower, leader]]].tolist()
            offset += own - factor * other
            mimics[follower] = Mimic(
                leader=compiled.name("joint", leader), multiplier=factor, offset=offset
            )
        else:
            compiled.notes.add("equality constraints are ignored", compiled.name("equality", e))
    return mimics


def _frames(compiled: CompiledModel, index: dict[int, int]) -> dict[str, Frame]:
    """Where names clash, a body comes before a site, and a site before a geom."""
    model = compiled.model
    frames = {compiled.name("body", b): Frame(part, Placement()) for b, part in index.items()}
    for kind, count in (("site", model.nsite), ("geom", model.ngeom)):
        for item in map(getattr(model, kind), range(count)):
            if item.name and item.name not in frames:
                frames[item.name] = Frame(index[item.bodyid[0]], placement_of(item.pos, item.quat))
    return frames
