"""Plans with rigid contacts, judged by Pinocchio, by closed forms and by IPOPT."""

import pickle
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pinocchio
import pytest

from svddp.model import ModelError, Problem, add_legged_robot, load_mjcf, load_urdf
from svddp.solvers import DDP, Ipopt

SOLE = np.array([[x, y, -0.03] for x in (-0.08, 0.1) for y in (-0.05, 0.05)])
FRICTION, CLEARANCE, SLOPE = 0.4, 0.04, 0.2
# Each link's joint axis, the joint's height in its parent, and the link's mass.
LEG = {"thigh": ("0 1 0", -0.05, 0.6), "shin": ("0 1 0", -0.25, 0.4), "foot": ("0 1 0", -0.25, 0.2)}
PLANAR = """<mujoco><worldbody><body>
  <joint name="x" type="slide" axis="1 0 0"/><joint name="z" type="slide" axis="0 0 1"/>
  <geom size=".1" mass="4" contype="0"/>
  <body><joint name="hip" axis="0 1 0"/><geom size=".03" pos="0 0 -.1" mass=".4" contype="0"/>
    <body pos="0 0 -.4"><joint name="leg" type="slide" axis="0 0 1"/>
      <geom size=".03" mass=".2" contype="0"/><site name="toe"/></body></body>
</body></worldbody>
<actuator><motor joint="hip"/><motor joint="leg"/></actuator></mujoco>"""


def link(name, mass):
    spread = 0.01 * mass
    inertia = f'<inertia ixx="{spread}" ixy="0" ixz="0" iyy="{spread}" iyz="0" izz="{spread}"/>'
    inertial = f'<inertial><origin xyz="0 0 -0.02"/><mass value="{mass}"/>{inertia}</inertial>'
    return f'<link name="{name}">{inertial}</link>'


@pytest.fixture(scope="module")
def urdf(tmp_path_factory):
    parts, parent = [link("trunk", 4)], "trunk"
    for name, (axis, height, mass) in LEG.items():
        parts += [
            link(name, mass),
            f'<joint name="to_{name}" type="revolute"><parent link="{parent}"/>'
            f'<child link="{name}"/><origin xyz="0 0 {height}"/><axis xyz="{axis}"/>'
            '<limit lower="-2.5" upper="2.5" effort="40" velocity="30"/></joint>',
        ]
        parent = name
    path = tmp_path_factory.mktemp("legs") / "monopod.urdf"
    path.write_text(f'<robot name="monopod">{"".join(parts)}</robot>')
    return path


@pytest.fixture(scope="module")
def monopod(urdf):
    return load_urdf(urdf, floating_base=True)


@pytest.fixture(scope="module")
def hop(urdf, monopod):
    """A hop on a flat foot, whose flight takes as long as the solver likes."""
    crouch = np.array([0, 0, 0, 1, 0, 0, 0, 0.6, -1.2, 0.6])
    crouch[2] -= monopod.frame_position("foot", crouch)[2] + SOLE[0, 2]
    p = Problem(horizon=30, dt=0.02, integrator="semi_implicit")
    push, fly = p.phase("push", 10), p.phase("fly", 10, free_time=(0.15, 0.4))
    stance = {push: ["foot"], fly: [], p.phase("land", 10, duration=0.3): "foot"}
    legs = add_legged_robot(
        p, monopod, stance, friction=FRICTION, clearance=CLEARANCE, soles={"foot": SOLE}
    )
    p.integral_cost(0.01 * ca.sumsqr(legs.u) + 1e-4 * ca.sumsqr(legs.forces["foot"]))
    p.integral_cost(10 * ca.sumsqr(legs.q[4:] - crouch[4:]) + 0.01 * ca.sumsqr(legs.v))
    p.terminal_cost(ca.sumsqr(legs.v) + 1000 * (legs.positions["foot"][0, 0] - 0.2) ** 2)
    start = {"q": crouch, "v": 0}
    solution = DDP().solve(p, start)
    assert solution.success
    model = pinocchio.buildModelFromUrdf(urdf, pinocchio.JointModelFreeFlyer())
    q = solution.sample("q")[:, [0, 1, 2, 4, 5, 6, 3, 7, 8, 9]]
    return SimpleNamespace(p=p, start=start, legs=legs, solution=solution, model=model, q=q)


