"""Inverse kinematics of a point in the plane, by Newton's method on many targets at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from svddp.model.support.checks import Array

# The point and its Jacobian, from rows of unknowns and their places in the batch.
Kinematics = Callable[[Array, np.ndarray], Sequence[Array]]

NEWTON_STEPS = 12
# Targets that Newton's method missed start again this often, from the nearest that it reached.
ROUNDS = 4


@dataclass(frozen=True, kw_only=True)
class PointSolver:
    """Finds the unknowns that put a point on given targets.

    Attributes:
        known: The unknowns along the trajectory, with a row for each step.
        is_linear: Whether the point is linear in them.
    """

    known: Array
    is_linear: bool

    @property
    def spread(self) -> Array:
        """The range of each unknown on the trajectory, and at least about a radian."""
        return np.maximum(np.ptp(self.known, axis=0), 1)

    def reach(self, kinematics: Kinematics, z: Array, targets: Array, steps: int) -> Array:
        """Unknowns near `z` that put the point on each of `targets`, or NaN where none is found."""
        z, found = z.copy(), np.full_like(z, np.nan)
        places = np.arange(len(z))
        tolerance = 1e-10 * np.abs(targets).max(axis=0) + 1e-13
        for _ in range(steps):
            point, jacobian = kinematics(z[places], places)
            miss = targets[places] - point
            arrived = (np.abs(miss) <= tolerance).all(axis=1)
            found[places[arrived]] = z[places[arrived]]
            going = ~arrived & np.isfinite(jacobian).all(axis=1) & np.isfinite(miss).all(axis=1)
            places = places[going]
            if not len(places):
                break
            z[places] += self._newton_step(jacobian[going], miss[going])
        return found

    def _newton_step(self, jacobian: Array, miss: Array) -> Array:
        """The shortest step that closes `miss` to first order, kept short if that is not exact."""
        transposed = jacobian.reshape(len(miss), -1, 2)
        gram = transposed.mT @ transposed
        gram += np.eye(2) * (1e-12 * gram + 1e-100)
        step = (transposed @ np.linalg.solve(gram, miss[..., None]))[..., 0]
        length = np.abs(step / self.spread).max(axis=1, keepdims=True)
        shortened: Array = step if self.is_linear else step / np.maximum(2 * length, 1)
        return shortened

    def solve_grid(self, kinematics: ca.Function, targets: Array) -> Array:
        """The unknowns at each of `targets`, spreading out from those on the trajectory."""
        from scipy.spatial import KDTree

        known = self.known
        points, jacobians = on_rows(kinematics, known)
        if self.is_linear and np.linalg.matrix_rank(jacobians[0].reshape(-1, 2)) == 2:
            inverse = np.linalg.pinv(jacobians[0].reshape(-1, 2))
            exact: Array = known[0] + (targets - points[0]) @ inverse
            return exact
        z = np.full((len(targets), known.shape[1]), np.nan)
        for _ in range(ROUNDS):
            missed = np.isnan(z).any(axis=1)
            if not missed.any():
                break
            starts = np.vstack([known, z[~missed]])
            tree = KDTree(np.vstack([np.nan_to_num(points), targets[~missed]]))
            start = starts[tree.query(targets[missed])[1]]
            z[missed] = self.reach(
                lambda z, _: on_rows(kinematics, z), start, targets[missed], NEWTON_STEPS
            )
        return z


def on_rows(function: ca.Function, rows: Array) -> list[Array]:
    """Each dense output of `function`, with a row for each of `rows`."""
    # Buffers spare the copies into and out of CasADi's matrices, which take longer than the call.
    buffer, evaluate = function.map(len(rows)).buffer()
    inputs = np.ascontiguousarray(rows, dtype=float)
    outputs = [np.zeros((len(rows), function.nnz_out(i))) for i in range(function.n_out())]
    buffer.set_arg(0, inputs.data)
    for i, output in enumerate(outputs):
        buffer.set_res(i, output.data)
    evaluate()
    return outputs
