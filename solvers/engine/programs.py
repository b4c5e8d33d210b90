"""The engine's functions as compiled programs, shared between problems of one form."""

import inspect
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import jax
import numpy as np

from svddp.model.graph import Values
from svddp.solvers.backends.compiled import Compiled
from svddp.solvers.engine.state import AS_STATED, Easing, Settings, Task
from svddp.solvers.exploration.rule import Exploration
from svddp.solvers.sweeps.ddp import Sweeps

_THREADS_FROM_MODES = 32
_shared: dict[Hashable, Compiled] = {}


def with_task(sweeps: Sweeps, function: Callable[..., Any], rule: Any, *sizes: int) -> Compiled:
    """`function(task, rule, *arguments, *sizes)` as a function of `(inputs, rule, *arguments)`.

    `inputs` come from `task_inputs`, and the first of `sizes` is the number of modes.
    """

    def on_inputs(inputs: Any, rule: Any, *arguments: Any) -> Any:
        values, bounds, heeded, numbers = inputs
        settings = None if numbers is None else Settings(*numbers)
        task = Task(sweeps=sweeps, values=values, bounds=bounds, heeded=heeded, settings=settings)
        return function(task, rule, *arguments, *sizes)

    def create() -> Compiled:
        is_ours = rule is None or type(rule).__module__.startswith("svddp.")
        key = None
        if is_ours and sweeps.key is not None:
            key = _key(sweeps, function, rule and inspect.getsource(type(rule)), sizes)
        return _compiled(on_inputs, key, threads=sizes[0] >= _THREADS_FROM_MODES)

    return sweeps.kernels.graph.derived(
        (id(sweeps), function, rule and jax.tree.structure(rule), sizes), create
    )


def program(sweeps: Sweeps, function: Callable[..., Any]) -> Compiled:
    """`function(sweeps, *arguments)` as a function of the arguments."""

    def create() -> Compiled:
        key = None if sweeps.key is None else _key(sweeps, function)
        return _compiled(partial(function, sweeps), key, threads=False)

    return sweeps.kernels.graph.derived((id(sweeps), function), create)


def _key(sweeps: Sweeps, function: Callable[..., Any], *more: Hashable) -> Hashable:
    return sweeps.key, sweeps.kernels.signature, function.__module__, function.__qualname__, *more


def _compiled(function: Callable[..., Any], key: Hashable | None, threads: bool) -> Compiled:
    """Problems that differ only in their numbers share code."""
    compiled = Compiled(function, key, threads)
    return compiled if key is None else _shared.setdefault(key, compiled)


def task_inputs(
    sweeps: Sweeps, values: Values, settings: Settings | None, easing: Easing = AS_STATED
) -> tuple[Any, ...]:
    """The arrays of a `Task`."""
    numbers = None if settings is None else np.array([n for n in settings if n is not None])
    bounds = sweeps.kernels.graph.control_bounds.copy()
    if easing.least_duration is not None:
        bounds[0, -1] = easing.least_duration
    heeded = np.ones(len(sweeps.kernels.rows)) - easing.ignored
    return sweeps.kernels.data.extend(values), bounds, heeded, numbers


def as_tree(exploration: Exploration | None) -> Any:
    """A rule as a JAX argument. A plain function is compiled in; a pytree's numbers are not."""
    if exploration is None or not jax.tree_util.all_leaves([exploration]):
        return exploration
    return jax.tree_util.Partial(exploration)
