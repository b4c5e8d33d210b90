"""What the benchmarks share: interleaved timing, fresh processes and one iteration's time."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np


def interleaved(functions, repeats=15):
    """Each function's median seconds. They take turns, so that drift in the machine hits all."""
    for function in functions:
        function()
    times = []
    for _ in range(repeats):
        for function in functions:
            began = time.perf_counter()
            function()
            times.append(time.perf_counter() - began)
    return np.median(np.reshape(times, (repeats, -1)), axis=0)


def in_new_process(call, cores=None, **environment):
    """The JSON result of `call`, such as "scaling.measure(8)", in a fresh interpreter."""
    module = call.partition(".")[0]
    pin = f"import os; os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:{cores}]); "
    code = f"{pin if cores else ''}import json, {module}; print(json.dumps({call}))"
    result = subprocess.run(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parent,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(result.stdout.splitlines()[-1])


def peak_megabytes():
    """The most memory that this process has held."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def iterating(problem, x0, iterations, modes=8, backend="native", controls=None):
    """A call that runs the engine's whole iteration `iterations` times from the first modes.

    That is derivatives, Riccati recursion, line search and bookkeeping, on all modes.
    """
    import jax

    from svddp.model.problem import graph_of
    from svddp.solvers import DDP
    from svddp.solvers.backends import compiled
    from svddp.solvers.engine import descent, driver, programs, schedule
    from svddp.solvers.interface.guess import read_guess

    def run(task, _, search, *sizes):
        level = schedule.level(task, search.scales)
        settings = descent.Descent(level.barrier, level.allowance, 0.0, 0.0)

        def again(_, total):
            # Short runs from the start, so that no mode idles at its optimum.
            history = search.history._replace(costs=search.history.costs + total)
            swarm, history = descent.descend(
                task,
                search.scales,
                settings,
                search.swarm,
                history,
                5,
                lambda swarm: swarm.damping[0] < 0,
            )
            return 0 * (swarm.rollout.cost.min() + history.costs[1])

        return jax.lax.fori_loop(0, iterations // 5, again, 0.0)

    solver, graph = DDP(modes=modes, backend=backend, spread=0.05), graph_of(problem)
    (sweeps, settings, *_), values = solver._setup(graph), graph.values(None)
    start = graph.start(x0, values)
    inputs, sizes = programs.task_inputs(sweeps, values, settings), (modes, 64, False)
    guess = read_guess(graph, values, start, controls, None).complete(start)
    search = programs.with_task(sweeps, driver.start, None, *sizes)(
        inputs, None, guess, compiled.seed_words(0)
    )
    program = programs.with_task(sweeps, run, None, *sizes, iterations)

    def call():
        if not np.isfinite(program(inputs, None, search)):
            raise ArithmeticError("the iterations gave a cost that is not finite")

    return call
