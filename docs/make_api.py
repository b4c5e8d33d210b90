"""Write docs/api.md from the docstrings."""

import dataclasses
import enum
import importlib
import inspect
import re
from pathlib import Path

PACKAGES = ("model", "codegen", "solvers", "systems", "experiments")


def signature(name, function):
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self" and not parameter.name.startswith("_")
    ]
    return f"{name}{inspect.Signature(parameters)}"


def text(thing):
    """A docstring as Markdown, with the entries of its sections as lists."""
    body = inspect.cleandoc(thing.__doc__ or "")
    body = re.sub(r"\n {8}", " ", re.sub(r"^(Args|Attributes):$", "", body, flags=re.MULTILINE))
    body = re.sub(r"^ {4}([\w, ]+): ", r"- `\1`: ", body, flags=re.MULTILINE)
    return re.sub(r"\n{3,}", "\n\n", body)


def is_made_by_users(kind):
    returned = {"Solution", "Comparison", "Derivatives", "Phase", "Robot", "Scenario", "Solver"}
    return kind.__name__ not in returned and not issubclass(kind, enum.Enum | BaseException)


def describe(name, thing):
    is_class = inspect.isclass(thing)
    yield f"### {name}"
    if not is_class or is_made_by_users(thing):
        yield f"`{signature(name, thing)}`"
    yield text(thing)
    if is_class and issubclass(thing, enum.Enum):
        yield ", ".join(f"`{member.value}`" for member in thing)
    fields = {f.name for f in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else ()
    for key, member in vars(thing).items() if is_class else ():
        if not key.startswith("_") and key not in fields and getattr(member, "__doc__", None):
            if isinstance(member, property):
                yield f"**`.{key}`**: {text(member)}"
            elif inspect.isfunction(getattr(thing, key)):
                yield f"**`.{signature(key, getattr(thing, key))}`**: {text(member)}"


def reference():
    parts = ["# API reference", "Made from the docstrings by `python docs/make_api.py`."]
    for package in PACKAGES:
        module = importlib.import_module(f"svddp.{package}")
        parts += [f"## svddp.{package}", text(module)]
        for name in sorted(module.__all__):
            parts += describe(name, getattr(module, name))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(reference(), encoding="utf-8")
