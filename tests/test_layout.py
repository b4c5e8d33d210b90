"""Imports run one way, and every public name is documented."""

import ast
import importlib
import runpy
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


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    names = {name for path in (ROOT / folder).glob("*.py") for name in imports(path)}
    assert {name.split(".")[1] for name in names if name.startswith("svddp.")} <= MAY_IMPORT[folder]
    if folder in ("svddp_model", "systems"):
        assert not any(name.startswith("jax") for name in names)


@pytest.mark.parametrize("package", ["model", "codegen", "solvers", "systems", "experiments"])
def test_public_names_have_docstrings(package):
    module = importlib.import_module(f"svddp.{package}")
    assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []


def test_the_api_reference_is_current():
    reference = runpy.run_path(str(ROOT / "docs" / "make_api.py"))["reference"]()
    assert reference == (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), (
        "run docs/make_api.py"
    )
