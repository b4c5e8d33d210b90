"""Choosing a back end for a graph, and keeping what was generated for it."""

import warnings
from functools import cache

import casadi as ca
import jax

from svddp.codegen.builds.toolchain import BuildError
from svddp.codegen.routines.kernels import Kernels
from svddp.model.graph import Graph
from svddp.model.support.errors import ModelError
from svddp.solvers.backends.jax_sweeps import JaxSweeps
from svddp.solvers.backends.native_sweeps import NativeSweeps
from svddp.solvers.backends.sweeps import Sweeps

BACKENDS = ("auto", "native", "jax")
# Second derivatives of a larger Jacobian take long to compile, so they are made only on request.
_CHEAP_JACOBIAN = 6000


def sweeps_for(
    graph: Graph, backend: str, second_order: bool = False, relaxed_bounds: bool = False
) -> Sweeps:
    """The sweeps of `graph`, generated on first use."""
    kernels = graph.derived(("kernels", relaxed_bounds), lambda: Kernels(graph, relaxed_bounds))
    curvature = second_order or graph.derived("cheap", lambda: _has_cheap_curvature(kernels))
    key = kernels, backend, curvature
    return graph.derived(key, lambda: _create(*key))


def _has_cheap_curvature(kernels: Kernels) -> bool:
    small = ca.n_nodes(kernels.running.jacobian) <= _CHEAP_JACOBIAN
    return bool(small) and kernels.graph.step_function is None


def _create(kernels: Kernels, backend: str, curvature: bool) -> Sweeps:
    if kernels.graph.step_function is not None and backend == "native":
        raise ModelError("a step_function runs in JAX: use backend='jax' or 'auto'")
    if backend == "native":
        return NativeSweeps(kernels, curvature)
    if backend == "auto" and not kernels.graph.step_function and jax.default_backend() == "cpu":
        try:
            return NativeSweeps(kernels, curvature)
        except BuildError as error:
            _warn_once(str(error))
    return JaxSweeps(kernels, curvature)


@cache
def _warn_once(cause: str) -> None:
    warnings.warn(
        f"svddp is using the slower jax back end because {cause}. "
        "Install GCC or Clang, or choose backend='jax'",
        stacklevel=2,
    )
