"""A problem's sweeps as a loaded library, with the runtime that calls them."""

import ctypes
import threading
import weakref
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax

from svddp.codegen.builds.recent import Recent
from svddp.codegen.builds.toolchain import Build, build_key
from svddp.codegen.c_target.c_source import SWEEPS, runtime_source

# One for each compiler and its flags. XLA keeps a pointer into it, so it is never unloaded.
_runtimes: dict[str, Build] = {}
_registered: set[str] = set()
_recent: Recent["NativeLibrary"] = Recent(16)
_alive: weakref.WeakValueDictionary[int, "NativeLibrary"] = weakref.WeakValueDictionary()
_lock = threading.RLock()


class Loaded(NamedTuple):
    """`sweeps` is the array of the functions in `SWEEPS`, and `interpret` is `svddp_interpret`."""

    library: ctypes.CDLL
    sweeps: "ctypes.Array[ctypes.c_void_p]"
    interpret: Callable[..., object]


class NativeLibrary:
    """Both builds run in the background until the library is first needed.

    XLA calls its sweeps through the foreign function `target`, under `number`.
    """

    def __init__(self, units: Sequence[str]) -> None:
        self._build = Build(units)
        self._runtime = start_runtime()
        self.key = self._build.key
        self.number = int(self._build.key[:15], 16)
        self.target = f"svddp_sweep_{self._runtime.key}"
        self._loaded: Loaded | None = None
        _alive[self.number] = self

    @property
    def is_building(self) -> bool:
        return not (self._build.is_over and self._runtime.is_over)

    @property
    def is_loaded(self) -> bool:
        return self._loaded is not None

    def load(self) -> Loaded:
        """Wait for the builds, and raise their error if one failed."""
        if self._loaded is None:
            try:
                library = self._build.library()
                runtime = self._runtime.library()
            except Exception:
                # The cause may have passed when the next problem is built.
                _recent.forget(self.key)
                raise
            with _lock:
                self._loaded = self._loaded or self._connect(library, runtime)
        return self._loaded

    def _connect(self, library: ctypes.CDLL, runtime: ctypes.CDLL) -> Loaded:
        if self.target not in _registered:
            handler = jax.ffi.pycapsule(runtime.svddp_xla_sweep)
            jax.ffi.register_ffi_target(self.target, handler, platform="cpu")
            _registered.add(self.target)
        functions = [getattr(library, f"svddp_{name}", 0) for name in SWEEPS]
        addresses = [ctypes.cast(function, ctypes.c_void_p).value for function in functions]
        sweeps = (ctypes.c_void_p * len(SWEEPS))(*addresses)
        runtime.svddp_add_library.restype = ctypes.c_void_p
        listed = ctypes.c_void_p(runtime.svddp_add_library(ctypes.c_int64(self.number), sweeps))
        weakref.finalize(self, _unlist, runtime, listed, sweeps).atexit = False
        runtime.svddp_interpret.argtypes = [ctypes.c_void_p] * 3
        return Loaded(library=library, sweeps=sweeps, interpret=runtime.svddp_interpret)


def library_of(units: Sequence[str]) -> NativeLibrary:
    """Problems that differ only in their numbers or their horizon share one."""
    return _recent.get(build_key(units), lambda: NativeLibrary(units))


def make_known_to_xla(number: int) -> None:
    """Wait for the library of this number. Compiled code does not keep it alive."""
    if library := _alive.get(number):
        library.load()


def start_runtime() -> Build:
    """It depends on no problem, so it can be built while the first one is differentiated."""
    units = [runtime_source()]
    key = build_key(units)
    with _lock:
        if key not in _runtimes or _runtimes[key].has_failed:
            _runtimes[key] = Build(units)
        return _runtimes[key]


def _unlist(
    runtime: ctypes.CDLL, listed: ctypes.c_void_p, sweeps: "ctypes.Array[ctypes.c_void_p]"
) -> None:
    """The array `sweeps` has to live until here."""
    runtime.svddp_remove_library(listed)
