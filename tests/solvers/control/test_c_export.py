"""The exported controller beside the one in Python."""

import ctypes
import os
import platform
import shutil
import subprocess

import casadi as ca
import numpy as np
import pytest
from mpc.exported import Exported, build_library
from mpc.plants import sledge

from svddp.model import ModelError, Problem
from svddp.solvers import DDP, MPC, SVDDP, UGMPPI, Ipopt, simulate
from svddp.systems import random_scenario

OK, INFEASIBLE, FELL_BACK, BAD_STATE, BAD_PARAMETERS, BAD_MEMORY = range(6)
NAMES = ['x"); exit(3); /* ', "v */ \\\n#error ??/", "θ @name@ %s"]
pytestmark = pytest.mark.filterwarnings("ignore::svddp.solvers.InfeasibleWarning")


def awkward():
    """Every kind of parameter and of hidden state, and names that would be trouble as code."""
    p = Problem(12, 0.1)
    p.dt = p.parameter("dt", 0.1)
    x, v = p.state(NAMES[0]), p.state(NAMES[1], lower=-1, upper=1)
    a = p.control(NAMES[2], lower=-2, upper=2)
    reference = p.parameter("reference", [0.0, 0.0], per_step=True)
    mixing = p.parameter("mixing", [[1, 0.2], [0, 0.5]])
    price = p.parameter("price", 2.0)
    weight = p.parameter(ca.SX.sym("weight"))
    p.ode([x, v], [v, a + 0.1 * ca.sin(p.time)])
    error = mixing @ (ca.vertcat(x, v) - reference)
    p.running_cost(ca.sqrt(weight) * ca.sumsqr(error) + 0.01 * a**2 + 1e-3 * p.rate(a) ** 2)
    p.terminal_cost(0.1 * p.integral(a**2) + 0.1 * (x - p.initial(x)) ** 2)
    p.constraint(x <= 0.5 * price - 0.2, soft=price)
    p.constraint(x >= reference[0] - 9)
    return p


def numbers(step, **changed):
    along = 0.2 * (step + np.arange(13))
    given = {
        "dt": 0.08,
        "reference": np.column_stack([np.sin(along), np.cos(along)]),
        "mixing": [[1, 0.3], [-0.1, 0.4]],
        "price": 1.5,
        "weight": 4.0,
    }
    return given | changed


def flat(parameters):
    return np.concatenate([np.ravel(value) for value in parameters.values()])


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    MPC(DDP(), awkward()).export(folder)
    return build_library(folder)


@pytest.fixture(scope="module")
def car(tmp_path_factory):
    scenario = random_scenario("car", 3, hard=True)
    folder, mpc = (
        tmp_path_factory.mktemp("car"),
        MPC(SVDDP(), scenario.mpc_problem(), seed=2**40 + 7),
    )
    mpc.export(folder)
    return folder, simulate(mpc, scenario.start, 100, keep_plans=True)


def test_it_gives_pythons_controls_with_every_kind_of_parameter(small):
    run = simulate(MPC(DDP(), awkward()), [0, 1.5], 40, parameters=lambda k, _: numbers(k))
    controller = Exported(small)
    for k, report in enumerate(run.reports):
        status, control = controller.step(run.states[k], flat(numbers(k)))
        assert status == (OK if report.feasible else INFEASIBLE)
        np.testing.assert_allclose(control, run.controls[k], atol=1e-6)
    assert not run.reports[0].feasible and run.reports[-1].feasible


def test_bad_input_gets_a_status_and_leaves_no_trace(small):
    clean, disturbed = Exported(small), Exported(small)
    bad = [flat(numbers(0, **{k: v})) for k, v in (("weight", np.inf), ("dt", 0), ("price", -1))]
    for k in range(4):
        assert disturbed.step([np.nan, 0], flat(numbers(k)))[0] == BAD_STATE
        # The weight has no default.
        for parameters in (*bad, None):
            assert disturbed.step([0, 0], parameters)[0] == BAD_PARAMETERS
        steps = [c.step([0.1 * k, 0], flat(numbers(k))) for c in (clean, disturbed)]
        assert steps[0][0] == steps[1][0] == OK and steps[0][1] == steps[1][1]
    clean.memory[:] = 0
    assert clean.step([0, 0], flat(numbers(0)))[0] == BAD_MEMORY


@pytest.mark.filterwarnings("ignore::svddp.solvers.FallbackWarning")
def test_a_failed_step_falls_back_as_in_python(small):
    mpc, controller = MPC(DDP(), awkward()), Exported(small)
    for k, weight in enumerate([-1, 4, -1, -1, 4]):
        x, given = [0.02 * k, 0.1], numbers(k, weight=weight)
        status, control = controller.step(x, flat(given))
        assert status == (FELL_BACK if weight < 0 else OK)
        np.testing.assert_allclose(control, mpc.step(x, given), atol=1e-6)


