"""Reading the data that CasADi keeps from Python, such as a table's grid, from its serialisation.

In debug mode CasADi writes each field after its name, and each number after a one-letter type.
"""

import struct

import casadi as ca
import numpy as np

from svddp.model.support.errors import ModelError

_TYPES = {ord("J"): "<i8", ord("d"): "<f8"}


class Fields:
    """The named numbers and vectors inside a function."""

    def __init__(self, function: ca.Function) -> None:
        self._name = function.name()
        text = function.serialize({"debug": True}).encode()
        nibbles = np.frombuffer(text, np.uint8) - ord("a")
        self._data = (nibbles[::2] + 16 * nibbles[1::2]).tobytes()

    def __contains__(self, name: str) -> bool:
        return _label(name) in self._data

    def integer(self, name: str, *, last: bool = False) -> int:
        """The first field called `name`, or the last."""
        return struct.unpack_from("<q", self._data, self._find(name, last, b"J"))[0]

    def vector(self, name: str, *, last: bool = False) -> np.ndarray:
        """The first field called `name`, or the last."""
        start = self._find(name, last, b"VJ")
        (size,) = struct.unpack_from("<q", self._data, start)
        if size == 0:
            return np.empty(0)
        entry = np.dtype([("type", "u1"), ("value", _TYPES[self._data[start + 8]])])
        return np.frombuffer(self._data, entry, size, start + 8)["value"].copy()

    def _find(self, name: str, last: bool, kind: bytes) -> int:
        label = _label(name) + kind
        start = self._data.rfind(label) if last else self._data.find(label)
        if start < 0:
            raise ModelError(
                f"{self._name!r} cannot be translated: CasADi {ca.__version__} stores no {name}"
            )
        return start + len(label)


def _label(name: str) -> bytes:
    return struct.pack("<i", len(name)) + name.encode()
