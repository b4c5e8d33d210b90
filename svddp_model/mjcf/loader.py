"""`load_mjcf`, and the order in which it reads a file's parts."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from numpy.typing import ArrayLike

from svddp.model.mjcf.actuators import with_exact_actuators
from svddp.model.mjcf.bodies import read_bodies
from svddp.model.mjcf.compiled import CompiledModel, PartsInTree
from svddp.model.mjcf.geoms import read_geometry
from svddp.model.mjcf.keyframes import read_keyframes
from svddp.model.mjcf.left_out import note_left_out
from svddp.model.mjcf.motors import read_motors, with_effort_limits
from svddp.model.mjcf.passive_forces import read_limits, read_passive_forces
from svddp.model.mjcf.source import compile_mjcf
from svddp.model.robot_files.assembly import assemble
from svddp.model.robot_files.unmodelled import Unmodelled
from svddp.model.robot_files.xml_file import read_xml
from svddp.model.robots.robot import Robot
from svddp.model.robots.tree import Tree
from svddp.model.support import extras
from svddp.model.support.aliases import (
    FilePath,
)
from svddp.model.support.checks import one_of
from svddp.model.support.errors import ModelError


def load_mjcf(
    path: FilePath,
    *,
    locked: Mapping[str, ArrayLike] | None = None,
    actuators: str = "motors",
) -> Robot:
    """The robot of an MJCF file. One `UnmodelledWarning` names whatever the model leaves out.

    Args:
        locked: Joints to hold still, each at its position: radians, metres, a ball joint's
            quaternion, or a free joint's position and quaternion.
        actuators: With "motors", each control is a force on one hinge or slide, and servos become
            motors. With "exact", the controls are MuJoCo's `ctrl`, and tendons, gravity
            compensation and fluid act too.
    """
    exact = one_of("actuators", actuators, ("motors", "exact")) == "exact"
    mujoco = extras.require("mujoco", "mjcf", "load_mjcf")
    root = read_xml(path)
    notes = Unmodelled()
    name = os.fspath(path)
    try:
        model = compile_mjcf(mujoco, root, Path(name), notes)
        compiled = CompiledModel(mujoco, model, notes)
        tree = _read_tree(compiled, locked, exact)
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None
    notes.warn(name)
    return Robot(replace(tree, geometry=read_geometry(compiled, root)))


def _read_tree(
    compiled: CompiledModel, locked: Mapping[str, ArrayLike] | None, exact: bool
) -> Tree:
    model, notes = compiled.model, compiled.notes
    if not model.nu == len(model.actuator_gear) == len(model.actuator_trntype):
        raise ModelError("actuators with several controls or outputs are not supported")
    draft = read_bodies(compiled, exact)
    if exact:
        tree = assemble(draft, locked, notes, free_first=False)
        tree = with_exact_actuators(compiled, PartsInTree(compiled, tree))
    else:
        # A single free body is the floating base, wherever the file has it.
        is_simple = [body.kind for body in draft.bodies if body.has_quaternion] == ["free"]
        draft = replace(draft, actuators=read_motors(compiled))
        tree = with_effort_limits(assemble(draft, locked, notes, free_first=is_simple), notes)
    parts = PartsInTree(compiled, tree)
    note_left_out(compiled, parts, exact)
    return replace(
        tree,
        passive=read_passive_forces(compiled, parts, exact),
        limits=read_limits(compiled, parts, exact),
        keyframes=read_keyframes(compiled, parts),
    )
