"""What the benchmarks share: interleaved timing, fresh processes and one iteration's time."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import psutil

_WATCH_SECONDS = 0.01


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
    """The JSON result of `call`, such as "speed.scaling.measure(8)", in a fresh interpreter.

    `cores` pins it to that many cores, or to a slice of those that we may use.
    """
    process = subprocess.run(**_interpreter(call, cores, environment), stdout=subprocess.PIPE)
    process.check_returncode()
    return json.loads(process.stdout.splitlines()[-1])


def with_empty_cache(call, **environment):
    """The same, with nothing compiled beforehand."""
    with tempfile.TemporaryDirectory() as empty:
        return in_new_process(call, SVDDP_CACHE_DIR=empty, **environment)


def with_peak_memory(call, cores=None, **environment):
    """The result of `in_new_process`, and the most megabytes that the process held.

    psutil gives no peak on most systems, so this process watches the other one's memory.
    """
    peak = 0
    with tempfile.TemporaryFile() as output:
        process = psutil.Popen(**_interpreter(call, cores, environment), stdout=output)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, process.memory_info().rss)
            time.sleep(_WATCH_SECONDS)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, call)
        output.seek(0)
        return json.loads(output.read().splitlines()[-1]), peak / 2**20


def can_pin():
    """Whether this system lets a process choose its cores. macOS does not."""
    return hasattr(psutil.Process, "cpu_affinity")


def _interpreter(call, cores, environment):
    """The arguments of `Popen` for a process that prints the result of `call`."""
    module = call.partition("(")[0].rpartition(".")[0]
    code = f"{_pinning(cores)}import json, {module}; print(json.dumps({call}))"
    return {
        "args": [sys.executable, "-c", code],
        "cwd": Path(__file__).parent,
        "env": os.environ | environment,
    }


def _pinning(cores):
    """Code that pins a process. It must run before any library starts its threads."""
    if cores is None:
        return ""
    if not can_pin():
        _say_unpinned()
        return ""
    chosen = psutil.Process().cpu_affinity()[cores if isinstance(cores, slice) else slice(cores)]
    return f"import psutil; psutil.Process().cpu_affinity({chosen}); "


@cache
def _say_unpinned():
    print("This system cannot pin a process to cores, so every figure below used all of them.\n")


def iterating(problem, x0, iterations, modes=8, backend="native", controls=None):
    """A call that runs the engine's whole iteration `iterations` times from the first modes.

    That is derivatives, Riccati recursion, line search and bookkeeping, on all modes.
    """
    import jax

    from svddp.model.problem import graph_of
    from svddp.solvers import DDP
    from svddp.solvers.compiling import compiled
    from svddp.solvers.engine import descent, rounds, schedule
    from svddp.solvers.host import programs
    from svddp.solvers.interface.guess import read_guess

    def run(task, search):
        level = schedule.level(task, search.scales)
        settings = descent.DescentOptions(level.barrier, level.allowance, 0.0, False)

        def again(_, total):
            # Short runs from the start, so that no mode idles at its optimum.
            history = search.history._replace(costs=search.history.costs + total)
            batch, history = descent.descend(
                task,
                search.scales,
                settings,
                search.batch,
                history,
                5,
                lambda batch: batch.damping[0] < 0,
            )
            return 0 * (batch.rollout.cost.min() + history.costs[1])

        return jax.lax.fori_loop(0, iterations // 5, again, 0.0)

    solver, graph = DDP(modes=modes, backend=backend, spread=0.05), graph_of(problem)
    setup, values = solver._setup(graph), graph.values(None)
    start, inputs = graph.start(x0, values), programs.task_inputs(setup, values)
    guess = read_guess(graph, values, start, controls, None).complete(start)
    begin = programs.task_program(setup, rounds.start, modes=modes, capacity=64)
    search = begin(inputs, guess, compiled.seed_words(0))
    program = programs.task_program(setup, run, form=iterations)

    def call():
        if not np.isfinite(program(inputs, search)):
            raise ArithmeticError("the iterations gave a cost that is not finite")

    return call
