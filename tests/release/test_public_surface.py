"""Every name, argument and flag of release c9f0e13 is still accepted, with the same default."""

import copy
import json
from pathlib import Path

import pytest
from public_surface import breaks, describe

from svddp import model, solvers
from svddp.experiments.commands.group import commands

RELEASE = json.loads((Path(__file__).parent / "c9f0e13/surface.json").read_text(encoding="utf-8"))
INTENDED = [
    # None still means 0.3 for the release's kernel, and no limit for the new one on paths.
    "svddp.solvers.SVDDP: the default of redraw_above was 0.3, and is None",
]


def todays_breaks(group=commands):
    return [cause for cause in breaks(RELEASE, describe(group)) if cause not in INTENDED]


def test_the_releases_surface_is_whole():
    assert breaks(RELEASE, describe(commands)) == INTENDED


@pytest.mark.parametrize(
    ("load_urdf", "cause"),
    [
        (lambda path, floating_base=False: 0, "locked is gone"),
        (lambda path, srdf=None, floating_base=False, locked=None: 0, "floating_base has moved"),
        (lambda path, floating_base=False, *, locked=None: 0, "and is KEYWORD_ONLY"),
        (lambda path, floating_base=True, locked=None: 0, "was False, and is True"),
        (lambda path, floating_base=False, locked=None, *, srdf: 0, "srdf is new and required"),
    ],
)
def test_a_broken_signature_is_noticed(load_urdf, cause, monkeypatch):
    monkeypatch.setattr(model, "load_urdf", load_urdf)
    assert todays_breaks()[0].endswith(cause)


def test_lost_names_members_and_flags_are_noticed(monkeypatch):
    monkeypatch.setattr(model, "__all__", [name for name in model.__all__ if name != "Box"])
    # A copy of the class, since a member that is put back changes its place in the API reference.
    members = {name: member for name, member in vars(solvers.MPC).items() if name != "warm_up"}
    monkeypatch.setattr(solvers, "MPC", type("MPC", (), members))
    monkeypatch.setattr(solvers.Solution, "success", lambda self: True)
    group = copy.deepcopy(commands)
    tune = group.commands["tune"]
    tune.params = [parameter for parameter in tune.params if parameter.name != "trials"]
    assert {
        "svddp.model.Box is gone",
        "svddp.solvers.MPC.warm_up is gone",
        "svddp.solvers.Solution.success: is_attribute was True, and is None",
        "svddp tune --trials is gone",
    } <= set(todays_breaks(group))
