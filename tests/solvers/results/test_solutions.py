import json
import pickle
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from examples import double_integrator, pillar

from svddp.model import ModelError
from svddp.model.problem import graph_of
from svddp.solvers import SVDDP, Fatrop, Ipopt, Solution, solve_batch


def assert_same(a, b):
    for name, value in vars(a).items():
        if name not in ("_origin", "solve_seconds", "compile_seconds"):
            np.testing.assert_equal(getattr(b, name), value, err_msg=name)


def test_a_saved_solution_comes_back_whole(tmp_path):
    p = pillar()
    solution = SVDDP().solve(p, [0, 0, 0])
    solution.save(tmp_path / "plan")
    assert [path.name for path in tmp_path.iterdir()] == ["plan"]
    loaded = Solution.load(tmp_path / "plan")
    assert_same(solution, loaded)
    assert_same(solution, pickle.loads(pickle.dumps(solution)))
    distance = ca.norm_2(graph_of(p).states[0].symbol)
    with pytest.raises(ModelError, match=r"Solution.load\(path, problem\)"):
        loaded.sample(distance)
    loaded.save(tmp_path / "again")
    sampled = Solution.load(tmp_path / "again", p).sample(distance)
    np.testing.assert_allclose(sampled, np.hypot(*solution.states[:, :2].T))
    with pytest.raises(ModelError, match="other states"):
        Solution.load(tmp_path / "plan", double_integrator()[0])


def test_a_solution_of_format_1_still_opens():
    solution = Solution.load(Path(__file__).parent / "solution-format-1.npz")
    assert solution.success
    assert solution.state_names == ("x[0]", "x[1]")
    np.testing.assert_allclose(solution.controls, [[5], [5]])


def test_damaged_newer_and_pickled_files_are_refused(tmp_path):
    whole = (Path(__file__).parent / "solution-format-1.npz").read_bytes()
    (tmp_path / "cut.npz").write_bytes(whole[:-50])
    np.savez(tmp_path / "newer.npz", header=json.dumps({"format": 2}))
    np.savez(tmp_path / "pickled.npz", header=np.array([{}], dtype=object))
    for name, cause in ("cut", "not a whole"), ("newer", "format is 2"), ("pickled", "not a whole"):
        with pytest.raises(ModelError, match=f"{name}.npz.*{cause}"):
            Solution.load(tmp_path / f"{name}.npz")


def test_a_batch_equals_its_single_solves():
    p, solver = pillar(), SVDDP()
    starts, goals = np.array([[0, 0, 0], [1, 0, 1], [0, 1, 2]]), [[5, 4], [4, 5], [5, 5]]
    batch = solve_batch(solver, p, starts, parameters={"goal": goals}, seed=[3, 4, 5])
    for solution, x0, goal, seed in zip(batch, starts, goals, [3, 4, 5], strict=True):
        assert_same(solution, solver.solve(p, x0, parameters={"goal": goal}, seed=seed))
    with pytest.raises(ModelError, match="3 of x0, 2 of seed"):
        solve_batch(solver, p, starts, seed=[1, 2])
    with pytest.raises(ModelError, match="solve 1 of the batch: x0 holds nan"):
        solve_batch(solver, p, [[0, 0, 0], [np.nan, 0, 0]])


def test_a_batch_of_waypoints_passes_on_both_sides():
    sides = [{"position": [waypoint, [5, 4]]} for waypoint in ([1.5, 3.8], [3.8, 1.5])]
    plans = solve_batch(Ipopt(), pillar(), [0, 0, 0.7], states=sides)
    x, y = np.array([min(s.states[:, :2], key=lambda q: abs(q.sum() - 5)) for s in plans]).T
    assert (y > x).tolist() == [True, False]


@pytest.mark.parametrize("kind", [Ipopt, Fatrop])
def test_more_starts_find_the_better_side(kind):
    p, wrong_side = pillar(), {"position": [[1, 3], [2.5, 4.2], [5, 4]]}
    one, many = (kind(starts=n).solve(p, [0, 0, 0], states=wrong_side) for n in (1, 4))
    assert many.success
    assert len(many.modes) == 4
    assert many.cost < 0.95 * one.cost
