"""`load_mjcf(actuators="exact")` against MuJoCo, one mechanism at a time."""

import pickle

import casadi as ca
import mujoco
import numpy as np
import pytest
from loaders.mjcf_files import difference
from robot_files import gymnasium_file

from svddp.model import ModelError, Problem, UnmodelledWarning, add_robot, load_mjcf
from svddp.solvers import DDP

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

GEOM = '<geom type="box" size=".1 .05 .15" pos=".1 0 .2" euler="10 20 30" contype="0"/>'
# A free cup comes after a fixed arm, and a free drone carries a ball joint.
WORLD = f"""<site name="post" pos="1 0 1"/>
<body name="upper" pos=".1 .2 .3" euler="30 -20 50">{GEOM}<site name="root" euler="5 0 9"/>
  <joint name="a" axis="1 2 3" ref="20" damping=".3" stiffness="4" springref="-15"/>
  <body name="lower" pos=".4 0 0">{GEOM}<joint name="b" type="slide" axis="0 -1 1"/>
    <joint name="c" pos="0 .1 0"/><site name="hand" pos=".1 .1 0" euler="20 0 10"/>
  </body>
</body>
<body name="cup" pos="0 1 0">{GEOM}<joint name="loose" type="free" stiffness="2"/></body>
<body name="drone" pos="0 0 1" euler="5 6 7">{GEOM}<freejoint name="flying"/>
  <site name="rotor" pos=".2 .1 0" euler="0 15 0"/>
  <body name="load" pos="0 0 -.2" euler="0 9 0">{GEOM}
    <joint name="swivel" type="ball" pos="0 .1 0" stiffness="3" damping=".1" armature=".2"/>
  </body>
</body>"""
SUM = '<fixed name="sum" {}><joint joint="a" coef="2"/><joint joint="c" coef="-.5"/></fixed>'
CORD = """<spatial name="cord" {}><site site="post"/><site site="hand"/><pulley divisor="2"/>
<site site="hand"/><site site="rotor"/></spatial>"""
TENDONS = f"<tendon>{SUM.format('')}{CORD.format('')}</tendon>"
ACTUATORS = {
    "motors": '<motor joint="a" gear="-5" ctrlrange="-1 2" forcerange="-.3 3"/><motor joint="a"/>',
    "servos": """<position joint="a" kp="90" kv="4" gear="2" forcerange="-60 50"/>
        <velocity joint="b" kv="7"/><damper joint="c" kv="3" ctrlrange="0 1"/>""",
    "activations": """<intvelocity joint="a" kp="9" actrange="-2 2"/>
        <position joint="b" kp="5" timeconst=".1"/><motor joint="c"/>
        <general joint="c" dyntype="filter" dynprm=".2" actearly="true" gaintype="affine"
                 gainprm="2 3 4" biastype="affine" biasprm="5 6 7"/>""",
    "tendons": '<position tendon="sum" kp="8" kv="1" gear="3"/><position tendon="cord" kv="2"/>',
    "sites": """<motor site="rotor" gear="1 2 3 .4 .5 .6"/>
        <position site="hand" refsite="root" gear="1 0 2 0 0 0" kp="9" kv="2"/>
        <position site="rotor" refsite="post" gear="0 0 0 0 1 0" kp="9"/>""",
    "quaternions": """<position joint="swivel" gear="1 2 0" kp="5" kv="1"/>
        <motor jointinparent="swivel" gear="0 1 3"/><motor joint="loose" gear="1 2 3 4 5 6"/>
        <motor jointinparent="flying" gear="1 2 3 4 5 6"/>""",
}
STIFF = 'stiffness="6" damping="2" springlength=".1 .3"'
OTHERS = {
    "tendon springs": (WORLD, f"<tendon>{SUM.format(STIFF)}{CORD.format(STIFF)}</tendon>"),
    "fluid": (WORLD, '<option density="900" viscosity=".3" wind="1 0 2"/>'),
    "lift": (WORLD.replace('name="lower"', 'name="lower" gravcomp=".7"'), ""),
    "joint's force range": (WORLD.replace('name="a"', 'name="a" actuatorfrcrange="-2 1"'), ""),
    "mimic": (WORLD, '<equality><joint joint1="c" joint2="a" polycoef=".1 -2 0 0 0"/></equality>'),
}
PENDULUM = """<body><joint name="j" axis="0 1 0" damping="1"/>
<geom size=".1" pos="0 0 -.5" mass="2" contype="0"/></body>"""


@pytest.fixture
def load(tmp_path):
    def load(world, drives, rest="", **options):
        path = tmp_path / "robot.xml"
        parts = f"<worldbody>{world}</worldbody><actuator>{drives}</actuator>{rest}"
        path.write_text(f"<mujoco>{parts}</mujoco>")
        robot = load_mjcf(path, **{"actuators": "exact"} | options)
        return robot, mujoco.MjModel.from_xml_path(str(path))

    return load


def worst(robot, model):
    return max(difference(robot, model, seed) for seed in range(8))


def replayed(model, plan, dt):
    """MuJoCo's states under the plan's controls."""
    model.opt.integrator, model.opt.timestep = mujoco.mjtIntegrator.mjINT_RK4, dt / 20
    data, states = mujoco.MjData(model), [plan.states[0]]
    data.qpos, data.qvel, data.act = np.split(states[0], np.cumsum([model.nq, model.nv]))
    for data.ctrl in plan.controls:
        mujoco.mj_step(model, data, 20)
        states.append(np.concatenate([data.qpos, data.qvel, data.act]))
    return np.array(states)


@pytest.mark.parametrize("kind", ACTUATORS)
def test_actuators_agree_with_mujoco(load, kind):
    assert worst(*load(WORLD, ACTUATORS[kind], TENDONS)) < 1e-10


