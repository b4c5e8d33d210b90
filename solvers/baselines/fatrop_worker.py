"""A process that runs Fatrop, which can loop without end and cannot be interrupted in ours.

Run as a script, it reads a CasADi function and then calls of it from standard input.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import casadi as ca


class Worker:
    """Calls `solver` in a child process, which is started again after it had to be stopped."""

    def __init__(self, solver: ca.Function) -> None:
        self._serialised = solver.serialize()
        self._lock = threading.RLock()
        self._start()

    @contextmanager
    def reserved(self) -> Iterator[float]:
        """A running process for this thread alone. It gives the seconds spent on starting one."""
        if self._parent != os.getpid():
            # After a fork, the process and the thread that reads its answers are the parent's.
            self._stop.detach()
            self._lock = threading.RLock()
        with self._lock:
            began = time.perf_counter()
            if not self._stop.alive:
                self._start()
            yield time.perf_counter() - began

    def call(self, arguments: dict[str, Any], seconds: float) -> Any:
        """The solver's outputs and statistics.

        Raises:
            TimeoutError: If they took more than `seconds`.
            ChildProcessError: If the solver raised an error or crashed.
        """
        with self.reserved():
            answer = None
            try:
                answer = self._ask({k: ca.DM(v).full() for k, v in arguments.items()}, seconds)
            finally:
                # After an error too: a second call would skip the options, and so a bad one.
                if not isinstance(answer, tuple):
                    self._stop()
        if answer is None:
            raise ChildProcessError("its process ended with no answer")
        if isinstance(answer, str):
            raise ChildProcessError(answer)
        return answer

    def _start(self) -> None:
        self._parent = os.getpid()
        command = [sys.executable, "-P", __file__]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._stop = weakref.finalize(self, _end, self._process)
        self._answers: queue.Queue[Any] = queue.Queue()
        threading.Thread(
            target=_read, args=(self._process.stdout, self._answers), daemon=True
        ).start()
        if self._ask(self._serialised, None) is None:
            raise RuntimeError("the process that runs Fatrop did not start")

    def _ask(self, message: Any, seconds: float | None) -> Any:
        assert self._process.stdin is not None
        try:
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()
            return self._answers.get(timeout=seconds)
        except queue.Empty:
            raise TimeoutError from None
        except BrokenPipeError:
            return None


def _end(process: "subprocess.Popen[bytes]") -> None:
    process.kill()
    process.wait()


def _read(stream: IO[bytes], messages: "queue.Queue[Any]") -> None:
    """Pass on what arrives, and None at the end."""
    with stream:
        try:
            while True:
                messages.put(pickle.load(stream))
        except (EOFError, pickle.UnpicklingError):
            messages.put(None)


def _serve() -> None:
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Fatrop prints from C++, which must not mix with the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    solver = ca.Function.deserialize(pickle.load(sys.stdin.buffer))
    answer: Any = True
    while True:
        pickle.dump(answer, answers)
        answers.flush()
        try:
            arguments = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        answer = _answer(solver, arguments)


def _answer(solver: ca.Function, arguments: dict[str, Any]) -> Any:
    """The outputs and statistics, or the text of an error. Fatrop reads its options only now."""
    try:
        result = solver(**arguments)
    except RuntimeError as error:
        return str(error)
    return {name: value.full() for name, value in result.items()}, solver.stats()


if __name__ == "__main__":
    _serve()
