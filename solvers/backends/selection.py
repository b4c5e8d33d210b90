"""Choosing a back end for a graph, and keeping what was generated for it."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import TypeVar

import casadi as ca

from svddp.codegen.builds.toolchain import BuildError
from svddp.codegen.routines.kernels import Kernels
from svddp.model.contacts.standing import has_legs
from svddp.model.graph import Graph
from svddp.model.support.errors import ModelError
from svddp.solvers.backends.jax_sweeps import JaxSweeps
from svddp.solvers.compiling import forks
from svddp.solvers.native.library import start_runtime
from svddp.solvers.native.sweeps import NativeSweeps
from svddp.solvers.sweeps.ddp import Sweeps

_Sweeps = TypeVar("_Sweeps", bound=Sweeps)
BACKENDS = ("auto", "native", "jax")
# In operations of the dynamics' Jacobian: above the first, second derivatives take long to compile
# and are made only when they prove necessary; above the second, only on request.
_CHEAP_JACOBIAN, _AFFORDABLE_JACOBIAN = 8000, 50_000
# In operations of a large robot's step: above this, its unrolled Jacobian takes minutes to build.
_AFFORDABLE_STEP = 17_000


def sweeps_for(
    graph: Graph,
    backend: str,
    second_order: bool = False,
    relaxed_bounds: bool = False,
    waits: bool = True,
) -> Sweeps:
    """The sweeps of `graph`, generated on first use.

    Unless it `waits`, they may be such that `is_pending`: fit to trace, but not yet to run.
    """
    if _wants_native(graph, backend):
        try:
            graph.derived("runtime", start_runtime)
            native = _generated(NativeSweeps, graph, second_order, relaxed_bounds)
            if waits or not native.library.is_building:
                native.library.load()
            return native
        except BuildError as error:
            if backend == "native":
                raise
            warn_of_fallback(str(error))
    return _generated(JaxSweeps, graph, second_order, relaxed_bounds)


def is_pending(sweeps: Sweeps) -> bool:
    """Whether their C has not been loaded, so that its build may yet fail."""
    return isinstance(sweeps, NativeSweeps) and not sweeps.library.is_loaded


def can_afford_curvature(kernels: Kernels) -> bool:
    """Whether second derivatives would compile in about a minute at most."""
    return _jacobian_size(kernels) <= _AFFORDABLE_JACOBIAN


def _generated(
    kind: Callable[[Kernels, bool], _Sweeps], graph: Graph, second_order: bool, relaxed_bounds: bool
) -> _Sweeps:
    unrolls = kind is JaxSweeps and _is_worth_unrolling(graph)
    kernels = graph.derived(
        ("kernels", relaxed_bounds, unrolls), lambda: Kernels(graph, relaxed_bounds, unrolls)
    )
    curvature = second_order or _wants_curvature_at_once(kernels)
    return graph.derived((kind, kernels, curvature), lambda: kind(kernels, curvature))


def _wants_curvature_at_once(kernels: Kernels) -> bool:
    graph = kernels.graph
    # The ground's forces are large beside the cost, so Gauss-Newton steps alone converge slowly.
    if has_legs(graph):
        return can_afford_curvature(kernels)
    is_unrolled = graph.step_function is None and kernels.running.chain is None
    return is_unrolled and _jacobian_size(kernels) <= _CHEAP_JACOBIAN


def _is_worth_unrolling(graph: Graph) -> bool:
    """Whether it has a chain, which XLA would run at about half the speed of the unrolled step."""
    if graph.chain is None:
        return False
    return graph.derived("step size", lambda: int(ca.n_nodes(graph.step))) <= _AFFORDABLE_STEP


def _jacobian_size(kernels: Kernels) -> int:
    """In generated operations, of which the loops of a chain have none."""
    if chain := kernels.running.chain:
        return len(chain.slopes.tape.nodes)
    return kernels.graph.derived("Jacobian size", lambda: int(ca.n_nodes(kernels.running.jacobian)))


def _wants_native(graph: Graph, backend: str) -> bool:
    if graph.step_function is not None and backend == "native":
        raise ModelError("a step_function runs in JAX: use backend='jax' or 'auto'")
    is_possible = forks.runs_on_cpu() and graph.step_function is None
    return backend == "native" or (backend == "auto" and is_possible)


@cache
def warn_of_fallback(cause: str) -> None:
    warnings.warn(
        f"svddp is using the slower jax back end because {cause}. "
        "Install GCC or Clang, or choose backend='jax'",
        stacklevel=2,
    )
