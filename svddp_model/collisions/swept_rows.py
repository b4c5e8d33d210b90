"""The rows that keep a robot clear over one step, however many spheres and obstacles there are.

A step is checked at a few points of the straight line from the posture before to the present one.
At each, one row holds the least gap to the scene, one the next, and so on; and the same for gaps
within the robot. Where two pairs change places the rows stay continuous, and each contact of an
optimum has a row and a multiplier of its own.
"""

from functools import cached_property
from types import ModuleType
from typing import NamedTuple

import casadi as ca
import numpy as np

from svddp.model.collisions import pairs
from svddp.model.collisions.sphere_model import SphereModel
from svddp.model.expressions.batched import Batched
from svddp.model.geometry import scene
from svddp.model.support.aliases import (
    NumPyOrJaxArray,
)

# The parts of a step. It is checked at both ends of each.
PARTS = 4
RECORD_SIZE = pairs.PAIR_SIZE + 4
# Times this, a record's numbers are whole to within their rounding.
_WHOLE = 2.0**80


class Kind(NamedTuple):
    """Each point has so many `rows` of this kind, for pairs whose gap is below `reach` metres."""

    is_scene: bool
    rows: int
    reach: float


SCENE = Kind(is_scene=True, rows=4, reach=0.1)
SELF = Kind(is_scene=False, rows=2, reach=0.04)


class Slot(NamedTuple):
    """What one row is about: a kind of pair, at a `share` of the step."""

    share: float
    kind: Kind


class SweptRows:
    """They are functions of `inputs`: the posture before, the present one, and the margin.

    Attributes:
        record: What a row reads of its pair: `pair_numbers`, its slot's share, reach and
            `is_scene`, and whether a pair was found.
    """

    def __init__(self, model: SphereModel) -> None:
        self.model = model
        self.joints = model.robot.nq
        self.kinds = [SCENE, SELF] if model.link_pairs else [SCENE]
        self.shares = np.linspace(0, 1, PARTS + 1)
        self.slots = [Slot(s, k) for s in self.shares for k in self.kinds for _ in range(k.rows)]
        self.inputs = ca.SX.sym("y", 2 * self.joints + 1)
        self.record = ca.SX.sym("record", RECORD_SIZE)
        self.share = ca.SX.sym("share")

    @cached_property
    def residual(self) -> ca.SX:
        """Of one row. It levels off toward the reach, so a pair comes and goes with no kink."""
        share, reach, is_scene, is_found = self.record[pairs.PAIR_SIZE :].nonzeros()
        q, step = ca.SX.sym("q", self.joints), ca.SX.sym("step", self.joints)
        pair = self.record[: pairs.PAIR_SIZE]
        margin = is_scene * self.inputs[-1]
        gap = pairs.gap(self.model, q, step, margin, pair)
        gap = ca.if_else(is_found, self._at(share, gap, q, step), reach)
        return ca.cse(ca.fmax(gap - reach / 2, 0) ** 2 / reach - gap)

    @cached_property
    def motion(self) -> ca.SX:
        """The bodies' poses at `share`, and beside them their changes over one part."""
        q, step = ca.SX.sym("q", self.joints), ca.SX.sym("step", self.joints)
        poses = self.model.poses(q)
        both = ca.densify(ca.horzcat(poses, ca.jtimes(poses, q, step)))
        return ca.cse(self._at(self.share, both, q, step))

    def postures(self, inputs: ca.SX) -> tuple[ca.SX, ca.SX]:
        """The one before and the present one."""
        return inputs[: self.joints], inputs[self.joints : -1]

    def poses(self, inputs: ca.SX) -> ca.SX:
        """Of the bodies in the present posture."""
        return self.model.poses(self.postures(inputs)[1])

    def search(
        self,
        xp: ModuleType,
        loop: pairs.Loop,
        motions: NumPyOrJaxArray,
        margin: NumPyOrJaxArray,
        parameter: NumPyOrJaxArray,
    ) -> tuple[NumPyOrJaxArray, NumPyOrJaxArray]:
        """The `first` and `second` of each row's pair, along the last axis.

        Args:
            motions: The columns of `motion`, shape (2, ..., shares, poses).
            parameter: The scene's numbers.
        """
        spheres = pairs.Spheres(*(self.model.centres(part) for part in motions))
        obstacles = obstacles_in(parameter)
        used = xp.clip(parameter[0], 0, len(obstacles)).astype(int)
        found = []
        for kind in self.kinds:
            search = pairs.Search(self.model, kind.rows, kind.reach, xp, loop)
            if kind.is_scene:
                found.append(search.among(spheres, margin, obstacles, used))
            else:
                found.append(search.within(spheres))
        _, first, second = (xp.concatenate(parts, -1) for parts in zip(*found, strict=True))
        return first.reshape(*first.shape[:-2], -1), second.reshape(*first.shape[:-2], -1)

    def records(
        self,
        xp: ModuleType,
        first: NumPyOrJaxArray,
        second: NumPyOrJaxArray,
        parameter: NumPyOrJaxArray,
    ) -> NumPyOrJaxArray:
        """For those pairs, along a new last axis."""
        slots = np.array([[share, kind.reach, kind.is_scene] for share, kind in self.slots])
        is_scene = slots[:, -1] > 0
        obstacle = xp.where(is_scene, second, 0)
        sphere = xp.where(is_scene, 0, second)
        among = pairs.pair_numbers(xp, self.model, first, obstacle, obstacles_in(parameter))
        within = pairs.pair_numbers(xp, self.model, first, sphere, None)
        numbers = xp.where(is_scene[:, None], among, within)
        repeated = xp.broadcast_to(xp.asarray(slots), (*first.shape, 3))
        return xp.concatenate([numbers, repeated, (first != pairs.NO_PAIR)[..., None]], -1)

    def residuals(self, inputs: ca.SX, parameter: ca.SX) -> ca.SX:
        """All rows for CasADi, which calls back for the search. They live as long as this does."""
        if parameter.numel() not in self._callbacks:
            self._callbacks[parameter.numel()] = _SearchInNumPy(self, parameter.numel())
        records = self._callbacks[parameter.numel()](inputs, parameter)
        # CasADi can give a callback's result the slope NaN. A floor has the slope zero.
        records = ca.floor(records * _WHOLE) / _WHOLE
        row = ca.Function("row", [self.inputs, self.record], [self.residual])
        return ca.vertcat(*[row(inputs, record) for record in ca.horzsplit(records)])

    @cached_property
    def _callbacks(self) -> dict[int, "_SearchInNumPy"]:
        return {}

    def _at(self, share: ca.SX, expression: ca.SX, q: ca.SX, step: ca.SX) -> ca.SX:
        before, now = self.postures(self.inputs)
        values = ca.vertcat(before + share * (now - before), (now - before) / PARTS)
        return ca.substitute(expression, ca.vertcat(q, step), values)


