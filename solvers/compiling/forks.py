"""Solving in a forked process, which has none of XLA's threads and would wait for them for ever."""

import os
from functools import cache

import jax

from svddp.model.graph import SYMBOLIC_LOCK

# The process in which a solve first started JAX.
_started_in: int | None = None


@cache
def runs_on_cpu() -> bool:
    """Whether JAX's default device is the CPU. Asking starts XLA."""
    global _started_in
    _started_in = os.getpid()
    return jax.default_backend() == "cpu"


def require_xla() -> None:
    """Refuse at once where XLA cannot run."""
    if _started_in not in (None, os.getpid()):
        raise RuntimeError(
            "this process was forked after a solve, so it cannot run XLA, which MPPI, the jax back "
            "end and your own exploration rules need. Start processes with "
            "multiprocessing.get_context('spawn')"
        )


if hasattr(os, "register_at_fork"):
    # Otherwise a child could inherit the lock from a thread that it does not have.
    os.register_at_fork(
        before=SYMBOLIC_LOCK.acquire,
        after_in_parent=SYMBOLIC_LOCK.release,
        after_in_child=SYMBOLIC_LOCK.release,
    )
