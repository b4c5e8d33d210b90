"""`benchmarks/run.py` reaches every benchmark, and the helpers beside it find what they should."""

import ast
import pkgutil
import re
import sys
from pathlib import Path

import plot
import pytest
import run
from robot_files import example_file

FOLDER = Path(run.__file__).parent


def functions_in(module):
    """Read from the text, since the peers that a benchmark imports may not be installed."""
    source = (FOLDER / f"{module.replace('.', '/')}.py").read_text(encoding="utf-8")
    return re.findall(r"^def (\w+)", source, re.MULTILINE)


@pytest.mark.parametrize("name", run.PARTS)
def test_a_listed_part_exists(name):
    assert run.PARTS[name].function in functions_in(run.PARTS[name].module)


def test_every_benchmark_is_listed():
    paths = [path.relative_to(FOLDER).with_suffix("") for path in FOLDER.rglob("*.py")]
    modules = {".".join(path.parts) for path in paths} - {"run"}
    runnable = {module for module in modules if "main" in functions_in(module)}
    assert runnable <= {part.module for part in run.PARTS.values()}


def names_from_svddp(path):
    """What the file imports from svddp, even inside a function, and reads from those imports."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    imported = {
        alias.asname or alias.name: f"{node.module}.{alias.name}"
        for node in nodes
        if isinstance(node, ast.ImportFrom) and node.module.startswith("svddp.")
        for alias in node.names
    }
    read = [
        f"{imported[node.value.id]}.{node.attr}"
        for node in nodes
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in imported
    ]
    return [*imported.values(), *read]


def test_the_names_that_benchmarks_take_from_svddp_exist():
    """Most benchmarks are too slow for a test, so a rename could break them unseen."""
    names = {name for path in FOLDER.rglob("*.py") for name in names_from_svddp(path)}
    assert "svddp.experiments.display.tables.seconds" in names
    for name in sorted(names):
        pkgutil.resolve_name(name)


def test_a_part_gets_its_own_options(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", list(sys.argv))
    with pytest.raises(SystemExit):
        run.main(["hard", "--systems", "bicycle"])
    assert "run.py hard: error: argument --systems: invalid choice" in capsys.readouterr().err


@pytest.mark.parametrize("arguments", [["bicycle"], ["car", "bicycle"]])
def test_an_unknown_part_is_refused_before_any_runs(arguments):
    with pytest.raises(SystemExit, match="no benchmark or option 'bicycle'"):
        run.main(arguments)


def test_a_robot_file_is_found_by_whole_names_only():
    assert example_file("go2.urdf").parts[-3:] == ("go2_description", "urdf", "go2.urdf")
    with pytest.raises(LookupError, match="0 files"):
        example_file("o2.urdf")


def test_the_plot_reads_the_summary_table():
    table = "# Title\n\n| against | speed-up |\n|---|--:|\n| `a` | 2.5 |\n| b | 0.5 |\n\n| c | 9 |"
    assert plot.speed_ups(table) == {"a": 2.5, "b": 0.5}
    assert plot.speed_ups((plot.DOCS / "performance.md").read_text(encoding="utf-8"))
