"""The docs build into a site that is searchable, whole and self-contained."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """`--strict` fails on a broken link or anchor, and on a page that the navigation omits."""
    pytest.importorskip("material", reason="needs the docs extra")
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    build = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert build.returncode == 0, build.stderr
    return folder


def test_the_site_is_searchable_and_loads_only_its_own_files(site):
    index = json.loads((site / "search" / "search_index.json").read_text(encoding="utf-8"))
    searchable = {entry["location"].partition("#")[0] for entry in index["docs"]}
    sources = [*ROOT.glob("docs/*.md"), *ROOT.glob("tutorials/*.py"), *ROOT.glob("examples/*.py")]
    pages = {source.relative_to(ROOT).with_suffix(".html").as_posix() for source in sources}
    assert pages | {"index.html"} <= searchable
    assert "car.gif" in (site / "index.html").read_text(encoding="utf-8")

    for page in (site / name for name in searchable):
        html = page.read_text(encoding="utf-8")
        loaded = re.findall(r'<(?:img|script|link)\b[^>]*?(?:src|href)="([^"#]+)', html)
        assert loaded
        assert [target for target in loaded if not (page.parent / target).exists()] == [], page
