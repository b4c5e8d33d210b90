"""The passive forces and the ranges of an MJCF file that no single `Body` holds."""

import math
from collections.abc import Iterator

import numpy as np

from svddp.model.mechanisms.limits import AngleLimit, LengthLimit
from svddp.model.mechanisms.passive import (
    Fluid,
    GravityCompensation,
    ImmersedBox,
    PoseSpring,
    SpringDamper,
)
from svddp.model.mechanisms.transmissions import SpatialTendon
from svddp.model.mjcf.bodies import reflected
from svddp.model.mjcf.compiled import CompiledModel, PartsInTree
from svddp.model.robots.additions import Limit, PassiveForce
from svddp.model.robots.tree import WORLD, Frame

# What MuJoCo takes for no mass, or no inertia.
_LEAST = 1e-15


def read_passive_forces(
    compiled: CompiledModel, parts: PartsInTree, exact: bool
) -> tuple[PassiveForce, ...]:
    """Without `exact`, only the springs of ball joints."""
    if not exact:
        return tuple(_pose_springs(compiled, parts, ("ball",)))
    return (
        *_pose_springs(compiled, parts, ("ball", "free")),
        *_nonlinear_joints(compiled, parts),
        *_tendon_springs(compiled, parts),
        *gravity_compensation(compiled, parts),
        *_fluid(compiled, parts),
    )


def read_limits(compiled: CompiledModel, parts: PartsInTree, exact: bool) -> tuple[Limit, ...]:
    """Without `exact`, only those of ball joints."""
    if not compiled.enabled("LIMIT", "CONSTRAINT"):
        return ()
    of_tendons = _tendon_limits(compiled, parts) if exact else ()
    return (*_ball_limits(compiled, parts), *of_tendons)


def _ball_limits(compiled: CompiledModel, parts: PartsInTree) -> Iterator[AngleLimit]:
    model = compiled.model
    for j in np.flatnonzero(model.jnt_limited).tolist():
        body = parts.body_of(j)
        angle = float(model.jnt_range[j].max())
        if body is not None and compiled.joint_kind(j) == "ball" and angle < math.pi:
            name = f"range of joint {compiled.name('joint', j)}"
            yield AngleLimit(name=name, body=body, angle=angle)


def _tendon_limits(compiled: CompiledModel, parts: PartsInTree) -> Iterator[LengthLimit]:
    model = compiled.model
    for t in np.flatnonzero(model.tendon_limited).tolist():
        if tendon := parts.tendon(t):
            shortest, longest = model.tendon_range[t].tolist()
            if isinstance(tendon, SpatialTendon) and shortest <= 0:
                shortest = -math.inf
            name = f"range of tendon {compiled.name('tendon', t)}"
            yield LengthLimit(name=name, tendon=tendon, shortest=shortest, longest=longest)


def gravity_compensation(
    compiled: CompiledModel, parts: PartsInTree
) -> tuple[GravityCompensation, ...]:
    model = compiled.model
    weights = np.outer(model.body_gravcomp * model.body_mass, parts.tree.gravity)
    compensated = np.flatnonzero(weights.any(axis=1)).tolist()
    forces = tuple((_centre(compiled, parts, b), -weights[b]) for b in compensated)
    return (GravityCompensation(forces),) if forces and _has_passive_forces(compiled) else ()


def _has_passive_forces(compiled: CompiledModel) -> bool:
    """Switching off both springs and dampers switches off all the others too."""
    return compiled.enabled("SPRING") or compiled.enabled("DAMPER")


def _centre(compiled: CompiledModel, parts: PartsInTree, b: int) -> Frame:
    return parts.frame(b, compiled.model.body_ipos[b], compiled.model.body_iquat[b])


def _pose_springs(
    compiled: CompiledModel, parts: PartsInTree, kinds: tuple[str, ...]
) -> Iterator[PoseSpring]:
    model = compiled.model
    for j in np.flatnonzero(model.jnt_stiffness * compiled.enabled("SPRING")).tolist():
        body = parts.body_of(j)
        if body is not None and compiled.joint_kind(j) in kinds:
            relaxed = model.qpos_spring[model.jnt_qposadr[j] :][: parts.tree.bodies[body].nq].copy()
            yield PoseSpring(body=body, stiffness=float(model.jnt_stiffness[j]), relaxed=relaxed)


def _nonlinear_joints(compiled: CompiledModel, parts: PartsInTree) -> Iterator[SpringDamper]:
    """The higher powers of the springs and dampers of hinges and slides."""
    model = compiled.model
    for j in range(model.njnt):
        stiffness = model.jnt_stiffnesspoly[j] * compiled.enabled("SPRING")
        motors = reflected(compiled, model.actuator_dampingpoly, "joint", j)
        damping = (model.dof_dampingpoly[model.jnt_dofadr[j]] + motors) * compiled.enabled("DAMPER")
        if not (stiffness.any() or damping.any()):
            continue
        if compiled.joint_kind(j) in ("ball", "free"):
            ignored = "nonlinear springs and damping of ball and free joints are ignored"
            compiled.notes.add(ignored, compiled.name("joint", j))
            continue
        relaxed = float(model.qpos_spring[model.jnt_qposadr[j]])
        yield SpringDamper(
            transmission=parts.joint_sum([(j, 1.0)]),
            stiffness=(0.0, *stiffness.tolist()),
            damping=(0.0, *damping.tolist()),
            slack=(relaxed, relaxed),
        )


def _tendon_springs(compiled: CompiledModel, parts: PartsInTree) -> Iterator[SpringDamper]:
    model = compiled.model
    motors = np.column_stack([model.actuator_damping, model.actuator_dampingpoly])
    for t in range(model.ntendon):
        stiffness = np.append(model.tendon_stiffness[t], model.tendon_stiffnesspoly[t])
        damping = np.append(model.tendon_damping[t], model.tendon_dampingpoly[t])
        damping += reflected(compiled, motors, "tendon", t)
        if (stiffness.any() or damping.any()) and (tendon := parts.tendon(t)):
            shortest, longest = model.tendon_lengthspring[t].tolist()
            yield SpringDamper(
                transmission=tendon,
                stiffness=tuple((stiffness * compiled.enabled("SPRING")).tolist()),
                damping=tuple((damping * compiled.enabled("DAMPER")).tolist()),
                slack=(shortest, longest),
                is_cable=isinstance(tendon, SpatialTendon) and shortest == 0 < longest,
            )


def _fluid(compiled: CompiledModel, parts: PartsInTree) -> Iterator[Fluid]:
    model, boxes = compiled.model, []
    if not ((model.opt.density or model.opt.viscosity) and _has_passive_forces(compiled)):
        return
    shaped = set(model.geom_bodyid[model.geom_fluid[:, 0] > 0].tolist())
    for b in np.flatnonzero(model.body_mass >= _LEAST).tolist():
        frame = _centre(compiled, parts, b)
        inertia = model.body_inertia[b]
        if frame.body == WORLD:
            continue
        if b in shaped:
            standing_in = "the ellipsoid model of fluid is replaced by that of inertia boxes"
            compiled.notes.add(standing_in, compiled.name("body", b))
        squares = 1.5 * np.maximum(inertia.sum() - 2 * inertia, _LEAST) / model.body_mass[b]
        boxes.append(ImmersedBox(frame=frame, half_sizes=np.sqrt(squares)))
    yield Fluid(
        boxes=tuple(boxes),
        density=float(model.opt.density),
        viscosity=float(model.opt.viscosity),
        wind=model.opt.wind.copy(),
    )
