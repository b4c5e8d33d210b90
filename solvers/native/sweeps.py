"""The sweeps as generated C."""

from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp

from svddp.codegen.c_target.c_source import c_units, record_sizes
from svddp.codegen.routines.kernels import Kernels
from svddp.model.graph import Values
from svddp.solvers.native.branch import NativeBrancher
from svddp.solvers.native.library import library_of
from svddp.solvers.native.newton import NativeNewton
from svddp.solvers.native.sweep_call import Sweeper, SweepSize
from svddp.solvers.sweeps.array_types import (
    Reals,
)
from svddp.solvers.sweeps.barrier import Barrier
from svddp.solvers.sweeps.ddp import (
    ArmijoRule,
    BackwardOptions,
    BackwardPass,
    Brancher,
    Direction,
    FeedbackPolicy,
    Rollout,
    Trial,
)
from svddp.solvers.sweeps.newton import NewtonSweeps

_MOST_LANES = 8
# Of one pair of modes in the Stein step, apart from those on the Hessians.
_KERNEL_OPERATIONS = 40


@dataclass(frozen=True)
class _SteinDirection:
    """Holds only names, since a rule that carries it is part of the cache's key."""

    call: Sweeper

    def __call__(
        self, controls: jax.Array, control_hessian: jax.Array, temperature: jax.Array
    ) -> jax.Array:
        modes, horizon, nu = controls.shape
        u = jnp.moveaxis(controls, 1, -1)
        q_uu = jnp.moveaxis(control_hessian, 1, -1)
        # The lanes of this sweep are steps.
        operations = modes**2 * (_KERNEL_OPERATIONS + nu**2)
        size = SweepSize(horizon=modes, modes=horizon, groups=0, operations=operations)
        (direction,) = self.call("stein", size, [u.shape], [u, q_uu, temperature])
        return jnp.moveaxis(direction, -1, 1)


class NativeSweeps:
    """See `Sweeps`. They can be traced while their `library` is still being built."""

    name = "native"

    def __init__(self, kernels: Kernels, curvature: bool) -> None:
        self.kernels, self.curvature = kernels, curvature
        self.library = library_of(c_units(kernels, curvature))
        self.key: str | None = self.library.key
        self._call = Sweeper(target=self.library.target, number=self.library.number)
        self.stein_direction: Direction | None = _SteinDirection(self._call)

    @cached_property
    def newton(self) -> NewtonSweeps:
        return NativeNewton(self.kernels, self._call, record_sizes(self.kernels, self.curvature))

    @cached_property
    def branch(self) -> Brancher:
        return NativeBrancher(self.library)

    def rollout(
        self, values: Values, barrier: Barrier, policy: FeedbackPolicy, residuals: bool = False
    ) -> tuple[Rollout, jax.Array]:
        horizon, _, modes = policy.controls.shape
        rows = (self.kernels.residual_count(horizon) if residuals else 0, modes)
        shapes = [policy.states.shape, policy.controls.shape, (modes,), (modes,), (modes,), rows]
        arrays = _in_order(values, barrier, *policy)
        *rollout, rest = self._call("rollout", self._size(horizon, modes), shapes, arrays)
        return Rollout(*rollout), rest

    def search(
        self, values: Values, barrier: Barrier, policy: FeedbackPolicy, armijo: ArmijoRule
    ) -> Trial:
        horizon, nu, modes = policy.controls.shape
        entries = (horizon + 1) * self.kernels.nx + horizon * nu
        scratch = (modes + -modes % _MOST_LANES, entries)
        # The results overwrite the policy's states and controls, which stand here among the arrays.
        first = len(values) + len(barrier) - 1
        states, controls, scores, _ = self._call(
            "search",
            self._size(horizon, modes),
            [policy.states.shape, policy.controls.shape, (5, modes), scratch],
            [*_in_order(values, barrier, *policy), jnp.stack(armijo)],
            reuse={first: 0, first + 1: 1},
        )
        cost, penalty, overshoot, size, accepted = scores
        rollout = Rollout(
            states=states, controls=controls, cost=cost, penalty=penalty, overshoot=overshoot
        )
        return Trial(rollout=rollout, size=size, accepted=accepted > 0)

    def sample(self, values: Values, start: jax.Array, controls: jax.Array) -> jax.Array:
        groups, entries, modes = controls.shape
        size = self._size(entries // self.kernels.nu, modes)._replace(groups=groups)
        arrays = *values, jnp.ones(len(self.kernels.rows)), start, controls
        return self._call("sample", size, [(groups, 2, modes)], arrays)[0]

    def backward(
        self,
        values: Values,
        barrier: Barrier,
        states: jax.Array,
        controls: jax.Array,
        options: BackwardOptions,
        control_hessian: bool = False,
    ) -> BackwardPass:
        horizon, nu, modes = controls.shape
        gains = (horizon, nu, states.shape[1], modes)
        hessian = (horizon if control_hessian else 0, nu, nu, modes)
        shapes = [controls.shape, gains, (modes,), (modes,), hessian]
        arrays = _in_order(values, barrier, states, controls, *options)
        result = BackwardPass(*self._call("backward", self._size(horizon, modes), shapes, arrays))
        return result._replace(failed=result.failed > 0)

    def _size(self, horizon: int, modes: int) -> SweepSize:
        operations = horizon * self.kernels.operations
        return SweepSize(horizon=horizon, modes=modes, groups=0, operations=operations)


def _in_order(values: Values, barrier: Barrier, *own: Reals) -> tuple[Reals | None, ...]:
    """The springs come last, so that the states have the same place in every sweep."""
    *of_rows, springs = barrier
    return *values, *of_rows, *own, *(springs or (None, None))