def corners(model, q):
    data = model.createData()
    pinocchio.framesForwardKinematics(model, data, q)
    return np.array([data.oMf[model.getFrameId("foot")].act(corner) for corner in SOLE])


def motion(hop, step):
    """Pinocchio's velocity and acceleration, whose linear parts are in the base's frame."""
    v, following = hop.solution.sample("v")[step : step + 2]
    a = (following - v) / np.diff(hop.solution.times)[step]
    back = pinocchio.Quaternion(hop.q[step, 3:7]).matrix().T
    v[:3] = back @ v[:3]
    a[:3] = back @ a[:3] - np.cross(v[3:6], v[:3])
    return v, a


def test_the_torques_and_forces_give_pinocchios_accelerations(hop):
    model, data = hop.model, hop.model.createData()
    forces, frame = hop.solution.sample(hop.legs.forces["foot"]), model.getFrameId("foot")
    for step, torque in enumerate(hop.solution.sample("u")):
        q = hop.q[step]
        jacobian = pinocchio.computeFrameJacobian(
            model, data, q, frame, pinocchio.LOCAL_WORLD_ALIGNED
        )
        arms = corners(model, q) - data.oMf[frame].translation
        wrench = [*forces[step].sum(1), *np.cross(arms, forces[step].T).sum(0)]
        exerted = jacobian.T @ wrench + np.append(np.zeros(6), torque)
        assert pinocchio.rnea(model, data, q, *motion(hop, step)) == pytest.approx(
            exerted, abs=1e-7
        )


def test_every_corner_holds_lands_on_the_ground_and_clears_the_arch(hop):
    path = np.array([corners(hop.model, q) for q in hop.q])
    assert np.abs(path[:11] - path[0]).max() < 1e-7
    assert np.abs(path[20:] - path[20]).max() < 1e-7
    assert np.abs(path[20, :, 2]).max() < 1e-7
    assert path[20, 0, 0] - path[0, 0, 0] > 0.15
    progress = np.linspace(0, 1, 11)
    assert np.all(path[10:21, :, 2].min(1) >= 4 * CLEARANCE * progress * (1 - progress) - 1e-7)
    assert hop.solution.sample(hop.legs.positions["foot"]) == pytest.approx(path.swapaxes(1, 2))


def test_the_forces_use_their_cones_and_vanish_in_flight(hop):
    forces = hop.solution.sample(hop.legs.forces["foot"])
    assert np.abs(forces[10:20]).max() < 1e-7
    sideways = np.linalg.norm(forces[:, :2], axis=1)
    assert np.all(sideways <= FRICTION * forces[:, 2] + 1e-7)
    assert np.any((sideways > 0.92 * FRICTION * forces[:, 2]) & (sideways > 1))


def test_the_centre_of_mass_falls_freely_in_flight(hop):
    data, centres = hop.model.createData(), hop.solution.sample(hop.legs.centre_of_mass)
    for step in range(10, 20):
        centre = pinocchio.centerOfMass(hop.model, data, hop.q[step], *motion(hop, step))
        assert centre == pytest.approx(centres[step])
        assert data.acom[0] == pytest.approx([0, 0, -9.81], abs=1e-7)
    parabola = np.polyfit(hop.solution.times[10:21], centres[10:21, 2], 2)
    assert 2 * parabola[0] == pytest.approx(-9.81, rel=0.1)


def test_a_solution_is_a_warm_start(hop):
    again = DDP().solve(hop.p, hop.start, controls=hop.solution)
    assert again.success
    assert again.cost == pytest.approx(hop.solution.cost, rel=1e-6)
    assert again.iterations < hop.solution.iterations / 2


@pytest.fixture
def planar(tmp_path):
    (tmp_path / "hopper.xml").write_text(PLANAR)
    return load_mjcf(tmp_path / "hopper.xml")


