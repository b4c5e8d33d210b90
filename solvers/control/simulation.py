"""A controller in closed loop with a plant."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from svddp.model.graph import Graph, Values
from svddp.model.problem import graph_of
from svddp.model.support.aliases import NamedNumbers, ParameterValues
from svddp.model.support.checks import Array, flag, number_vector, whole_number
from svddp.model.trajectories.completion import applied
from svddp.model.variables import pack
from svddp.solvers.control.mpc import MPC
from svddp.solvers.control.step_report import StepReport
from svddp.solvers.results.solution import Origin, Solution

Parameters = ParameterValues | None
Plant = Callable[[Array, Array], NamedNumbers]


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


class _Taken(NamedTuple):
    """One step of a run. `time` is that of its end."""

    control: Array
    values: Values
    time: float
    seconds: float
    fell_back: bool
    report: StepReport | None


def simulate(
    mpc: MPC,
    x0: NamedNumbers,
    steps: int,
    *,
    plant: Plant | None = None,
    disturbance: Callable[[int, Array], ArrayLike] | None = None,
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
    states, start_time = [pack("x0", x0, graph.states)], mpc.time
    taken: list[_Taken] = []
    plans = []
    for step in range(whole_number("steps", steps, 0)):
        x, before = states[-1], taken[-1] if taken else None
        if until is not None and until(x.copy()):
            break
        given = parameters(step, x.copy()) if callable(parameters) else parameters
        now, values = _control(mpc, graph, x, given, before)
        if plant is None:
            whole = graph.start(x, values, (before or now).control)
            moved: NamedNumbers = _own_step(graph, values, whole, now.control)
        else:
            moved = plant(x.copy(), now.control.copy())
        following = pack(f"the plant's state after step {step}", moved, graph.states)
        if disturbance is not None:
            following += number_vector("the disturbance", disturbance(step, x.copy()), len(x))
        states.append(following)
        taken.append(now)
        if keep_plans:
            plans.append(mpc.plan)
    run = _simulation(graph, states, start_time, taken)
    run.plans = tuple(plans)
    return run


def _control(
    mpc: MPC, graph: Graph, x: Array, given: Parameters, before: _Taken | None
) -> tuple[_Taken, Values]:
    """One timed step of the controller, and the parameters that it had over its whole horizon."""
    if before is None:
        mpc.warm_up(x, given)
    start_time, began = mpc.time, time.perf_counter()
    control = mpc.step(x, given)
    seconds = time.perf_counter() - began
    values = graph.values(given, start_time, follows=before is not None)
    taken = _Taken(
        control=control,
        values=_trimmed(values, before.values if before else values),
        time=mpc.time,
        seconds=seconds,
        fell_back=mpc.fell_back,
        report=mpc.report,
    )
    return taken, values


def _simulation(
    graph: Graph, states: list[Array], start_time: float, taken: list[_Taken]
) -> Simulation:
    controls = [step.control for step in taken]
    run = Simulation(
        states=np.array(states),
        controls=np.reshape(controls, (len(taken), len(graph.control_names))),
        times=np.array([start_time, *(step.time for step in taken)]),
        seconds=np.array([step.seconds for step in taken]),
        fell_back=np.array([step.fell_back for step in taken], bool),
    )
    run.reports = tuple(step.report for step in taken if step.report)
    run._conditions = Conditions(
        graph=graph,
        state_names=tuple(graph.state_names),
        control_names=tuple(graph.control_names),
        values=[step.values for step in taken],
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
