"""`MotionPlanner`, judged by Pinocchio and Coal from the robot's own files."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from clutter.cases import Arm, Case
from clutter.judge import Judge
from clutter.variations import random_case, sliced
from robot_files import example_file
from small_arm import past_a_sheet, placed

from svddp.model import Box, ModelError, Sphere
from svddp.model.collisions.sphere_model import SphereModel
from svddp.model.geometry.scene import scene_table
from svddp.solvers import MotionPlanner, Solution
from svddp.solvers.motion.checkers import Checker, NativeChecker, Scene


@pytest.fixture(scope="module")
def planner(robot):
    return MotionPlanner(robot)


def dense_path(solution, joints):
    """The motion itself, which curves between the steps."""
    return solution.sample("q", np.linspace(0, solution.duration, 400)).reshape(-1, joints)


# A flood fill on a grid joins the start and the goal of these. Not every seed has a way.
@pytest.mark.parametrize("seed", [1, 2, 3, 5])
def test_a_plan_in_random_clutter_is_clear_timed_and_at_rest(planner, judge, seed):
    case = random_case(judge, seed, obstacles=6, room=0.01)
    solution = planner.plan(case.start, case.goal, case.shapes(), seed)
    assert solution.success
    q, v = np.hsplit(solution.states, 2)
    assert judge.fault(case, q, depth=2e-4) is None
    assert judge.fault(case, dense_path(solution, 3), depth=2e-4) is None
    assert not v[[0, -1]].any()
    loads = np.abs(v).max() / 2, np.abs(solution.controls).max() / 10
    assert max(loads) == pytest.approx(1, abs=1e-6) and max(loads) <= 1
    steps = np.diff(solution.times)[:, None]
    np.testing.assert_allclose(np.diff(q, axis=0), steps * (v[1:] + v[:-1]) / 2, atol=1e-12)
    assert solution.cost == pytest.approx(np.linalg.norm(np.diff(q, axis=0), axis=1).sum())


def test_a_sheet_is_not_jumped_through_and_new_scenes_compile_nothing(planner, judge, compilations):
    for case in (past_a_sheet(), sliced(past_a_sheet(), 300)):
        solution = planner.plan(case.start, case.goal, case.shapes())
        assert solution.success and judge.fault(case, solution.states[:, :3], depth=2e-4) is None
    assert compilations == []


def test_a_margin_is_kept(robot, judge):
    case = past_a_sheet()
    path = MotionPlanner(robot, margin=0.04).plan(case.start, case.goal, case.shapes()).states
    fatter = placed("box", (0.5, 0.001 + 0.078, 0.5), (0.75, 0, 0.45))
    assert judge.fault(case._replace(obstacles=(fatter,)), path[:, :3], depth=0) is None


def test_a_pose_and_a_position_are_reached(planner, judge):
    case = past_a_sheet()
    pose = judge.tool_pose(case.goal)
    solution = planner.plan(case.start, {"tool": pose}, case.shapes())
    assert solution.success and judge.fault(case, solution.states[:, :3], pose_goal=True) is None
    end = planner.plan(case.start, {"tool": pose[:3, 3]}, case.shapes()).states[-1, :3]
    np.testing.assert_allclose(judge.tool_pose(end)[:3, 3], pose[:3, 3], atol=1e-4)


def test_a_held_object_is_kept_clear(robot, planner):
    ball, rod = Sphere([1.1, 0, 0.45], 0.1), Box([0.15, 0, 0], [0.15, 0.01, 0.01])
    start, goal = [-1, 0, 0.1], [1, 0, 0.1]
    assert planner.plan(start, goal, [ball]).cost == pytest.approx(2)
    solution = MotionPlanner(robot.holding(rod, "tool", may_touch=["fore"])).plan(
        start, goal, [ball]
    )
    assert solution.success
    for q in dense_path(solution, 3):
        origin, axis = robot.frame_position("tool", q), robot.frame_rotation("tool", q)[:, 0]
        along = origin + np.linspace(0, 0.3, 30)[:, None] * axis
        assert np.linalg.norm(along - [1.1, 0, 0.45], axis=1).min() > 0.11


def test_a_start_or_goal_that_collides_is_refused_by_link_and_obstacle(planner):
    shapes = [Sphere([5, 5, 5], 0.1), Sphere([0.8, 0, 0.5], 0.02)]
    with pytest.raises(ModelError, match="the start collides: link 'fore' overlaps obstacle 1"):
        planner.plan([0, 0, 0], [1, 0, 0], shapes)
    with pytest.raises(ModelError, match="the goal collides: link 'fore' overlaps obstacle 1"):
        planner.plan([1, 0, 0], [0, 0, 0], shapes)
    with pytest.raises(ModelError, match=r"the goal collides: link '.*' overlaps link"):
        planner.plan([1, 0, 0], [0, 0.6, 2.6])
    with pytest.raises(ModelError, match="'to_upper' at 3, outside its limits"):
        planner.plan([0, 3, 0], [1, 0, 0])
    with pytest.raises(ModelError, match=r"shape \(3,\) is needed"):
        planner.plan([0, 0], [1, 0, 0])


def test_an_unreachable_goal_is_no_success(planner):
    hasty = replace(planner, max_seconds=0.2)
    far = hasty.plan([0, 0, 0], {"tool": [3, 0, 0]})
    # Two sheets from the column outwards, and a roof, shut the arm into a wedge.
    walls = [Box([1, y, 0.5], [0.93, 0.001, 2]) for y in (-0.06, 0.06)]
    roofs = [Box([0, 0, z], [0.2, 0.2, 0.001]) for z in (0.6, 0.0)]
    caged = hasty.plan([0, 0, 0], [1.5, 0, 0], [*walls, *roofs])
    assert "misses it by" in far.message and "no clear way" in caged.message
    for solution in (far, caged):
        assert not solution.success and not solution.states.any()


def test_a_seed_fixes_the_plan_also_in_a_copy_and_a_file(planner, tmp_path):
    case = past_a_sheet()
    plans = [
        p.plan(case.start, case.goal, case.shapes(), seed=4)
        for p in (planner, pickle.loads(pickle.dumps(planner)))
    ]
    plans[1].save(tmp_path / "plan.npz")
    np.testing.assert_array_equal(plans[0].states, Solution.load(tmp_path / "plan.npz").states)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_for_near_pairs_finds_what_trying_all_of_them_does(robot, judge, seed):
    model, case = SphereModel(robot), random_case(judge, seed, obstacles=20)
    postures = np.random.default_rng(seed).uniform(-2.6, 2.6, (203, 3))
    for scene in (Scene(scene_table(case.shapes()), 0.01), None):
        quick, plain = (
            kind(model).nearest(scene, postures, 4, 0.1) for kind in (NativeChecker, Checker)
        )
        np.testing.assert_allclose(quick.gaps, plain.gaps, atol=1e-12)
    clear = NativeChecker(model).least_gaps(Scene(scene_table(case.shapes()), 0.0), postures) >= 0
    assert clear.tolist() == [not hit for hit in map(judge.collider(case.obstacles), postures)]
    assert 20 < clear.sum() < 183


def test_a_robot_of_meshes_is_clear_by_its_true_geometry():
    urdf = example_file("ur5_robot.urdf")
    arm = Arm(urdf, example_file("ur5.srdf"), "ee_link")
    robot = arm.load()
    judge, planner = Judge(arm, robot.joint_names), MotionPlanner(robot)
    post = placed("cylinder", (1.0, 0.05), (0.6, 0.1, 0.3))
    case = Case("post/1", *np.array([[a, -0.6, 0.9, -1, 1, 0] for a in (-1.0, 1.0)]), (post,))
    assert judge.fault(case, np.array([case.start, case.goal]), depth=0) == "collides"
    solution = planner.plan(case.start, case.goal, case.shapes())
    assert solution.success and judge.fault(case, solution.states[:, :6], depth=0) is None
