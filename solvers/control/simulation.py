"""A controller in closed loop with a plant."""

import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import casadi as ca
import jax
import numpy as np

from svddp.model.graph import Graph, Values
from svddp.model.problem import graph_of
from svddp.model.support.checks import Array, number_vector, whole_number
from svddp.model.variables import pack
from svddp.solvers.control.mpc import MPC

Parameters = Mapping[Any, Any] | None


class Simulation(NamedTuple):
    """A closed-loop run of K steps.

    Attributes:
        states: Shape (K + 1, nx).
        controls: Shape (K, nu).
        times: Shape (K + 1,).
        seconds: The controller's time for each step, shape (K,).
        fell_back: Which steps failed and used an older plan, shape (K,).
    """

    states: Array
    controls: Array
    times: Array
    seconds: Array
    fell_back: np.ndarray


def simulate(
    mpc: MPC,
    x0: Any,
    steps: int,
    *,
    plant: Callable[[Array, Array], Any] | None = None,
    disturbance: Callable[[int, Array], Any] | None = None,
    parameters: Parameters | Callable[[int, Array], Parameters] = None,
    until: Callable[[Array], bool] | None = None,
) -> Simulation:
    """Run `mpc` from `x0` for `steps` steps, or to the first state for which `until` is true.

    Args:
        plant: The next state from `(x, u)`. By default, the problem's own dynamics.
        disturbance: What to add to the next state, from `(step, x)`.
        parameters: A dict, or a function of `(step, x)` that gives one.
    """
    graph = graph_of(mpc.problem)
    states = [pack("x0", x0, graph.states)]
    controls: list[Array] = []
    times, seconds, fell_back = [mpc.time], [], []
    for step in range(whole_number("steps", steps, 0)):
        x = states[-1]
        if until is not None and until(x.copy()):
            break
        given = parameters(step, x.copy()) if callable(parameters) else parameters
        if step == 0:
            mpc.warm_up(x, given)
        began = time.perf_counter()
        u = mpc.step(x, given)
        seconds.append(time.perf_counter() - began)
        if plant is None:
            values = graph.values(given, times[-1], follows=step > 0)
            following = _own_step(graph, values, graph.start(x, values, (controls or [u])[-1]), u)
        else:
            following = plant(x.copy(), u.copy())
        following = pack(f"the plant's state after step {step}", following, graph.states)
        if disturbance is not None:
            following += number_vector("the disturbance", disturbance(step, x.copy()), len(x))
        states.append(following)
        controls.append(u)
        times.append(mpc.time)
        fell_back.append(mpc.fell_back)
    applied = np.reshape(controls, (len(controls), len(graph.control_names)))
    return Simulation(
        np.array(states), applied, np.array(times), np.array(seconds), np.array(fell_back, bool)
    )


def _own_step(graph: Graph, values: Values, x: Array, u: Array) -> Array:
    own = len(graph.state_names)
    if graph.step_function is not None:
        with jax.enable_x64(True):
            return np.array(graph.step_function(jax.numpy.asarray(x[:own]), jax.numpy.asarray(u)))
    symbols = [graph.x, graph.u, graph.fixed, graph.staged]
    step = graph.derived("plant", lambda: ca.Function("plant", symbols, [graph.step[:own]]))
    following: Array = step(x, u, values.fixed, values.staged[0]).full()
    return following
