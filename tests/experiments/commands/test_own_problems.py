import json
import sys

import numpy as np
import pandas
import pytest
from matplotlib.image import imread
from PIL import Image

from svddp.experiments import Study, sweep
from svddp.experiments.cli import main

# At full speed to the wall at 0.5, which the closed loop lifts from step 7 on.
CART = """
from svddp.model import Problem
from limits import SPEED

def cart():
    print("building")
    p = Problem(8, 0.1)
    x, u = p.state("x"), p.control("-push", lower=-SPEED, upper=SPEED)
    p.ode(x, u)
    p.running_cost((x - 1) ** 2)
    p.terminal_cost((x - 1) ** 2)
    p.constraint(x <= p.parameter("wall", 0.3))
    walls = lambda step, x: {"wall": 0.5 if step < 7 else 5}
    return p, [0], {"steps": 9, "parameters": walls, "points": [(x, 0), (x, 0.1)]}

def bare():
    return cart()[:2]

def broken():
    return 1 / 0

def alone():
    return cart()[0]

def short():
    return cart()[0], [0, 0]
"""
PLAN = [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.5, 0.5, 0.5]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "carts.py").write_text(CART)
    (tmp_path / "limits.py").write_text("SPEED = 1")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path
    for name in ("carts", "limits"):
        sys.modules.pop(name, None)


def run(capsys, *arguments):
    main([*arguments, "--solver", "ipopt", "--json"])
    return json.loads(capsys.readouterr().out)["runs"]


@pytest.mark.parametrize("name", ["carts:cart", "carts.py:cart"])
def test_plan_takes_a_users_function_and_writes_its_trajectory(name, capsys):
    (printed,) = run(capsys, "plan", name, "--csv", "plan.csv")
    assert (printed["scenario"], printed["success"]) == (name, True)
    table = pandas.read_csv("plan.csv")
    assert list(table) == ["time", "x", "'-push"]
    np.testing.assert_allclose(table[["time", "x"]].T, [0.1 * np.arange(9), PLAN], atol=1e-6)
    np.testing.assert_allclose(
        table["'-push"], [*np.ravel(printed["controls"]), np.nan], atol=1e-15
    )


def test_mpc_takes_the_same_function_and_draws_it(capsys):
    files = "--csv", "run.csv", "--plot", "run.png", "--animate", "run.gif"
    main(["mpc", "carts.py:cart", "--solver", "ipopt", *files])
    assert "ipopt: 1 of 1 runs succeed" in capsys.readouterr().out
    np.testing.assert_allclose(pandas.read_csv("run.csv")["x"], [*PLAN[:8], 0.6, 0.7], atol=1e-6)
    assert imread("run.png").std() > 0.05
    assert Image.open("run.gif").n_frames == 10


def test_steps_and_axes_come_from_the_command_line(folder, capsys):
    options = "--steps", "3", "--xy", "time", "x", "--plot", "run.svg"
    (printed,) = run(capsys, "mpc", "carts:bare", *options)
    np.testing.assert_allclose(printed["controls"], [[1], [1], [1]], atol=1e-6)
    assert "forbidden" in (folder / "run.svg").read_text()


def test_a_file_is_the_one_that_was_named_whatever_its_name(folder, capsys):
    names = ["one/cart.py", "two/cart.py", "my robots/json.py", "my robots/cart-1.2.py"]
    for weight, name in enumerate(names, 1):
        (folder / name).parent.mkdir(exist_ok=True)
        text = CART.replace("from limits import SPEED", "SPEED = 1")
        (folder / name).write_text(text.replace("_cost((x", f"_cost({weight} * (x"))
    costs = [own["cost"] for own in run(capsys, "plan", *(f"{name}:cart" for name in names))]
    del sys.modules["cart"]
    expected = sum((x - 1) ** 2 for x in PLAN) * np.arange(1, 5)
    np.testing.assert_allclose(costs, expected, rtol=1e-6)
    assert sys.modules["json"] is json


def test_a_study_takes_a_file_too(folder):
    (folder / "carts.py").rename(folder / "test.py")
    study = Study(scenarios=["test.py:cart"], methods=["ipopt"], folder=folder)
    (row,) = sweep(study, folder / "out", workers=1, progress=False)
    assert row["cost"] == pytest.approx(sum((x - 1) ** 2 for x in PLAN), rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plan carts.py", "name the function that builds the problem"),
        ("plan cars.py:cart", "there is no file"),
        ("plan cars:cart", "No module named 'cars'"),
        ("plan carts:card", "carts has no 'card'; did you mean 'cart'?"),
        ("plan carts:broken", "ZeroDivisionError: division by zero (FOLDER/carts.py, line 20)"),
        ("plan syntax.py:cart", "SyntaxError: '(' was never closed (syntax.py, line 1)"),
        ("plan carts:alone", "must return (problem, x0)"),
        ("plan carts:short", "carts:short: x0 has shape (2,)"),
        ("plan carts:cart other/carts.py:cart", "the module 'limits' is FOLDER/limits.py"),
        ("mpc carts:bare", "must give 'steps'"),
        ("plan carts:bare --animate a.gif", "needs a point: give --xy X Y"),
        ("plan carts:cart --plot a.png --xy x push", "did you mean '-push'?"),
        ("plan carts:cart --xy time x", "give one of those too"),
        ("plan carts:cart carts:bare --csv a.csv", "--csv holds one problem here, but 2"),
        ("plan carts:cart car-0 --plot a.png", "--plot holds one problem here, but 2"),
        ("plan carts:cart --csv carts.py", "the file type cannot be '.py'"),
    ],
)
def test_bad_input_gets_one_line_before_any_solve(arguments, message, folder, capsys):
    (folder / "syntax.py").write_text("cart = (")
    (folder / "other").mkdir()
    (folder / "other" / "carts.py").write_text(CART)
    (folder / "other" / "limits.py").write_text("SPEED = 2")
    with pytest.raises(SystemExit) as stop:
        main(arguments.split())
    out, error = capsys.readouterr()
    (line,) = (line for line in error.splitlines() if line != "building")
    assert (stop.value.code, out) == (2, "")
    assert message in line.replace(str(folder), "FOLDER")