@pytest.mark.parametrize("kind", OTHERS)
def test_other_forces_agree_with_mujoco(load, kind):
    world, rest = OTHERS[kind]
    assert worst(*load(world, ACTUATORS["servos"], rest)) < 1e-10


def test_gymnasiums_humanoid_agrees_with_mujoco():
    path = gymnasium_file("humanoid.xml")
    with pytest.warns(UnmodelledWarning, match="contacts"):
        robot = load_mjcf(path, actuators="exact")
    assert worst(robot, mujoco.MjModel.from_xml_path(str(path))) < 1e-10


def test_the_default_makes_motors_of_servos_and_names_the_option(load):
    with pytest.warns(UnmodelledWarning, match='unless actuators="exact"'):
        robot, model = load(PENDULUM, '<position joint="j" kp="90"/>', actuators="motors")
    assert worst(robot, model) > 0.1
    with pytest.raises(ModelError, match="actuators cannot be"):
        load(PENDULUM, "", actuators="servos")


def test_what_is_left_out_is_named_once_and_keeps_its_control(load):
    muscle = '<muscle name="biceps" joint="j" lengthrange="0 1"/><motor name="m" joint="j"/>'
    with pytest.warns(UnmodelledWarning, match="(?s)biceps.*friction loss") as caught:
        robot, _ = load(PENDULUM.replace("damping", "frictionloss"), muscle)
    assert len(caught) == 1
    assert robot.actuator_force(0, 0, [1, 3]) == pytest.approx([3])


def test_keyframes_and_locked_quaternions(load):
    qpos = np.array([0.1, 0.2, 0.3, 1, 2, 3, 1, 0, 0, 0, 4, 5, 6, 0, 1, 0, 0, 0.6, 0, 0.8, 0])
    key = f'<key name="home" qpos="{" ".join(map(str, qpos))}" act="1 2 3" ctrl="4 5 6 7"/>'
    arguments = WORLD, ACTUATORS["activations"], f"<keyframe>{key}</keyframe>"
    full, _ = load(*arguments)
    assert full.keyframes["home"].state == pytest.approx([*qpos, *[0] * 18, 1, 2, 3])
    robot, _ = load(*arguments, locked={"a": 0.1, "loose": qpos[3:10], "swivel": qpos[17:]})
    home = pickle.loads(pickle.dumps(robot)).keyframes["home"]
    assert (home.activation.tolist(), home.u.tolist()) == ([2, 3], [5, 6, 7])
    for frame in ("hand", "cup", "load"):
        assert robot.frame_position(frame, home.q) == pytest.approx(
            full.frame_position(frame, qpos)
        )
    with pytest.raises(ModelError, match="must be a quaternion"):
        load(*arguments, locked={"swivel": 0})


def test_a_plan_for_a_servo_with_a_filter_replays_in_mujoco(load):
    servo = """<general joint="j" dyntype="filter" dynprm=".1" gainprm="200" biastype="affine"
        biasprm="0 -200 -10" ctrlrange="-.6 .6"/>"""
    robot, model = load(PENDULUM, servo)
    p = Problem(horizon=50, dt=0.02)
    q, v, u = add_robot(p, robot)
    p.running_cost(100 * (q - 0.5) ** 2 + 0.1 * v**2 + 1e-4 * u**2)
    plan = DDP().solve(p, [0, 0, 0])
    assert plan.success
    assert (plan.states[-1, 0], plan.controls.max()) == pytest.approx((0.5, 0.6), abs=0.01)
    assert plan.states == pytest.approx(replayed(model, plan, 0.02), abs=2e-3)


def test_a_plan_keeps_the_range_of_a_ball_joint_and_replays_in_mujoco(load):
    world = PENDULUM.replace('axis="0 1 0"', 'type="ball" range="0 30" armature=".1"')
    robot, model = load(world, '<motor joint="j" gear="5 0 0"/><motor joint="j" gear="0 5 0"/>')
    p = Problem(horizon=30, dt=0.03)
    q, v, u = add_robot(p, robot)
    p.running_cost(50 * ca.sumsqr(q - [0.8, 0.36, 0.48, 0]) + ca.sumsqr(v) + 0.01 * ca.sumsqr(u))
    plan = DDP().solve(p, [1, 0, 0, 0, 0, 0, 0])
    assert plan.success
    assert np.degrees(2 * np.arccos(plan.states[:, 0].min())) == pytest.approx(30, abs=0.05)
    model.opt.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_CONSTRAINT)
    assert plan.states == pytest.approx(replayed(model, plan, 0.03), abs=1e-3)


def test_a_servo_too_quick_for_the_steps_is_named(load):
    robot, _ = load(PENDULUM, '<velocity joint="j" kv="100" forcerange="-1 1"/>')
    # The inertia is 0.508 and the damping 101, so rk4 is stable up to 2.78 * 0.508 / 101.
    with pytest.warns(UserWarning, match="integrator='radau', or a dt below 0.014"):
        add_robot(Problem(horizon=5, dt=0.02), robot)
    add_robot(Problem(horizon=5, dt=0.01), robot)
    add_robot(Problem(horizon=5, dt=0.02, integrator="radau"), robot)


def test_a_semi_implicit_step_takes_filtered_joints_as_velocities(load):
    world = PENDULUM.replace("</body>", f"</body><body>{GEOM}<freejoint/></body>")
    robot, _ = load(world, '<general joint="j" dyntype="filter" dynprm="1"/>')
    p = Problem(horizon=1, dt=0.1, integrator="semi_implicit")
    p.running_cost(add_robot(p, robot).u ** 2)
    after = DDP().solve(p, [*robot.neutral, *[0] * 8]).states[1]
    assert (after[3], after[11]) == pytest.approx((-0.0981, -0.981))
