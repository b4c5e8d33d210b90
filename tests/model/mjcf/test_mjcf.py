import sys

import mujoco
import numpy as np
import pytest
from robot_files import gymnasium_file

from svddp.model import ModelError, UnmodelledWarning, load_mjcf

pytestmark = pytest.mark.filterwarnings("error::svddp.model.UnmodelledWarning")

GEOM = '<geom type="box" size=".1 .2 .3" pos=".1 0 .2" euler="10 20 30" contype="0"/>'
ARM = f"""
<body name="upper" pos=".1 .2 .3" euler="30 -20 50">{GEOM}
  <joint name="a" axis="1 2 3" pos=".1 -.2 .05" ref="20" range="-40 90" damping=".3"
         armature=".2" stiffness="4" springref="-15"/>
  <joint name="b" type="slide" axis="0 -1 1" ref=".2" stiffness="3"/>
  <body name="welded" pos="0 .3 0" euler="0 40 0">{GEOM}<site name="mark" pos=".1 .1 0"/>
    <body name="lower" pos=".4 0 0">{GEOM}<joint name="c" pos="0 .1 0" ref="-30"/>
      <geom name="tip" size=".05" pos=".3 0 0" contype="0"/>
    </body>
  </body>
</body>"""
FREE = f'<body name="trunk" pos="0 0 1" euler="5 6 7"><joint type="free" damping=".2"/>{GEOM}'
MOTORS = """<actuator><motor name="m" joint="c" gear="-5" ctrlrange="-1 2"/>
<general joint="a" gear="3" gainprm="2" forcerange="-4 6"/></actuator>"""


@pytest.fixture
def write(tmp_path):
    def write(world, rest="", name="robot.xml"):
        path = tmp_path / name
        path.write_text(f"<mujoco><worldbody>{world}</worldbody>{rest}</mujoco>")
        return path

    return write


def assert_agrees(robot, path):
    model = mujoco.MjModel.from_xml_path(str(path))
    model.opt.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_CONSTRAINT)
    model.opt.density = model.opt.viscosity = 0
    data, random = mujoco.MjData(model), np.random.default_rng(0)
    for values in (data.qpos, data.qvel, data.ctrl):
        values[:] = random.uniform(-1, 1, len(values))
    mujoco.mj_normalizeQuat(model, data.qpos)
    mujoco.mj_forward(model, data)
    close = {"rel": 1e-9, "abs": 1e-9}
    torque = robot.actuator_force(data.qpos, data.qvel, data.ctrl)
    assert robot.acceleration(data.qpos, data.qvel, torque) == pytest.approx(data.qacc, **close)
    for unit, column in zip(np.eye(model.nv), robot.mass_matrix(data.qpos), strict=True):
        expected = np.zeros(model.nv)
        mujoco.mj_mulM(model, data, expected, unit)
        assert column == pytest.approx(expected, **close)
    for find, count in (
        (data.body, model.nbody),
        (data.site, model.nsite),
        (data.geom, model.ngeom),
    ):
        for item in (find(i) for i in range(count) if find(i).name):
            assert robot.frame_position(item.name, data.qpos) == pytest.approx(item.xpos, **close)
            rotation = robot.frame_rotation(item.name, data.qpos)
            assert rotation.ravel() == pytest.approx(item.xmat, **close)
    assert robot.neutral == pytest.approx(np.clip(model.qpos0, robot.lower, robot.upper))


@pytest.mark.parametrize(("name", "left_out"), [("swimmer", "fluid"), ("ant", "contacts")])
def test_gymnasium_robots_agree_with_mujoco(name, left_out):
    path = gymnasium_file(f"{name}.xml")
    with pytest.warns(UnmodelledWarning, match=left_out):
        robot = load_mjcf(path)
    assert_agrees(robot, path)


@pytest.mark.parametrize("world", [ARM, f"{FREE}{ARM}</body>"], ids=["fixed", "free"])
@pytest.mark.parametrize(
    "option", ['<option gravity="1 2 -3"/>', '<option><flag gravity="disable"/></option>']
)
def test_anchors_references_and_springs_agree_with_mujoco(write, world, option):
    path = write(world, MOTORS + option)
    assert_agrees(load_mjcf(path), path)


def test_limits_and_motors(write):
    robot = load_mjcf(write(ARM.replace('name="c"', 'name="c" actuatorfrcrange="-8 8"'), MOTORS))
    assert robot.lower == pytest.approx([np.radians(-40), -np.inf, -np.inf])
    assert robot.actuators == (("m", "c", -5, -1, 1.6), ("actuator#1", "a", 6, -2, 3))
    assert robot.effort_limit.tolist() == [18, 0, 8]


