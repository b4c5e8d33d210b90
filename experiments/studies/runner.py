"""The one runner behind `sweep`, `reproduce` and `tune`: it runs what is not stored yet."""

from collections.abc import Sequence
from contextlib import ExitStack, closing

from tqdm import tqdm

from svddp.experiments.studies.jobs import Job, keys
from svddp.experiments.studies.result_log import ResultLog, Row
from svddp.experiments.studies.workers import DaskWorkers, LocalWorkers, Workers
from svddp.model.support.aliases import FilePath
from svddp.model.support.checks import whole_number


class Runner(ExitStack):
    """Stores results in `folder`. Use it in a `with`; its workers last between runs."""

    def __init__(
        self,
        folder: FilePath,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> None:
        super().__init__()
        self._count = workers if workers is None else whole_number("workers", workers, 1, 1024)
        self._scheduler = scheduler
        self._workers: Workers | None = None
        self.log = self.enter_context(ResultLog(folder))

    def run(
        self, jobs: Sequence[Job], *, retry_failed: bool = False, quiet: bool = False
    ) -> list[Row]:
        """One row for each of `jobs`, in their order."""
        wanted = keys(list(jobs))
        stored = self.log.rows
        missing = {
            key: job
            for key, job in zip(wanted, jobs, strict=True)
            if key not in stored or (retry_failed and stored[key]["error"])
        }
        if missing:
            self._run_and_store(missing, total=len(jobs), quiet=quiet)
        return [stored[key] for key in wanted]

    def _run_and_store(self, jobs: dict[str, Job], total: int, quiet: bool) -> None:
        done = total - len(jobs)
        with tqdm(total=total, initial=done, unit="run", disable=quiet, mininterval=1) as bar:
            for key, results in self._started().results(jobs):
                self.log.append(key, jobs[key].description() | results)
                bar.update()

    def _started(self) -> Workers:
        if self._workers is None:
            address = self._scheduler
            self._workers = DaskWorkers(address) if address else LocalWorkers(self._count)
            self.enter_context(closing(self._workers))
        return self._workers
