"""The sweeps as generated C, called through `jax.ffi`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp

from svddp.codegen.builds.toolchain import build
from svddp.codegen.c_target.c_source import c_source, handlers
from svddp.codegen.routines.kernels import Kernels
from svddp.model.graph import Values
from svddp.solvers.backends import ffi
from svddp.solvers.backends.native_branch import NativeBrancher
from svddp.solvers.backends.native_newton import NativeNewton
from svddp.solvers.sweeps.barrier import Barrier
from svddp.solvers.sweeps.ddp import (
    Brancher,
    Demand,
    Direction,
    Law,
    Model,
    Policy,
    Rollout,
    Trial,
)
from svddp.solvers.sweeps.newton import NewtonSweeps

# XLA keeps pointers into each library for the life of the process.
_registered: dict[str, Any] = {}
_MOST_LANES = 8


@dataclass(frozen=True)
class _SteinDirection:
    """Holds only a name, since a rule that carries it is part of the cache's key."""

    target: str

    def __call__(
        self, controls: jax.Array, control_hessian: jax.Array, temperature: jax.Array
    ) -> jax.Array:
        u, q_uu = jnp.moveaxis(controls, 1, -1), jnp.moveaxis(control_hessian, 1, -1)
        return jnp.moveaxis(ffi.call(self.target, [u.shape], u, q_uu, temperature)[0], -1, 1)


class NativeSweeps:
    """See `Sweeps`."""

    name = "native"

    def __init__(self, kernels: Kernels, curvature: bool) -> None:
        self.kernels, self.curvature = kernels, curvature
        library, key = build(c_source(kernels, curvature))
        self._library = library
        self.key: str | None = key
        if _registered.setdefault(key, library) is library:
            for sweep in handlers(kernels):
                handler = jax.ffi.pycapsule(getattr(library, f"svddp_{sweep}"))
                jax.ffi.register_ffi_target(self._target(sweep), handler, platform="cpu")
        self.stein_direction: Direction | None = _SteinDirection(self._target("stein"))

    @cached_property
    def newton(self) -> NewtonSweeps:
        return NativeNewton(self.kernels, self._library, self._target)

    @cached_property
    def branch(self) -> Brancher:
        return NativeBrancher(self._library)

    def rollout(
        self, values: Values, barrier: Barrier, law: Law, residuals: bool = False
    ) -> tuple[Rollout, jax.Array]:
        modes = law.step_size.shape
        rows = (self.kernels.residual_count * residuals, *modes)
        shapes = [law.states.shape, law.controls.shape, modes, modes, modes, rows]
        *rollout, rest = ffi.call(
            self._target("rollout"), shapes, *_in_order(values, barrier, *law)
        )
        return Rollout(*rollout), rest

    def search(self, values: Values, barrier: Barrier, law: Law, demand: Demand) -> Trial:
        modes, first = len(law.step_size), len(values) + len(barrier) - 1
        entries = (law.states.size + law.controls.size) // modes
        scratch = (modes + -modes % _MOST_LANES, entries)
        states, controls, (*score, size, accepted), _ = ffi.call(
            self._target("search"),
            [law.states.shape, law.controls.shape, (5, modes), scratch],
            *_in_order(values, barrier, *law),
            jnp.stack(demand),
            reuse={first: 0, first + 1: 1},
        )
        return Trial(Rollout(states, controls, *score), size, accepted > 0)

    def sample(self, values: Values, start: jax.Array, controls: jax.Array) -> jax.Array:
        shape = (len(controls), 2, controls.shape[-1])
        unit = jnp.ones(len(self.kernels.rows))
        result: jax.Array = ffi.call(
            self._target("sample"), [shape], *values, unit, start, controls
        )[0]
        return result

    def backward(
        self,
        values: Values,
        barrier: Barrier,
        states: jax.Array,
        controls: jax.Array,
        model: Model,
        control_hessian: bool = False,
    ) -> Policy:
        horizon, nu, modes = controls.shape
        gains = (horizon, nu, states.shape[1], modes)
        hessian = (horizon * control_hessian, nu, nu, modes)
        shapes = [controls.shape, gains, (modes,), (modes,), hessian]
        arguments = _in_order(values, barrier, states, controls, *model)
        return Policy(*ffi.call(self._target("backward"), shapes, *arguments))

    def _target(self, sweep: str) -> str:
        return f"svddp_{sweep}_{self.key}"


def _in_order(values: Values, barrier: Barrier, *own: Any) -> tuple[Any, ...]:
    """The springs come last, so that the states have the same place in every sweep."""
    *of_rows, springs = barrier
    return *values, *of_rows, *own, *(springs or (None, None))