def up_a_slope(planar):
    p = Problem(horizon=24, dt=0.025, integrator="semi_implicit")
    stance = {p.phase("push", 8): ["toe"], p.phase("fly", 8): [], p.phase("land", 8): ["toe"]}
    friction = p.parameter("friction", FRICTION)
    legs = add_legged_robot(p, planar, stance, friction=friction, ground=lambda x, y: SLOPE * x)
    p.integral_cost(1e-3 * ca.sumsqr(legs.u) + 1e-5 * ca.sumsqr(legs.forces["toe"]))
    p.integral_cost(10 * ca.sumsqr(legs.q[2:]))
    p.terminal_cost(1000 * (legs.q[0] - 0.3) ** 2 + ca.sumsqr(legs.v))
    return p, legs


def test_a_planar_hopper_on_a_slope_has_ipopts_optimum(planar):
    (p, legs), start = up_a_slope(planar), {"q": [0, 0.4, 0, 0], "v": 0}
    solution = DDP().solve(p, start)
    from_standing = Ipopt().solve(p, start, states=start)
    polished = Ipopt().solve(p, start, controls=solution)
    assert solution.success and from_standing.success and polished.success
    assert solution.cost <= from_standing.cost * (1 + 1e-5)
    assert solution.cost == pytest.approx(polished.cost, rel=1e-5)

    x, _, z = solution.sample(legs.positions["toe"])[-1]
    assert x > 0.1 and z == pytest.approx(SLOPE * x, abs=1e-7)
    forward, _, up = solution.sample(legs.forces["toe"]).T
    along, normal = forward + SLOPE * up, up - SLOPE * forward
    assert (np.abs(along) - FRICTION * normal).max() == pytest.approx(0, abs=1e-5)
    assert np.any((np.abs(along) > 0.999 * FRICTION * normal) & (normal > 1))

    assert DDP().solve(pickle.loads(pickle.dumps(p)), start).cost == pytest.approx(solution.cost)
    in_the_air = DDP().solve(p, {"q": [0, 0.5, 0, 0], "v": 0})
    assert not in_the_air.success
    assert "toe starts on the ground" in in_the_air.message


def two_phases(horizon=4, integrator="semi_implicit"):
    p = Problem(horizon, 0.02, integrator)
    p.phase("stand", 2)
    p.phase("fly", 2)
    return p


STANCE = {"stand": ["foot"], "fly": []}


@pytest.mark.parametrize(
    ("stance", "options", "message"),
    [
        ({"stand": ["fot"], "fly": []}, {}, "no frame 'fot'; did you mean 'foot'"),
        ({"stand": ["foot"]}, {}, "which feet stand in the phase 'fly'"),
        (STANCE | {"flying": []}, {}, "no phase 'flying'"),
        ({"stand": [], "fly": []}, {}, "no foot stands"),
        ({"stand": ["foot"], "fly": None}, {}, "feet of the phase 'fly' must be a list"),
        (["foot"], {}, "stance must be a dict"),
        (STANCE, {"friction": -1}, "friction must be finite and above zero"),
        (STANCE, {"clearance": "high"}, "clearance must be a number"),
        (STANCE, {"ground": [0, 1]}, "ground must give one height"),
        (STANCE, {"ground": lambda x, y: 0.1 if x > 0 else 0}, "does not take symbols"),
        (STANCE, {"soles": {"shin": SOLE}}, "'shin', which never stands"),
        (STANCE, {"soles": {"foot": [[0, 1]]}}, r"needs rows \(x, y, z\)"),
    ],
)
def test_a_mistake_is_named_and_declares_nothing(monopod, stance, options, message):
    p = two_phases()
    with pytest.raises(ModelError, match=message):
        add_legged_robot(p, monopod, stance, **options)
    assert add_legged_robot(p, monopod, STANCE).forces["foot"].shape == (3, 1)


def test_a_fixed_base_missing_phases_and_other_integrators_are_refused(urdf, monopod):
    with pytest.raises(ModelError, match="floating_base=True"):
        add_legged_robot(two_phases(), load_urdf(urdf), STANCE)
    with pytest.raises(ModelError, match="4 steps in all, but the horizon is 6"):
        add_legged_robot(two_phases(horizon=6), monopod, STANCE)
    with pytest.raises(ModelError, match=r"'semi_implicit'.*not 'rk4'"):
        add_legged_robot(two_phases(integrator="rk4"), monopod, STANCE)
