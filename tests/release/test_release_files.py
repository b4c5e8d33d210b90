"""A solution that release c9f0e13 saved opens whole, and works with today's problem."""

from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from svddp.model import Problem
from svddp.solvers import Ipopt, Solution

# Written by the release's `SVDDP(modes=2).solve(parking()[0], [0, 0], parameters={"goal": 2})`.
SAMPLE = Path(__file__).parent / "release-c9f0e13.npz"


def parking():
    """It has every hidden entry and kind of parameter that the release had."""
    p = Problem(8, 0.5, free_time=(1, 10))
    x, u = p.state("x", 2), p.control("u", lower=-1, upper=1)
    goal = p.parameter("goal", 1.0)
    wind = p.parameter("wind", np.linspace(0, 0.2, 9), per_step=True)
    p.ode(x, ca.vertcat(x[1], u + wind))
    p.integral_cost(0.1 * p.rate(u) ** 2)
    p.terminal_cost(p.duration)
    p.terminal_constraint([x[0] == goal, x[1] == 0])
    return p, x[0] - goal, wind


def test_it_opens_whole_and_is_saved_again_unchanged(tmp_path):
    loaded = Solution.load(SAMPLE)
    assert (loaded.success, len(loaded.modes), loaded.solver) == (True, 2, "SVDDP")
    assert (loaded.constants, loaded.phases, dict(loaded.multipliers)) == ({}, (), {})
    loaded.save(tmp_path / "again.npz")
    with np.load(SAMPLE) as old, np.load(tmp_path / "again.npz") as new:
        for name in set(old) - {"header"}:
            np.testing.assert_array_equal(new[name], old[name], err_msg=name)


def test_it_can_be_sampled_judged_and_solved_from():
    p, distance, wind = parking()
    loaded = Solution.load(SAMPLE, p)
    assert_allclose(loaded.sample(distance, [0, loaded.duration]), [-2, 0], atol=1e-6)
    assert_allclose(loaded.sample(wind), np.linspace(0, 0.2, 9))
    assert loaded.value(p.duration) == loaded.duration
    assert loaded.discretisation_error().relative < 1e-6
    again = Ipopt().solve(p, [0, 0], controls=loaded, parameters={"goal": 2})
    assert again.cost == pytest.approx(loaded.cost, rel=1e-6)
