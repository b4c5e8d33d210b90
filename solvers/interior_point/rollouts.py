"""Trajectories without gaps, as single shooting makes them."""

import jax
import jax.numpy as jnp

from svddp.solvers.primal_dual.problem import Problem
from svddp.solvers.sweeps.barrier import Barrier
from svddp.solvers.sweeps.ddp import FeedbackPolicy
from svddp.solvers.sweeps.newton import MODES, Iterate

# Feedback leaves a control this share of its distance to a bound. It is above `SLACK_RESET`, so
# that the bound's slack follows.
_RESERVE = 0.2


def followed(problem: Problem, iterate: Iterate, gains: jax.Array, reserve: float = 0.0) -> Iterate:
    """The rollout of the iterate's controls, with feedback towards its states."""
    kernels = problem.kernels
    policy = FeedbackPolicy(
        states=iterate.states,
        controls=iterate.controls,
        offset=jnp.zeros_like(iterate.controls),
        gains=gains,
        step_size=jnp.zeros(MODES),
        limits=problem.structure.control_bounds,
        reserve=jnp.asarray(reserve),
    )
    no_barrier = Barrier.off(len(kernels.rows), kernels.nu)
    rollout = problem.sweeps.rollout(problem.values, no_barrier, policy)[0]
    return iterate._replace(states=rollout.states, controls=rollout.controls)


def without_gaps(
    problem: Problem,
    iterate: Iterate,
    step: Iterate,
    gains: jax.Array,
    size: jax.Array,
    where: jax.Array,
) -> Iterate:
    """The step, changed `where` asked so that `size` of it leaves no gaps.

    This is the forward pass of DDP. It stays with dynamics that are too curved for a linear step.
    """

    def roll_out() -> tuple[jax.Array, jax.Array]:
        straight = iterate._replace(
            states=iterate.states + size * step.states,
            controls=iterate.controls + size * step.controls,
        )
        reached = followed(problem, straight, gains, _RESERVE)
        states = jnp.where(where, (reached.states - iterate.states) / size, step.states)
        return states, jnp.where(where, (reached.controls - iterate.controls) / size, step.controls)

    states, controls = jax.lax.cond(where.any(), roll_out, lambda: (step.states, step.controls))
    return step._replace(states=states, controls=controls)
