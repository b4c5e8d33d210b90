"""Keeping the compiled things that were used last, so that a process does not grow without end."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

_Kept = TypeVar("_Kept")


class Recent(Generic[_Kept]):
    """At most `capacity` things. One that is dropped lives on while a problem still holds it."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._lock = capacity, threading.Lock()
        self._kept: dict[Hashable, _Kept] = {}

    def get(self, key: Hashable, create: Callable[[], _Kept]) -> _Kept:
        """The thing under `key`, which is created if it is not kept."""
        found = self._kept.get(key)
        thing = create() if found is None else found
        with self._lock:
            thing = self._kept[key] = self._kept.pop(key, thing)
            if len(self._kept) > self._capacity:
                del self._kept[next(iter(self._kept))]
        return thing

    def forget(self, key: Hashable) -> None:
        with self._lock:
            self._kept.pop(key, None)
