"""An MJCF file's actuators as plain motors on hinges and slides, which is the default."""

import math
from dataclasses import replace

import numpy as np

from svddp.model.mjcf.compiled import CompiledModel
from svddp.model.robot_files.unmodelled import Unmodelled
from svddp.model.robots.tree import Actuator, Tree

UNLESS_EXACT = ', unless actuators="exact"'


def read_motors(compiled: CompiledModel) -> tuple[Actuator, ...] | None:
    """None if the file has no actuators."""
    motors = [_motor(compiled, a) for a in range(compiled.model.nu)]
    return tuple(filter(None, motors)) if motors else None


def is_motor(compiled: CompiledModel, a: int) -> bool:
    """Whether its force is a constant times its control."""
    model = compiled.model
    # Type 0 is no dynamics, a fixed gain and no bias.
    kinds = model.actuator_dyntype[a], model.actuator_gaintype[a], model.actuator_biastype[a]
    return bool(model.actuator_gainprm[a, 0]) and not any(kinds)


def _motor(compiled: CompiledModel, a: int) -> Actuator | None:
    model = compiled.model
    notes = compiled.notes
    name = compiled.name("actuator", a)
    if not compiled.actuator_is_on(a):
        notes.add("disabled actuators are left out", name)
        return None
    target = model.actuator_trnid[a, 0]
    on_joint = compiled.enum_name("mjtTrn", model.actuator_trntype[a]).startswith("joint")
    if not on_joint or compiled.joint_kind(target) in ("free", "ball"):
        notes.add(f"actuators that drive no hinge or slide are left out{UNLESS_EXACT}", name)
        return None
    gear = float(model.actuator_gear[a, 0])
    gain = float(model.actuator_gainprm[a, 0])
    joint = compiled.name("joint", target)
    forces = compiled.force_range(a)
    if not is_motor(compiled, a):
        changed = "actuators that are not motors become motors in their forcerange"
        notes.add(changed + UNLESS_EXACT, name)
        return Actuator(name=name, joint=joint, gear=gear, lower=forces[0], upper=forces[1])
    lower, upper = compiled.control_range(a)
    motor = Actuator(name=name, joint=joint, gear=gear * gain, lower=lower, upper=upper)
    return _within(motor, forces[0] / gain, forces[1] / gain)


def with_effort_limits(tree: Tree, notes: Unmodelled) -> Tree:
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
