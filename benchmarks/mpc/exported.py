"""An exported controller, built as a shared library and called through ctypes."""

import ctypes
import platform
import re
import subprocess
from pathlib import Path

import numpy as np

# Those of the exported CMake file.
OWN_CPU = "-march=native" if platform.machine() in ("x86_64", "AMD64") else "-mcpu=native"
FLAGS = ["-O2", "-fno-math-errno", "-ffp-contract=fast", OWN_CPU]


def build_library(folder, flags=FLAGS):
    path = Path(folder, f"controller{len(flags)}.so")
    source = Path(folder, "controller.c")
    subprocess.run(["cc", *flags, "-shared", "-fPIC", source, "-lm", "-o", path], check=True)
    library = ctypes.CDLL(str(path))
    library.controller_size.restype = ctypes.c_size_t
    header = Path(folder, "controller.h").read_text(encoding="utf-8")
    library.controls = int(re.search(r"CONTROLLER_CONTROLS (\d+)", header)[1])
    return library


class Exported:
    """One controller of a library, with memory of its own."""

    def __init__(self, library, seed=0):
        self._library = library
        size = library.controller_size()
        room = np.full(size + 64, 0xFF, np.uint8)
        self.memory = room[-room.ctypes.data % 64 :][:size]
        self.address = ctypes.c_void_p(self.memory.ctypes.data)
        library.controller_init(self.address, ctypes.c_uint64(seed))

    def step(self, state, parameters):
        """The status and the control."""
        control = np.full(self._library.controls, np.nan)
        arrays = [None if a is None else np.array(a, dtype=float) for a in (state, parameters)]
        pointers = [
            None if a is None else ctypes.c_void_p(a.ctypes.data) for a in [*arrays, control]
        ]
        return self._library.controller_step(self.address, *pointers), control
