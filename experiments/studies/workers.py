"""Where jobs run: in local processes, or on a Dask cluster."""

import os
import queue
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import TYPE_CHECKING, Protocol

from svddp.experiments.studies.jobs import Job, failure, run
from svddp.experiments.studies.result_log import Row
from svddp.model.support.errors import ModelError
from svddp.model.support.extras import require

if TYPE_CHECKING:
    from loky import ProcessPoolExecutor

# An idle worker ends after this long, so that none outlives a study that was killed.
_IDLE_SECONDS = 20


class Workers(Protocol):
    def results(self, jobs: Mapping[str, Job]) -> Iterator[tuple[str, Row]]:
        """Each job's key and results, as it ends."""

    def close(self) -> None:
        """Give up whatever is still running."""


class LocalWorkers:
    """One pool of one process for each worker, so that a crash costs only its own job."""

    def __init__(self, count: int | None) -> None:
        from loky import cpu_count

        self._count = count or cpu_count()
        self._threads = ThreadPoolExecutor(self._count)
        self._pools: list[ProcessPoolExecutor] = []
        self._idle: queue.SimpleQueue[ProcessPoolExecutor] = queue.SimpleQueue()

    def results(self, jobs: Mapping[str, Job]) -> Iterator[tuple[str, Row]]:
        keys = {self._threads.submit(self._run, job): key for key, job in jobs.items()}
        for future in as_completed(keys):
            yield keys[future], future.result()

    def _run(self, job: Job) -> Row:
        from loky import BrokenProcessPool, ProcessPoolExecutor

        try:
            pool = self._idle.get_nowait()
        except queue.Empty:
            pool = ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, initializer=_leave_interrupts)
            self._pools.append(pool)
        try:
            results: Row = pool.submit(run, job).result()
        except BrokenProcessPool:
            return failure("the worker process died during this run")
        self._idle.put(pool)
        return results

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for pool in self._pools:
            pool.shutdown(kill_workers=True)


def _leave_interrupts() -> None:
    """Ctrl-C is the parent's to handle; in a worker it would be stored as a failed run."""
    if os.name == "posix":
        os.setpgrp()


class DaskWorkers:
    """Dask gives the job of a worker that dies to another."""

    def __init__(self, address: str) -> None:
        self._distributed = require("distributed", "dask", "a scheduler")
        try:
            self._client = self._distributed.Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ModelError(f"the scheduler {address} cannot be reached: {error}") from None

    def results(self, jobs: Mapping[str, Job]) -> Iterator[tuple[str, Row]]:
        futures = self._client.map(run, list(jobs.values()), key=list(jobs))
        for future in self._distributed.as_completed(futures, loop=self._client.loop):
            try:
                results = future.result()
            except self._distributed.KilledWorker:
                results = failure("every worker that tried this run died")
            yield future.key, results
            future.release()

    def close(self) -> None:
        self._client.close()
