"""Naming what an MJCF file holds and the robot's model does not."""

from collections.abc import Mapping

import numpy as np

from svddp.model.mjcf.compiled import CompiledModel, PartsInTree
from svddp.model.mjcf.motors import UNLESS_EXACT

# Arrays of the model that must be zero, by what they belong to.
_NEVER_MODELLED = {
    "dof_frictionloss": "friction loss is ignored",
    "jnt_springyield": "the yield of springs is ignored",
    "actuator_delay": "the delay of actuators is ignored",
}
_OF_TENDONS = {
    "tendon_frictionloss": "the friction of tendons is ignored",
    "tendon_capnum": "the friction of tendons is ignored",
    "tendon_armature": "the armature of tendons is ignored",
    "tendon_springyield": "the yield of springs is ignored",
}
_ONLY_IF_EXACT = {
    "dof_dampingpoly": "nonlinear damping is ignored",
    "jnt_stiffnesspoly": "nonlinear springs are ignored",
    "body_gravcomp": "gravity compensation is ignored",
    "actuator_damping": "the damping of actuators is ignored",
    "actuator_dampingpoly": "the damping of actuators is ignored",
    "actuator_armature": "the armature of actuators is ignored",
}


def note_left_out(compiled: CompiledModel, parts: PartsInTree, exact: bool) -> None:
    """Add to the notes all that the readers of bodies, actuators and forces pass over."""
    model, notes = compiled.model, compiled.notes
    _note_arrays(compiled, _NEVER_MODELLED)
    if exact:
        _note_rest_of_tendons(compiled, parts)
    else:
        _note_what_needs_exact(compiled)
    for b in np.flatnonzero(model.body_mocapid >= 0):
        notes.add("mocap bodies are held still", compiled.name("body", b))
    if model.nflex:
        notes.add("flexes are ignored")
    if model.nplugin:
        notes.add("plugins are ignored")
    if compiled.enabled("CONTACT", "CONSTRAINT") and _can_touch(compiled):
        notes.add("contacts are left out, but GroundContact and keep_clear can stand in")


def _note_arrays(compiled: CompiledModel, remarks: Mapping[str, str], ending: str = "") -> None:
    model = compiled.model
    for array, what in remarks.items():
        kind = array.split("_")[0]
        for i in np.unique(np.nonzero(getattr(model, array))[0]):
            owner = model.dof_jntid[i] if kind == "dof" else i
            name = compiled.name("joint" if kind in ("dof", "jnt") else kind, owner)
            compiled.notes.add(what + ending, name)


def _note_rest_of_tendons(compiled: CompiledModel, parts: PartsInTree) -> None:
    model, notes = compiled.model, compiled.notes
    _note_arrays(compiled, _OF_TENDONS)
    for t in range(model.ntendon):
        if parts.tendon(t) is None:
            notes.add("tendons that wrap around geoms are ignored", compiled.name("tendon", t))
    for a in np.flatnonzero(model.actuator_armature):
        if compiled.enum_name("mjtTrn", model.actuator_trntype[a]) == "tendon":
            name = compiled.name("tendon", model.actuator_trnid[a, 0])
            notes.add(_OF_TENDONS["tendon_armature"], name)


def _note_what_needs_exact(compiled: CompiledModel) -> None:
    model, notes = compiled.model, compiled.notes
    _note_arrays(compiled, _ONLY_IF_EXACT, UNLESS_EXACT)
    for j in np.flatnonzero(model.jnt_stiffness * compiled.enabled("SPRING")).tolist():
        if compiled.joint_kind(j) == "free":
            name = compiled.name("joint", j)
            notes.add(f"the spring of a free joint is ignored{UNLESS_EXACT}", name)
    for t in range(model.ntendon):
        notes.add(f"tendons are ignored{UNLESS_EXACT}", compiled.name("tendon", t))
    if model.opt.density or model.opt.viscosity:
        notes.add(f"fluid forces are left out{UNLESS_EXACT}, but FluidDrag can add drag")


def _can_touch(compiled: CompiledModel) -> bool:
    model = compiled.model
    welds = model.body_weldid[model.geom_bodyid]
    geoms = set(zip(welds, model.geom_contype, model.geom_conaffinity, strict=True))
    return bool(model.npair) or any(
        a != b and kind & affinity for a, kind, _ in geoms for b, _, affinity in geoms
    )
