"""The Python in the README and the docs runs, and what they name or link to exists."""

import re
import runpy
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
DOCS = sorted((ROOT / "docs").glob("*.md"))
PAGES = [README, *DOCS, ROOT / "tutorials/README.md", ROOT / "examples/README.md"]


def text(page):
    return page.read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def code(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", text(page), re.DOTALL))


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a page's blocks in order, with no names from elsewhere, and gives its globals."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "docs" / "arm.urdf", tmp_path)

    def run(page):
        names = {}
        exec(compile(code(page), str(page), "exec"), names)
        return names

    return run


def test_the_readmes_plan_is_no_worse_than_ipopts(run):
    names = run(README)
    assert names["solution"].success
    assert names["solution"].cost <= names["baseline"].cost * (1 + 1e-6)


@pytest.mark.filterwarnings("ignore::svddp.model.UnmodelledWarning")
@pytest.mark.parametrize("page", [page for page in DOCS if code(page)], ids=name_of)
def test_a_pages_code_runs_by_itself(page, run):
    run(page)


@pytest.mark.parametrize("page", [*PAGES, *sorted(ROOT.glob("tutorials/*.py"))], ids=name_of)
def test_links_and_pictures_lead_somewhere_in_the_repository(page):
    targets = re.findall(r"\]\((?!https?:)([\w./-]+\.\w+|LICENSE)(?:#[\w-]+)?\)", text(page))
    targets += re.findall(r'<img src="(.*?)"', text(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    assert [page.name for page in DOCS if f"](docs/{page.name})" not in text(README)] == []


def test_the_benchmarks_that_the_docs_name_exist():
    parts = runpy.run_path(str(ROOT / "benchmarks" / "run.py"))["PARTS"]
    named = {name for page in PAGES for name in re.findall(r"benchmarks/run\.py (\w+)", text(page))}
    assert named and named <= set(parts)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_source_files_that_a_page_names_exist(page):
    folders = "|".join(path.name for path in ROOT.iterdir() if path.is_dir())
    paths = re.findall(rf"[`\s]((?:{folders})/[\w./*-]*)[`\s]", text(page))
    # The commands in the docs write to these.
    sources = [path for path in paths if not path.startswith(("build/", "results/"))]
    sources = [path for path in sources if not path.endswith(".ipynb")]
    assert [path for path in sources if not any(ROOT.glob(path))] == []
