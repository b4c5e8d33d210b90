"""The engine's functions as compiled programs, shared between problems of one form."""

import inspect
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

from svddp.model.graph import Values
from svddp.solvers.backends.compiled import Compiled
from svddp.solvers.backends.sweeps import Sweeps
from svddp.solvers.engine.state import Settings, Task
from svddp.solvers.exploration.rule import Exploration

_THREADS_FROM_MODES = 32
_shared: dict[Hashable, Compiled] = {}


def with_task(sweeps: Sweeps, function: Callable[..., Any], rule: Any, *sizes: int) -> Compiled:
    """`function(task, rule, *arguments, *sizes)` as a function of `(inputs, rule, *arguments)`.

    `inputs` come from `task_inputs`, and the first of `sizes` is the number of modes.
    """

    def on_inputs(inputs: Any, rule: Any, *arguments: Any) -> Any:
        values, bounds, settings = inputs
        task = Task(sweeps, values, bounds, None if settings is None else Settings(*settings))
        return function(task, rule, *arguments, *sizes)

    def create() -> Compiled:
        threads = sizes[0] >= _THREADS_FROM_MODES
        if sweeps.key is None or not (rule is None or type(rule).__module__.startswith("svddp.")):
            return Compiled(on_inputs, None, threads)
        # Problems that differ only in their numbers share code.
        names = function.__module__, function.__qualname__, rule and inspect.getsource(type(rule))
        key = (sweeps.key, sweeps.kernels.signature, names, sizes)
        return _shared.setdefault(key, Compiled(on_inputs, key, threads))

    return sweeps.kernels.graph.derived(
        (id(sweeps), function, rule and jax.tree.structure(rule), sizes), create
    )


def task_inputs(sweeps: Sweeps, values: Values, settings: Settings | None) -> tuple[Any, ...]:
    """The arrays of a `Task`."""
    numbers = None if settings is None else np.array([n for n in settings if n is not None])
    return sweeps.kernels.data.extend(values), sweeps.kernels.graph.control_bounds, numbers


def as_tree(exploration: Exploration | None) -> Any:
    """A rule as a JAX argument. A plain function is compiled in; a pytree's numbers are not."""
    if exploration is None or not jax.tree_util.all_leaves([exploration]):
        return exploration
    return jax.tree_util.Partial(exploration)
