"""`Sweeps.branch` in JAX: one compiled batch size, called from the host as often as needed."""

from collections.abc import Callable, Hashable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from svddp.codegen.routines.kernels import Kernels
from svddp.model.graph import Values
from svddp.model.support.checks import Array
from svddp.solvers.backends.jax_stage import JaxStage
from svddp.solvers.backends.step_function import UserStep
from svddp.solvers.compiling.compiled import Compiled
from svddp.solvers.sweeps.ddp import BRANCH_LANES, BranchEnds, Branches

_GROUPS = 256


class JaxBrancher:
    """See `Brancher`. `key` names the stage's code, as in `Sweeps`."""

    def __init__(
        self, kernels: Kernels, stage: JaxStage, user: UserStep | None, key: Hashable | None
    ) -> None:
        self._kernels, self._stage, self._user = kernels, stage, user
        self._program = Compiled(self._batch, key and (key, __name__), threads=False)

    def compile_jobs(self, values: Values) -> list[Callable[[], object]]:
        if self._program.is_ready:
            return []
        blank = Branches(
            weights=np.zeros(len(self._kernels.running.rows)),
            steps=0,
            first_steps=np.zeros(_GROUPS),
            states=np.zeros((_GROUPS, self._kernels.nx, BRANCH_LANES)),
            controls=np.zeros((_GROUPS, self._kernels.nu, BRANCH_LANES)),
        )
        return [partial(self._program.prepare, values, blank)]

    def __call__(self, values: Values, branches: Branches) -> BranchEnds:
        count, parts = len(branches.states), []
        for first in range(0, max(count, 1), _GROUPS):
            batch = branches._replace(
                first_steps=_whole_batch(branches.first_steps, first),
                states=_whole_batch(branches.states, first),
                controls=_whole_batch(branches.controls, first),
            )
            parts.append(self._program(values, batch))
        return BranchEnds(*(np.concatenate(arrays)[:count] for arrays in zip(*parts, strict=True)))

    def _batch(self, values: Values, branches: Branches) -> BranchEnds:
        fixed, staged = map(jnp.asarray, values)
        controls = branches.controls.swapaxes(0, 1)
        first_steps = branches.first_steps.astype(int)

        def visit(taken: jax.Array, ends: BranchEnds) -> BranchEnds:
            z = jnp.concatenate([ends.states, controls])
            parameters = staged[jnp.minimum(first_steps + taken, len(staged) - 2)].T[:, :, None]
            worst = self._stage.worst_row(z, fixed, parameters, branches.weights)
            following = self._stage.values(z, fixed, parameters)[1]
            if self._user:
                following += self._user.value(z.reshape(len(z), -1)).reshape(following.shape)
            return BranchEnds(
                states=jnp.where(taken < branches.steps, following, ends.states),
                worst=jnp.maximum(ends.worst, worst),
            )

        unchecked = jnp.full(controls.shape[1:], -jnp.inf)
        first = BranchEnds(states=branches.states.swapaxes(0, 1), worst=unchecked)
        ends: BranchEnds = jax.lax.fori_loop(0, branches.steps + 1, visit, first)
        return ends._replace(states=ends.states.swapaxes(0, 1))


def _whole_batch(groups: Array, first: int) -> Array:
    """The groups from `first` on, with zeros for those that are missing."""
    batch = np.zeros((_GROUPS, *groups.shape[1:]))
    own = groups[first : first + _GROUPS]
    batch[: len(own)] = own
    return batch
