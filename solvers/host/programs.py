"""The engine's functions as compiled programs, shared between problems of one form."""

from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import numpy as np

from svddp.model.graph import Values
from svddp.solvers.compiling.compiled import Compiled
from svddp.solvers.compiling.packing import Layout, pack
from svddp.solvers.engine.settings import AS_STATED, Overrides, Settings
from svddp.solvers.engine.task import Task, Variant
from svddp.solvers.exploration.rule import Exploration
from svddp.solvers.native.interpreted import Interpreted
from svddp.solvers.native.sweeps import NativeSweeps
from svddp.solvers.sweeps.array_types import (
    Flags,
    Reals,
    Tree,
)
from svddp.solvers.sweeps.ddp import Sweeps

_THREADS_FROM_MODES = 32
Runnable = Compiled | Interpreted


class Setup(NamedTuple):
    """A solver's options, applied to one problem. `rule` is from `as_tree`."""

    sweeps: Sweeps
    variant: Variant
    settings: Settings
    modes: int
    rule: Exploration | None

    def with_settings(self, **changes: float | None) -> "Setup":
        return self._replace(settings=self.settings._replace(**changes))  # type: ignore[arg-type]

    def for_guess(self, at_rest: bool) -> "Setup":
        """The default guess, rest, is often a point of symmetry, and gets a nudge."""
        return self.with_settings(nudge=self.variant.nudge if at_rest else 0.0)


class TaskInputs(NamedTuple):
    """The arrays of a `Task`. Its settings are one vector, since each array slows a call."""

    values: Values
    bounds: Reals
    enforced: Flags
    settings: Reals
    rule: Exploration | None


def task_inputs(setup: Setup, values: Values, overrides: Overrides = AS_STATED) -> TaskInputs:
    """The first argument of a `task_program`."""
    kernels = setup.sweeps.kernels
    bounds = kernels.graph.control_bounds
    if overrides.least_duration is not None:
        bounds = bounds.copy()
        bounds[0, -1] = overrides.least_duration
    return TaskInputs(
        values=kernels.data.extend(values),
        bounds=bounds,
        enforced=_all_rows(len(kernels.rows)) if overrides.ignored is None else ~overrides.ignored,
        settings=_packed(setup.settings),
        rule=setup.rule,
    )


def task_of(setup: Setup, inputs: TaskInputs) -> Task:
    """Only the form of `setup` counts here. All numbers come from `inputs`."""
    return Task(
        sweeps=setup.sweeps,
        variant=setup.variant,
        values=inputs.values,
        bounds=inputs.bounds,
        enforced=inputs.enforced,
        settings=Layout(setup.settings).unpack(inputs.settings),
        exploration=inputs.rule,
    )


def task_program(
    setup: Setup, function: Callable[..., Tree], form: Hashable = (), **constants: int
) -> Runnable:
    """`function(task, *arguments, **constants)` as a function of `(inputs, *arguments)`.

    `form` names whatever else changes the arguments' shapes for one graph. A user's own rule may
    hold any JAX code, so it takes XLA.
    """
    sweeps, rule = setup.sweeps, setup.rule
    has_jitter = setup.settings.jitter is not None
    form = form, setup.variant.name, setup.modes, has_jitter, tuple(constants.items())

    def on_inputs(inputs: TaskInputs, *arguments: Tree) -> Tree:
        return function(task_of(setup, inputs), *arguments, **constants)

    def create() -> Runnable:
        is_ours = rule is None or type(rule).__module__.startswith("svddp.")
        key = _key(sweeps, function, form) if is_ours else None
        return _runnable(sweeps, on_inputs, key, setup.modes)

    structure = None if rule is None else jax.tree.structure(rule)
    return sweeps.kernels.graph.derived((id(sweeps), function, structure, form), create)


def program(sweeps: Sweeps, function: Callable[..., Tree]) -> Runnable:
    """`function(sweeps, *arguments)` as a function of the arguments."""

    def create() -> Runnable:
        return _runnable(sweeps, partial(function, sweeps), _key(sweeps, function, ()), modes=1)

    return sweeps.kernels.graph.derived((id(sweeps), function), create)


def fused_program(
    sweeps: Sweeps, function: Callable[..., Tree], form: Hashable, modes: int, **constants: int
) -> Compiled:
    """As `program`, but always by XLA, which is the faster on large arrays.

    `function` also gets `modes` and the `constants`. See `task_program` for `form`.
    """
    sizes = modes, tuple(constants.items())

    def create() -> Compiled:
        bound = partial(function, sweeps, modes=modes, **constants)
        return Compiled(bound, _key(sweeps, function, sizes), threads=modes >= _THREADS_FROM_MODES)

    return sweeps.kernels.graph.derived((id(sweeps), function, form, sizes), create)


def as_tree(exploration: Exploration | None) -> Exploration | None:
    """A rule as a JAX argument. A plain function is compiled in; a pytree's numbers are not."""
    if exploration is None or not jax.tree_util.all_leaves([exploration]):
        return exploration
    return jax.tree_util.Partial(exploration)


def _key(sweeps: Sweeps, function: Callable[..., Tree], form: Hashable) -> Hashable | None:
    """Problems that differ only in their numbers or their horizon share it."""
    name = function.__module__, function.__qualname__
    return None if sweeps.key is None else (sweeps.key, sweeps.kernels.signature, name, form)


def _runnable(
    sweeps: Sweeps, function: Callable[..., Tree], key: Hashable | None, modes: int
) -> Runnable:
    if isinstance(sweeps, NativeSweeps) and key is not None:
        return Interpreted(function, key, sweeps)
    return Compiled(function, key, threads=modes >= _THREADS_FROM_MODES)


_all_rows = lru_cache(maxsize=16)(partial(np.ones, dtype=bool))
_packed = lru_cache(maxsize=16)(pack)
