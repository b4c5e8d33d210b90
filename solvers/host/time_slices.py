"""Cutting a solve into slices, between which the clock is read and Ctrl-C is heard."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from time import perf_counter

from svddp.solvers.host.programs import Runnable
from svddp.solvers.sweeps.array_types import (
    Tree,
)
from svddp.solvers.sweeps.ddp import Sweeps

_SLICE_SECONDS = 0.2
# A first guess at the seconds of one operation on one mode. Slices then follow the clock.
_OPERATION_SECONDS = {"native": 2e-10, "jax": 3e-9}


class Clock:
    """The time of one solve. Compiling does not count against `max_seconds`."""

    def __init__(self, max_seconds: float | None = None) -> None:
        self.compile_seconds = 0.0
        self._limit = math.inf if max_seconds is None else max_seconds
        self._began = perf_counter()

    @property
    def seconds_left(self) -> float:
        return self._limit - (perf_counter() - self._began - self.compile_seconds)

    @contextmanager
    def compiling(self) -> Iterator[None]:
        began = perf_counter()
        yield
        self.compile_seconds += perf_counter() - began


def compile_together(jobs: Sequence[Callable[[], object]], sweeps: Sweeps, clock: Clock) -> None:
    """XLA compiles on one core and releases the GIL, so its programs are built side by side."""
    pool = ThreadPoolExecutor(len(jobs)) if sweeps.name == "jax" else None
    try:
        with clock.compiling():
            for finish in [pool.submit(job).result for job in jobs] if pool else jobs:
                finish()
    finally:
        if pool:
            pool.shutdown(wait=False)


class SliceRunner:
    """Calls one compiled program in slices, until only the share `spare` of the time is left."""

    def __init__(
        self, program: Runnable, sweeps: Sweeps, modes: int, clock: Clock, spare: float = 0.0
    ) -> None:
        self._program, self._clock = program, clock
        self._spare = spare * clock.seconds_left if 0 < clock.seconds_left < math.inf else 0
        work = max(modes, 8) * sweeps.kernels.graph.horizon * sweeps.kernels.operations
        self._iteration_seconds = work * _OPERATION_SECONDS[sweeps.name]

    @property
    def out_of_time(self) -> bool:
        return self._clock.seconds_left <= self._spare

    def run_slice(self, *arguments: Tree, done: int, most: float = math.inf) -> Tree:
        """The program's result. Its last argument is the iteration count at which it pauses.

        That is some iterations after `done`, at most `most`, and none when time is up.
        """
        self._clock.compile_seconds += self._program.prepare(*arguments, 0)
        seconds = min(_SLICE_SECONDS, (self._clock.seconds_left - self._spare) / 2)
        count = 0 if self.out_of_time else max(1, int(seconds / self._iteration_seconds))
        pause = int(min(done + count, most))
        began = perf_counter()
        result = self._program(*arguments, pause)
        self._iteration_seconds = (perf_counter() - began) / max(pause - done, 1)
        return result
