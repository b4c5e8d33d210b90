"""MPC as in the paper, with no interior point: shift all modes, explore once and iterate.

Detours out of traps are our addition. They change only what pulls on the modes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.model.graph import Values
from svddp.model.support.checks import Array
from svddp.solvers.compiling.compiled import seed_words
from svddp.solvers.engine import rounds, schedule
from svddp.solvers.engine.state import EngineState, History, best_mode, merit
from svddp.solvers.engine.task import Task
from svddp.solvers.host import driver
from svddp.solvers.host.programs import Setup, task_inputs, task_program
from svddp.solvers.interface.base import Request
from svddp.solvers.receding import explorers, steering, traps
from svddp.solvers.receding.steering import Steering
from svddp.solvers.results.evaluation import evaluate, evaluate_modes
from svddp.solvers.results.report import Found
from svddp.solvers.results.solution import Status
from svddp.solvers.sweeps.array_types import Count, Real

# Near the goal the cost vanishes, but the barrier must not: a share of the largest cost seen.
_LEAST_COST = 1e-3
_ON_DETOUR = "Following a detour round a trap, so the plan is not an optimum."


class _Memory(NamedTuple):
    """`best` is the mode that is being followed, and `steering` is None with no detours."""

    state: EngineState
    largest_cost: Real
    best: Count
    steering: Steering | None


def _step(
    task: Task, memory: _Memory, start: jax.Array, shift: jax.Array
) -> tuple[_Memory, jax.Array]:
    """The new memory, and the control, which is NaN if no mode is finite."""
    stiffening = explorers.stiffening(task)
    state, steered, springs = _carried_over(task, memory, start, shift), memory.steering, None
    if steered is not None:
        states = state.batch.rollout.states[..., memory.best]
        steered, springs = steering.before_planning(task, steered, states, state.batch.modes)
    state = rounds.run_round(task._replace(springs=springs), state, stiffening)
    rollout = state.batch.rollout
    best = best_mode(rollout, schedule.level(task, state.scales, stiffening).allowance)
    is_sound = (merit(rollout)[best] < jnp.inf) & ~state.batch.broken[best]
    control = jnp.where(is_sound, jnp.clip(rollout.controls[0, :, best], *task.bounds), jnp.nan)
    largest_cost = jnp.maximum(memory.largest_cost, jnp.abs(rollout.cost[best]))
    if steered is not None:
        steered = steering.after_planning(task, steered, rollout.states[..., best])
    return _Memory(state=state, largest_cost=largest_cost, best=best, steering=steered), control


def _carried_over(task: Task, memory: _Memory, start: jax.Array, shift: jax.Array) -> EngineState:
    """The modes without the steps that have passed, and a new history."""
    old = memory.state
    costs = old.history.costs.at[0].set(old.batch.rollout.cost[memory.best])
    least_cost = _LEAST_COST * memory.largest_cost
    return old._replace(
        batch=explorers.shifted_batch(old.batch, start, shift),
        scales=task.variant.rescaled(task, old.batch, old.scales, least_cost),
        history=History(costs=costs, iterations=jnp.zeros((), int)),
    )


class RelaxedController:
    """See `Planner`. `searches` says whether to look for ways out of traps."""

    def __init__(self, setup: Setup, searches: bool) -> None:
        self._setup, self.backend = setup, setup.sweeps.name
        self._graph = setup.sweeps.kernels.graph
        iterations = setup.settings.iterations_per_round + setup.settings.soft_iterations
        self._capacity = driver.history_capacity(int(iterations), is_short=True)
        self._has_traps = searches and setup.modes > 1 and traps.can_escape(self._graph)
        self._step = task_program(setup, _step, form=(self._capacity, self._has_traps))

    def begin(self, request: Request) -> _Memory:
        setup = self._setup._replace(rule=None).for_guess(request.at_rest)
        start = task_program(setup, rounds.start, modes=setup.modes, capacity=self._capacity)
        guess = request.guess.complete(request.start)
        state = start(task_inputs(setup, request.values), guess, seed_words(request.seed))
        steered = Steering.none(setup.sweeps.kernels) if self._has_traps else None
        return _Memory(state=state, largest_cost=0.0, best=0, steering=steered)

    def advance(
        self, memory: _Memory, values: Values, start: Array, shift: int
    ) -> tuple[_Memory, Array | None]:
        memory, control = self._step(task_inputs(self._setup, values), memory, start, shift)
        return memory, control if np.isfinite(control).all() else None

    def violation(self, memory: _Memory, values: Values) -> float:
        rollout, best = memory.state.batch.rollout, memory.best
        states, controls = rollout.states[..., best], rollout.controls[..., best]
        return evaluate(self._graph, values, states, controls)[1]

    def found(self, memory: _Memory, values: Values) -> Found:
        batch, history, best = memory.state.batch, memory.state.history, int(memory.best)
        states = np.moveaxis(batch.rollout.states, -1, 0)
        controls = np.moveaxis(batch.rollout.controls, -1, 0)
        cost, violation = evaluate_modes(self._graph, values, states, controls)
        status = Status.CONVERGED if batch.settled[best] else Status.ITERATION_LIMIT
        is_on_detour = memory.steering is not None and memory.steering.is_pulling
        return Found(
            states=states,
            controls=controls,
            gains=np.moveaxis(batch.gains, -1, 0),
            cost=cost,
            violation=violation,
            status=Status.NOT_FINITE if batch.broken[best] else status,
            cost_history=history.costs[: history.iterations + 1],
            message=_ON_DETOUR if is_on_detour else "",
            first=best,
        )
