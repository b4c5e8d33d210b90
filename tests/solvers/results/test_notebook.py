import dataclasses
from xml.etree import ElementTree

import numpy as np
import pytest

from svddp.model import Problem
from svddp.solvers import Ipopt, Solution

HOSTILE = "<img src=x onerror='alert(1)'> & $x$"


def solved(wall=0.25):
    p = Problem(4, 0.1)
    x, u = p.state(HOSTILE), p.control("u", lower=-1, upper=1)
    p.ode(x, u)
    p.running_cost(-x)
    p.terminal_cost(-x)
    p.terminal_constraint(x <= wall, name=f"</td>{HOSTILE}")
    return Ipopt().solve(p, [0])


def parsed(solution):
    html = solution._repr_html_().replace("<br>", "<br/>").replace(" open>", ">")
    return ElementTree.fromstring(html)


def rows(page):
    cells = (["".join(cell.itertext()) for cell in row] for row in page.iter("tr"))
    return {first: rest for first, *rest in cells}


def test_the_summary_has_each_entrys_range_and_each_constraints_residual():
    solution = solved()
    page = parsed(dataclasses.replace(solution, modes=solution.modes * 2))
    table = rows(page)
    assert f"Ipopt: converged, cost {solution.cost:.8g}" in "".join(page.itertext())
    assert table[HOSTILE] == ["", "0", "0.25", "0", "0.3"]
    assert table["u"][-2:] == ["1", "-1 to 1"]
    _, residual, step = table[f"</td>{HOSTILE}"]
    assert (float(residual), step) == (pytest.approx(0, abs=1e-6), "4")
    assert float(table["1"][0]) == pytest.approx(solution.cost)
    sketch = [point.split(",") for point in next(page.iter("polyline")).get("points").split()]
    heights = -np.array(sketch, dtype=float)[:, 1]
    assert np.corrcoef(heights, solution.states[:, 0])[0, 1] > 0.999


@pytest.mark.filterwarnings("error")
def test_no_text_of_a_failed_or_loaded_solution_becomes_markup(tmp_path):
    failed = dataclasses.replace(solved(wall=-5), solver=HOSTILE, backend=HOSTILE)
    failed.states[2:] = np.nan
    failed.save(tmp_path / "failed.npz")
    for solution in (failed, Solution.load(tmp_path / "failed.npz")):
        page = parsed(solution)
        assert HOSTILE in solution.message
        assert solution.message in "".join(page.itertext())
        assert not list(page.iter("img"))
        assert rows(page)[HOSTILE][2] == "nan"
