"""An MJCF file's keyframes, in the robot's own coordinates."""

import numpy as np

from svddp.model.mjcf.compiled import CompiledModel, PartsInTree
from svddp.model.mjcf.motors import is_motor
from svddp.model.robots.additions import Keyframe


def read_keyframes(compiled: CompiledModel, parts: PartsInTree) -> dict[str, Keyframe]:
    """A control that no longer means what the file's does, as a servo made a motor, is 0."""
    model, tree = compiled.model, parts.tree
    joints = {compiled.name("joint", j): j for j in range(model.njnt)}
    q: list[int] = []
    v: list[int] = []
    for body in tree.independent:
        q += [model.jnt_qposadr[joints[body.joint]] + i for i in range(body.nq)]
        v += [model.jnt_dofadr[joints[body.joint]] + i for i in range(body.nv)]
    numbers = {compiled.name("actuator", a): a for a in range(model.nu)}
    stateful = tree.actuation.activations if tree.actuation else []
    activations = [model.actuator_actadr[numbers[own.name]] for own in stateful]
    controls = np.zeros((model.nkey, len(tree.controls)))
    for i, actuator in enumerate(tree.actuators or ()):
        if tree.actuation or is_motor(compiled, numbers[actuator.name]):
            controls[:, i] = model.key_ctrl[:, numbers[actuator.name]]
    return {
        compiled.name("key", k): Keyframe(
            q=model.key_qpos[k, q],
            v=model.key_qvel[k, v],
            activation=model.key_act[k, activations],
            u=controls[k],
        )
        for k in range(model.nkey)
    }
