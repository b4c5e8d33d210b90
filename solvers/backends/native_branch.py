"""`Sweeps.branch` as generated C. The host calls it directly, as XLA's overhead would dwarf it."""

import ctypes
from collections.abc import Callable

import numpy as np

from svddp.model.graph import Values
from svddp.solvers.sweeps.ddp import BRANCH_LANES, BranchEnds, Branches


class NativeBrancher:
    """See `Brancher`."""

    def __init__(self, library: ctypes.CDLL) -> None:
        self._function = library.svddp_branch
        self._function.argtypes = [ctypes.c_void_p, *[ctypes.c_int64] * 4]
        self._function.restype = None

    def compile_jobs(self, values: Values) -> list[Callable[[], object]]:
        return []

    def __call__(self, values: Values, branches: Branches) -> BranchEnds:
        groups, horizon = len(branches.states), len(values.staged) - 1
        ends = BranchEnds(
            states=np.empty(branches.states.shape), worst=np.empty((groups, BRANCH_LANES))
        )
        given = *values, branches.weights, branches.first_steps, branches.states, branches.controls
        buffers = [*(np.ascontiguousarray(array, float) for array in given), *ends]
        pointers = (ctypes.c_void_p * len(buffers))(*(buffer.ctypes.data for buffer in buffers))
        self._function(pointers, groups, BRANCH_LANES, horizon, branches.steps)
        return ends
