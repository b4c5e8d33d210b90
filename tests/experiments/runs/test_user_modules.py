import importlib
import os
import sys

import pytest

from svddp.experiments import Study
from svddp.experiments.studies.jobs import keys, run
from svddp.experiments.studies.study import jobs_of

ROBOTS = """
import importlib
from svddp.model import Problem
{top}

def plant(x, u):
    {inside}
    return x + GAIN

def drifting():
    p = Problem(3, 0.1)
    x, u = p.state("x"), p.control("u")
    p.ode(x, u)
    p.running_cost(x**2 + 1e9 * u**2)
    return p, [0.0], {{"steps": 2, "plant": plant}}

def weighted():
    {inside}
    p = Problem(1, 0.1)
    x, u = p.state("x"), p.control("u")
    p.ode(x, u)
    p.running_cost(GAIN**2 + u**2)
    return p, [0.0]
"""
# Each way leads to the one number in shop/gains.py.
WAYS = {
    "direct": ("from shop.gains import GAIN", ""),
    "through two modules": ("from plants import GAIN", ""),
    "inside a function": ("", "from plants import GAIN"),
    "by a text": ("GAIN = importlib.import_module('plants').GAIN", ""),
    "by a computed name": ("m = importlib.import_module('pla' + 'nts'); GAIN = m.GAIN", ""),
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "shop").mkdir()
    (tmp_path / "plants.py").write_text("from shop.parts import GAIN")
    (tmp_path / "shop" / "__init__.py").touch()
    (tmp_path / "shop" / "parts.py").write_text("from . import gains\nGAIN = gains.GAIN")
    (tmp_path / "shop" / "gains.py").write_text("GAIN = 2")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    yield tmp_path
    for name in ("robots", "plants", "shop", "shop.parts", "shop.gains"):
        sys.modules.pop(name, None)


def key_and_cost(folder, scenario, task):
    (job,) = jobs_of(Study(scenarios=[scenario], methods=["ipopt"], task=task, folder=folder))
    return keys([job])[0], run(job)["cost"]


def edit_in_the_same_second(path, text):
    before = path.stat()
    path.write_text(text)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("name", "task"), [("drifting", "mpc"), ("weighted", "plan")])
def test_an_edit_to_an_imported_module_gives_a_new_run(way, name, task, folder):
    top, inside = WAYS[way]
    (folder / "robots.py").write_text(ROBOTS.format(top=top, inside=inside))
    first, again = (key_and_cost(folder, f"robots:{name}", task) for _ in range(2))
    edit_in_the_same_second(folder / "shop" / "gains.py", "GAIN = 3")
    edited = key_and_cost(folder, f"robots:{name}", task)
    assert first[0] == again[0] != edited[0]
    assert (first[1], edited[1]) == pytest.approx((4, 9))


def test_an_edit_between_a_notebooks_import_and_its_first_study_counts(folder):
    (folder / "robots.py").write_text(ROBOTS.format(top="from plants import GAIN", inside=""))
    importlib.import_module("robots")
    (folder / "shop" / "gains.py").write_text("GAIN = 5.0")
    assert key_and_cost(folder, "robots:weighted", "plan")[1] == pytest.approx(25)


def test_an_edit_to_a_module_that_is_not_imported_keeps_the_run(folder):
    (folder / "robots.py").write_text(ROBOTS.format(top="from shop.gains import GAIN", inside=""))
    first = key_and_cost(folder, "robots:drifting", "mpc")
    (folder / "plants.py").write_text("GAIN = 7")
    assert key_and_cost(folder, "robots:drifting", "mpc") == first
