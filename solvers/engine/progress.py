"""A progress bar that appears only once a solve has become long."""

import sys
import time
from types import TracebackType
from typing import Any

_QUIET_SECONDS = 1.0


class Meter:
    """Draws on standard error: always if `wanted`, never if not, and on a terminal if None."""

    def __init__(self, wanted: bool | None) -> None:
        self._wanted, self._began = wanted, time.perf_counter()
        self._bar: Any = None

    def show(self, phase: str, done: int, total: int) -> None:
        if self._bar is None:
            long = time.perf_counter() - self._began > _QUIET_SECONDS
            if not (self._wanted or (self._wanted is None and long and sys.stderr.isatty())):
                return
            from tqdm import tqdm

            self._bar = tqdm(desc=phase, total=total, initial=done, leave=False)
        self._bar.set_description(phase, refresh=False)
        self._bar.update(done - self._bar.n)

    def __enter__(self) -> "Meter":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._bar is not None:
            self._bar.close()
