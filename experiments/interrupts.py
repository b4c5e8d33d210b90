"""Ending a command at once on Ctrl-C.

An exception is not enough: XLA does not return to Python while it compiles, it can crash an
interpreter that shuts down meanwhile, and an exception inside an import or a finaliser can be lost.
"""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

INTERRUPTED = 130
_leaving = threading.RLock()


@contextmanager
def ending_at_once() -> Iterator[None]:
    """For work that has nothing to save. A process that ignores Ctrl-C goes on doing so."""
    is_ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not is_ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    threading.Thread(target=_watch, args=[reader], daemon=True).start()
    signal.signal(signal.SIGINT, _leave)
    earlier = signal.set_wakeup_fd(writer.fileno())
    try:
        yield
    finally:
        signal.set_wakeup_fd(earlier)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        writer.close()


def _watch(signals: socket.socket) -> None:
    """Python runs its handlers only in the main thread, which may be busy in a library."""
    with signals:
        while received := signals.recv(1):
            if received[0] == signal.SIGINT:
                _leave()


def _leave(*_: object) -> NoReturn:
    with _leaving:
        try:
            # It is not imported here, since that would take a second.
            with suppress(KeyError, AttributeError):
                sys.modules["svddp.codegen.builds.toolchain"].stop_compilers()
            os.write(2, b"svddp: interrupted\n")
        finally:
            os._exit(INTERRUPTED)
