"""The sweeps as generated C, called through `jax.ffi`."""

from typing import Any

import jax
import jax.numpy as jnp

from svddp.codegen.c_source import c_source
from svddp.codegen.kernels import Kernels
from svddp.codegen.toolchain import build
from svddp.model.graph import Values
from svddp.solvers.barrier import Barrier
from svddp.solvers.sweeps import Law, Model, Policy, Rollout

# XLA keeps pointers into each library for the life of the process.
_registered: dict[str, Any] = {}


class NativeSweeps:
    """See `Sweeps`."""

    name = "native"

    def __init__(self, kernels: Kernels, curvature: bool) -> None:
        self.kernels, self.curvature = kernels, curvature
        library, key = build(c_source(kernels, curvature))
        self.key: str | None = key
        if _registered.setdefault(key, library) is library:
            for sweep in ("rollout", "backward", "sample"):
                handler = jax.ffi.pycapsule(getattr(library, f"svddp_{sweep}"))
                jax.ffi.register_ffi_target(f"svddp_{sweep}_{key}", handler, platform="cpu")

    def rollout(
        self, values: Values, barrier: Barrier, law: Law, residuals: bool = False
    ) -> tuple[Rollout, jax.Array]:
        modes = law.step_size.shape
        rows = (self.kernels.residual_count * residuals, *modes)
        shapes = [law.states.shape, law.controls.shape, modes, modes, modes, rows]
        *rollout, rest = self._call("rollout", shapes, *values, *barrier, *law)
        return Rollout(*rollout), rest

    def sample(self, values: Values, start: jax.Array, controls: jax.Array) -> jax.Array:
        shape = (len(controls), 2, controls.shape[-1])
        unit = jnp.ones(len(self.kernels.rows))
        result: jax.Array = self._call("sample", [shape], *values, unit, start, controls)[0]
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
        return Policy(*self._call("backward", shapes, *values, *barrier, states, controls, *model))

    def _call(self, sweep: str, shapes: list[Any], *arrays: Any) -> Any:
        results = [jax.ShapeDtypeStruct(shape, jnp.float64) for shape in shapes]
        arguments = [
            jnp.zeros(0) if array is None else jnp.asarray(array, jnp.float64) for array in arrays
        ]
        return jax.ffi.ffi_call(f"svddp_{sweep}_{self.key}", results)(*arguments)
