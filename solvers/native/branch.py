"""`Sweeps.branch` as generated C. The host calls it directly."""

import ctypes
from collections.abc import Callable

import numpy as np

from svddp.model.graph import Values
from svddp.solvers.native.library import NativeLibrary
from svddp.solvers.sweeps.ddp import BRANCH_LANES, BranchEnds, Branches


class NativeBrancher:
    """See `Brancher`."""

    def __init__(self, library: NativeLibrary) -> None:
        self._library = library

    def compile_jobs(self, values: Values) -> list[Callable[[], object]]:
        return []

    def __call__(self, values: Values, branches: Branches) -> BranchEnds:
        groups = len(branches.states)
        horizon = len(values.staged) - 1
        ends = BranchEnds(
            states=np.empty(branches.states.shape), worst=np.empty((groups, BRANCH_LANES))
        )
        given = *values, branches.weights, branches.first_steps, branches.states, branches.controls
        buffers = [*(np.ascontiguousarray(array, float) for array in given), *ends]
        pointers = (ctypes.c_void_p * len(buffers))(*(buffer.ctypes.data for buffer in buffers))
        sizes = map(ctypes.c_int64, (groups, BRANCH_LANES, horizon, branches.steps))
        self._library.load().library.svddp_branch(pointers, *sizes)
        return ends
