"""A controller in closed loop with a plant."""

import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from svddp.model.graph import Graph, Values
from svddp.model.problem import graph_of
from svddp.model.support.checks import Array, flag, number_vector, whole_number
from svddp.model.trajectories.completion import applied
from svddp.model.variables import pack
from svddp.solvers.control.mpc import MPC
from svddp.solvers.control.step_report import StepReport
from svddp.solvers.results.solution import Origin, Solution

Parameters = Mapping[Any, Any] | None


class _Arrays(NamedTuple):
    states: Array
    controls: Array
    times: Array
    seconds: Array
    fell_back: np.ndarray


class Conditions(NamedTuple):
    """The problem of a run, and each step's parameters with their first two rows.

    The graph is None in a run that came from another process.
    """

    graph: Graph | None
    state_names: tuple[str, ...]
    control_names: tuple[str, ...]
    values: list[Values]


class Simulation(_Arrays):
    """A closed-loop run of K steps.

    Attributes:
        states: Shape (K + 1, nx).
        controls: Shape (K, nu).
        times: Shape (K + 1,).
        seconds: The controller's time for each step, shape (K,).
        fell_back: Which steps failed and used an older plan, shape (K,).
        plans: With `keep_plans`, the `Solution` behind each step, or None before the first good
            one. It is not among the five entries of the tuple.
        reports: Each step's `StepReport`. Nor is this.
    """

    plans: tuple[Solution | None, ...] = ()
    reports: tuple[StepReport, ...] = ()
    _conditions: Conditions | None = None

    def __getstate__(self) -> dict[str, Any]:
        # Symbols mean nothing in another process.
        conditions = self._conditions and self._conditions._replace(graph=None)
        return self.__dict__ | {"_conditions": conditions}


def simulate(
    mpc: MPC,
    x0: Any,
    steps: int,
    *,
    plant: Callable[[Array, Array], Any] | None = None,
    disturbance: Callable[[int, Array], Any] | None = None,
    parameters: Parameters | Callable[[int, Array], Parameters] = None,
    until: Callable[[Array], bool] | None = None,
    keep_plans: bool = False,
) -> Simulation:
    """Run `mpc` from `x0` for `steps` steps, or to the first state for which `until` is true.

    Args:
        plant: The next state from `(x, u)`. By default, the problem's own dynamics.
        disturbance: What to add to the next state, from `(step, x)`.
        parameters: A dict, or a function of `(step, x)` that gives one, called once a step.
        keep_plans: Whether to keep every step's plan, which plots then draw.
    """
    graph, keep_plans = graph_of(mpc.problem), flag("keep_plans", keep_plans)
    states = [pack("x0", x0, graph.states)]
    controls: list[Array] = []
    used: list[Values] = []
    times, seconds, fell_back, plans, reports = [mpc.time], [], [], [], []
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
        values = graph.values(given, times[-1], follows=step > 0)
        if plant is None:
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
        reports.append(mpc.report)
        used.append(_trimmed(values, used[-1] if used else values))
        if keep_plans:
            plans.append(mpc.plan)
    run = Simulation(
        states=np.array(states),
        controls=np.reshape(controls, (len(controls), len(graph.control_names))),
        times=np.array(times),
        seconds=np.array(seconds),
        fell_back=np.array(fell_back, bool),
    )
    run.plans, run.reports = tuple(plans), tuple(filter(None, reports))
    run._conditions = Conditions(
        graph=graph,
        state_names=tuple(graph.state_names),
        control_names=tuple(graph.control_names),
        values=used,
    )
    return run


def origin_of_run(run: Simulation) -> Origin | None:
    """The run as one trajectory of its problem, whose `fixed` has a column for each state.

    The last state has the parameters that the last step foresaw for it.
    """
    if run._conditions is None or run._conditions.graph is None or not len(run.controls):
        return None
    graph, used = run._conditions.graph, run._conditions.values
    each_state = [*used, used[-1]]
    states = [
        graph.start(x, values, before)
        for x, values, before in zip(run.states, each_state, [None, *run.controls], strict=True)
    ]
    whole = Values(
        fixed=np.column_stack([values.fixed for values in each_state]),
        staged=np.array([*(values.staged[0] for values in used), used[-1].staged[1]]),
    )
    return Origin(graph=graph, values=whole, states=np.array(states), controls=run.controls)


def _trimmed(values: Values, before: Values) -> Values:
    """What a long run can afford to keep of each step's `values`."""
    same = np.array_equal(values.fixed, before.fixed)
    return Values(fixed=before.fixed if same else values.fixed, staged=values.staged[:2].copy())


def _own_step(graph: Graph, values: Values, x: Array, u: Array) -> Array:
    own = len(graph.state_names)
    if graph.step_function is not None:
        with jax.enable_x64(True):
            return np.array(graph.step_function(jax.numpy.asarray(x[:own]), jax.numpy.asarray(u)))
    return applied(graph, values, x, u)[0][:own]
