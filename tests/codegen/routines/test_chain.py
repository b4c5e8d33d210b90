"""The loops over a large robot's bodies, against CasADi's derivatives of the unrolled step."""

import ctypes
import pickle

import casadi as ca
import jax
import numpy as np
import pytest
from mpc.exported import Exported, build_library

from svddp.codegen.builds.toolchain import build
from svddp.codegen.c_target.c_source import c_units
from svddp.codegen.c_target.stage_matrices import works_in_blocks
from svddp.codegen.routines.kernels import Kernels
from svddp.model import GroundContact, Problem, add_robot, load_mjcf
from svddp.model.problem import graph_of
from svddp.model.stepping import chain
from svddp.solvers import DDP, MPC, Ipopt
from svddp.solvers.backends.jax_stage import JaxStage
from svddp.solvers.backends.selection import sweeps_for
from svddp.solvers.sweeps.barrier import Barrier
from svddp.solvers.sweeps.ddp import BackwardOptions

pytestmark = pytest.mark.usefixtures("always_chained")

GEOM = '<geom type="box" size=".1 .05 .15" pos=".1 0 .2" euler="10 20 30" contype="0"/>'
# Every kind of joint: a slide in the world, a mimic beyond its leader, a ball and a free body.
MENAGERIE = f"""<mujoco><option gravity="1 -2 -9"/><worldbody>
<body pos="5 .2 .3" euler="30 -20 50">{GEOM}<joint name="rail" type="slide" axis="1 2 0"/>
  <body pos=".1 0 .2">{GEOM}<joint name="a" axis="1 2 3" ref="20" damping=".3" armature=".1"/>
    <body pos=".4 0 0">{GEOM}<joint name="b" type="slide" axis="0 -1 1" stiffness="4"/>
      <joint name="c" pos="0 .1 0"/><site name="hand" pos=".1 .1 0"/></body>
    <body pos="0 .3 0" euler="0 9 0">{GEOM}<joint name="swivel" type="ball" pos="0 .1 0"/></body>
  </body>
</body>
<body name="drone" pos="0 0 1">{GEOM}<freejoint/><site name="rotor" pos=".2 .1 0"/>
  <body name="foot" pos="0 0 -.2">{GEOM}<joint name="d" axis="0 1 0"/></body>
</body></worldbody>
<equality><joint joint1="c" joint2="a" polycoef=".1 -2 0 0 0"/></equality>
<actuator><position joint="a" kp="9" kv="1"/><motor site="rotor" gear="1 2 3 .4 .5 .6"/>
  <position joint="d" kp="5" timeconst=".1"/></actuator></mujoco>"""
ARM = f"""<mujoco><worldbody><body>{GEOM}<joint name="a" axis="0 1 0" damping=".1"/>
<body name="hand" pos=".3 0 0">{GEOM}<joint name="b" axis="1 1 0"/></body></body></worldbody>
</mujoco>"""
FIRST_LANE = """
void first_lane(const double *given, const double *fixed, const double *staged, double *found) {
  vec in[NZ + NX], out[1 + NX + JACOBIAN_ENTRIES + CURVATURE_ENTRIES];
  for (int i = 0; i < NZ + NX; i++) in[i] = splat(given[i]);
  running_values(in, fixed, staged, out, out + 1);
  chain_jacobian(in, fixed, staged, out + 1 + NX);
  chain_curvature(in, fixed, staged, in + NZ, out + 1 + NX + JACOBIAN_ENTRIES);
  for (int i = 1; i < sizeof out / sizeof *out; i++) found[i - 1] = out[i][0];
}"""


@pytest.fixture
def always_chained(monkeypatch):
    monkeypatch.setattr(chain, "_LARGE_OPERATIONS", 0)


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "robot.xml").write_text(text)
        return load_mjcf(tmp_path / "robot.xml", actuators="exact")

    return load


