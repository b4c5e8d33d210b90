"""An SVDDP step beside a warm-started Fatrop step on the same states, and beside its export."""

import tempfile
import time
from dataclasses import replace

import numpy as np
import psutil

from mpc.exported import Exported, build_library
from svddp.experiments.display.tables import markdown_table, seconds
from svddp.experiments.runs.closed_loop import run_closed_loop
from svddp.experiments.runs.methods import make_solver, split_margin, tuned_solver
from svddp.experiments.runs.shared_problems import shared_problem
from svddp.solvers import MPC, SVDDP, Fatrop, simulate
from svddp.systems import load_scenario

FIELDS = 5
# Fatrop is timed with each of these first barriers, and the fastest counts.
BARRIERS = (1e-1, 1e-2, 1e-4, 1e-6)


def fatrop_seconds(scenarios):
    """Fatrop starts from SVDDP's own last optimum, shifted, so it is never stuck elsewhere."""
    options = split_margin(scenarios[0].tuned_options("fatrop"))[0]
    peers = [Fatrop(**options | {"options": {"mu_init": barrier}}) for barrier in BARRIERS]
    spent = []
    for scenario in scenarios:
        solver, margin = tuned_solver(scenario, "svddp")
        run = run_closed_loop(scenario, solver, margin, 0, keep_plans=True).simulation
        problem, parameters = shared_problem(scenario, "mpc", margin)
        for x, plan in list(zip(run.states[1:], run.plans, strict=True))[::4]:
            if plan.multipliers:
                controls, states = (
                    np.vstack([a[1:], a[-1:]]) for a in (plan.controls, plan.states)
                )
                given = {"parameters": parameters, "controls": controls, "states": states}
                spent.append([peer.solve(problem, x, **given).solve_seconds for peer in peers])
    return np.median(spent, axis=0).min()


def main():
    rows = []
    for system in ("car", "quadrotor"):
        scenarios = [load_scenario(f"{system}-{i}") for i in range(FIELDS)]
        shipped, margin = tuned_solver(scenarios[0], "svddp")
        period = scenarios[0].dt
        theirs = fatrop_seconds(scenarios)
        solvers = {
            "default": SVDDP(),
            "shipped": shipped,
            "shipped, with a deadline": replace(shipped, max_seconds=0.8 * period),
        }
        for label, solver in solvers.items():
            runs = [
                run_closed_loop(s, solver, margin, seed) for s in scenarios for seed in range(4)
            ]
            median, most = np.percentile(np.hstack([r.simulation.seconds for r in runs]), [50, 99])
            times = map(seconds, (period, median, most, theirs))
            success = f"{sum(run.success for run in runs)} of {len(runs)}"
            rows.append([system, label, success, *times, f"{theirs / median:.1f}"])
    header = [
        "system",
        "options",
        "success",
        "period",
        "step",
        "99th percentile",
        "Fatrop",
        "ratio",
    ]
    print(markdown_table(header, rows))


def in_turns(mpc, controllers, states):
    """The seconds of Python and of each controller, and the largest difference of a control."""
    spent = np.zeros(1 + len(controllers))
    difference = np.zeros(len(controllers))
    for x in states:
        began = time.perf_counter()
        control = mpc.step(x)
        spent[0] += time.perf_counter() - began
        for i, controller in enumerate(controllers):
            began = time.perf_counter()
            own = controller.step(x, None)[1]
            spent[1 + i] += time.perf_counter() - began
            difference[i] = max(difference[i], np.abs(own - control).max())
    return spent / len(states), difference


def export():
    rows = []
    for name in ("car-0", "quadrotor-0"):
        scenario = load_scenario(name)
        mpc = MPC(SVDDP(), scenario.mpc_problem(), controls=scenario.rest)
        states = simulate(mpc, scenario.start, scenario.mpc.steps).states[:-1]
        mpc.reset()
        with tempfile.TemporaryDirectory() as folder:
            mpc.export(folder)
            libraries = build_library(folder), build_library(folder, flags=[])
        (python, *own), differences = in_turns(mpc, [Exported(lib) for lib in libraries], states)
        times = [f"{seconds(t)} ({t / python:.2f})" for t in own]
        size = f"{libraries[0].controller_size() / 1e6:.1f} MB"
        rows.append([name, seconds(python), *times, *(f"{d:.0e}" for d in differences), size])
    header = ["scenario", "Python", "CMake's flags", "no flags", "difference", "no flags", "memory"]
    print(markdown_table(header, rows))


def memory():
    scenario = load_scenario("car-0")
    mpc = MPC(make_solver("svddp"), scenario.mpc_problem())
    sizes = []
    for steps in (1000, 10_000):
        for k in range(steps):
            mpc.step(scenario.start, {"goal": [5, 5 + np.sin(k / 50)]})
        sizes.append(psutil.Process().memory_info().rss / 2**20)
    print("Resident memory before and after 10,000 steps: {:.1f} and {:.1f} MB".format(*sizes))
