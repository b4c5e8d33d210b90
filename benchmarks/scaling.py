"""How an SVDDP solve grows with the horizon, the modes and the obstacles, and with two cores."""

import dataclasses
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from timing import in_new_process, interleaved, iterating, peak_megabytes

from svddp.experiments.display.tables import markdown_table, seconds
from svddp.solvers import DDP, MGMEDDP, SVDDP
from svddp.systems import load_scenario


def field(longer=1, denser=1):
    scenario = load_scenario("car-0")
    far = [scenario.obstacles + np.array([7 * i, -7, 0]) for i in range(denser - 1)]
    changes = {"plan_horizon": 150 * longer, "dt": scenario.dt / longer}
    return dataclasses.replace(scenario, **changes, obstacles=np.vstack([scenario.obstacles, *far]))


def measure(longer=1, denser=1, modes=8, stein=True):
    """The seconds of exploring for each of its iterations, and the process's peak memory."""
    scenario, solver = (
        field(longer, denser),
        (SVDDP if stein else MGMEDDP)(modes=modes, max_iterations=0, refine=False),
    )
    problem = scenario.plan_problem()
    first = solver.solve(problem, scenario.start)
    (time,) = interleaved([lambda: solver.solve(problem, scenario.start)], 5)
    return time / first.iterations, peak_megabytes()


def whole_solve(longer):
    """The same for a default DDP solve, most of which is the interior point."""
    scenario = field(longer)
    problem = scenario.plan_problem()
    first = DDP().solve(problem, scenario.start)
    if not first.success:
        raise ArithmeticError(f"{longer} times the horizon: {first}")
    (time,) = interleaved([lambda: DDP().solve(problem, scenario.start)], 3)
    return time / first.iterations, peak_megabytes()


def horizons():
    rows = []
    for longer in (1, 10, 20):
        # The first run fills the cache, so that the second holds no compiler in its memory.
        runs = [in_new_process(f"scaling.whole_solve({longer})", cores=1) for _ in range(2)]
        time, memory = runs[1]
        rows.append([150 * longer, seconds(time), f"{memory:.0f} MB"])
    print(
        markdown_table(["steps of a `DDP` solve", "time per iteration", "peak memory"], rows), "\n"
    )


def iteration(modes, own_core=None):
    scenario = field()
    if own_core is not None:
        os.sched_setaffinity(0, [own_core])
    return interleaved([iterating(scenario.plan_problem(), scenario.start, 100, modes)], 9)[0] / 100


def main():
    horizons()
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
        # The first run fills the cache, so that the second holds no compiler in its memory.
        time, memory = [in_new_process(f"scaling.measure({arguments})", cores=1) for _ in range(2)][
            1
        ]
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

    rows = []
    for name, call in {
        "DDP iteration": "iteration(64)",
        "exploring, per iteration": "measure(modes=64)[0]",
    }.items():
        turns = [[in_new_process(f"scaling.{call}", cores) for cores in (1, 2)] for _ in range(5)]
        one, two = np.median(turns, axis=0)
        rows.append([name, seconds(one), seconds(two), f"{one / two:.2f}"])
    alone = in_new_process("scaling.iteration(64, 0)")
    with ThreadPoolExecutor(2) as pool:
        both = np.mean(
            list(pool.map(in_new_process, [f"scaling.iteration(64, {core})" for core in (0, 1)]))
        )
    rows.append(
        [
            "ceiling: two separate processes",
            seconds(alone),
            seconds(both / 2),
            f"{2 * alone / both:.2f}",
        ]
    )
    print(markdown_table(["64 modes", "one core", "two cores", "speed-up"], rows))


if __name__ == "__main__":
    main()
