"""All ways to state a problem at once, against transcriptions that were written separately."""

import copy
import pickle
from functools import cache

import numpy as np
import pytest
from combined import shuttle, shuttle_by_opti, tanks, tanks_by_opti
from numpy.testing import assert_allclose

from svddp.codegen import derivatives
from svddp.codegen.c_target.c_source import c_units
from svddp.codegen.routines.kernels import Kernels
from svddp.model import ModelError
from svddp.model.problem import graph_of
from svddp.solvers import DDP, SVDDP, Fatrop, Ipopt, Solution, solve_batch

REFERENCES = {shuttle: cache(shuttle_by_opti), tanks: cache(tanks_by_opti)}
# The steps at which the transcriptions have each constraint.
STEPS = {"wall": [4], "gentle": range(7, 12), "gate": [9, 12]}
each_problem = pytest.mark.parametrize("build", REFERENCES, ids=lambda build: build.__name__)


def assert_is(solution, optimum):
    assert solution.success, solution.message
    assert solution.cost == pytest.approx(optimum.cost, rel=1e-7)
    assert_allclose(solution.states, optimum.states, atol=2e-5)
    assert_allclose(solution.controls, optimum.controls, atol=1e-4)
    for name, value in optimum.constants.items():
        assert solution.value(name) == pytest.approx(value, abs=2e-5), name
    for name, expected in optimum.multipliers.items():
        assert np.abs(expected).max() > 0.01, f"{name} is idle, and so tests nothing"
        found = solution.multipliers[name][list(STEPS.get(name, [0])), 0]
        assert_allclose(found, expected, atol=1e-4, err_msg=name)


@each_problem
@pytest.mark.parametrize(
    "solver", [DDP(), SVDDP(), Ipopt(), Fatrop()], ids=lambda s: type(s).__name__
)
def test_every_solver_finds_the_optimum(build, solver):
    assert_is(solver.solve(*build()), REFERENCES[build]())


@each_problem
@pytest.mark.parametrize("language", ["MX", "SymPy"])
def test_every_language_states_the_same_problem(build, language):
    p, x0 = build(language)
    solution = Ipopt().solve(p, x0)
    assert_is(solution, REFERENCES[build]())
    assert solution.value(2 * p.duration) == pytest.approx(2 * solution.times[-1])


@each_problem
def test_copies_and_saved_solutions_are_whole(build, tmp_path):
    (p, x0), optimum = build(), REFERENCES[build]()
    for twin in (copy.deepcopy(p), pickle.loads(pickle.dumps(p))):
        assert_is(Ipopt().solve(twin, x0), optimum)
    solution = DDP().solve(p, x0)
    solution.save(tmp_path / "plan")
    loaded = Solution.load(tmp_path / "plan")
    assert_is(loaded, optimum)
    assert loaded.phases == solution.phases
    warm = DDP().solve(p, x0, controls=loaded)
    assert_is(warm, optimum)
    assert warm.iterations <= 5 < solution.iterations
    times, name = np.linspace(0, solution.duration, 17), solution.state_names[1]
    with_problem = Solution.load(tmp_path / "plan", build()[0])
    assert_allclose(with_problem.sample(name, times), solution.sample(name, times))


def test_a_file_is_refused_with_a_problem_that_has_other_steps(tmp_path):
    Ipopt().solve(*shuttle()).save(tmp_path / "plan")
    with pytest.raises(ModelError, match="other phases, or terms at other steps"):
        Solution.load(tmp_path / "plan", shuttle(gate=10)[0])


def test_a_batch_solves_each_of_its_problems():
    goals = [3.0, 2.7]
    batch = solve_batch(DDP(), *shuttle(), parameters={"goal": goals})
    for solution, goal in zip(batch, goals, strict=True):
        assert_is(solution, shuttle_by_opti(goal)._replace(multipliers={}))


def test_edited_steps_weights_and_rates_change_no_code():
    def code(problem):
        return c_units(Kernels(graph_of(problem)), curvature=True)

    assert code(shuttle(gate=10, push=3, top_speed=1.3, weight=7)[0]) == code(shuttle()[0])
    assert code(tanks(stiffness=30)[0]) == code(tanks()[0])


def test_exported_dynamics_follow_the_phases(x64):
    p, x0 = shuttle()
    whole, dynamics = Ipopt().solve(p, x0)._origin, derivatives(p).dynamics
    for step in (0, 3, 4, 8):
        following = dynamics(whole.states[step], whole.controls[step], step=step)
        assert_allclose(following[:2], REFERENCES[shuttle]().states[step + 1], atol=2e-5)
