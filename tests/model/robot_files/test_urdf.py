import re

import numpy as np
import pytest
from loaders.urdf_files import TOLERANCE, differences
from robot_files import example_file

from svddp.model import ModelError, UnmodelledWarning, load_urdf

pytestmark = pytest.mark.filterwarnings("error::svddp.model.UnmodelledWarning")

INERTIAL = (
    '<inertial><origin xyz=".1 .2 .3" rpy=".3 -.5 .9"/><mass value="2"/>'
    '<inertia ixx=".3" ixy=".01" ixz="-.02" iyy=".25" iyz=".03" izz=".2"/></inertial>'
)
LIMIT = '<limit lower="-2" upper="2" effort="10" velocity="3"/>'
ORIGIN = '<origin xyz=".2 -.1 .4" rpy=".1 .7 -.4"/>'


def limb(name, parent, kind="revolute", inside=ORIGIN + LIMIT, link=INERTIAL):
    """The link `name`, and its joint `to_name`."""
    return (
        f'<link name="{name}">{link}</link>\n<joint name="to_{name}" type="{kind}">'
        f'<parent link="{parent}"/><child link="{name}"/>{inside}</joint>\n'
    )


def follower(name, parent, leader, multiplier=1, offset=0):
    mimic = f'<mimic joint="{leader}" multiplier="{multiplier}" offset="{offset}"/>'
    return limb(name, parent, inside=ORIGIN + LIMIT + mimic)


def robot_text(body):
    return f'<robot name="r">\n<link name="base">{INERTIAL}</link>\n{body}</robot>'


@pytest.fixture
def write(tmp_path):
    def write(body):
        path = tmp_path / "robot.urdf"
        path.write_bytes(body if isinstance(body, bytes) else robot_text(body).encode())
        return path

    return write


A = limb("a", "base")
CHAIN = A + follower("b", "a", "to_c", -2, 0.1) + follower("c", "b", "to_a", 0.5, 0.3)


@pytest.mark.parametrize(
    ("name", "floating"),
    [
        ("panda.urdf", False),
        ("ur5_robot.urdf", False),
        ("kinova.urdf", False),
        ("baxter.urdf", False),
        ("double_pendulum_continuous.urdf", False),
        ("solo12.urdf", True),
        ("robots/anymal.urdf", True),
        ("talos_reduced.urdf", True),
        ("quadrotor_base.urdf", True),
    ],
)
def test_real_robots_agree_with_pinocchio(name, floating):
    path = example_file(name)
    assert max(differences(path, floating).values()) < TOLERANCE


@pytest.mark.parametrize("floating", [False, True])
@pytest.mark.parametrize("locked", [None, {"to_a": 0.4, "to_slide": -0.3}])
def test_every_kind_of_joint_agrees_with_pinocchio(write, floating, locked):
    path = write(
        CHAIN
        + limb("payload", "c", "fixed")
        + limb("marker", "payload", "fixed", inside='<axis xyz="0 0 0"/>', link="")
        + limb("wheel", "marker", "continuous", '<axis xyz="-1 0 0"/><dynamics damping=".7"/>')
        + limb("slide", "a", "prismatic", ORIGIN + LIMIT + '<axis xyz="0 1.5 0"/>')
        + limb("bare", "slide", inside=LIMIT)
    )
    assert max(differences(path, floating, locked).values()) < 1e-11


def test_joints_are_depth_first_in_the_order_of_the_file(write):
    robot = load_urdf(write(limb("z", "base") + A + limb("m", "z", "continuous")))
    assert robot.joint_names == ["to_z", "to_m", "to_a"]
    assert robot.upper.tolist() == [2, np.inf, 2]
    assert (robot.effort_limit.tolist(), robot.velocity_limit.tolist()) == ([10] * 3, [3] * 3)
    assert set(robot.frame_names) == {"base", "z", "m", "a", "to_z", "to_m", "to_a"}


def test_a_follower_narrows_its_leader(write):
    robot = load_urdf(write(A + follower("b", "a", "to_a", -2, 1)))
    assert robot.joint_names == ["to_a"]
    assert [*robot.lower, *robot.upper, *robot.velocity_limit] == [-0.5, 1.5, 1.5]


def test_a_planar_joint_moves_across_its_axis(write):
    robot = load_urdf(write(limb("a", "base", "planar", '<axis xyz="0 0 1"/>')))
    assert robot.joint_names == ["to_a_x", "to_a_y", "to_a_angle"]
    assert robot.frame_position("a", [1, 2, 3]) == pytest.approx([1, 2, 0])
    assert robot.frame_rotation("a", [1, 2, np.pi / 2])[:, 0] == pytest.approx([0, 1, 0])
    assert robot.mass_matrix([1, 2, 3])[:2, :2] == pytest.approx(2 * np.eye(2))


