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
from svddp.solvers.sweeps.ddp import Sweeps

BACKENDS = ("auto", "native", "jax")
# In operations of the dynamics' Jacobian: above the first, second derivatives take long to compile
# and are made only when they prove necessary; above the second, only on request.
_CHEAP_JACOBIAN, _AFFORDABLE_JACOBIAN = 8000, 50_000


def sweeps_for(
    graph: Graph, backend: str, second_order: bool = False, relaxed_bounds: bool = False
) -> Sweeps:
    """The sweeps of `graph`, generated on first use."""
    kernels = _kernels(graph, relaxed_bounds)
    cheap = graph.step_function is None and _jacobian_size(kernels) <= _CHEAP_JACOBIAN
    curvature = second_order or cheap
    key = kernels, backend, curvature
    return graph.derived(key, lambda: _create(*key))


def can_afford_curvature(graph: Graph) -> bool:
    """Whether second derivatives would compile in about a minute at most."""
    return _jacobian_size(_kernels(graph, relaxed_bounds=False)) <= _AFFORDABLE_JACOBIAN


def _kernels(graph: Graph, relaxed_bounds: bool) -> Kernels:
    return graph.derived(("kernels", relaxed_bounds), lambda: Kernels(graph, relaxed_bounds))


def _jacobian_size(kernels: Kernels) -> int:
    return kernels.graph.derived("Jacobian size", lambda: int(ca.n_nodes(kernels.running.jacobian)))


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
