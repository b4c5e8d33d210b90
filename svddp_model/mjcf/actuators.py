"""An MJCF file's actuators as they are, with a control for each entry of MuJoCo's `ctrl`."""

import math
from dataclasses import replace

import numpy as np

from svddp.model.mechanisms.drives import (
    UNLIMITED,
    Activation,
    Affine,
    Drive,
    Drives,
    JointRange,
    TendonRange,
)
from svddp.model.mechanisms.transmissions import (
    Geared,
    JointAxis,
    JointSum,
    SiteOffset,
    Thruster,
    Transmission,
)
from svddp.model.mjcf.compiled import CompiledModel, PartsInTree, range_of
from svddp.model.mjcf.motors import is_motor
from svddp.model.mjcf.passive_forces import gravity_compensation
from svddp.model.robots.tree import Actuator, Tree

_DYNAMICS = ("none", "integrator", "filter", "filterexact")
_TARGETS = {"jointinparent": "joint", "slidercrank": "site", "so3": "joint"}
# MuJoCo's least time constant.
_SHORTEST = 1e-15


def with_exact_actuators(compiled: CompiledModel, parts: PartsInTree) -> Tree:
    """The tree with its actuators. Those on locked joints are dropped."""
    if not compiled.model.nu:
        return parts.tree
    kept = [a for a in range(compiled.model.nu) if not _is_locked(compiled, parts, a)]
    drives = Drives(
        drives=tuple(_drive(compiled, parts, a) for a in kept),
        tendon_ranges=_tendon_ranges(compiled, kept),
        joint_ranges=_joint_ranges(compiled, parts),
    )
    actuators = tuple(_public_actuator(compiled, a) for a in kept)
    return replace(parts.tree, actuators=actuators, actuation=drives)


def _target(compiled: CompiledModel, a: int) -> tuple[str, int]:
    """The kind and number of the element that it acts on."""
    word = compiled.enum_name("mjtTrn", compiled.model.actuator_trntype[a])
    return _TARGETS.get(word, word), int(compiled.model.actuator_trnid[a, 0])


def _is_locked(compiled: CompiledModel, parts: PartsInTree, a: int) -> bool:
    kind, index = _target(compiled, a)
    return kind == "joint" and parts.body_of(index) is None


def _public_actuator(compiled: CompiledModel, a: int) -> Actuator:
    kind, index = _target(compiled, a)
    gears = compiled.model.actuator_gear[a]
    has_axis = kind == "site" or (
        kind == "joint" and compiled.joint_kind(index) in ("ball", "free")
    )
    lower, upper = compiled.control_range(a)
    return Actuator(
        name=compiled.name("actuator", a),
        joint=compiled.name(kind, index),
        gear=float(np.linalg.norm(gears) if has_axis else gears[0]),
        lower=lower,
        upper=upper,
    )


def _drive(compiled: CompiledModel, parts: PartsInTree, a: int) -> Drive:
    """One that is not modelled keeps its control, so that the others keep their places."""
    model = compiled.model
    name = compiled.name("actuator", a)
    transmission = _transmission(compiled, parts, a)
    gain_and_bias = _gain_and_bias(compiled, a)
    activation = _activation(compiled, a)
    idle = Drive(
        name=name, transmission=JointSum(), gain=Affine(), bias=Affine(), activation=activation
    )
    if not compiled.actuator_is_on(a):
        compiled.notes.add("disabled actuators exert no force", name)
        return idle
    if transmission is None:
        kind = compiled.enum_name("mjtTrn", model.actuator_trntype[a])
        what = {"body": "adhesion", "tendon": "wrapped tendon"}.get(kind, kind)
        compiled.notes.add(f"{what} actuators exert no force", name)
        return idle
    if gain_and_bias is None:
        compiled.notes.add("muscles and other actuators that are not affine exert no force", name)
        return idle
    gain, bias = gain_and_bias
    return Drive(
        name=name,
        transmission=transmission,
        gain=gain,
        bias=bias,
        forces=_reachable_force_range(compiled, a),
        activation=activation,
        period=_period(compiled, a, gain, bias),
    )


def _transmission(compiled: CompiledModel, parts: PartsInTree, a: int) -> Transmission | None:
    model = compiled.model
    kind = compiled.enum_name("mjtTrn", model.actuator_trntype[a])
    target, reference = model.actuator_trnid[a]
    gear = model.actuator_gear[a].copy()
    if kind == "tendon":
        tendon = parts.tendon(target)
        return Geared(tendon, float(gear[0])) if tendon else None
    if kind == "site" and reference < 0:
        return Thruster(site=parts.site(target), force=gear[:3], torque=gear[3:])
    if kind == "site":
        site, base = parts.site(target), parts.site(reference)
        return SiteOffset(site=site, reference=base, force=gear[:3], torque=gear[3:])
    if not kind.startswith("joint") or (body := parts.body_of(target)) is None:
        return None
    if compiled.joint_kind(target) in ("revolute", "prismatic"):
        return parts.joint_sum([(target, gear[0])])
    torque = gear[3:] if compiled.joint_kind(target) == "free" else gear[:3]
    return JointAxis(body=body, force=gear[:3], torque=torque, in_parent=kind == "jointinparent")


