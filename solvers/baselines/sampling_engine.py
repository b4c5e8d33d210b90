"""MPPI's iteration, as a plan and as an MPC step, on the same sweeps as DDP."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svddp.model.graph import Values
from svddp.model.support.checks import Array
from svddp.model.support.errors import ModelError
from svddp.solvers.baselines.path_integral import Policy, Samples, Update
from svddp.solvers.compiling.compiled import random_key, seed_words
from svddp.solvers.engine.settings import OptionalNumber
from svddp.solvers.host.programs import fused_program
from svddp.solvers.interface.base import Request
from svddp.solvers.interface.guess import shifted
from svddp.solvers.results.evaluation import evaluate_modes
from svddp.solvers.results.report import Found
from svddp.solvers.results.solution import Status
from svddp.solvers.sweeps.array_types import Count, Counts, Reals
from svddp.solvers.sweeps.barrier import Barrier
from svddp.solvers.sweeps.ddp import FeedbackPolicy, Rollout, Sweeps

# Samples are rolled out in groups, whose size is a multiple of the first and at most the second.
_LANES, _LARGEST_GROUP = 8, 256
# By default, as shares of the lowest sampled cost.
_TEMPERATURE, _CRASH_COST = 0.01, 10.0


class Sampling(NamedTuple):
    """MPPI's options. `noise` is each control's standard deviation."""

    noise: Reals
    temperature: OptionalNumber
    crash_cost: OptionalNumber


class Memory(NamedTuple):
    """`rollout` follows the policy's means, and `best` is the one to apply."""

    policy: Policy
    key: Counts
    rollout: Rollout | None = None
    best: Count = 0

    @property
    def means_rolled_out(self) -> Rollout:
        """There is none before the first iteration."""
        assert self.rollout is not None
        return self.rollout


class _Inputs(NamedTuple):
    """`start` is the state, and `shift` the steps that have passed since the last iteration."""

    values: Values
    bounds: Reals
    update: Update
    options: Sampling
    start: Reals
    shift: Count


def _iterate(
    sweeps: Sweeps,
    given: _Inputs,
    memory: Memory,
    pool: jax.Array,
    *,
    modes: int,
    groups: int,
    group_size: int,
) -> tuple[Memory, jax.Array]:
    """One iteration (section E.4 of the paper), and the control, which is NaN if none is finite."""
    key, noise_key = jax.random.split(random_key(memory.key))
    means = jax.vmap(shifted, (0, None))(memory.policy.means, given.shift)
    noise = _stretch_of(pool, noise_key, (groups, means[0].size, group_size))
    samples = _weighted_samples(sweeps, given, means.reshape(modes, -1), noise)
    policy = given.update(memory.policy._replace(means=means), samples)
    policy = policy._replace(means=jnp.clip(policy.means, *given.bounds / given.options.noise))

    rollout = _rolled_out(sweeps, given, policy.means)
    is_finite = jnp.isfinite(rollout.cost)
    best = jnp.argmax(jnp.where(is_finite, policy.log_weights, -jnp.inf))
    control = jnp.where(is_finite[best], rollout.controls[0, :, best], jnp.nan)
    return Memory(policy=policy, key=jax.random.key_data(key), rollout=rollout, best=best), control