def test_locking_holds_a_joint_and_drops_its_motor(write):
    path = write(ARM, MOTORS)
    full, robot = load_mjcf(path), load_mjcf(path, locked={"a": 0.5})
    assert [motor.name for motor in robot.actuators] == ["m"]
    assert robot.mass_matrix([1, 2]) == pytest.approx(full.mass_matrix([0.5, 1, 2])[1:, 1:])
    assert robot.frame_position("tip", [1, 2]) == pytest.approx(
        full.frame_position("tip", [0.5, 1, 2])
    )


def test_a_linear_joint_equality_is_a_mimic(write):
    equality = '<equality><joint joint1="c" joint2="a" polycoef=".1 -2 0 0 0"/></equality>'
    path = write(ARM, MOTORS + equality)
    robot, model = load_mjcf(path), mujoco.MjModel.from_xml_path(str(path))
    data = mujoco.MjData(model)
    data.qpos = [0.7, 0.3, model.qpos0[2] + 0.1 - 2 * (0.7 - model.qpos0[0])]
    mujoco.mj_forward(model, data)
    assert data.efc_pos == pytest.approx([0])
    assert robot.frame_position("tip", [0.7, 0.3]) == pytest.approx(data.geom("tip").xpos)
    assert robot.actuators[0][1:3] == ("a", 10)


def test_one_warning_names_all_that_is_left_out(write):
    world = ARM.replace('name="c"', 'name="c" frictionloss="1"')
    rest = """<tendon><fixed name="cord"><joint joint="a" coef="1"/></fixed></tendon>
    <equality><weld name="glue" body1="lower"/></equality>
    <actuator><position name="servo" joint="a" kp="9" forcerange="-3 3"/>
    <motor name="winch" tendon="cord"/></actuator>"""
    with pytest.warns(UnmodelledWarning) as caught:
        robot = load_mjcf(write(world.replace('name="upper"', 'name="upper" gravcomp="1"'), rest))
    (warning,) = caught
    for word in ("friction loss is ignored ('c')", "'upper'", "cord", "glue", "servo", "winch"):
        assert word in str(warning.message)
    assert robot.actuators == (("servo", "a", 1, -3, 3),)


def test_includes_are_read_and_guarded(write, tmp_path):
    path, part = write('<include file="arm.xml"/>', name="robot.mjcf"), tmp_path / "arm.xml"
    part.write_text(f"<mujoco>{ARM}</mujoco>", encoding="utf-16")
    assert load_mjcf(path).joint_names == ["a", "b", "c"]
    part.write_text('<!DOCTYPE mujoco [<!ENTITY a "b">]><mujoco/>')
    with pytest.raises(ModelError, match=r"arm\.xml: line 1: a DOCTYPE"):
        load_mjcf(path)


def test_a_mesh_is_needed_only_for_its_inertia(write, tmp_path):
    asset = '<asset><mesh file="shell.obj"/><texture type="2d" file="gone.png"/></asset>'
    body = '<body><joint type="slide"/><geom type="mesh" mesh="shell" density="6"/>{}</body>'
    inertial = '<inertial pos="0 0 0" mass="2" diaginertia="1 1 1"/>'
    assert load_mjcf(write(body.format(inertial), asset)).mass_matrix(0) == pytest.approx(2)
    with pytest.raises(ModelError, match=r"inertia from the missing shell\.obj"):
        load_mjcf(write(body.format(""), asset))
    corners = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\n"
    (tmp_path / "shell.obj").write_text(corners + "f 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n")
    assert load_mjcf(write(body.format(""), asset)).mass_matrix(0) == pytest.approx(1)


REFUSED = {
    "MuJoCo cannot compile it": "<body><joint/></body>",
    "includes itself": '<include file="robot.xml"/>',
    "No such file": '<include file="gone.xml"/>',
    "more than 100,000 elements": 2 * '<replicate count="999">' + GEOM + 2 * "</replicate>",
    "<flexcomp> is not supported": "<flexcomp/>",
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_files_are_refused_in_one_line(write, message):
    path = write(REFUSED[message])
    with pytest.raises(ModelError, match=message) as caught:
        load_mjcf(path)
    assert str(caught.value).startswith(f"{path}: ")
    assert "\n" not in str(caught.value)


def test_the_extra_is_named_if_missing(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "mujoco", None)
    with pytest.raises(ModelError, match="'mjcf' extra"):
        load_mjcf(write(ARM))