def test_the_plan_the_gains_and_the_names_can_be_read(small):
    mpc, controller = MPC(DDP(), awkward()), Exported(small)
    mpc.step([0, 0], numbers(0))
    controller.step([0, 0], flat(numbers(0)))
    plan = np.empty((13, 2)), np.empty((12, 1)), np.empty((12, 1, 2))
    small.controller_plan(controller.address, *(ctypes.c_void_p(a.ctypes.data) for a in plan))
    for own, right in zip(plan, (mpc.plan.states, mpc.plan.controls, mpc.gains), strict=True):
        np.testing.assert_allclose(own, right, atol=1e-5, rtol=1e-3)
    readers = small.controller_state_name, small.controller_control_name
    for reader in (*readers, small.controller_parameter_name):
        reader.restype = ctypes.c_char_p
    assert [n.decode() for n in (readers[0](0), readers[0](1), readers[1](0))] == NAMES
    names = [small.controller_parameter_name(entry) for entry in (0, 26, 27, 32, 33)]
    assert names == [b"dt", b"reference", b"mixing", b"weight", None]


def test_exploration_and_detours_give_pythons_controls(car):
    folder, run = car
    assert any("detour" in plan.message for plan in run.plans)
    controller = Exported(build_library(folder), seed=2**40 + 7)
    controls = [controller.step(x, None)[1] for x in run.states[:-1]]
    np.testing.assert_allclose(controls, run.controls, atol=1e-6)


def example_states(command):
    lines = subprocess.check_output(command, text=True).splitlines()[1:]
    return np.array([line.split()[2:5] for line in lines], dtype=float)


def is_as_in_python(states, run):
    """Other rounding can lead the scouts another way, so only the start has to be the same."""
    near_the_goal = np.linalg.norm(states[-1, :2] - run.states[-2, :2]) < 1.5
    return near_the_goal and np.allclose(states[:3, :2], run.states[:3, :2], atol=0.1)


def test_it_is_clean_under_the_sanitizers(car, tmp_path):
    flags = ["-O1", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    sources = sorted(car[0].glob("*.c"))
    subprocess.run(["cc", *flags, *sources, "-lm", "-o", tmp_path / "run"], check=True)
    assert is_as_in_python(example_states([tmp_path / "run"]), car[1])


def test_it_has_no_heap_no_globals_and_only_its_own_names(tmp_path):
    MPC(SVDDP(), sledge().problem).export(tmp_path, name="left_wheel")
    subprocess.run(
        "cc -Wall -Werror *.c -lm && cc -c left_w*.c", shell=True, cwd=tmp_path, check=True
    )
    assert example_states([tmp_path / "a.out"])[-1, 0] == pytest.approx(12, abs=0.05)
    lines = subprocess.check_output(["nm", tmp_path / "left_wheel.o"], text=True).splitlines()
    symbols = [(kind, name.lstrip("_")) for kind, name in (line.split()[-2:] for line in lines)]
    assert not [name for kind, name in symbols if kind in "bBdDC"]
    assert all(name.startswith("left_wheel_") for kind, name in symbols if kind == "T")
    called = " ".join(name for kind, name in symbols if kind == "U")
    assert not any(word in called for word in ("alloc", "free", "qsort", "pthread", "abort"))


@pytest.mark.skipif(not shutil.which("cmake"), reason="needs CMake")
def test_cmake_builds_the_example(tmp_path):
    MPC(DDP(), sledge().problem).export(tmp_path)
    for arguments in (["-S", ".", "-B", "build"], ["--build", "build"]):
        subprocess.run(["cmake", *arguments], cwd=tmp_path, check=True, stdout=subprocess.DEVNULL)
    run = simulate(MPC(DDP(), sledge().problem), [3, -1], 100)
    states = example_states([tmp_path / "build" / "controller_example", "3", "-1"])
    np.testing.assert_allclose(states[:, :2], run.states[:-1], atol=1e-6)


@pytest.mark.skipif(
    platform.machine() != "x86_64"
    or not all(map(shutil.which, ("aarch64-linux-gnu-gcc", "qemu-aarch64"))),
    reason="needs a cross compiler for ARM, and QEMU",
)
def test_it_runs_on_arm(car, tmp_path):
    sources, program = sorted(car[0].glob("*.c")), tmp_path / "run"
    command = ["aarch64-linux-gnu-gcc", "-O2", "-static", *sources, "-lm", "-o", program]
    subprocess.run(command, check=True)
    assert is_as_in_python(example_states(["qemu-aarch64", program]), car[1])


def test_what_cannot_be_exported_is_refused_and_nothing_is_lost(tmp_path):
    p = sledge().problem
    for solver in (Ipopt(), UGMPPI(), DDP(refine=False)):
        with pytest.raises(ModelError, match="cannot be exported as C"):
            MPC(solver, p).export(tmp_path)
    with pytest.raises(ModelError, match="name must be"):
        MPC(DDP(), p).export(tmp_path, name="a(); b")
    (tmp_path / "CMakeLists.txt").write_text("mine")
    with pytest.raises(ModelError, match=r"CMakeLists\.txt was not written by svddp"):
        MPC(DDP(), p).export(tmp_path)
    assert os.listdir(tmp_path) == ["CMakeLists.txt"]
