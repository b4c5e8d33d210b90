"""`Solver.to_jax`: the solve runs on the host, and JAX is told its gradient."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.model.graph import CLOCK, Graph, Values
from svddp.model.support.aliases import ParameterValues
from svddp.model.support.checks import Array, whole_number
from svddp.model.support.errors import ModelError
from svddp.model.variables import by_name, pack
from svddp.solvers.compiling import packing
from svddp.solvers.compiling.compiled import seed_words
from svddp.solvers.differentiation.host_calls import call_host, from_words, to_words
from svddp.solvers.differentiation.sensitivity import Plan, Sensitivity
from svddp.solvers.interface.base import Solver, placeholder_request
from svddp.solvers.interface.guess import GivenPath


class Optimum(NamedTuple):
    """What the function from `Solver.to_jax` returns, in JAX's default precision.

    Attributes:
        states: Shape (T + 1, nx).
        controls: Shape (T, nu).
        cost: The user's cost.
        success: Whether the solve converged. If not, the other entries hold the solver's best
            plan, or NaN if an input was not valid, and their gradients are zero.
    """

    states: jax.Array
    controls: jax.Array
    cost: jax.Array
    success: jax.Array


class DifferentiableSolve:
    """A function `(x0, parameters=None, seed=0)`.

    Inside it, the start and the parameters form one vector of inputs. The states, the controls and
    the cost form one vector of outputs.
    """

    def __init__(
        self, solver: Solver, graph: Graph, backend: str, controls: GivenPath, states: GivenPath
    ):
        if graph.step_function is not None:
            raise ModelError("to_jax needs symbolic dynamics: use p.step in place of step_function")
        self._solver, self._graph, self._guess = solver, graph, (controls, states)
        self._sensitivity = Sensitivity(graph, backend)
        horizon, nx, nu = graph.horizon, len(graph.state_names), len(graph.control_names)
        self._blank = Plan(
            states=np.zeros((horizon + 1, nx)), controls=np.zeros((horizon, nu)), cost=0.0
        )
        self._outputs = packing.Layout(self._blank)
        self._points = packing.Layout(self._sensitivity.blank_point())
        # Outside `jit`, JAX would otherwise compile the calls of the host anew each time.
        self._traced = jax.jit(self._optimum, static_argnums=0)
        # A bad guess is refused now: inside the callback it would only count as a failed solve.
        placeholder_request(graph, controls, states)

    def __call__(
        self, x0: Any, parameters: ParameterValues | None = None, seed: Any = 0
    ) -> Optimum:
        named = by_name(
            "parameters", {} if parameters is None else parameters, self._graph.parameters
        )
        given = {name: _as_floats(f"parameter {name!r}", value) for name, value in named.items()}
        shapes = tuple((name, given[name].shape) for name in sorted(given))
        optimum: Optimum = self._traced(shapes, self._start(x0), given, _seed_words(seed))
        return optimum

    def _start(self, x0: Any) -> jax.Array:
        states = self._graph.states
        if not isinstance(x0, Mapping):
            start = _as_floats("x0", x0)
            pack("x0", np.zeros(start.shape), states)
            return start.reshape(-1)
        named = {k: _as_floats(f"x0[{k!r}]", v) for k, v in by_name("x0", x0, states).items()}
        pack("x0", {name: np.zeros(value.shape) for name, value in named.items()}, states)
        parts = (jnp.broadcast_to(named[v.name].reshape(-1), (v.size,)) for v in states)
        return jnp.concatenate(list(parts))

    def _optimum(
        self, shapes: tuple[Any, ...], start: jax.Array, given: dict[str, jax.Array], seed: Any
    ) -> Optimum:
        inputs = _Inputs(self._graph, dict(shapes), start.dtype)
        solve = jax.custom_vjp(lambda vector, seed: self._forward(inputs, vector, seed)[0])
        solve.defvjp(partial(self._forward, inputs), partial(self._backward, inputs))
        vector = jnp.concatenate([start, *(given[name].reshape(-1) for name, _ in shapes)])
        outputs, success = solve(vector, seed)
        states, controls = jnp.split(outputs[:-1], [self._blank.states.size])
        return Optimum(
            states=states.reshape(self._blank.states.shape),
            controls=controls.reshape(self._blank.controls.shape),
            cost=outputs[-1],
            success=success,
        )

    def _forward(self, inputs: "_Inputs", vector: jax.Array, seed: jax.Array) -> Any:
        outputs = len(packing.pack(self._blank)) * inputs.dtype.itemsize // 4
        points = 2 * len(packing.pack(self._sensitivity.blank_point()))
        arguments, threads = (to_words(vector), seed), self._solver._runs_in_threads
        plan, success, point = call_host(
            partial(self._solve, inputs), (outputs, 1, points), arguments, threads
        )
        return (from_words(plan, inputs.dtype), success[0] > 0), (arguments[0], success, point)

    def _backward(self, inputs: "_Inputs", kept: Any, cotangents: Any) -> Any:
        arguments = *kept, to_words(cotangents[0])
        function = partial(self._differentiate, inputs)
        (gradient,) = call_host(function, [len(kept[0])], arguments, in_threads=False)
        return from_words(gradient, inputs.dtype), None

    def _solve(self, inputs: "_Inputs", words: np.ndarray, seed: np.ndarray) -> list[np.ndarray]:
        (x0, parameters), point = inputs.unpack(words), self._sensitivity.blank_point()
        number = int(seed[0]) << 32 | int(seed[1])
        try:
            solve = self._solver._prepare_graph(self._graph, x0, *self._guess, parameters, number)
        except ModelError:
            plan, success = jax.tree.map(lambda part: np.nan * part, self._blank), False
        else:
            solution = solve()
            plan, success = (
                Plan(states=solution.states, controls=solution.controls, cost=solution.cost),
                solution.success,
            )
            if success:
                plan, point = self._sensitivity.polished(solution)
        with np.errstate(over="ignore"):
            outputs = packing.pack(plan).astype(inputs.dtype)
        return [outputs, np.array([success], np.uint32), packing.pack(point)]

    def _differentiate(
        self,
        inputs: "_Inputs",
        words: np.ndarray,
        success: np.ndarray,
        point: np.ndarray,
        cotangents: np.ndarray,
    ) -> list[np.ndarray]:
        if not success[0]:
            return [np.zeros_like(words)]
        values = self._graph.values(inputs.unpack(words)[1])
        of_plan = self._outputs.unpack(cotangents.view(inputs.dtype).astype(np.float64))
        found = self._sensitivity.gradient(values, self._points.unpack(point.view(float)), of_plan)
        return [np.concatenate([found.start, *inputs.gathered(found.values)]).astype(inputs.dtype)]


class _Inputs:
    """The start and the parameters that a call was given, as one vector."""

    def __init__(self, graph: Graph, shapes: dict[str, tuple[int, ...]], dtype: np.dtype) -> None:
        self.dtype, self._graph, self._shapes = dtype, graph, shapes
        # Packing the entries' own numbers checks the shapes, and shows where each entry goes.
        self._entries = {}
        for parameter in graph.parameters:
            shape = shapes.get(parameter.name)
            numbers = None if shape is None else np.arange(np.prod(shape, dtype=int)).reshape(shape)
            packed = parameter.pack(parameter.default if shape is None else numbers, graph.horizon)
            self._entries[parameter.name] = packed.astype(int).ravel()

    def unpack(self, words: np.ndarray) -> tuple[Array, dict[str, Array]]:
        sizes = [
            len(self._graph.state_names),
            *(np.prod(s, dtype=int) for s in self._shapes.values()),
        ]
        x0, *parts = np.split(words.view(self.dtype).astype(np.float64), np.cumsum(sizes)[:-1])
        named = zip(self._shapes.items(), parts, strict=True)
        return x0, {name: part.reshape(shape) for (name, shape), part in named}

    def gathered(self, gradient: Values) -> list[Array]:
        """The gradient with respect to each parameter as it was given."""
        rest, named = {False: gradient.fixed, True: gradient.staged[:, len(CLOCK) :]}, {}
        for parameter in self._graph.parameters:
            own, rest[parameter.per_step] = np.split(rest[parameter.per_step], [parameter.size], -1)
            named[parameter.name] = own.ravel()
        return [np.bincount(self._entries[n], named[n]).astype(float) for n in self._shapes]


def _as_floats(what: str, value: Any) -> jax.Array:
    try:
        return jnp.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{what} must be numbers, not {value!r:.80}") from None


def _seed_words(seed: Any) -> Any:
    if not isinstance(seed, jax.Array):
        return seed_words(whole_number("seed", seed, 0, 2**64 - 1))
    if seed.shape or not jnp.issubdtype(seed.dtype, jnp.integer):
        raise ModelError(f"seed must be one whole number, not {seed.dtype} of shape {seed.shape}")
    high = seed >> 32 if seed.dtype.itemsize == 8 else jnp.zeros_like(seed)
    return jnp.stack([high, seed]).astype(jnp.uint32)
