"""Checking many postures of a robot for collisions: in generated C, or else in NumPy."""

import ctypes
from typing import Any, NamedTuple

import numpy as np

from svddp.codegen.builds.toolchain import Build
from svddp.codegen.c_target.collision_source import checker_source
from svddp.model.collisions.pairs import Nearest, Search, Spheres
from svddp.model.collisions.sphere_model import SphereModel
from svddp.model.support.checks import Array

# NumPy takes this many postures at a time, which bounds its memory.
_CHUNK = 256


class Scene(NamedTuple):
    """The rows of `scene_table`, and the distance to keep from them."""

    obstacles: Array
    margin: float


class Checker:
    """It tries every pair, and needs no compiler."""

    def __init__(self, model: SphereModel) -> None:
        self.model = model

    def nearest(self, scene: Scene | None, postures: Array, count: int, reach: float) -> Nearest:
        """Each posture's `count` least gaps below `reach`: to the scene, or else to itself."""
        search = Search(model=self.model, size=count, reach=reach)
        parts = []
        for start in range(0, len(postures), _CHUNK):
            centres = self.model.centres_at(postures[start : start + _CHUNK])
            spheres = Spheres(centres=centres, moves=np.zeros(centres.shape[1:]))
            if scene is None:
                parts.append(search.within(spheres))
            else:
                used = len(scene.obstacles)
                parts.append(search.among(spheres, scene.margin, scene.obstacles, used))
        return Nearest(*map(np.concatenate, zip(*parts, strict=True)))

    def least_gaps(self, scene: Scene, postures: Array, reach: float = 0.0) -> Array:
        """Of either kind, and at most `reach`."""
        among, within = (self.nearest(kind, postures, 1, reach).gaps for kind in (scene, None))
        least: Array = np.minimum(among, within)[:, 0]
        return least

    def clear_pieces(self, scene: Scene, origins: Array, targets: Array, pieces: Array) -> Array:
        """How many of each segment's even `pieces` end clear, before the first that does not."""
        segment = np.repeat(np.arange(len(pieces)), pieces.astype(int))
        before = np.arange(len(segment)) - (np.cumsum(pieces) - pieces)[segment]
        shares = ((before + 1) / pieces[segment])[:, None]
        postures = origins[segment] + shares * (targets - origins)[segment]
        blocked = self.least_gaps(scene, postures) < 0
        clear = pieces.copy()
        np.minimum.at(clear, segment[blocked], before[blocked])
        return clear


class _NativeScene(ctypes.Structure):
    _fields_ = (
        ("obstacles", ctypes.c_void_p),
        ("count", ctypes.c_int64),
        ("margin", ctypes.c_double),
    )


class NativeChecker(Checker):
    """It tries only pairs that are near, with one posture in each SIMD lane."""

    def __init__(self, model: SphereModel) -> None:
        super().__init__(model)
        self._library = Build([checker_source(model)]).library()
        pointer, size = ctypes.c_void_p, ctypes.c_int64
        real = ctypes.c_double
        self._library.svddp_nearest.argtypes = [pointer, pointer, size, size, real, pointer]
        self._library.svddp_clear_pieces.argtypes = [*[pointer] * 4, size, pointer]

    def nearest(self, scene: Scene | None, postures: Array, count: int, reach: float) -> Nearest:
        rows = np.ascontiguousarray(postures, float)
        lists = np.empty((3, len(postures), count))
        self._library.svddp_nearest(
            _native(scene), rows.ctypes.data, len(rows), count, reach, lists.ctypes.data
        )
        return Nearest(gaps=lists[0], first=lists[1].astype(int), second=lists[2].astype(int))

    def clear_pieces(self, scene: Scene, origins: Array, targets: Array, pieces: Array) -> Array:
        given = [np.ascontiguousarray(array, float) for array in (origins, targets, pieces)]
        clear = np.empty(len(pieces))
        self._library.svddp_clear_pieces(
            _native(scene), *(array.ctypes.data for array in given), len(clear), clear.ctypes.data
        )
        return clear


def _native(scene: Scene | None) -> Any:
    if scene is None:
        return None
    table = scene.obstacles
    return ctypes.byref(_NativeScene(table.ctypes.data, len(table), scene.margin))