@pytest.mark.parametrize("floating_base", [False, True])
def test_a_floating_joint_starts_at_its_origin(write, floating_base):
    origin = '<origin xyz="1 2 3" rpy="3 -1 2"/>'
    fixed = load_urdf(write(limb("a", "base", "fixed", origin) + limb("b", "a")))
    free = load_urdf(write(limb("a", "base", "floating", origin) + limb("b", "a")), floating_base)
    assert (free.nq, free.nv) == (8, 7)
    assert free.frame_position("b", free.neutral) == pytest.approx(fixed.frame_position("b", 0))
    assert free.frame_rotation("b", free.neutral) == pytest.approx(fixed.frame_rotation("b", 0))


def test_one_warning_names_all_that_is_left_out(write):
    placeholders = '<limit effort="0" velocity="0"/><dynamics friction="1"/>'
    path = write(
        limb("a", "base", inside=placeholders, link=INERTIAL.replace('ixx=".3"', 'ixx="3"'))
        + '<transmission name="gears"><joint name="to_a"/><actuator name="m">'
        + "<mechanicalReduction>50</mechanicalReduction></actuator></transmission>"
        + '<loop_joint/><gazebo reference="a"><turnGravityOff>true</turnGravityOff></gazebo>'
    )
    with pytest.warns(UnmodelledWarning) as caught:
        robot = load_urdf(path)
    (warning,) = caught
    assert warning.filename == __file__
    for word in ("friction", "effort", "range", "impossible", "gears", "loop_joint", "GravityOff"):
        assert word in str(warning.message)
    assert np.isinf([robot.upper, robot.effort_limit, robot.velocity_limit]).all()


@pytest.mark.parametrize(
    ("declared", "encoding"),
    [("UTF-8", "utf-8-sig"), ("UTF-16", "utf-16"), ("ISO-8859-1", "latin-1"), ("UTF-16", "utf-8")],
)
def test_encodings_and_missing_meshes_load(write, declared, encoding):
    mesh = '<visual><geometry><mesh filename="$(find gone)/a.stl"/></geometry></visual>'
    text = robot_text(limb("é", "base", link=INERTIAL + mesh))
    content = f'\n<?xml version="1.0" encoding="{declared}"?>{text}'.encode(encoding)
    assert load_urdf(write(content)).joint_names == ["to_é"]


REFUSED = {
    "resists the joint 'to_b'": A + limb("b", "a", link=""),
    "resists the joint 'to_a'": limb("a", "base", link="") + limb("b", "a", inside=LIMIT),
    "'to_a' moves, but its axis is zero": limb("a", "base", inside='<axis xyz="0 0 0"/>'),
    "expand it: xacro ": '<xacro:include filename="arm.xacro"/>',
    "unexpanded xacro": A.replace('value="2"', 'value="${mass}"'),
    "two links are named 'a'": A + A,
    "no link 'bse'; did you mean 'base'": limb("a", "bse"),
    "'base', 'b' are all roots": A + '<link name="b"/>',
    "form a loop": limb("a", "b") + limb("b", "a"),
    "closes a loop": A + A.split("\n")[1].replace("to_a", "again"),
    "in a cycle": follower("a", "base", "to_b") + follower("b", "a", "to_a"),
    "mimics 'gone'": A + follower("b", "a", "gone"),
    "type of joint 'to_a' cannot be 'ball'": limb("a", "base", "ball"),
    "only at the root": A + limb("b", "a", "floating"),
    "joint 'to_a' <origin>: xyz must be 3 finite": A.replace(".2 -.1 .4", "0,2 0 0"),
    "<origin> takes xyz and rpy, not 'xzy'": A.replace("xyz", "xzy"),
    "link 'a' <inertial> <mass>: value must be": A.replace('value="2"', 'value="nan"'),
    "the mass is negative": A.replace('value="2"', 'value="-2"'),
    "above upper": A.replace('lower="-2"', 'lower="3"'),
    "2 <origin> elements": limb("a", "base", inside=2 * ORIGIN),
    "no joint moves": "",
    "line 3: this is not valid XML": "<link>",
    "use load_mjcf": b"<mujoco/>",
    "line 1 is not utf-8": b'<robot name="\xe9"/>',
    "can define entities": b'<!DOCTYPE robot [<!ENTITY a "b">]><robot name="&a;"/>',
    "nested more than 200": "<a>" * 300,
    "more than 100,000 elements": "<a/>" * 100_000,
    "larger than 16 MiB": b" " * (2**24 + 1),
    "past the limit of 200": "".join(limb(f"a{i}", "base") for i in range(201)),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_files_are_refused_in_one_line(write, message):
    path = write(REFUSED[message])
    with pytest.raises(ModelError, match=re.escape(message)) as caught:
        load_urdf(path)
    assert str(caught.value).startswith(f"{path}: ")
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("locked", "message"),
    [
        ({"toa": 0}, "did you mean 'to_a'"),
        ({"to_b": 0}, "lock that joint instead"),
        ({"to_a": 0, "to_c": 0}, "so it is at 0.3"),
        ({"to_a": np.nan}, "finite"),
        (["to_a"], "must map joint names"),
    ],
)
def test_bad_locks_are_refused(write, locked, message):
    with pytest.raises(ModelError, match=message):
        load_urdf(write(CHAIN), locked=locked)
