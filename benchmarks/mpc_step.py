"""An 8-mode SVDDP step beside a warm-started Fatrop step, on the same states."""

import numpy as np
import psutil
from compiled_peers import CompiledFatrop

from svddp.experiments.display.tables import markdown_table, seconds
from svddp.experiments.runs.closed_loop import run_closed_loop
from svddp.experiments.runs.methods import make_solver, split_margin, tuned_solver
from svddp.experiments.runs.shared_problems import shared_problem
from svddp.solvers import MPC, Fatrop
from svddp.systems import load_scenario


def main():
    rows = []
    for name in ("car-0", "quadrotor-0"):
        scenario = load_scenario(name)
        solver, margin = tuned_solver(scenario, "svddp")
        theirs = split_margin(scenario.tuned_options("fatrop"))[0]
        runs = [run_closed_loop(scenario, solver, margin, seed).simulation for seed in range(5)]
        times = np.concatenate([run.seconds for run in runs])
        row = [name, seconds(scenario.dt), *map(seconds, np.percentile(times, [50, 99]))]

        # Fatrop starts each step from SVDDP's own last plan, so it is never stuck elsewhere.
        problem, parameters = shared_problem(scenario, "mpc", margin)
        mpc, peers, spent = (
            MPC(solver, problem, controls=scenario.rest),
            [Fatrop(**theirs), CompiledFatrop(**theirs)],
            [],
        )
        for x in runs[0].states[:-1]:
            if plan := mpc.plan:
                guess = {
                    k: np.vstack([v[1:], v[-1:]])
                    for k, v in (("controls", plan.controls), ("states", plan.states))
                }
                spent.append(
                    [
                        p.solve(problem, x, parameters=parameters, **guess).solve_seconds
                        for p in peers
                    ]
                )
            mpc.step(x, parameters)
        rows.append(
            row + [f"{seconds(t)} ({t / np.median(times):.1f})" for t in np.median(spent, axis=0)]
        )
    header = [
        "scenario",
        "period",
        "SVDDP",
        "99th percentile",
        "Fatrop (ratio)",
        "compiled (ratio)",
    ]
    print(markdown_table(header, rows))


def memory():
    scenario = load_scenario("car-0")
    mpc, sizes = MPC(make_solver("svddp"), scenario.mpc_problem()), []
    for steps in (1000, 10_000):
        for k in range(steps):
            mpc.step(scenario.start, {"goal": [5, 5 + np.sin(k / 50)]})
        sizes.append(psutil.Process().memory_info().rss / 2**20)
    print("Resident memory before and after 10,000 steps: {:.1f} and {:.1f} MB".format(*sizes))


if __name__ == "__main__":
    main()
