"""What IPOPT and Fatrop report when they do not converge."""

import multiprocessing
import os
import re
import time
from pathlib import Path

import casadi as ca
import pytest

from svddp.model import ModelError, Problem
from svddp.model.problem import graph_of
from svddp.solvers import Fatrop, Ipopt, Status
from svddp.solvers.baselines import endings
from svddp.solvers.baselines.fatrop_worker import Worker


def integrator(cost=lambda x, u: u**2 + x**4):
    p = Problem(5, 0.1)
    x, u = p.state("x"), p.control("u")
    p.ode(x, u)
    p.running_cost(cost(x, u))
    return p, x, u


def assert_ends(solution, status, *phrases):
    assert solution.status is status, solution.message
    assert [phrase for phrase in phrases if phrase not in solution.message] == [], solution.message
    assert ("iteration limit" in solution.message) == ("iteration limit" in phrases)


def test_an_unbounded_cost_diverges():
    solution = Ipopt().solve(integrator(lambda x, u: -(u**2) - u)[0], [1])
    assert_ends(solution, Status.NOT_FINITE, "unbounded", "diverging_iterates_tol")


@pytest.mark.parametrize("kind", [Ipopt, Fatrop])
def test_too_many_equalities_are_named_and_not_called_infeasible(kind):
    p, x, u = integrator()
    p.constraint(u == 1)
    p.terminal_constraint([x == 1.5, 2 * x == 3])
    solution = kind().solve(p, [1])
    assert_ends(solution, Status.STALLED, "degrees of freedom", "Remove equalities")
    assert not solution.multipliers


def test_a_failed_restoration_at_a_feasible_point_is_a_stall():
    solution = Ipopt().solve(integrator(lambda x, u: ca.fabs(u - 0.3) + x**2)[0], [1])
    assert_ends(solution, Status.STALLED, "feasible point", "kink", "Restoration_Failed")


@pytest.mark.parametrize("kind", [Ipopt, Fatrop])
def test_an_infeasible_problem_gets_advice_in_the_solvers_own_options(kind):
    p, x, u = integrator()
    p.constraint(u**2 <= 1)
    p.terminal_constraint(x >= 9, name="far")
    solution = kind().solve(p, [1])
    assert_ends(solution, Status.INFEASIBLE, "more starts", "is violated by")
    assert "modes" not in solution.message


@pytest.mark.parametrize(
    ("solver", "phrases"),
    [
        (Ipopt(max_iterations=1), ["iteration limit", "max_iterations"]),
        (Fatrop(max_iterations=1), ["iteration limit", "max_iterations"]),
        (Ipopt(options={"max_iter": 1}), ["iteration limit", "options['max_iter']"]),
        (Fatrop(options={"max_iter": 1}), ["iteration limit", "options['max_iter']"]),
        (Ipopt(max_seconds=1e-9), ["time limit", "max_seconds"]),
        (Fatrop(max_seconds=1e-9), ["time limit", "max_seconds=1e-09"]),
        (Ipopt(options={"max_cpu_time": 1e-9}), ["time limit", "max_cpu_time"]),
        (Ipopt(options={"max_wall_time": 1e-9}), ["time limit", "max_wall_time"]),
    ],
    ids=range(8),
)
def test_a_limit_names_the_option_that_set_it(solver, phrases):
    # Long enough that Fatrop cannot answer before we first look.
    p = integrator()[0]
    p.horizon = 500
    assert_ends(solver.solve(p, [1]), Status.ITERATION_LIMIT, *phrases)


@pytest.mark.parametrize(
    ("solver", "phrase"),
    [
        (Ipopt(options={"linear_solver": "ma57", "hsllib": "absent.so"}), "linear solver 'ma57'"),
        (Fatrop(options={"nonsense": 1}), "not supported: nonsense"),
        (Fatrop(options={"tol": "small"}), "'tol': 'small'"),
    ],
    ids=range(3),
)
def test_a_rejected_option_is_named_even_if_the_guess_is_infeasible(solver, phrase):
    p, x, _ = integrator()
    p.terminal_constraint(x == 2)
    for _ in range(2):
        assert_ends(solver.solve(p, [1]), Status.STALLED, "rejected an option", phrase)


