"""The Python in the README and the docs runs, and their links lead somewhere."""

import re
import shutil
from importlib import metadata
from pathlib import Path

import pytest
from small_arm import write_arm

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code(page):
    return "\n".join(
        re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    )


@pytest.mark.filterwarnings("ignore::svddp.model.UnmodelledWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if code(page)], ids=lambda page: page.name)
def test_the_code_runs_after_the_readmes_first_problem(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (panda,) = (f for f in metadata.files("example-robot-data") if f.name == "panda.urdf")
    shutil.copy(panda.locate(), tmp_path)
    write_arm(tmp_path)
    names = {}
    exec(code(PAGES[0]), names)
    assert names["solution"].success
    assert names["solution"].cost <= names["baseline"].cost * (1 + 1e-6)
    if page != PAGES[0]:
        exec(compile(code(page), str(page), "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(
        r"\]\((?!https?:)([\w./-]+)(?:#[\w-]+)?\)", page.read_text(encoding="utf-8")
    )
    assert [target for target in targets if not (page.parent / target).exists()] == []
