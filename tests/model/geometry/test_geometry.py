"""Collision geometry from robot files, against closed forms, trimesh and MuJoCo."""

import pickle

import mujoco
import numpy as np
import pytest
import trimesh
from robot_files import example_file, load_quietly
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from svddp.model import Box, Cylinder, ModelError, Sphere, UnmodelledWarning, load_mjcf, load_urdf
from svddp.model.robots.robot import tree_of

INERTIAL = (
    '<inertial><mass value="1"/><inertia ixx="1" ixy="0" ixz="0" iyy="1" iyz="0" izz="1"/>'
    "</inertial>"
)
SHIFT, ANGLES = np.array([0.1, -0.2, 0.3]), [0.3, -0.5, 0.9]
TURN = Rotation.from_euler("xyz", ANGLES).as_matrix()


def corner_distance(excess):
    return np.linalg.norm(np.maximum(excess, 0), axis=1) + np.minimum(excess.max(axis=1), 0)


def box_distance(points):
    return corner_distance(np.abs(points) - [0.1, 0.04, 0.02])


def cylinder_distance(points):
    radial = np.linalg.norm(points[:, :2], axis=1)
    return corner_distance(np.column_stack([radial - 0.04, np.abs(points[:, 2]) - 0.1]))


def capsule_distance(points):
    return np.linalg.norm(points - np.clip(points, [0, 0, -0.1], [0, 0, 0.1]), axis=1) - 0.04


def write_urdf(folder, shape):
    origin = '<origin xyz=".1 -.2 .3" rpy=".3 -.5 .9"/>'
    path = folder / "robot.urdf"
    path.write_text(
        f'<robot name="r"><link name="base"/><link name="tip"/><link name="arm">{INERTIAL}'
        f"<collision>{origin}<geometry>{shape}</geometry></collision></link>"
        '<joint name="j" type="continuous"><parent link="base"/><child link="arm"/></joint>'
        '<joint name="f" type="fixed"><parent link="arm"/><child link="tip"/></joint></robot>'
    )
    return path


def centres_and_radii(robot, link):
    centres, radii = zip(*robot.spheres[link], strict=True)
    return np.array(centres), np.array(radii)


def assert_covers(robot, link, distance, tolerance):
    """The spheres hold the solid's skin, and stand out of it by no more than is reported."""
    centres, radii = centres_and_radii(robot, link)
    centres = (centres - SHIFT) @ TURN
    points = np.random.default_rng(0).uniform(-0.15, 0.15, (400_000, 3))
    skin = points[(distance(points) <= 0) & (distance(points) > -0.002)]
    assert len(skin) > 500
    assert (cdist(skin, centres) - radii).min(axis=1).max() <= 0
    stands_out = (distance(centres) + radii).max()
    assert stands_out - 2e-4 <= robot.sphere_errors[link] <= 1.6 * tolerance


@pytest.mark.parametrize(
    ("shape", "distance"),
    [
        ('<box size=".2 .08 .04"/>', box_distance),
        ('<cylinder radius=".04" length=".2"/>', cylinder_distance),
        ('<capsule radius=".04" length=".2"/>', capsule_distance),
    ],
)
@pytest.mark.parametrize("tolerance", [0.01, 0.03])
def test_fitted_spheres_cover_a_primitive(tmp_path, shape, distance, tolerance):
    robot = load_urdf(write_urdf(tmp_path, shape), sphere_tolerance=tolerance)
    assert_covers(robot, "arm", distance, tolerance)


@pytest.mark.parametrize("suffix", ["stl", "obj", "dae"])
def test_fitted_spheres_cover_a_scaled_and_mirrored_mesh(tmp_path, suffix):
    (tmp_path / "meshes").mkdir()
    trimesh.creation.box([200, 80, 40]).export(tmp_path / "meshes" / f"box.{suffix}")
    shape = f'<mesh filename="package://renamed/meshes/box.{suffix}" scale=".001 -.001 .001"/>'
    assert_covers(load_urdf(write_urdf(tmp_path, shape)), "arm", box_distance, 0.01)


def test_fitted_spheres_hold_every_vertex_of_a_real_link():
    path = example_file("panda.urdf")
    hand = next(p for p in tree_of(load_quietly(path)).geometry.collision if p.link == "panda_hand")
    spheres, error = hand.covered(0.01)
    centres, radii = map(np.array, zip(*spheres, strict=True))
    vertices = trimesh.load_mesh(path.parents[1] / "meshes" / "collision" / "hand.stl").vertices
    assert (cdist(vertices, centres) - radii).min(axis=1).max() <= 1e-12
    assert 0 < error < 0.015


