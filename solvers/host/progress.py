"""What a solve shows on standard error: a progress bar, or a line for each iteration."""

import sys
import time
from collections.abc import Iterable
from types import TracebackType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

_QUIET_SECONDS = 1.0
_COLUMNS = "{:>9}  {:<11} {:>4} {:>15} {:>9} {:>9} {:>9}"


class Monitor:
    """Draws a bar if `progress`, or if that is None for long solves on a terminal.

    With `log`, the lines take its place.
    """

    def __init__(self, progress: bool | None, log: bool = False) -> None:
        self.logs = log
        self._wanted = False if log else progress
        self._began = time.perf_counter()
        self._bar: tqdm | None = None
        self._phase, self._lines = "", 0

    def show(self, phase: str, done: int, total: int) -> None:
        if self._bar is None:
            long = time.perf_counter() - self._began > _QUIET_SECONDS
            if not (self._wanted or (self._wanted is None and long and sys.stderr.isatty())):
                return
            from tqdm import tqdm

            self._bar = tqdm(desc=phase, total=total, initial=done, leave=False)
        if phase != self._phase:
            self._bar.reset(total)
            self._bar.set_description(phase)
        self._phase = phase
        self._bar.update(done - self._bar.n)

    def log_costs(self, phase: str, costs: Iterable[float]) -> None:
        """Iterations of relaxed-barrier DDP, which keeps only the best mode's cost."""
        for cost in costs if self.logs else ():
            self._write(phase, "", f"{cost:.8g}", "", "", "")

    def log_iteration(self, phase: str, mode: int, cost: float, *sizes: float) -> None:
        """An iteration of the interior point. `sizes` are its violation, barrier and step."""
        self._write(phase, str(mode), f"{cost:.8g}", *(f"{size:.2e}" for size in sizes))

    def _write(self, *cells: str) -> None:
        if not self._lines:
            header = "iteration", "phase", "mode", "cost", "violation", "barrier", "step"
            print(_COLUMNS.format(*header), file=sys.stderr)
        self._lines += 1
        print(_COLUMNS.format(self._lines, *cells).rstrip(), file=sys.stderr)

    def __enter__(self) -> "Monitor":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._bar is not None:
            self._bar.close()
