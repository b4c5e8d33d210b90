"""Where a native solve spends its time, and the backward sweep against the core's peak."""

import ctypes
import time

import jax
import numpy as np
from timing import in_new_process, interleaved, iterating

from svddp.codegen.builds.toolchain import build, machine
from svddp.codegen.c_target.c_source import fixed_file, runtime_source
from svddp.experiments.display.tables import markdown_table, seconds
from svddp.model import Problem
from svddp.model.problem import graph_of
from svddp.solvers import SVDDP
from svddp.solvers.backends.selection import sweeps_for
from svddp.solvers.native import library as native_library
from svddp.solvers.sweeps.barrier import Barrier
from svddp.solvers.sweeps.ddp import BackwardOptions
from svddp.systems import load_scenario

_CLOCKED = """
static double spent;
double seconds_in_sweeps(void) { return spent; }
static void run_sweep(const Call *call) {
  const double began = microseconds();
  unclocked_sweep(call);
  spent += 1e-6 * (microseconds() - began);
}
"""
_PEAK = """
double fused(long turns, double factor) {
  vec sums[12], total = splat(0.0);
  for (int i = 0; i < 12; i++) sums[i] = splat(i);
  for (long turn = 0; turn < turns; turn++)
    _Pragma("GCC unroll 12") for (int i = 0; i < 12; i++) sums[i] = sums[i] * factor + factor;
  for (int i = 0; i < 12; i++) total += sums[i];
  return total[0] > 0 ? 24.0 * LANES * turns : 0;
}
"""


def share_outside(name):
    """Of a default SVDDP plan, with a clock around each sweep."""
    head, _, rest = runtime_source().partition("static void run_sweep")
    sweep, end, tail = rest.partition("\n}\n")
    source = f"{head}static void unclocked_sweep{sweep}{end}{_CLOCKED}{tail}"
    native_library.runtime_source = lambda: source
    scenario = load_scenario(name)
    problem = scenario.plan_problem()
    SVDDP().solve(problem, scenario.start, controls=scenario.rest)
    clock = native_library.start_runtime().library().seconds_in_sweeps
    clock.restype = ctypes.c_double
    before, began = clock(), time.perf_counter()
    for seed in range(20):
        SVDDP().solve(problem, scenario.start, controls=scenario.rest, seed=seed)
    return 1 - (clock() - before) / (time.perf_counter() - began)


def share_of_peak(nx=14, nu=7, horizon=50):
    """Of the Riccati recursion on dense linear dynamics, the size of an arm's."""
    p, random = Problem(horizon, 0.1), np.random.default_rng(0)
    x, u = p.state("x", nx), p.control("u", nu)
    a, b = (
        p.parameter(name, 0.1 * random.normal(size=(nx, n))) for name, n in (("a", nx), ("b", nu))
    )
    p.step(x, a @ x + b @ u)
    p.running_cost(x.T @ x + u.T @ u)
    sweeps = sweeps_for(graph_of(p), "native")
    values = sweeps.kernels.data.extend(graph_of(p).values(None))
    states, controls = (
        random.normal(size=(horizon + 1, nx, 8)),
        random.normal(size=(horizon, nu, 8)),
    )

    def again(_, last):
        model = BackwardOptions(np.ones((nu, 8)), 0 * last)
        return sweeps.backward(values, Barrier.off(0, nu), states, controls, model).decrease

    fused = build(fixed_file("lanes.h") + _PEAK)[0].fused
    fused.restype, fused.argtypes = ctypes.c_double, [ctypes.c_long, ctypes.c_double]
    with jax.enable_x64(True):
        run = jax.jit(lambda: jax.lax.fori_loop(0, 100, again, np.zeros(8)))
        sweep, peak = interleaved([lambda: run().block_until_ready(), lambda: fused(10**6, 0.5)])
    nz = nx + nu
    products = nz * nx * (nx + 1) + nx * nz * (nz + 1) / 2
    elimination = nu**3 / 6 + (nx + 1) * nu**2 + nu * (nx + 1) * (nx + 2) / 2
    rate = 100 * 8 * horizon * 2 * (products + elimination) / sweep
    return rate / 1e9, fused(10**6, 0.5) / peak / 1e9


def iteration(name):
    scenario = load_scenario(name)
    return (
        interleaved(
            [iterating(scenario.mpc_problem(), scenario.start, 100, controls=scenario.rest)]
        )[0]
        / 100
    )


def main():
    names = ("car-0", "quadrotor-0", "arm-0")
    # On two cores a solve's stages overlap, and their times do not add up.
    share = in_new_process(f"{__name__}.share_outside('car-0')", cores=1)
    print(f"On one core, car-0 spends {share:.0%} outside the sweeps\n")
    rows, targets = [], {"this CPU": {}}
    if "avx512f" in machine():
        targets["AVX2 only"] = {
            "SVDDP_CFLAGS": "-mavx2 -mfma",
            "XLA_FLAGS": "--xla_cpu_max_isa=AVX2",
        }
    for target, environment in targets.items():
        times = [in_new_process(f"{__name__}.iteration({name!r})", **environment) for name in names]
        rate, peak = in_new_process(f"{__name__}.share_of_peak()", **environment)
        rows.append(
            [target, *map(seconds, times), f"{rate:.0f} of {peak:.0f} GFLOP/s, {rate / peak:.0%}"]
        )
    print(markdown_table(["one iteration of 8 modes", *names, "Riccati sweep"], rows))