def test_a_sphere_is_taken_as_given(tmp_path):
    robot = load_urdf(write_urdf(tmp_path, '<sphere radius=".07"/>'))
    [(offset, radius)] = pickle.loads(pickle.dumps(robot)).spheres["arm"]
    assert (offset.tolist(), radius, robot.sphere_errors) == (SHIFT.tolist(), 0.07, {"arm": 0.0})


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ('<mesh filename="package://gone/a.stl"/>', "link 'arm'.*a.stl.*ROS_PACKAGE_PATH"),
        ('<mesh filename="robot.urdf"/>', "a mesh must be one of"),
        ('<mesh filename="broken.stl"/>', "broken.stl"),
        ('<box size="1 1"/>', "link 'arm'.*size must be 3 finite numbers"),
        ('<sphere radius="-1"/>', "negative size"),
        ('<cone radius="1"/>', "is not a sphere"),
    ],
)
def test_bad_geometry_spares_the_dynamics_and_is_named_when_needed(tmp_path, shape, message):
    (tmp_path / "broken.stl").write_bytes(b"\x00\xff" * 50)
    robot = load_urdf(write_urdf(tmp_path, shape))
    assert robot.mass_matrix([0.0]).item() == pytest.approx(1)
    with pytest.raises(ModelError, match=message):
        _ = robot.spheres


def test_an_srdf_lists_the_pairs_that_may_touch(tmp_path):
    urdf, srdf = write_urdf(tmp_path, '<sphere radius="1"/>'), tmp_path / "robot.srdf"
    srdf.write_text(
        '<robot><disable_default_collisions link="tip"/>'
        '<enable_collisions link1="tip" link2="base"/>'
        '<disable_collisions link1="base" link2="arm"/>'
        '<disable_collisions link1="base" link2="gripper"/></robot>'
    )
    with pytest.warns(UnmodelledWarning, match="gripper"):
        may_touch = tree_of(load_urdf(urdf, srdf=srdf)).geometry.may_touch
    assert {frozenset(("base", "arm")), frozenset(("tip", "arm"))} <= may_touch
    assert frozenset(("tip", "base")) not in may_touch
    with pytest.raises(ModelError, match="this is a URDF file"):
        load_urdf(urdf, srdf=urdf)
    srdf.write_text('<robot><disable_collisions link1="x" link2="y"/></robot>')
    with pytest.raises(ModelError, match="another robot's"):
        load_urdf(urdf, srdf=srdf)


def test_a_held_object_is_covered_and_leaves_the_robot_as_it_was(tmp_path):
    robot = load_urdf(write_urdf(tmp_path, '<sphere radius=".07"/>'))
    holding = robot.holding(Box(SHIFT, [0.1, 0.04, 0.02], TURN), "tip", name="book")
    assert_covers(holding, "book", box_distance, 0.01)
    assert_covers(
        robot.holding(Cylinder(SHIFT, 0.04, TURN[:, 2], 0.1), "tip"),
        "held",
        cylinder_distance,
        0.01,
    )
    assert list(robot.spheres) == ["arm"]
    with pytest.raises(ModelError, match="no frame 'tipp'"):
        robot.holding(Sphere([0, 0, 0], 0.1), "tipp")
    with pytest.raises(ModelError, match="without end"):
        robot.holding(Cylinder([0, 0, 0], 0.1), "tip")


@pytest.mark.filterwarnings("ignore::svddp.model.UnmodelledWarning")
def test_mjcf_spheres_lie_where_mujoco_puts_its_geoms(tmp_path):
    path = tmp_path / "robot.xml"
    path.write_text(
        '<mujoco><worldbody><geom type="plane" size="1 1 1"/>'
        '<body name="a" pos=".1 0 .5" euler="10 20 30"><joint axis="0 1 0" pos="0 .1 .2"/>'
        '<geom size=".05" pos=".1 .2 .3"/><body name="b" pos=".3 0 0"><joint/>'
        '<geom size=".06" pos="0 .2 0"/><geom size=".5" contype="0" conaffinity="0"/></body></body>'
        '</worldbody><contact><exclude body1="a" body2="b"/></contact></mujoco>'
    )
    robot, model = load_mjcf(path), mujoco.MjModel.from_xml_path(str(path))
    data = mujoco.MjData(model)
    data.qpos = q = [0.4, -0.9]
    mujoco.mj_kinematics(model, data)
    for geom, link in enumerate("ab", start=1):
        [(offset, radius)] = robot.spheres[link]
        centre = robot.frame_position(link, q) + robot.frame_rotation(link, q) @ offset
        assert centre == pytest.approx(data.geom_xpos[geom])
        assert radius == model.geom_size[geom, 0]
    assert tree_of(robot).geometry.may_touch == {frozenset("ab")}
