"""The multi-mode DDP engine: a start, then rounds of exploration. `refinement` comes after."""

import jax
import jax.numpy as jnp

from svddp.solvers import schedule
from svddp.solvers.calibration import calibrate, repeat
from svddp.solvers.descent import Descent, descend
from svddp.solvers.exploration import Exploration, smooth_noise
from svddp.solvers.perturbation import MARGIN, follow, perturb
from svddp.solvers.state import History, Scales, Search, Swarm, Task, standing
from svddp.solvers.sweeps import Law

# While exploring, a mode need only be good enough to rank; a share of the cost.
EXPLORING_TOLERANCE = 1e-4
START_FEEDBACK = 1.0


def start(
    task: Task, x0: jax.Array, controls: jax.Array, key: jax.Array, modes: int, capacity: int
) -> Search:
    """The guess `controls` as mode 0, and the other modes spread around it."""
    horizon, nu = controls.shape
    guess = Law(
        jnp.broadcast_to(x0[:, None], (horizon + 1, len(x0), 1)),
        controls[..., None],
        jnp.zeros((horizon, nu, 1)),
        jnp.zeros((horizon, nu, len(x0), 1)),
        jnp.zeros(1),
        task.bounds,
        jnp.zeros(()),
    )
    scales, held = calibrate(task, guess)
    law = repeat(held, modes)._replace(limits=schedule.limits(task, scales, MARGIN))
    if modes > 1:
        key, spread_key = jax.random.split(key)
        noise = smooth_noise(spread_key, (modes, horizon, nu)) * scales.controls
        law = law._replace(
            offset=task.settings.spread * jnp.moveaxis(noise, 0, -1),
            step_size=1.0 * (jnp.arange(modes) > 0),
            gains=law.gains * START_FEEDBACK,
        )
    level = schedule.level(task, scales)
    rollout = follow(task, level.barrier, law, task.settings.cost_limit * scales.cost)[0]
    best = jnp.argmin(standing(rollout, level.allowance))
    history = History(jnp.full(capacity, rollout.cost[best]), jnp.zeros((), int))
    return Search(Swarm.fresh(rollout, law.gains), scales, history, key, jnp.zeros((), int))


def explore(task: Task, search: Search, exploration: Exploration, rounds: jax.Array) -> Search:
    """Go on until `rounds` rounds have been run in all."""
    return jax.lax.while_loop(
        lambda search: search.rounds < rounds,
        lambda search: explore_once(task, search, exploration),
        search,
    )


def explore_once(task: Task, search: Search, exploration: Exploration | None) -> Search:
    """One exploration step, then DDP iterations on every mode."""
    scales = track_cost(task, search.swarm, search.scales)
    level = schedule.level(task, scales)
    law = search.swarm.replay(schedule.limits(task, scales))
    swarm = search.swarm._replace(rollout=task.sweeps.rollout(task.values, level.barrier, law)[0])
    key, step_key = jax.random.split(search.key)
    if exploration is not None:
        swarm = perturb(task, scales, level, swarm, exploration, step_key)
    tolerance = EXPLORING_TOLERANCE * scales.cost
    descent = Descent(level.barrier, level.allowance, tolerance, task.settings.second_order, 0.0)
    iterations = task.settings.iterations_per_round.astype(int)
    swarm, history = descend(task, scales, descent, swarm, search.history, iterations)
    return Search(swarm, scales, history, key, search.rounds + 1)


def track_cost(task: Task, swarm: Swarm, scales: Scales) -> Scales:
    """Let the cost's scale follow the best cost, slowly, as that may pass through zero."""
    best = jnp.argmin(standing(swarm.rollout, schedule.level(task, scales).allowance))
    size = jnp.clip(jnp.abs(swarm.rollout.cost[best]), scales.cost / 10, scales.cost * 10)
    return scales._replace(cost=jnp.where(size > 1e-100, size, scales.cost))
