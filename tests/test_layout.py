"""Imports run one way, the tests' folders mirror the rooms, and public names are documented."""

import ast
import importlib
import runpy
import tomllib
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "svddp_model": {"model"},
    "codegen": {"codegen", "model"},
    "solvers": {"solvers", "codegen", "model"},
    "systems": {"systems", "model"},
    "experiments": {"experiments", "systems", "solvers", "codegen", "model"},
}
# Folders of tests whose subject is not an installed package.
OTHER_SUBJECTS = {"benchmarks", "docs", "examples", "release", "tutorials"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    names = {name for path in (ROOT / folder).rglob("*.py") for name in imports(path)}
    assert {name.split(".")[1] for name in names if name.startswith("svddp.")} <= MAY_IMPORT[folder]
    if folder in ("svddp_model", "systems"):
        assert not any(name.startswith("jax") for name in names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_the_rooms_of_a_folder_import_one_another_with_no_cycle(folder):
    package = f"svddp.{folder.removeprefix('svddp_')}."
    rooms = {path.parent.name for path in (ROOT / folder).glob("*/__init__.py")}
    needs = {room: set() for room in [*rooms, "top"]}
    for path in set((ROOT / folder).rglob("*.py")) - {ROOT / folder / "__init__.py"}:
        own = path.parent.name if path.parent.name in rooms else "top"
        inside = [name.split(".")[2] for name in imports(path) if name.startswith(package)]
        needs[own] |= {room if room in rooms else "top" for room in inside} - {own}
    assert set(TopologicalSorter(needs).static_order()) == set(needs)


def test_every_room_is_installed():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    markers = [path for folder in MAY_IMPORT for path in (ROOT / folder).rglob("__init__.py")]
    rooms = [".".join(path.parent.relative_to(ROOT).parts) for path in markers]
    expected = sorted(f"svddp.{room.removeprefix('svddp_')}" for room in rooms)
    assert settings["tool"]["setuptools"]["packages"] == expected


def test_the_tests_folders_mirror_the_rooms():
    markers = [path for folder in MAY_IMPORT for path in (ROOT / folder).rglob("__init__.py")]
    rooms = {path.parent.relative_to(ROOT).as_posix().removeprefix("svddp_") for path in markers}
    tests = ROOT / "tests"
    misplaced = [
        path
        for path in tests.rglob("test_*.py")
        if path.parent.relative_to(tests).as_posix() not in rooms | OTHER_SUBJECTS
    ]
    assert misplaced == [tests / "test_layout.py"]


def test_shared_helpers_lie_in_one_folder():
    modules = (ROOT / "tests").rglob("*.py")
    helpers = [path for path in modules if not path.name.startswith(("test_", "conftest."))]
    assert {path.parent for path in helpers} == {ROOT / "tests" / "helpers"}


@pytest.mark.parametrize("package", ["model", "codegen", "solvers", "systems", "experiments"])
def test_public_names_have_docstrings(package):
    module = importlib.import_module(f"svddp.{package}")
    assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []


def test_the_api_reference_is_current():
    reference = runpy.run_path(str(ROOT / "docs" / "make_api.py"))["reference"]()
    assert reference == (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), (
        "run docs/make_api.py"
    )