@pytest.mark.parametrize("options", [{"nonsense": 1}, {"mu_init": -1.0}, {"mu_init": "big"}])
def test_an_option_that_ipopt_cannot_be_built_with_is_an_error_that_names_it(options):
    with pytest.raises(ModelError, match=f"refused its options.*{next(iter(options))}"):
        Ipopt(options=options).solve(integrator()[0], [1])


def test_a_rejected_option_is_not_hidden_by_a_nan():
    p = integrator(lambda x, u: u**2 + ca.log(x - 2))[0]
    solution = Fatrop(options={"nonsense": 1}).solve(p, [1])
    assert_ends(solution, Status.NOT_FINITE, "running cost 1 is nan", "rejected an option")


@pytest.mark.parametrize(
    "solver",
    [Ipopt(tolerance=1e-30, options={"acceptable_iter": 1}), Fatrop(tolerance=1e-30)],
    ids=range(2),
)
def test_an_acceptable_point_is_a_success_that_says_so(solver):
    assert_ends(solver.solve(integrator()[0], [1]), Status.CONVERGED, "only to", "acceptable")


def test_a_tolerance_beyond_rounding_stalls():
    solution = Ipopt(tolerance=1e-30).solve(integrator()[0], [1])
    assert_ends(solution, Status.STALLED, "too small", "Raise tolerance")


def test_a_nan_is_not_blamed_on_the_iteration_limit():
    p = integrator(lambda x, u: u**2 + ca.log(x - 2))[0]
    assert_ends(Fatrop(max_iterations=5).solve(p, [1]), Status.NOT_FINITE, "running cost 1 is nan")


def test_a_tolerance_too_loose_for_the_constraints_is_named():
    p, x, _ = integrator()
    p.terminal_constraint(x**3 == 8)
    loose = dict.fromkeys(("constr_viol_tol", "dual_inf_tol", "compl_inf_tol"), 1000.0)
    solution = Ipopt(tolerance=1e3, options=loose).solve(p, [1])
    assert_ends(solution, Status.INFEASIBLE, "constraint_tolerance", "is violated by 7")


def test_a_crash_of_fatrop_is_no_time_limit_and_the_next_solve_works():
    p, solver = integrator()[0], Fatrop()
    process = solver._built(graph_of(p))[1]._process
    process.kill()
    process.wait()
    assert_ends(solver.solve(p, [1]), Status.STALLED, "its process ended")
    assert solver.solve(p, [1]).success


def test_restarting_fatrop_is_not_solve_time(monkeypatch):
    p, solver = integrator()[0], Fatrop(starts=2, options={"no_such_option": 1})
    solver.solve(p, [1])
    start = Worker._start
    monkeypatch.setattr(Worker, "_start", lambda worker: (time.sleep(0.4), start(worker)))
    solution = solver.solve(p, [1])
    assert solution.compile_seconds > 0.8
    assert solution.solve_seconds < 0.4


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_has_a_fatrop_process_of_its_own():
    p, solver = integrator()[0], Fatrop(max_seconds=5)
    assert solver.solve(p, [1]).success
    child = multiprocessing.get_context("fork").Process(
        target=lambda: os._exit(0 if solver.solve(p, [2]).success else 1)
    )
    child.start()
    child.join()
    assert child.exitcode == 0
    assert solver.solve(p, [1]).states[0] == 1


@pytest.mark.parametrize(
    ("header", "kind"),
    [
        ("coin-or/IpReturnCodes_inc.h", "ApplicationReturnStatus"),
        ("fatrop/ip_algorithm/ip_algorithm.hpp", "IpSolverReturnFlag"),
    ],
)
def test_every_return_status_in_the_solvers_headers_has_an_ending(header, kind):
    path = Path(ca.__file__).parent / "include" / header
    if not path.exists():
        pytest.skip("this CasADi ships no such header")
    body = re.search(rf"enum (?:class )?{kind}\s*{{(.*?)}}", path.read_text(), re.DOTALL)[1]
    names = re.findall(r"^\s*(\w+)", body, re.MULTILINE)
    if kind == "IpSolverReturnFlag":
        assert names == list(endings._FATROP)
    else:
        # One has a message built from the options, and the other is how Ctrl-C shows.
        assert set(names) - set(endings._IPOPT) == {"Invalid_Option", "NonIpopt_Exception_Thrown"}