def free_flight(load):
    """Four stages, a free duration, and a table that is read at the stages."""
    p = Problem(5, 0.05, "rk4", free_time=(0.1, 1))
    _, v, _ = add_robot(p, load(MENAGERIE))
    heat = p.state("heat")
    p.ode(heat, ca.interpolant("loss", "linear", [[-9, 0, 9]], [3, 0, 5])(v[1]) * v[2])
    return p


def touching(load, force_iterations=1):
    """The contact adds to the mass matrix, and its force depends on the accelerations."""
    p = Problem(5, 0.05, "semi_implicit")
    ground = GroundContact({"foot": 0.5, "hand": 0.5}, stiffness=50, softness=0.3)
    add_robot(p, load(MENAGERIE), forces=[ground], force_iterations=force_iterations)
    return p


def touching_twice(load):
    """The second link's force and added mass read the first link's accelerations."""
    return touching(load, force_iterations=2)


def point(kernels):
    random, values = np.random.default_rng(0), kernels.data.extend(kernels.graph.values(None))
    z, costate = random.uniform(0.2, 1, kernels.running.size), random.normal(size=kernels.nx)
    return z, values.fixed, values.staged[1], costate


def unrolled(kernels):
    """The next state, its Jacobian, and the Hessian of its product with the costate."""
    graph, (at, fixed, staged, costate) = kernels.graph, point(kernels)
    z, direction = ca.vertcat(graph.x, graph.u), ca.SX.sym("direction", len(at))
    gradient = ca.gradient(ca.dot(graph.step, costate), z)
    outputs = [graph.step, ca.jtimes(ca.vertcat(graph.step, gradient), z, direction)]
    function = ca.Function("unrolled", [z, graph.fixed, graph.staged, direction], outputs)
    step, columns = function(at, fixed[: graph.fixed.numel()], staged, np.eye(len(at)))
    return step.full()[:, 0], *np.split(columns.full(), [kernels.nx])


def assert_same(kernels, step, jacobian, curvature):
    stage = kernels.running
    results = [step, ca.DM(stage.jacobian.sparsity(), np.asarray(jacobian)).full()]
    if curvature is not None:
        results.append(ca.tril2symm(ca.DM(stage.curvature[1], np.asarray(curvature))).full())
    for found, expected in zip(results, unrolled(kernels), strict=False):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10 * np.abs(expected).max())


@pytest.mark.parametrize(("state", "links"), [(free_flight, 4), (touching, 1), (touching_twice, 2)])
def test_the_c_loops_give_the_step_and_both_its_derivatives(load, state, links):
    kernels = Kernels(graph_of(state(load)))
    assert len(kernels.running.chain.links) == links
    library, _ = build(c_units(kernels, curvature=True)[-1] + FIRST_LANE)
    z, fixed, staged, costate = point(kernels)
    sizes = kernels.nx, kernels.running.jacobian.nnz(), kernels.running.curvature[1].nnz()
    arrays = np.concatenate([z, costate]), fixed, staged, np.zeros(sum(sizes))
    library.first_lane(*(ctypes.c_void_p(array.ctypes.data) for array in arrays))
    assert_same(kernels, *np.split(arrays[-1], np.cumsum(sizes[:-1])))


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("text", "second_order"), [(MENAGERIE, False), (ARM, True)], ids=["all", "arm"]
)
def test_the_jax_back_end_gives_them_too(load, text, second_order):
    p = Problem(5, 0.05, "semi_implicit")
    add_robot(p, load(text))
    kernels = Kernels(graph_of(p))
    stage, sizes = JaxStage(kernels.running, True, False), kernels.running.derivatives.inputs
    z, fixed, staged, costate = point(kernels)
    inputs = z[:, None], fixed, staged[:, None]
    pull, stiffness = np.zeros((sizes["pull"], 1)), np.zeros((sizes["stiffness"], 1))
    (step,) = stage.step(*inputs)
    jacobian, _, _ = stage.function(kernels.running.derivatives)(*inputs, pull, stiffness)
    # XLA takes long over the second derivatives of many bodies.
    bend = stage.function(kernels.running.curvature[0])
    curvature = bend(*inputs, costate[:, None], pull)[0][:, 0] if second_order else None
    assert_same(kernels, step[:, 0], jacobian[:, 0], curvature)