def obstacles_in(parameter: NumPyOrJaxArray) -> NumPyOrJaxArray:
    """A scene's parameter holds the count of its obstacles, and then a table with rows to spare."""
    return parameter[1:].reshape(-1, scene.COLUMNS)


class _SearchInNumPy(ca.Callback):
    """From the inputs and the scene to each row's record, which has no derivative."""

    def __init__(self, rows: SweptRows, scene_size: int) -> None:
        super().__init__()
        self._rows = rows
        self._sizes = (rows.inputs.numel(), scene_size)
        self._motions = Batched([rows.inputs, rows.share], rows.motion)
        self.construct("avoid_collisions", {"is_diff_in": [False] * 2, "is_diff_out": [False]})

    def get_n_in(self) -> int:
        return 2

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._sizes[index])

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._rows.record.numel(), len(self._rows.slots))

    def has_jacobian(self) -> bool:
        return True

    def get_jacobian(
        self, name: str, inputs: list[str], outputs: list[str], options: dict[str, object]
    ) -> ca.Function:
        """It is zero, but CasADi asks for it all the same."""
        record = self.get_sparsity_out(0)
        given = [ca.MX.sym("given", size) for size in self._sizes]
        given.append(ca.MX.sym("record", ca.Sparsity(*record.shape)))
        zeros = [ca.MX(record.numel(), size) for size in self._sizes]
        return ca.Function(name, given, zeros, inputs, outputs, options)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: list[memoryview], results: list[memoryview]) -> int:
        rows = self._rows
        inputs, parameter = map(np.frombuffer, arguments)
        motions = self._motions(np.tile(inputs, (len(rows.shares), 1)), rows.shares[:, None])
        with np.errstate(all="ignore"):
            found = rows.search(np, pairs.python_loop, np.hsplit(motions, 2), inputs[-1], parameter)
        np.frombuffer(results[0])[:] = rows.records(np, *found, parameter).ravel()
        return 0
