"""MPPI's iteration, as a plan and as an MPC step, on the same sweeps as DDP."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.model.graph import Values
from svddp.model.support.checks import Array
from svddp.model.support.errors import ModelError
from svddp.solvers.baselines.path_integral import Policy, Samples
from svddp.solvers.compiling.compiled import random_key, seed_words
from svddp.solvers.host.programs import fused_program
from svddp.solvers.interface.base import Request
from svddp.solvers.interface.guess import shifted
from svddp.solvers.results.evaluation import evaluate_modes
from svddp.solvers.results.report import Found
from svddp.solvers.results.solution import Status
from svddp.solvers.sweeps.barrier import Barrier
from svddp.solvers.sweeps.ddp import FeedbackPolicy, Rollout, Sweeps

_LANES, _LARGEST_GROUP = 8, 256
# By default, as shares of the lowest sampled cost.
_TEMPERATURE, _CRASH_COST = 0.01, 10.0


class Sampling(NamedTuple):
    """`noise` is each control's standard deviation. NaN asks for the default."""

    noise: Any
    temperature: Any
    crash_cost: Any


class Memory(NamedTuple):
    """`rollout` follows the policy's means, and `best` is the one to apply."""

    policy: Policy
    key: Any
    rollout: Any = None
    best: Any = None


def _iterate(
    sweeps: Sweeps,
    values: Values,
    bounds: jax.Array,
    update: Any,
    options: Sampling,
    memory: Memory,
    start: Any,
    shift: Any,
    pool: Any,
    modes: int,
    groups: int,
    group: int,
) -> Any:
    key, place_key = jax.random.split(random_key(memory.key))
    means = jax.vmap(shifted, (0, None))(memory.policy.means, shift)
    shape = (groups, means[0].size, group)
    size = int(np.prod(shape))
    place = jax.random.randint(place_key, (), 0, len(pool) - size + 1)
    noise = jax.lax.dynamic_slice(pool, [place], [size]).reshape(shape)
    sizes, (lower, upper) = (
        jnp.tile(options.noise, means.shape[1]),
        jnp.tile(bounds, means.shape[1]),
    )
    centres = jnp.repeat(means.reshape(modes, -1), groups // modes, axis=0)
    controls = jnp.clip(
        sizes[:, None] * (centres[..., None] + noise), lower[:, None], upper[:, None]
    )
    cost, crashes = sweeps.sample(values, start, controls).swapaxes(0, 1)

    finite = jnp.isfinite(cost)
    scale = jnp.maximum(jnp.abs(jnp.where(finite, cost, jnp.inf).min()), 1e-100)
    crash_cost = jnp.where(jnp.isnan(options.crash_cost), _CRASH_COST * scale, options.crash_cost)
    temperature = jnp.where(
        jnp.isnan(options.temperature), _TEMPERATURE * scale, options.temperature
    )
    log_weights = jnp.where(finite, -(cost + crash_cost * crashes) / temperature, -1e300)
    policy = memory.policy._replace(means=means)
    policy = update(policy, Samples(controls, log_weights, sizes))
    policy = policy._replace(means=jnp.clip(policy.means, *bounds / options.noise))

    rollout = _follow(
        sweeps, values, bounds, start, jnp.moveaxis(policy.means * options.noise, 0, -1)
    )
    best = jnp.argmax(jnp.where(jnp.isfinite(rollout.cost), policy.log_weights, -jnp.inf))
    control = jnp.where(jnp.isfinite(rollout.cost[best]), rollout.controls[0, :, best], jnp.nan)
    return Memory(policy, jax.random.key_data(key), rollout, best), control


def _follow(
    sweeps: Sweeps, values: Values, bounds: jax.Array, start: jax.Array, controls: jax.Array
) -> Rollout:
    horizon, nu, modes = controls.shape
    states = jnp.broadcast_to(start[:, None], (horizon + 1, len(start), modes))
    gains = jnp.zeros((horizon, nu, len(start), modes))
    open_loop = FeedbackPolicy(
        states, controls, 0 * controls, gains, jnp.zeros(modes), bounds, jnp.zeros(())
    )
    off = Barrier.off(len(sweeps.kernels.rows), nu)
    return sweeps.rollout(values, off, open_loop)[0]


class SamplingEngine:
    """See `Planner`. Each `advance` is one iteration."""

    def __init__(self, sweeps: Sweeps, update: Any, options: Sampling, modes: int, samples: int):
        for row in sweeps.kernels.rows:
            if row.equality:
                raise ModelError(f"MPPI cannot sample the equality {row.name}: use a cost or DDP")
        self._sweeps, self._update, self._options = sweeps, update, options
        self.backend, each = sweeps.name, -(-samples // (_LANES * modes)) * _LANES
        group = max(n for n in range(_LANES, _LARGEST_GROUP + 1, _LANES) if each % n == 0)
        self._program = fused_program(
            sweeps,
            _iterate,
            jax.tree.structure(update),
            modes,
            groups=modes * each // group,
            group=group,
        )
        self._shape = modes, sweeps.kernels.graph.horizon, sweeps.kernels.nu
        size = modes * each * self._shape[1] * self._shape[2]
        # Drawing normal numbers would take most of the time: each step reads a random stretch.
        self._pool = sweeps.kernels.graph.derived(("noise", size), lambda: _normal_pool(size))
        self.compile_seconds = 0.0

    def begin(self, request: Request) -> Memory:
        spread = np.random.default_rng(request.seed).normal(size=self._shape)
        spread[0] = 0
        means = request.guess.controls / self._options.noise + spread
        return Memory(Policy(means, np.zeros(len(means))), seed_words(request.seed))

    def advance(
        self, memory: Memory, values: Values, start: Array, shift: int
    ) -> tuple[Memory, Array | None]:
        kernels = self._sweeps.kernels
        inputs = (
            kernels.data.extend(values),
            kernels.graph.control_bounds,
            self._update,
            self._options,
        )
        arguments = (*inputs, Memory(*memory[:2]), start, shift)
        self.compile_seconds += self._program.prepare(*arguments, resident=(self._pool,))
        memory, control = self._program(*arguments, resident=(self._pool,))
        return memory, control if np.isfinite(control).all() else None

    def violation(self, memory: Memory, values: Values) -> float:
        return float(memory.rollout.overshoot[memory.best])

    def found(self, memory: Memory, values: Values) -> Found:
        states, controls = (np.moveaxis(a, -1, 0) for a in memory.rollout[:2])
        cost, violation = evaluate_modes(self._sweeps.kernels.graph, values, states, controls)
        best, status = int(memory.best), Status.ITERATION_LIMIT
        return Found(
            states, controls, None, cost, violation, status, cost[[best, best]], first=best
        )


def _normal_pool(size: int) -> jax.Array:
    return jax.device_put(np.random.default_rng(0).standard_normal(size + 2**21, dtype=np.float32))
