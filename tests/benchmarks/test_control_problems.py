"""The optimal control benchmark states its problems, and counts every kind of loss."""

import numpy as np
import pytest
from control import SETS, benchmark
from control.benchmark import SOLVED, Outcome

from svddp.solvers import Ipopt

CASES = {case.name: case for cases in SETS.values() for case in cases}
SMALL = CASES["hanging_chain"]


def test_no_two_problems_share_a_name():
    assert len(CASES) == sum(map(len, SETS.values()))


@pytest.mark.parametrize("name", CASES)
def test_a_problem_builds_with_a_finite_start_and_guess(name):
    _, x0, arguments = CASES[name].build()
    assert all(np.isfinite(array).all() for array in [x0, *arguments.values()])


def test_the_verdict_is_solved_or_the_reason_why_not():
    measure = benchmark.measure
    assert measure(SMALL, Ipopt()).solved
    assert not measure(SMALL, Ipopt(max_iterations=1)).solved
    assert measure(SMALL._replace(best_cost=5), Ipopt()).verdict == "+1.37 %"
    assert measure(SMALL._replace(best_cost=5, allowance=0.05), Ipopt()).solved


def test_an_exception_is_a_loss_for_that_solver_alone(monkeypatch, capsys):
    def broken():
        raise ArithmeticError

    monkeypatch.setitem(benchmark.SOLVERS, "DDP", broken)
    benchmark.main([SMALL.name, "--solvers", "DDP", "IPOPT"])
    printed = capsys.readouterr().out
    assert "raised ArithmeticError" in printed
    assert "| 0 of 1 | 1 of 1 |" in printed


def test_times_are_compared_only_where_both_solve():
    peer = Outcome(SOLVED, solve_seconds=6)
    results = {
        CASES["robbins"]: {"IPOPT": peer, "DDP": Outcome(SOLVED, solve_seconds=2)},
        CASES["alp_rider"]: {"IPOPT": peer, "DDP": Outcome("stalled", solve_seconds=1)},
    }
    assert benchmark.time_ratios(results, "IPOPT", "DDP") == {"robbins": 3}


def test_only_a_clear_gain_on_the_best_cost_is_announced():
    outcomes = {
        "DDP": Outcome(SOLVED, feasible_cost=SMALL.best_cost - 1e-4),
        "IPOPT": Outcome(SOLVED, feasible_cost=SMALL.best_cost - 1e-7),
        "Fatrop": Outcome("infeasible"),
    }
    (notice,) = benchmark.new_best_notices({SMALL: outcomes})
    assert "DDP beats" in notice
