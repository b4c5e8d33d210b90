"""Write docs/api.md from the docstrings."""

import ast
import enum
import functools
import importlib
import inspect
import re
import textwrap
import typing
from collections.abc import Callable
from pathlib import Path

from svddp.model.robots.additions import Keyframe
from svddp.model.robots.tree import Actuator, Coordinates

PACKAGES = ("model", "codegen", "solvers", "systems", "experiments")
# A `Robot` holds these, but no annotation says so.
UNANNOTATED_TYPES = {"model": [Actuator, Coordinates, Keyframe]}
# Users get these from a function, so their constructors are not shown.
NOT_CONSTRUCTED = {
    "Comparison",
    "Derivatives",
    "Phase",
    "Robot",
    "RobotView",
    "Scenario",
    "Solution",
    "Solver",
}
INTRODUCTION = """# API reference

`python docs/make_api.py` makes this page from the docstrings. Import each name from the package
that it is listed under. T is the horizon, and nx and nu are the numbers of states and controls."""


def signature(name, function):
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self" and not parameter.name.startswith("_")
    ]
    return f"{name}{inspect.Signature(parameters)}"


def unwrapped(docstring):
    """A docstring with each entry of its sections on one line."""
    return re.sub(r"\n {8}", " ", inspect.cleandoc(docstring or ""))


def markdown(docstring):
    """A docstring with the entries of its sections as lists."""

    def item(entry):
        return "- " + ", ".join(f"`{name}`" for name in entry[1].split(", ")) + ": "

    body = re.sub(r"^(Args|Attributes):$", "", unwrapped(docstring), flags=re.MULTILINE)
    body = re.sub(r"^ {4}([\w, ]+): ", item, body, flags=re.MULTILINE)
    return re.sub(r"\n{3,}", "\n\n", body)


def listed_names(kind):
    """The names that have an entry in the docstring of `kind` itself."""
    entries = re.findall(r"^ {4}([\w, ]+): ", unwrapped(kind.__doc__), flags=re.MULTILINE)
    return {name for entry in entries for name in entry.split(", ")}


def is_ours(kind):
    return inspect.isclass(kind) and kind.__module__.startswith("svddp.")


@functools.cache
def own_members(kind):
    """The public names that `kind` itself defines, declares or assigns to `self`."""
    tree = ast.parse(textwrap.dedent(inspect.getsource(kind)))
    assigned = [
        node.attr
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and getattr(node.value, "id", None) == "self"
    ]
    names = [*inspect.get_annotations(kind), *assigned, *vars(kind)]
    return [name for name in names if not name.startswith("_")]


def members(kind):
    """Each public name of `kind`, with the class of ours that first defines it."""
    found = {}
    for base in filter(is_ours, reversed(kind.__mro__)):
        for name in own_members(base):
            found.setdefault(name, base)
    return found


def function_of(kind, name):
    """The function behind a method or property of `kind`, or None for a plain attribute."""
    member = inspect.getattr_static(kind, name, None)
    for wrapped in ("fget", "func", "__func__"):
        member = getattr(member, wrapped, member)
    return member if inspect.isfunction(member) else None


def docstring_of(kind, name):
    """That of a method or property, or of the one that it overrides."""
    functions = (function_of(base, name) for base in kind.__mro__)
    return next((function.__doc__ for function in functions if function and function.__doc__), None)


def described_under(kind, name, documented):
    """The class among `documented` whose section describes this member, or None if none does."""
    origin = members(kind)[name]
    if docstring_of(kind, name):
        return origin if origin in documented else kind
    # The options of a private base class are described by one of its public subclasses.
    relatives = [*kind.__mro__, *(other for other in documented if issubclass(other, origin))]
    return next((r for r in relatives if r in documented and name in listed_names(r)), None)


def describe_members(kind, documented):
    """Paragraphs for the members that the docstring of `kind` does not list."""
    inherited = {}
    for name in members(kind):
        home = described_under(kind, name, documented)
        if home is None:
            yield f"**`.{name}`**"
        elif home is not kind:
            inherited.setdefault(home.__name__, []).append(f"`{name}`")
        elif docstring := docstring_of(kind, name):
            member = getattr(kind, name)
            title = signature(name, member) if inspect.isroutine(member) else name
            yield f"**`.{title}`**: {markdown(docstring)}"
    for home, names in inherited.items():
        yield f"As in [{home}](#{home.lower()}): {', '.join(names)}."


def types_in(annotation):
    """Our classes that a value with this annotation is, holds or returns."""
    arguments = typing.get_args(annotation)
    if typing.get_origin(annotation) is Callable:
        arguments = arguments[-1:]
    if is_ours(annotation):
        yield annotation
    for argument in arguments:
        yield from types_in(argument)


def types_given_by(thing):
    """Our classes that a function returns, or that the public members of a class give."""
    if not inspect.isclass(thing):
        yield from types_in(inspect.get_annotations(thing).get("return"))
        return
    for name, origin in members(thing).items():
        yield from types_in(inspect.get_annotations(origin).get(name))
        if function := function_of(thing, name):
            yield from types_given_by(function)


def exported(package):
    module = importlib.import_module(f"svddp.{package}")
    return [getattr(module, name) for name in sorted(module.__all__)]


def returned_types(package):
    """The classes that users meet through `package`, but that no package exports."""
    public = [thing for name in PACKAGES for thing in exported(name)]
    found = set(UNANNOTATED_TYPES.get(package, []))
    waiting = [*exported(package), *found]
    while waiting:
        new = set(types_given_by(waiting.pop())) - found - set(public)
        found |= new
        waiting += new
    return sorted(found, key=lambda kind: kind.__name__)


def documented_classes():
    things = [thing for name in PACKAGES for thing in exported(name) + returned_types(name)]
    return [thing for thing in things if inspect.isclass(thing)]


def is_constructed_by_users(kind):
    return kind.__name__ not in NOT_CONSTRUCTED and not issubclass(kind, enum.Enum | BaseException)


def describe(thing, documented, is_exported):
    yield f"### {thing.__name__}"
    if not is_exported:
        yield "*svddp returns this type, and you do not import it.*"
    elif not inspect.isclass(thing) or is_constructed_by_users(thing):
        yield f"`{signature(thing.__name__, thing)}`"
    yield markdown(thing.__doc__)
    if inspect.isclass(thing):
        yield from describe_members(thing, documented)


def reference():
    parts, documented = [INTRODUCTION], documented_classes()
    for package in PACKAGES:
        module = importlib.import_module(f"svddp.{package}")
        parts += [f"## svddp.{package}", markdown(module.__doc__)]
        for thing in exported(package):
            parts += describe(thing, documented, is_exported=True)
        for kind in returned_types(package):
            parts += describe(kind, documented, is_exported=False)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(reference(), encoding="utf-8")
