"""How an SVDDP solve grows with the horizon, the modes and the obstacles, and with two cores."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
from timing import can_pin, in_new_process, interleaved, iterating, with_peak_memory

from svddp.experiments.display.tables import markdown_table, seconds
from svddp.solvers import DDP, MGMEDDP, SVDDP
from svddp.systems import load_scenario


def field(longer=1, denser=1):
    scenario = load_scenario("car-0")
    far = [scenario.obstacles + np.array([7 * i, -7, 0]) for i in range(denser - 1)]
    changes = {"plan_horizon": 150 * longer, "dt": scenario.dt / longer}
    return dataclasses.replace(scenario, **changes, obstacles=np.vstack([scenario.obstacles, *far]))


def measure(longer=1, denser=1, modes=8, stein=True):
    """The seconds of exploring for each of its iterations."""
    scenario = field(longer, denser)
    solver = (SVDDP if stein else MGMEDDP)(modes=modes, max_iterations=0, refine=False)
    problem = scenario.plan_problem()
    first = solver.solve(problem, scenario.start)
    (time,) = interleaved([lambda: solver.solve(problem, scenario.start)], 5)
    return time / first.iterations


def whole_solve(longer):
    """The same for a default DDP solve, most of which is the interior point."""
    scenario = field(longer)
    problem = scenario.plan_problem()
    first = DDP().solve(problem, scenario.start)
    if not first.success:
        raise ArithmeticError(f"{longer} times the horizon: {first}")
    (time,) = interleaved([lambda: DDP().solve(problem, scenario.start)], 3)
    return time / first.iterations


def time_and_memory(call):
    """The first run fills the cache, so that the second holds no compiler in its memory."""
    in_new_process(call, cores=1)
    return with_peak_memory(call, cores=1)


def horizons():
    rows = []
    for longer in (1, 10, 20):
        time, memory = time_and_memory(f"{__name__}.whole_solve({longer})")
        rows.append([150 * longer, seconds(time), f"{memory:.0f} MB"])
    print(
        markdown_table(["steps of a `DDP` solve", "time per iteration", "peak memory"], rows), "\n"
    )


def iteration(modes):
    scenario = field()
    return interleaved([iterating(scenario.plan_problem(), scenario.start, 100, modes)], 9)[0] / 100


def sizes():
    cases = {
        "car-0, 8 modes": "",
        "10 times the horizon": "longer=10",
        "10 times the obstacles": "denser=10",
        "10 times the modes": "modes=80",
        "MG-MEDDP, 8 modes": "stein=False",
        "MG-MEDDP, 10 times the modes": "stein=False, modes=80",
    }
    rows = []
    for name, arguments in cases.items():
        time, memory = time_and_memory(f"{__name__}.measure({arguments})")
        if "10" not in name:
            base = time, memory
        rows.append(
            [
                name,
                seconds(time),
                f"{time / base[0]:.1f}",
                f"{memory:.0f} MB",
                f"{memory / base[1]:.1f}",
            ]
        )
    print(
        markdown_table(
            ["on one core", "time per iteration", "ratio", "peak memory", "ratio"], rows
        ),
        "\n",
    )


def two_cores():
    rows = []
    for name, call in {
        "DDP iteration": "iteration(64)",
        "exploring, per iteration": "measure(modes=64)",
    }.items():
        turns = [
            [in_new_process(f"{__name__}.{call}", cores) for cores in (1, 2)] for _ in range(5)
        ]
        one, two = np.median(turns, axis=0)
        rows.append([name, seconds(one), seconds(two), f"{one / two:.2f}"])
    alone = in_new_process(f"{__name__}.iteration(64)", cores=1)
    with ThreadPoolExecutor(2) as pool:
        calls = [f"{__name__}.iteration(64)"] * 2
        cores = [slice(0, 1), slice(1, 2)]
        both = np.mean(list(pool.map(in_new_process, calls, cores)))
    rows.append(
        [
            "ceiling: two separate processes",
            seconds(alone),
            seconds(both / 2),
            f"{2 * alone / both:.2f}",
        ]
    )
    print(markdown_table(["64 modes", "one core", "two cores", "speed-up"], rows))


def main():
    horizons()
    sizes()
    if can_pin() and len(psutil.Process().cpu_affinity()) > 1:
        two_cores()
    else:
        print("One core against two is left out: this system cannot pin a process to each of two.")
