"""Closed loops that ride their limits, beside those of an MPC that IPOPT solves to convergence."""

import casadi as ca
import numpy as np

from mpc.plants import PLANTS
from svddp.model.graph import CLOCK
from svddp.model.problem import graph_of
from svddp.model.trajectories.slacks import penalised
from svddp.solvers import DDP, MPC, SVDDP, Ipopt, simulate


def closed_loop(solver, plant, steps=None):
    mpc = MPC(solver, plant.problem, controls=plant.controls)
    return simulate(mpc, plant.start, steps or plant.steps, parameters=plant.parameters)


def cost_of(plant, run):
    """The running costs of the steps that were taken, with the price of soft violations."""
    graph = penalised(graph_of(plant.problem))
    stage = ca.Function("cost", [graph.x, graph.u, graph.fixed, graph.staged], [graph.running.cost])
    total, previous = 0.0, None
    for step, (x, u) in enumerate(zip(run.states, run.controls, strict=False)):
        given = plant.parameters and plant.parameters(step, x)
        values = graph.values(given, run.times[step], follows=step > 0)
        # A soft row is not paid for at a plan's first step, but here each step counts.
        row = values.staged[0] * (np.arange(values.staged.shape[1]) != CLOCK.index("first"))
        whole = np.pad(u, (0, graph.u.numel() - len(u)))
        total += float(stage(graph.start(x, values, previous), whole, values.fixed, row))
        previous = u
    return total


def main():
    from svddp.experiments.display.tables import markdown_table, seconds

    rows = []
    for name, build in PLANTS.items():
        plant = build()
        right, *runs = (closed_loop(s, plant) for s in (Ipopt(), DDP(), SVDDP()))
        best = cost_of(plant, right)
        differences = [f"{cost_of(plant, run) / best - 1:+.0e}" for run in runs]
        times = [seconds(np.median(run.seconds)) for run in (*runs, right)]
        rows.append([name, f"{best:.6g}", *differences, *times])
    header = ["plant", "IPOPT's cost", "`DDP`", "`SVDDP`", "`DDP` step", "`SVDDP`", "IPOPT"]
    print(markdown_table(header, rows))
