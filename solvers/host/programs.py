"""The engine's functions as compiled programs, shared between problems of one form."""

from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np

from svddp.model.graph import Values
from svddp.solvers.compiling.compiled import Compiled
from svddp.solvers.engine.state import AS_STATED, Overrides, Settings, Task
from svddp.solvers.exploration.rule import Exploration
from svddp.solvers.native.interpreted import Interpreted
from svddp.solvers.native.sweeps import NativeSweeps
from svddp.solvers.sweeps.ddp import Sweeps

_THREADS_FROM_MODES = 32
Runnable = Compiled | Interpreted


def with_task(sweeps: Sweeps, function: Callable[..., Any], rule: Any, *sizes: int) -> Runnable:
    """`function(task, rule, *arguments, *sizes)` as a function of `(inputs, rule, *arguments)`.

    `inputs` come from `task_inputs`, and the first of `sizes` is the number of modes. A user's
    own rule may hold any JAX code, so it takes XLA.
    """

    def create() -> Runnable:
        on_inputs = partial(on_task, sweeps, function, sizes)
        is_ours = rule is None or type(rule).__module__.startswith("svddp.")
        key = _key(sweeps, function, sizes) if is_ours else None
        return _runnable(sweeps, on_inputs, key, modes=sizes[0])

    structure = rule and jax.tree.structure(rule)
    return sweeps.kernels.graph.derived((id(sweeps), function, structure, sizes), create)


def fused_with_task(
    sweeps: Sweeps, function: Callable[..., Any], rule: Any, *sizes: int
) -> Compiled:
    """As `with_task`, but always by XLA, which is the faster on large arrays."""

    def create() -> Compiled:
        on_inputs = partial(on_task, sweeps, function, sizes)
        return Compiled(on_inputs, _key(sweeps, function, sizes), sizes[0] >= _THREADS_FROM_MODES)

    return sweeps.kernels.graph.derived(
        (id(sweeps), function, jax.tree.structure(rule), sizes), create
    )


def program(sweeps: Sweeps, function: Callable[..., Any]) -> Runnable:
    """`function(sweeps, *arguments)` as a function of the arguments."""

    def create() -> Runnable:
        return _runnable(sweeps, partial(function, sweeps), _key(sweeps, function, ()), modes=1)

    return sweeps.kernels.graph.derived((id(sweeps), function), create)


def on_task(
    sweeps: Sweeps,
    function: Callable[..., Any],
    sizes: tuple[int, ...],
    inputs: Any,
    rule: Any,
    *arguments: Any,
) -> Any:
    """`function` of the `Task` that `inputs` describe."""
    values, bounds, enforced, numbers = inputs
    settings = None if numbers is None else Settings(*numbers)
    task = Task(sweeps=sweeps, values=values, bounds=bounds, enforced=enforced, settings=settings)
    return function(task, rule, *arguments, *sizes)


def _key(sweeps: Sweeps, function: Callable[..., Any], sizes: tuple[int, ...]) -> Hashable | None:
    """Problems that differ only in their numbers or their horizon share it."""
    name = function.__module__, function.__qualname__
    return None if sweeps.key is None else (sweeps.key, sweeps.kernels.signature, name, sizes)


def _runnable(
    sweeps: Sweeps, function: Callable[..., Any], key: Hashable | None, modes: int
) -> Runnable:
    if isinstance(sweeps, NativeSweeps) and key is not None:
        return Interpreted(function, key, sweeps)
    return Compiled(function, key, threads=modes >= _THREADS_FROM_MODES)


def task_inputs(
    sweeps: Sweeps, values: Values, settings: Settings | None, overrides: Overrides = AS_STATED
) -> tuple[Any, ...]:
    """The arrays of a `Task`."""
    numbers = None if settings is None else _as_array(settings)
    kernels, bounds = sweeps.kernels, sweeps.kernels.graph.control_bounds
    if overrides.least_duration is not None:
        bounds = bounds.copy()
        bounds[0, -1] = overrides.least_duration
    enforced = _all_heeded(len(kernels.rows))
    if overrides.ignored is not False:
        enforced = enforced - overrides.ignored
    return kernels.data.extend(values), bounds, enforced, numbers


_all_heeded = lru_cache(maxsize=16)(np.ones)


@lru_cache(maxsize=16)
def _as_array(settings: Settings) -> np.ndarray:
    return np.array([number for number in settings if number is not None])


def as_tree(exploration: Exploration | None) -> Any:
    """A rule as a JAX argument. A plain function is compiled in; a pytree's numbers are not."""
    if exploration is None or not jax.tree_util.all_leaves([exploration]):
        return exploration
    return jax.tree_util.Partial(exploration)