def _gain_and_bias(compiled: CompiledModel, a: int) -> tuple[Affine, Affine] | None:
    """The gain and the bias, if they are affine."""
    model = compiled.model
    gain = model.actuator_gainprm[a, :3].tolist()
    bias = model.actuator_biasprm[a, :3].tolist()
    gains = {"fixed": Affine(gain[0]), "affine": Affine(*gain)}
    biases = {"none": Affine(), "affine": Affine(*bias)}
    gain_kind = compiled.enum_name("mjtGain", model.actuator_gaintype[a])
    bias_kind = compiled.enum_name("mjtBias", model.actuator_biastype[a])
    is_known = compiled.enum_name("mjtDyn", model.actuator_dyntype[a]) in _DYNAMICS
    if is_known and gain_kind in gains and bias_kind in biases and model.actuator_plugin[a] < 0:
        return gains[gain_kind], biases[bias_kind]
    return None


def _activation(compiled: CompiledModel, a: int) -> Activation | None:
    model = compiled.model
    kind = compiled.enum_name("mjtDyn", model.actuator_dyntype[a])
    if kind not in _DYNAMICS[1:]:
        return None
    time_constant = max(float(model.actuator_dynprm[a, 0]), _SHORTEST)
    # With `actearly`, the force follows the state one of the file's own steps later.
    lead = float(model.opt.timestep * model.actuator_actearly[a])
    if kind == "filterexact":
        lead = -time_constant * math.expm1(-lead / time_constant)
    return Activation(
        time_constant=None if kind == "integrator" else time_constant,
        bounds=range_of(model.actuator_actlimited[a], model.actuator_actrange[a]),
        lead=lead,
    )


def _reachable_force_range(compiled: CompiledModel, a: int) -> tuple[float, float]:
    """A limit that a motor's controls cannot pass would only put a kink on their bounds."""
    lower, upper = compiled.force_range(a)
    if not is_motor(compiled, a) or not lower <= 0 <= upper:
        return lower, upper
    least, most = sorted(
        compiled.model.actuator_gainprm[a, 0] * np.array(compiled.control_range(a))
    )
    return lower if least < lower else -math.inf, upper if most > upper else math.inf


def _period(compiled: CompiledModel, a: int, gain: Affine, bias: Affine) -> float | None:
    """A full turn in the length of a position servo on a ball joint, or on a site's rotation."""
    model = compiled.model
    kind, index = _target(compiled, a)
    gear = model.actuator_gear[a]
    dynamics = compiled.enum_name("mjtDyn", model.actuator_dyntype[a])
    if gain != Affine(-bias.per_length) or dynamics not in ("none", "integrator"):
        return None
    if kind == "joint" and compiled.joint_kind(index) == "ball":
        return 2 * math.pi * float(np.linalg.norm(gear[:3]))
    if kind == "site" and model.actuator_trnid[a, 1] >= 0 and not gear[:3].any():
        return 2 * math.pi * float(np.linalg.norm(gear[3:]))
    return None


def _tendon_ranges(compiled: CompiledModel, kept: list[int]) -> tuple[TendonRange, ...]:
    model = compiled.model
    return tuple(
        TendonRange(drives=drives, forces=range_of(True, model.tendon_actfrcrange[t]))
        for t in np.flatnonzero(model.tendon_actfrclimited)
        if (drives := tuple(i for i, a in enumerate(kept) if _target(compiled, a) == ("tendon", t)))
    )


def _joint_ranges(compiled: CompiledModel, parts: PartsInTree) -> tuple[JointRange, ...]:
    model, bodies = compiled.model, parts.tree.bodies
    compensations = gravity_compensation(compiled, parts)
    ranges = []
    driven = _driven_joints(compiled)
    for j in range(model.njnt):
        body = parts.body_of(j)
        forces = range_of(model.jnt_actfrclimited[j], model.jnt_actfrcrange[j])
        if body is None or forces == UNLIMITED or bodies[body].kind in ("ball", "free"):
            continue
        name = bodies[body].joint
        followers = {other.joint for other in bodies if other.mimic and other.mimic.leader == name}
        if bodies[body].mimic is None and not followers & driven:
            own = compensations if model.jnt_actgravcomp[j] else ()
            ranges.append(JointRange(body=body, forces=forces, compensations=own))
        elif name in driven:
            compiled.notes.add("an actuatorfrcrange among driven mimic joints is ignored", name)
    return tuple(ranges)


def _driven_joints(compiled: CompiledModel) -> set[str]:
    """Those with an actuator of their own, or on a fixed tendon that has one."""
    model = compiled.model
    joints = []
    for kind, index in (_target(compiled, a) for a in range(model.nu)):
        if kind == "joint":
            joints.append(index)
        elif kind == "tendon":
            first = model.tendon_adr[index]
            if compiled.enum_name("mjtWrap", model.wrap_type[first]) == "joint":
                joints += model.wrap_objid[first : first + model.tendon_num[index]].tolist()
    return {compiled.name("joint", j) for j in joints}
