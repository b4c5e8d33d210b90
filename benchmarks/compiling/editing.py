"""The wait after an edit and for a first solve, the JAX back end, and a process that lasts."""

import gc
import tempfile
import time

import casadi as ca
import numpy as np
import psutil
from release import RELEASE, unpack_release
from robot_files import example_file, load_quietly
from timing import in_new_process, interleaved, iterating, with_empty_cache

from svddp.model import Problem, add_robot
from svddp.solvers import DDP, SVDDP, Ipopt

REPEATS = 5
PANDA = example_file("panda.urdf")


def car(weight=0.1, horizon=150):
    """The README's problem."""
    p = Problem(horizon=horizon, dt=0.02)
    position, heading = p.state("position", 2), p.state("heading")
    speed = p.control("speed", lower=-3, upper=3)
    turn = p.control("turn", lower=-6, upper=6)
    goal = p.parameter("goal", [5, 4])
    p.ode(position, speed * ca.vertcat(ca.cos(heading), ca.sin(heading)))
    p.ode(heading, turn)
    p.running_cost(ca.sumsqr(position - goal) + weight * (speed**2 + turn**2))
    p.terminal_cost(100 * ca.sumsqr(position - goal))
    p.constraint(ca.sumsqr(position - 2.5) >= 1, name="pillar")
    return p, [0, 0, 0]


def arm(weight=0.1, horizon=50):
    """A Panda, read from its URDF, reaches around a sphere."""
    robot = load_quietly(PANDA, locked={"panda_finger_joint1": 0})
    p = Problem(horizon, 0.02, "semi_implicit")
    q, v, torque = add_robot(p, robot)
    hand = robot.frame_position("panda_hand", q)
    miss = ca.sumsqr(hand - ca.DM([0.4, 0.4, 0.3]))
    p.running_cost(10 * miss + 0.01 * ca.sumsqr(v) + 0.01 * weight * ca.sumsqr(torque))
    p.terminal_cost(1000 * miss + 3 * ca.sumsqr(v))
    p.constraint(ca.sumsqr(hand - ca.DM([0.4, 0.2, 0.45])) >= 0.01)
    return p, [0, -0.78, 0, -2.35, 0, 1.57, 0.78] + [0] * 7


def wait(solver, build, **edits):
    """From building the problem to holding the solution."""
    began = time.perf_counter()
    solution = solver.solve(*build(**edits))
    if not solution.success:
        raise ArithmeticError(f"{build.__name__}: {solution}")
    return time.perf_counter() - began


def day(build):
    """A first solve, then a weight and the horizon edited, and IPOPT after the same weight edit."""
    first = wait(SVDDP(), build)
    weight = wait(SVDDP(), build, weight=0.2)
    horizon = wait(SVDDP(), build, horizon=45)
    wait(Ipopt(), build, horizon=5)
    return first, weight, horizon, wait(Ipopt(), build, weight=0.2)


def waits(name, release):
    runs = [
        (
            *with_empty_cache(f"{__name__}.day({__name__}.{name})"),
            with_empty_cache(
                f"{__name__}.wait({__name__}.SVDDP(), {__name__}.{name})", PYTHONPATH=release
            ),
        )
        for _ in range(REPEATS)
    ]
    first, weight, horizon, ipopt, released = np.transpose(runs)
    pairs = (weight, ipopt), (horizon, first), (first, released)
    return [
        f"{np.median(a / b):.2f} ({np.median(a):.2f} s / {np.median(b):.2f} s)" for a, b in pairs
    ]


def back_ends(build):
    """JAX against native: a whole solve once all is compiled, and an iteration of DDP."""
    problem, start = build()
    solves = [lambda b=b: SVDDP(backend=b).solve(problem, start) for b in ("jax", "native")]
    iterations = [iterating(problem, start, 20, backend=b) for b in ("jax", "native")]
    return [f"{a / b:.1f}" for a, b in (interleaved(solves, 5), interleaved(iterations))]


def cost_of_data(build):
    """An iteration with the numbers as data, against one with the numbers in the code."""
    from svddp.codegen.routines.data import Data

    def iterate():
        problem, start = build()
        # A semi-implicit step is recognised by its factor, so both sides read that one as data.
        problem.dt = problem.parameter("dt", problem.dt)
        return iterating(problem, start, 50)

    as_data = iterate()
    Data.lift = lambda _, column, z: column
    Data.fold = lambda _, routine: routine
    lifted, folded = interleaved([as_data, iterate()], 101)
    return [f"{lifted / folded:.3f}"]


def main():
    from svddp.experiments.display.tables import markdown_table

    with tempfile.TemporaryDirectory() as release:
        unpack_release(release)
        columns = [
            waits(name, release)
            + in_new_process(f"{__name__}.back_ends({__name__}.{name})")
            + in_new_process(f"{__name__}.cost_of_data({__name__}.{name})")
            for name in ("car", "arm")
        ]
    measures = [
        "after a weight is edited / IPOPT doing the same",
        "after the horizon is edited / the first solve",
        f"the first solve / that of release {RELEASE}",
        "a solve on the JAX back end / on the native one",
        "the same for one iteration of DDP",
        "an iteration with numbers as data / with numbers in the code",
    ]
    print(markdown_table(["ratio", "car", "arm"], list(zip(measures, *columns, strict=True))))


def lasting(problems=1000, forms=200):
    """Each problem has its own numbers and horizon, and every fifth a new form."""
    process = psutil.Process()
    for k in range(problems):
        p = Problem(10 + k % 300, 0.1, "euler")
        x = p.state("x")
        u = p.control("u", lower=-2, upper=2)
        p.ode(x, u - (1 + k / 700) * ca.sin(x))
        p.running_cost(u**2 + (1 + x**2) ** (1.001 + k * forms // problems / 1000))
        if not DDP().solve(p, [1.0]).success:
            raise ArithmeticError(f"problem {k} was not solved")
        if (k + 1) % (problems // 5) == 0:
            gc.collect()
            # psutil cannot list the maps of a process on every system.
            maps = (
                len(process.memory_maps(grouped=False)) if hasattr(process, "memory_maps") else "?"
            )
            print(f"{k + 1} problems: {process.memory_info().rss / 2**20:.0f} MB, {maps} maps")