def _stretch_of(pool: jax.Array, key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """Drawing normal numbers would take most of the time, so they are read at a random offset."""
    size = math.prod(shape)
    offset = jax.random.randint(key, (), 0, len(pool) - size + 1)
    return jax.lax.dynamic_slice(pool, [offset], [size]).reshape(shape)


def _weighted_samples(
    sweeps: Sweeps, given: _Inputs, means: jax.Array, noise: jax.Array
) -> Samples:
    """Controls around the flat `means`, clamped to their bounds and weighted by their costs."""
    horizon = sweeps.kernels.graph.horizon
    deviation = jnp.tile(given.options.noise, horizon)
    lower, upper = jnp.tile(given.bounds, horizon)
    centres = jnp.repeat(means, len(noise) // len(means), axis=0)
    controls = deviation[:, None] * (centres[..., None] + noise)
    controls = jnp.clip(controls, lower[:, None], upper[:, None])
    cost, crashes = sweeps.sample(given.values, given.start, controls).swapaxes(0, 1)
    log_weights = _log_weights(given.options, cost, crashes)
    return Samples(controls=controls, log_weights=log_weights, noise=deviation)


def _log_weights(options: Sampling, cost: jax.Array, crashes: jax.Array) -> jax.Array:
    is_finite = jnp.isfinite(cost)
    scale = jnp.maximum(jnp.abs(jnp.where(is_finite, cost, jnp.inf).min()), 1e-100)
    crash_cost = options.crash_cost.or_else(_CRASH_COST * scale)
    temperature = options.temperature.or_else(_TEMPERATURE * scale)
    return jnp.where(is_finite, -(cost + crash_cost * crashes) / temperature, -1e300)


def _rolled_out(sweeps: Sweeps, given: _Inputs, means: jax.Array) -> Rollout:
    modes, horizon, nu = means.shape
    nx = len(given.start)
    controls = jnp.moveaxis(means * given.options.noise, 0, -1)
    open_loop = FeedbackPolicy(
        states=jnp.broadcast_to(given.start[:, None], (horizon + 1, nx, modes)),
        controls=controls,
        offset=jnp.zeros_like(controls),
        gains=jnp.zeros((horizon, nu, nx, modes)),
        step_size=jnp.zeros(modes),
        limits=given.bounds,
        reserve=jnp.zeros(()),
    )
    return sweeps.rollout(given.values, Barrier.off(len(sweeps.kernels.rows), nu), open_loop)[0]


class SamplingEngine:
    """See `Planner`. Each `advance` is one iteration."""

    def __init__(self, sweeps: Sweeps, update: Update, options: Sampling, modes: int, samples: int):
        kernels = sweeps.kernels
        for row in kernels.rows:
            if row.equality:
                raise ModelError(f"MPPI cannot sample the equality {row.name}: use a cost or DDP")
        self._kernels, self._update, self._options = kernels, update, options
        self.backend = sweeps.name
        self.compile_seconds = 0.0
        self._shape = modes, kernels.graph.horizon, kernels.nu

        per_mode = _LANES * math.ceil(samples / (_LANES * modes))
        group_size = max(n for n in range(_LANES, _LARGEST_GROUP + 1, _LANES) if per_mode % n == 0)
        self._program = fused_program(
            sweeps,
            _iterate,
            form=jax.tree.structure(update),
            modes=modes,
            groups=modes * per_mode // group_size,
            group_size=group_size,
        )
        size = per_mode * math.prod(self._shape)
        self._pool = kernels.graph.derived(("noise", size), lambda: _normal_pool(size))

    def begin(self, request: Request) -> Memory:
        spread = np.random.default_rng(request.seed).normal(size=self._shape)
        spread[0] = 0
        means = request.guess.controls / self._options.noise + spread
        policy = Policy(means=means, log_weights=np.zeros(len(means)))
        return Memory(policy=policy, key=seed_words(request.seed))

    def advance(
        self, memory: Memory, values: Values, start: Array, shift: int
    ) -> tuple[Memory, Array | None]:
        given = _Inputs(
            values=self._kernels.data.extend(values),
            bounds=self._kernels.graph.control_bounds,
            update=self._update,
            options=self._options,
            start=start,
            shift=shift,
        )
        memory = Memory(policy=memory.policy, key=memory.key)
        self.compile_seconds += self._program.prepare(given, memory, resident=(self._pool,))
        memory, control = self._program(given, memory, resident=(self._pool,))
        return memory, control if np.isfinite(control).all() else None

    def violation(self, memory: Memory, values: Values) -> float:
        return float(memory.means_rolled_out.overshoot[memory.best])

    def found(self, memory: Memory, values: Values) -> Found:
        rollout = memory.means_rolled_out
        best = int(memory.best)
        states = np.moveaxis(rollout.states, -1, 0)
        controls = np.moveaxis(rollout.controls, -1, 0)
        cost, violation = evaluate_modes(self._kernels.graph, values, states, controls)
        return Found(
            states=states,
            controls=controls,
            gains=None,
            cost=cost,
            violation=violation,
            status=Status.ITERATION_LIMIT,
            cost_history=cost[[best, best]],
            first=best,
        )


def _normal_pool(size: int) -> jax.Array:
    return jax.device_put(np.random.default_rng(0).standard_normal(size + 2**21, dtype=np.float32))