def reaching(robot, integrator="semi_implicit"):
    p = Problem(15, 0.05, integrator)
    q, v, u = add_robot(p, robot)
    p.running_cost(ca.sumsqr(q - 1) + 0.01 * ca.sumsqr(v) + 1e-3 * ca.sumsqr(u))
    p.constraint(robot.frame_position("hand", q)[2] >= -0.2)
    return p


def test_a_chained_solve_finds_ipopts_optimum_and_a_new_mass_is_only_data(load):
    problems = [reaching(load(ARM.replace('size=".1', f'size="{size}'))) for size in (0.11, 0.17)]
    first, second = (c_units(Kernels(graph_of(p)), curvature=True) for p in problems)
    assert first == second
    for p in map(pickle.loads, map(pickle.dumps, problems)):
        assert graph_of(p).chain
        ours = DDP(second_order=True).solve(p, np.zeros(4))
        theirs = Ipopt().solve(p, np.zeros(4), controls=0.9 * ours.controls, states=ours.states)
        assert ours.success
        assert ours.cost == pytest.approx(theirs.cost, rel=1e-6)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("integrator", ["semi_implicit", "euler"])
def test_the_riccati_step_in_blocks_gives_the_gains_of_dense_algebra(load, integrator):
    p = Problem(3, 0.05, integrator)
    q, v, u = add_robot(p, load(MENAGERIE), limits=False)
    p.running_cost(ca.sumsqr(u))
    p.terminal_cost(ca.sumsqr(ca.vertcat(q, v) + ca.sum1(v)))
    graph, random = graph_of(p), np.random.default_rng(0)
    sweeps, nx, nu = sweeps_for(graph, "native"), graph.x.numel(), graph.u.numel()
    assert works_in_blocks(sweeps.kernels.running)
    states, controls = random.uniform(0.2, 1, (4, nx, 1)), random.normal(size=(3, nu, 1))
    values = sweeps.kernels.data.extend(graph.values(None))
    barrier = Barrier.off(len(sweeps.kernels.rows), nu)
    options = BackwardOptions(np.zeros((nu, 1)), np.zeros(1))
    gains = jax.jit(lambda: sweeps.backward(values, barrier, states, controls, options))().gains

    z = ca.vertcat(graph.x, graph.u)
    jacobian = ca.Function("jacobian", [z], [ca.jacobian(graph.step, z)])
    value = ca.evalf(ca.hessian(graph.terminal.cost, graph.x)[0]).full()
    for t in (2, 1, 0):
        slopes = jacobian(np.vstack([states[t], controls[t]])).full()
        hessian = slopes.T @ value @ slopes + np.diag([0] * nx + [2] * nu)
        expected = -np.linalg.solve(hessian[nx:, nx:], hessian[nx:, :nx])
        np.testing.assert_allclose(gains[t, :, :, 0], expected, rtol=0, atol=1e-8)
        value = hessian[:nx, :nx] + hessian[:nx, nx:] @ expected


def test_an_exported_controller_has_the_loops_too(load, tmp_path):
    p = Problem(4, 0.02, "semi_implicit")
    q, v, u = add_robot(p, load(MENAGERIE), limits=False)
    p.running_cost(ca.sumsqr(q) + 0.1 * ca.sumsqr(v) + 0.1 * ca.sumsqr(u))
    start = np.random.default_rng(0).uniform(0.2, 1, graph_of(p).x.numel())
    mpc = MPC(DDP(second_order=True), p)
    mpc.export(tmp_path / "controller")
    status, control = Exported(build_library(tmp_path / "controller")).step(start, None)
    assert status == 0
    np.testing.assert_allclose(control, mpc.step(start), atol=1e-7)
