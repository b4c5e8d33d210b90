"""What a user's program can rely on, as plain data, and what a later version has broken of it.

With a release's svddp on the path, `python public_surface.py FILE.json` records that release.
"""

import dataclasses
import enum
import importlib
import inspect
import json
import re
import sys
from contextlib import suppress
from pathlib import Path

import click

from svddp.codegen import derivatives
from svddp.model import Problem

PACKAGES = ("model", "codegen", "solvers", "systems", "experiments")
REQUIRED = "required"
_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def describe(commands):
    """One entry for each public name, member, command and flag. `commands` is the click group."""
    surface = {}
    for name, value in _public_objects().items():
        surface[name] = _signature_entry(value)
        if inspect.isclass(value):
            surface[name] |= _class_entry(value)
            surface |= {f"{name}.{member}": entry for member, entry in _members(value).items()}
    surface |= _derivatives_entries() | _command_entries("svddp", commands)
    return json.loads(json.dumps(surface))


def breaks(old, new):
    """A sentence for each way in which a program written for `old` could fail with `new`."""
    found = [f"{name} is gone" for name in old if name not in new]
    for name in [name for name in old if name in new]:
        for aspect, before in old[name].items():
            check = _CHECKS.get(aspect, _changed)
            found += [f"{name}: {cause}" for cause in check(aspect, before, new[name].get(aspect))]
    return found


def _public_objects():
    """The names in each `__all__`, and the records that users get from them under no name."""
    modules = {package: importlib.import_module(f"svddp.{package}") for package in PACKAGES}
    objects = {
        f"svddp.{package}.{name}": getattr(module, name)
        for package, module in modules.items()
        for name in module.__all__
    }
    scenario = modules["systems"].load_scenario("car-0")
    comparison = inspect.getmodule(modules["experiments"].Comparison)
    return objects | {"ClosedLoop": type(scenario.mpc), "Entry": comparison.Entry}


def _signature_entry(value):
    if inspect.isclass(value) and issubclass(value, BaseException | enum.Enum):
        return {}
    parameters = inspect.signature(value).parameters.values()
    return {"parameters": [[p.name, p.kind.name, _default_text(p.default)] for p in parameters]}


def _default_text(default):
    return REQUIRED if default is inspect.Parameter.empty else repr(default)


def _class_entry(kind):
    """What `isinstance` and `except` can name, and the order in which a tuple unpacks."""
    public = set(_public_objects().values())
    bases = [b.__name__ for b in kind.__mro__[1:] if b in public or b.__module__ == "builtins"]
    return {"bases": bases} | ({"unpacks as": kind._fields} if issubclass(kind, tuple) else {})


def _members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("svddp.")]
    members = {name: _member_entry(None) for base in ours for name in _instance_attributes(base)}
    members |= {name: _member_entry(getattr(kind, name)) for base in ours for name in _own(base)}
    operators = ("__call__", "__getitem__", "__iter__", "__len__")
    return {name: e for name, e in sorted(members.items()) if name[0] != "_" or name in operators}


def _own(kind):
    return [name for name in vars(kind) if hasattr(kind, name)]


def _member_entry(value):
    if isinstance(value, enum.Enum):
        return {"value": value.value}
    if inspect.isfunction(value) or inspect.ismethod(value):
        return _signature_entry(value)
    return {"is_attribute": True}


def _derivatives_entries():
    """These are made on first use, so only an instance lists them."""
    problem = Problem(1, 0.1)
    problem.ode(problem.state("x"), problem.control("u"))
    made = derivatives(problem)
    return {f"derivatives().{name}": _member_entry(getattr(made, name)) for name in dir(made)}


def _instance_attributes(kind):
    """Fields, and what the class's own code reads or writes on `self`."""
    names = set(inspect.get_annotations(kind))
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    with suppress(OSError):
        names |= set(re.findall(r"\bself\.(\w+)", inspect.getsource(kind)))
    return names


def _command_entries(name, command):
    arguments = [p.nargs for p in command.params if isinstance(p, click.Argument)]
    entries = {name: {"values of each argument": arguments}}
    for parameter in command.params:
        entries |= {f"{name} {flag}": _flag_entry(parameter) for flag in parameter.opts}
    for word, subcommand in getattr(command, "commands", {}).items():
        entries |= _command_entries(f"{name} {word}", subcommand)
    return entries


def _flag_entry(parameter):
    facts = parameter.to_info_dict()
    kept = ("required", "nargs", "multiple", "default", "is_flag")
    limits = {key: facts["type"][key] for key in ("choices", "min", "max") if key in facts["type"]}
    return {key: facts[key] for key in kept if key in facts} | limits


def _changed(aspect, before, now):
    return [] if now == before else [f"{aspect} was {before}, and is {now}"]


def _lost(aspect, before, now):
    return [f"{item} is no longer among its {aspect}" for item in before if item not in (now or [])]


def _broken_parameters(_, before, now):
    if now is None:
        return ["it can no longer be called"]
    causes = []
    kept = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(before):
        if name not in kept:
            causes.append(f"{name} is gone")
            continue
        new_place, new_kind, new_default = kept.pop(name)
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            causes.append(f"{name} was {kind}, and is {new_kind}")
        elif kind in _POSITIONAL and new_place != place:
            causes.append(f"{name} has moved")
        if default not in (REQUIRED, new_default):
            causes.append(f"the default of {name} was {default}, and is {new_default}")
    for name, (_, kind, default) in kept.items():
        if default == REQUIRED and not kind.startswith("VAR_"):
            causes.append(f"{name} is new and required")
    return causes


_CHECKS = {"parameters": _broken_parameters, "bases": _lost, "choices": _lost}

if __name__ == "__main__":
    from svddp.experiments import cli

    # Release c9f0e13 has the group of commands in `cli`.
    group = getattr(cli, "commands", None)
    group = group or importlib.import_module("svddp.experiments.commands.group").commands
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in describe(group).items()]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
